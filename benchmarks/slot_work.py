"""The opcodes that the firmware runs between the radio's commands, beside those that the planner assumes.

Usage: python benchmarks/slot_work.py

After a change to a slot's code, copy them to `Work` in planning/real/energy/phases.py, or to the radio's `SLOT`
in model/radios/, and check the margins in timing.py against them.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from motelife.model.figures import Board
from motelife.model.radios.table import RADIOS
from motelife.planning.real.energy.phases import Work
from tests.planning.real.slot_work import measured_work


def main() -> None:
    for name, kind in RADIOS.items():
        for model in kind.WAKE_US:
            stated = Work.of(Board.model_validate({"model": model}), kind.model_validate({"model": name}))._asdict()
            print(f"\n| {name} on {model} | Opcodes | In the planner |\n|---|---|---|")
            for stretch, opcodes in sorted(measured_work(model, name).items()):
                print(f"| {stretch} | {opcodes:,} | {stated.get(stretch, '')} |")


if __name__ == "__main__":
    main()
