"""The heap of intel's sink and busiest relay on the Nucleo, as MicroPython on an emulated Cortex-M4.

Usage: python benchmarks/cortex_m.py DATA_FOLDER

The other nodes run under CPython. The first run shows how much is left for a driver. In the second, a driver holds it.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import sites
from verdicts import Result, conclude

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from arm_tests.heap_phases import DRIVER_BYTES, measure_phases
from motelife.planning import make_plan


def results(data_folder: Path) -> Iterator[Result]:
    plan = make_plan(sites.load("intel", data_folder, [sites.NUCLEO]))
    with tempfile.TemporaryDirectory() as folder:
        for name, role, free_bytes, _, _ in measure_phases(plan, 0, Path(folder, "bare")):
            target = f"at least {DRIVER_BYTES:,}"
            yield f"The {role} {name}", f"{free_bytes:,} bytes free", target, free_bytes >= DRIVER_BYTES
        for name, role, _, automatic, untimely in measure_phases(plan, DRIVER_BYTES, Path(folder, "laden")):
            measured = f"{untimely} of {automatic} automatic collections in an exchange"
            yield f"The {role} {name}, with a driver", measured, "none", not untimely


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    conclude(list(results(Path(sys.argv[1]))))
