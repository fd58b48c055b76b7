"""The opcodes that the firmware runs between the radio's commands, beside those that the planner assumes.

Usage: python benchmarks/slot_work.py

After a change to a slot's code, copy them to `Work` in planning/real/energy/phases.py, and check the margins
in timing.py against them.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from motelife.model.figures import BOARD_PROFILES, Board
from motelife.planning.real.energy.phases import Work
from tests.planning.real.slot_work import measured_work


def main() -> None:
    for model in BOARD_PROFILES:
        stated = Work.of(Board.model_validate({"model": model}))._asdict()
        print(f"\n| {model} | Opcodes | In the planner |\n|---|---|---|")
        for name, opcodes in sorted(measured_work(model).items()):
            print(f"| {name} | {opcodes:,} | {stated.get(name, '')} |")


if __name__ == "__main__":
    main()
