"""The heap of intel's sink and busiest relay on the Nucleo, as MicroPython on an emulated Cortex-M4.

Usage: python benchmarks/cortex_m.py DATA_FOLDER

The other nodes run under CPython. The first run shows how much is left for a driver. In the second, the relay's driver
holds it.
"""

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sites
from verdicts import Result, conclude

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from arm_tests.heap_phases import DRIVER_BYTES, Phase, measure_phases
from motelife.model.plan import Plan
from motelife.planning.planner import make_plan


def _phases(plan: Plan, ballast_bytes: int) -> list[Phase]:
    with tempfile.TemporaryDirectory() as folder:
        return list(measure_phases(plan, ballast_bytes, Path(folder)))


def results(data_folder: Path) -> Iterator[Result]:
    plan = make_plan(sites.load("intel", data_folder, [sites.NUCLEO]))
    with ProcessPoolExecutor(2) as pool:
        bare, laden = pool.map(_phases, (plan, plan), (0, DRIVER_BYTES))
    for name, role, free_bytes, _, _ in bare:
        yield (
            f"The {role} {name}",
            f"{free_bytes:,} bytes free",
            f"at least {DRIVER_BYTES:,}",
            free_bytes >= DRIVER_BYTES,
        )
    for what, phases in (("", bare), (", with a driver", laden)):
        automatic = sum(phase.automatic_collections for phase in phases)
        untimely = sum(phase.collections_in_exchanges for phase in phases)
        yield f"Automatic collections in an exchange{what}", f"{untimely} of {automatic}", "none", not untimely


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    conclude(list(results(Path(sys.argv[1]))))
