"""Ten emulated minutes of intel, with every node a MicroPython process, beside the same run in CPython.

Usage: python benchmarks/micropython_run.py DATA_FOLDER
"""

import sys
import tempfile
from pathlib import Path

import sites
from commands import motelife

DURATION_S = 600
LEAST_DELIVERED = 0.999
LIFETIME_TOLERANCE = 0.01


def main(data_folder: Path, folder: Path) -> bool:
    holds = True
    scenario, plan = sites.scenario_file("intel", data_folder, folder), folder / "plan.json"
    print("| Board | Runtime | Delivered | Missed slots | Days | Against CPython | Wall, s | CPU, s |")
    print("|---|---|---|---|---|---|---|---|")
    for model in ("pico", "nucleo-l476rg"):
        motelife("plan", scenario, "-o", plan, "--set", f"board.model={model}", "--json").json()
        lifetimes_s = []
        for runtime in ("cpython", "micropython"):
            run = motelife("emulate", plan, "--duration", DURATION_S, "--runtime", runtime, "--json")
            result = run.json()
            lifetimes_s.append(result["lifetime_measured"])
            difference = lifetimes_s[-1] / lifetimes_s[0] - 1
            holds &= (
                result["delivered"] >= LEAST_DELIVERED * result["generated"] and abs(difference) <= LIFETIME_TOLERANCE
            )
            print(
                f"| {model} | {runtime} | {result['delivered']:,} of {result['generated']:,} "
                f"| {result['missed_slots']} "
                f"| {lifetimes_s[-1] / 86400:.1f} | {difference:+.2%} | {run.wall_s:.0f} | {run.cpu_s:.0f} |",
                flush=True,
            )
    return holds


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(Path(sys.argv[1]), Path(scratch)) else "Delivery or lifetime is outside its target.")
