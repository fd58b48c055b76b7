"""How many nodes move, and how long the network lasts, with a fresh plan and with one from the running plan.

Usage: python benchmarks/replanning.py DATA [SITE ...] [--set KEY=VALUE ...]

The running plan has seed 1 and the others seed 0, as a search does not repeat itself once any charge differs.
"""

import argparse
import time
from collections import defaultdict
from pathlib import Path

import sites
from verdicts import Result, conclude

from motelife.fleet.gateway.roster import roster_of
from motelife.model.changes import with_only
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan

SITES = ("intel", "grenoble")
LEAST_SHARE = 0.95  # of a fresh plan's life
DAY_S = 86_400


def planned(scenario: RealScenario, seed: int = 0, running: RealPlan | None = None) -> tuple[RealPlan, float]:
    started_s = time.process_time()
    plan = make_plan(scenario, Options(seed=seed, advises=False, running=running))
    assert isinstance(plan, RealPlan)
    return plan, time.process_time() - started_s


def moved(old: RealPlan, new: RealPlan) -> int:
    before = roster_of(old).parents
    return sum(set(parents) != set(before[name]) for name, parents in roster_of(new).parents.items())


def busiest_relay(plan: RealPlan) -> str:
    received: dict[str, float] = defaultdict(float)
    for sent in plan.links:
        received[sent.rx] += sent.packets * (sent.rx != plan.scenario.sink)
    return max(received, key=received.__getitem__)


def compared(case: str, old: RealPlan, scenario: RealScenario) -> Result:
    (fresh, fresh_s), (new, new_s) = planned(scenario), planned(scenario, running=old)
    measured = "; ".join(
        f"{kind}: {moved(old, plan)} moved, {plan.lifetime / DAY_S:,.1f} days, {seconds:.0f} s"
        for kind, plan, seconds in (("fresh", fresh, fresh_s), ("from the running plan", new, new_s))
    )
    print(f"{case}: {measured}", flush=True)
    if scenario is old.scenario:
        is_met = new.lifetime >= old.lifetime * (1.03 if moved(old, new) else 1 - 1e-9)
        return case, measured, f"{old.lifetime / DAY_S:,.1f} days, or 3% more if any moves", is_met
    is_met = moved(old, new) < moved(old, fresh) and new.lifetime >= LEAST_SHARE * fresh.lifetime
    return case, measured, f"fewer move, for {LEAST_SHARE:.0%} of the life", is_met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("sites", nargs="*", default=SITES)
    parser.add_argument("--set", action="append", default=[])
    arguments, results = parser.parse_args(), []
    for name in arguments.sites:
        scenario = sites.load(name, arguments.data, [sites.NUCLEO, *arguments.set])
        assert isinstance(scenario, RealScenario)
        old, _ = planned(scenario, seed=1)
        relay = busiest_relay(old)
        children = sum(sent.rx == relay for sent in old.regular_transmissions)
        results.append(compared(f"{name}, no change ({old.lifetime / DAY_S:,.1f} days)", old, old.scenario))
        survivors = with_only(scenario, set(scenario.ids) - {relay})
        results.append(compared(f"{name}, relay {relay} dead ({children} children)", old, survivors))
    conclude(results)


if __name__ == "__main__":
    main()
