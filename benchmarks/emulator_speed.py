"""The time of `emulate` for half an hour on the Nucleo, beside that of another checkout, each with its own plan.

Usage: python benchmarks/emulator_speed.py DATA_FOLDER OTHER_CHECKOUT

The two take turns, three times each, and the medians of the whole commands count. Run it on an idle machine.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import sites
from commands import motelife
from verdicts import Result, conclude

MOST_RATIO = 1.5
TURNS = 3


def results(data_folder: Path, other: Path, folder: Path) -> Iterator[Result]:
    plans = {None: folder / "ours.json", other: folder / "theirs.json"}
    for name in ("intel-quiet", "field-1000"):
        scenario = sites.scenario_file(name, data_folder, folder)
        for checkout, plan in plans.items():
            motelife("plan", scenario, "--set", sites.NUCLEO, "-o", plan, "--json", checkout=checkout).json()
        times_s: dict[Path | None, list[float]] = {checkout: [] for checkout in plans}
        for _ in range(TURNS):
            for checkout, plan in plans.items():
                run = motelife("emulate", plan, "--duration", 1800, "--json", checkout=checkout)
                assert run.json()["delivered"]
                times_s[checkout].append(run.wall_s)
        ours_s, theirs_s = median(times_s[None]), median(times_s[other])
        measured = f"{ours_s:.1f} s against {theirs_s:.1f} s: {ours_s / theirs_s:.2f} times"
        yield name, measured, f"at most {MOST_RATIO} times", ours_s <= MOST_RATIO * theirs_s


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        conclude(list(results(Path(sys.argv[1]), Path(sys.argv[2]).resolve(), Path(scratch))))
