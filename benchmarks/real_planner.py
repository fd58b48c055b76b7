"""`plan` on the real radio beside min-energy, and the emulator's confirmation of each best plan.

python benchmarks/real_planner.py DATA_FOLDER [--referee PATH] [--no-emulation] [--only NAME]...
"""

import argparse
import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from commands import motelife
from sites import NUCLEO, scenario_file

DAY_S = 86_400


@dataclass(frozen=True)
class Case:
    name: str
    site: str
    overrides: tuple[str, ...] = (NUCLEO,)
    least_days: float = 0
    least_gain: float = 1  # over min-energy
    least_of_bound: float = 0.7
    most_s: float = 10
    shares_slots: bool = False


CASES = (
    Case("intel", "intel", least_days=800, least_gain=1.3),
    Case("intel-quiet", "intel-quiet", least_days=3200),
    Case("grenoble", "grenoble", least_days=400, least_gain=2),
    Case("field-1000", "field-1000", least_days=600, least_gain=2.5, least_of_bound=0, most_s=60, shares_slots=True),
    Case("intel-coarse", "intel", (NUCLEO, "board.clock_step_us=3906.25"), least_days=600),
)
MOST_MB = 2000
EMULATED_S = 1800


def planned(case: Case, scenario: Path, plan: Path, referee: Path | None) -> tuple[list[str], list[str]]:
    """The table's cells, and the targets that were missed."""
    settings = [word for override in case.overrides for word in ("--set", override)]
    baseline = motelife("plan", scenario, "--method", "min-energy", "--json", *settings)
    run = motelife("plan", scenario, "-o", plan, "--json", *settings)
    days, bound_days = (run.json()[key] / DAY_S for key in ("lifetime", "upper_bound"))
    baseline_days = baseline.json()["lifetime"] / DAY_S if "No plan" not in baseline.errors else 0.0
    slots = json.loads(plan.read_text())["slots"]
    links = sum(map(len, slots))
    targets = {
        f"{case.least_days} days": days >= case.least_days,
        f"{case.least_gain} times min-energy": days >= case.least_gain * baseline_days,
        f"{case.least_of_bound:.0%} of the bound": days >= case.least_of_bound * bound_days,
        f"{case.most_s} s": run.wall_s <= case.most_s,
        f"{MOST_MB} MB": run.peak_mb <= MOST_MB,
        "shared slots": links > len(slots) or not case.shares_slots,
    }
    if referee:
        verdict = subprocess.run([sys.executable, referee, scenario, plan, *settings], capture_output=True, text=True)
        targets[f"the referee ({verdict.stderr.strip()})"] = verdict.returncode == 0
    cells = [f"{days:,.0f}", f"{days / bound_days:.0%}", f"{links} / {len(slots)}"]
    cells += [f"{run.wall_s:.1f} ({run.cpu_s:.1f})", f"{run.peak_mb:.0f}"]
    cells += [f"{baseline_days:,.0f}" if baseline_days else "no plan", f"{baseline.wall_s:.1f}"]
    return cells, [target for target, met in targets.items() if not met]


def emulated(plan: Path) -> tuple[list[str], list[str]]:
    result = motelife("emulate", plan, "--duration", EMULATED_S, "--json").json()
    delivered = result["delivered"] / result["generated"]
    on_time = (result["delivered"] - result["late"]) / result["generated"]
    ratio = result["lifetime_measured"] / result["lifetime_predicted"]
    targets = {
        "99.9% delivered, none twice": delivered >= 0.999 and not result["duplicates"],
        "99% on time": on_time >= 0.99,
        "a measured lifetime within 3%": abs(ratio - 1) <= 0.03,
    }
    cells = [f"{EMULATED_S:.0f}", f"{delivered:.2%}", f"{on_time:.2%}", f"{ratio:.3f}"]
    return cells, [target for target, met in targets.items() if not met]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--referee", type=Path, help="a script that judges SCENARIO PLAN [--set KEY=VALUE]...")
    parser.add_argument("--no-emulation", action="store_true")
    parser.add_argument("--only", action="append", choices=[case.name for case in CASES])
    arguments = parser.parse_args()

    headings = ["Site", "best, days", "Of bound", "Links / slots", "Seconds (CPU)", "MB"]
    headings += ["min-energy, days", "Seconds"]
    if not arguments.no_emulation:
        headings += ["Emulated s", "Delivered", "On time", "Measured / predicted"]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    missed = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for case in CASES:
            if arguments.only and case.name not in arguments.only:
                continue
            scenario, plan = scenario_file(case.site, arguments.data_folder, folder), folder / f"{case.name}.json"
            parts = [planned(case, scenario, plan, arguments.referee)]
            if not arguments.no_emulation:
                parts.append(emulated(plan))
            print("|", " | ".join([case.name, *(cell for cells, _ in parts for cell in cells)]), "|", flush=True)
            missed += [f"{case.name} missed: {target}" for _, targets in parts for target in targets]
    print(*missed, sep="\n", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
