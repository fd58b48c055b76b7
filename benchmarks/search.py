"""The real radio's search: its share of the bound, its time beside another checkout's, and how far it can be trusted.

python benchmarks/search.py DATA_FOLDER CHECKOUT [--only time|seeds|latency]

CHECKOUT is a folder with version 0.1.0's source. Run it on an idle machine.
"""

import argparse
import re
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from commands import motelife
from sites import NUCLEO, load, scenario_file

from motelife.errors import InfeasibleError
from motelife.files.stored.scenario import load_scenario, with_overrides
from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.model.scenario import RealNode, RealScenario, Scenario
from motelife.planning.planner import make_plan

DAY_S = 86_400
TIME_TARGETS = {"intel": (0.9, 0.5), "intel-quiet": (0.9, 0.5), "field-1000": (0.75, 0.4)}  # of the bound, of the time
RUNS = 3
SMALL_SITES = ("intel", "intel-quiet")
SEEDS = range(4)
MOST_SPREAD, MOST_LOSS = 0.02, 0.01
TIGHT_SITE = Path(__file__).parent.parent / "tests/planning/real/tight-latency.toml"


def times(data_folder: Path, checkout: Path) -> Iterator[str]:
    print("| Site | Days | Of its bound | Seconds | Version 0.1.0 | Times |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for site, (least_share, most_ratio) in TIME_TARGETS.items():
            scenario, output = scenario_file(site, data_folder, Path(folder)), Path(folder) / "plan.json"
            command = "plan", scenario, "--set", NUCLEO, "-o", output, "--json"
            pairs = [(motelife(*command), motelife(*command, checkout=checkout)) for _ in range(RUNS)]
            now_s, then_s = (statistics.median(run.wall_s for run in runs) for runs in zip(*pairs, strict=True))
            plan, _ = (run.json() for run in pairs[0])
            share = plan["lifetime"] / plan["upper_bound"]
            cells = f"{plan['lifetime'] / DAY_S:,.0f} | {share:.1%} | {now_s:.2f} | {then_s:.2f} | {now_s / then_s:.2f}"
            print(f"| {site} | {cells} |", flush=True)
            if share < least_share:
                yield f"{site}: {least_share:.0%} of the bound"
            if now_s > most_ratio * then_s:
                yield f"{site}: {most_ratio} of the time"


def life_s(scenario: Scenario, seed: int = 0) -> float:
    return make_plan(scenario, Options(seed=seed, advises=False)).lifetime


def with_batteries(scenario: RealScenario, names: list[str], factor: float) -> RealScenario:
    battery_mah = factor * scenario.defaults.battery_mah
    nodes = (
        node.model_copy(update={"battery_mah": battery_mah}) if node.id in names else node for node in scenario.nodes
    )
    return scenario.model_copy(update={"nodes": tuple(nodes)})


def improvements(scenario: RealScenario, plan: Plan) -> dict[str, list[Scenario]]:
    """Changes that cannot shorten the best life. Small ones are the hardest test, since they gain next to nothing."""
    by_life = sorted(
        (name for name in scenario.ids if name != scenario.sink), key=lambda name: plan.nodes[name].lifetime
    )
    points_m = scenario.positions_m()
    spots_m = np.random.default_rng(0).uniform(points_m.min(axis=0), points_m.max(axis=0), (4, 3))
    posts = [RealNode(id="post", x=x, y=y, mains=True, senses=False) for x, y, _ in spots_m.tolist()]
    return {
        "battery": [with_batteries(scenario, [by_life[rank]], factor) for rank in (0, 9, -1) for factor in (1.1, 2)],
        "latency": [
            with_overrides(scenario, [f"frame.max_latency_s={factor * scenario.max_latency_s}"])
            for factor in (1.02, 1.1, 1.5, 3)
        ],
        "mains": [scenario.model_copy(update={"nodes": (*scenario.nodes, post)}) for post in posts],
    }


def seeds(data_folder: Path) -> Iterator[str]:
    print("| Site | Four seeds, days | Spread | Larger battery | Looser limit | Mains node | Advice, and followed |")
    print("|---" * 7 + "|")
    for site in SMALL_SITES:
        scenario = load(site, data_folder, [NUCLEO])
        plan, lives_s = make_plan(scenario), [life_s(scenario, seed) for seed in SEEDS]
        spread = max(lives_s) / min(lives_s) - 1
        cells = [f"{min(lives_s) / DAY_S:,.0f} to {max(lives_s) / DAY_S:,.0f}", f"{spread:.1%}"]
        if spread > MOST_SPREAD:
            yield f"{site}: seeds within {MOST_SPREAD:.0%}"
        for kind, changed in improvements(scenario, plan).items():
            gains = [life_s(each) / plan.lifetime - 1 for each in changed]
            cells.append(f"{min(gains):+.1%} to {max(gains):+.1%}")
            if min(gains) < -MOST_LOSS:
                yield f"{site}: {kind} costs at most {MOST_LOSS:.0%}"
        [advice] = [sentence for sentence in plan.advice if "twice as much" in sentence]
        followed_s = life_s(with_batteries(scenario, re.findall(r"\d+", advice.partition(".")[0]), 2))
        cells.append(f"{re.findall(r'lasted (.*) days', advice)[0]} and {followed_s / DAY_S:,.0f}")
        print("|", " | ".join([site, *cells]), "|", flush=True)


def latency() -> Iterator[str]:
    scenario, fixed = load_scenario(TIGHT_SITE), {}
    for length_s in np.arange(2.0, 3.0, 0.1).round(1).tolist():
        try:
            fixed[length_s] = life_s(with_overrides(scenario, [f"frame.length_s={length_s}"]))
        except InfeasibleError:
            fixed[length_s] = 0.0
    free_s, best = life_s(scenario), max(fixed, key=fixed.__getitem__)
    print(f"Tight latency: {free_s / DAY_S:.1f} days, and {fixed[best] / DAY_S:.1f} at best when fixed, at {best} s")
    if free_s < fixed[best]:
        yield "tight latency: as good as its best fixed slotframe"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--only", action="append", choices=["time", "seeds", "latency"])
    arguments = parser.parse_args()
    parts = {
        "time": times(arguments.data_folder, arguments.checkout),
        "seeds": seeds(arguments.data_folder),
        "latency": latency(),
    }
    missed = [f"Missed, {target}" for name in arguments.only or parts for target in parts[name]]
    print(*missed, sep="\n", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
