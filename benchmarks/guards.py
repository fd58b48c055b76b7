"""Authentication and the duty cycle on intel, through the serial ports of emulated nodes and the real commands.

    python benchmarks/guards.py DATA_FOLDER

The drills are those of hil_tests/, and a broken promise ends the run with an AssertionError.
"""

import sys
import tempfile
from pathlib import Path

import sites

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from hil_tests import guard_drills

SPEED = 60


def main(data_folder: str) -> None:
    scenario = sites.load("intel", Path(data_folder)).model_dump()
    with tempfile.TemporaryDirectory() as folder:
        tampered, counters, readings = guard_drills.withstand_forgers(scenario, Path(folder), "cpython", SPEED, 15)
    refused = f"{counters['forged_frames']} as forged and {counters['replayed_frames']} as replayed"
    print(f"{tampered} packets tampered with, and counted {refused}. All {readings:,} readings were true.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = guard_drills.share_a_place(scenario, Path(folder), "cpython", SPEED, 10)
    print(f"Two networks in one place delivered {ours:,} and {theirs:,} readings, each only its own.", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        limit, used = guard_drills.keep_the_duty_cycle(scenario, Path(folder), "cpython", 2 * SPEED)
    print(f"With a third of all packets lost, the busiest node used {used:.3%} of an hour; the limit was {limit:.3%}.")


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
