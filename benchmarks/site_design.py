"""Designs the made-up vineyard as a user would: places relays, plans, and checks the plan in the emulator.

python benchmarks/site_design.py [EMULATED_HOURS]
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from commands import motelife
from verdicts import Result, conclude

VINEYARD = Path(__file__).parents[1] / "examples" / "vineyard.toml"
URGENT, LIMIT_S = "frost", 45
HOURS = 6.0  # a node sends its readings every 15 minutes, so a shorter run is mostly chance


def days(lifetime_s: float) -> str:
    return f"{lifetime_s / 86_400:,.0f} days"


def results_of(case: str, flags: list[str], hours: float, folder: Path) -> Iterator[Result]:
    scenario, plan = folder / "placed.toml", folder / "plan.json"
    placing = motelife("place", VINEYARD, *flags, "-o", scenario, "--json")
    count = len(placing.json()["added"])
    yield f"{case}: relays", f"{count}, in {placing.wall_s:.0f} s", "at most 5", count <= 5
    own_s = motelife("plan", scenario, "-o", plan, "--json").json()["lifetime"]
    common_s = motelife("plan", scenario, "--set", f"frame.max_latency_s={LIMIT_S}", "--json").json()["lifetime"]
    figures = f"{days(own_s)} against {days(common_s)}: {own_s / common_s:.2f} times"
    yield f"{case}: against {LIMIT_S} s for everyone", figures, "1.25 times", own_s >= 1.25 * common_s
    run = motelife("emulate", plan, "--duration", 3600 * hours, "--json").json()
    latency_s, error = run["nodes"][URGENT]["max_latency_s"], run["lifetime_measured"] / own_s - 1
    yield f"{case}: {URGENT}'s slowest reading", f"{latency_s:.1f} s", f"{LIMIT_S} s", latency_s <= LIMIT_S
    figures = f"{error:+.1%}, with {run['delivered']:,} of {run['generated']:,} readings"
    is_met = abs(error) <= 0.03 and run["delivered"] >= 0.999 * run["generated"]
    yield f"{case}: life in {hours:g} emulated hours", figures, "within 3%; 99.9%", is_met


def main() -> None:
    hours = float(sys.argv[1]) if len(sys.argv) > 1 else HOURS
    cases = {"Connected": [], "For 3 years": ["--years", "3"]}
    with tempfile.TemporaryDirectory() as folder:
        conclude([each for case, flags in cases.items() for each in results_of(case, flags, hours, Path(folder))])


if __name__ == "__main__":
    main()
