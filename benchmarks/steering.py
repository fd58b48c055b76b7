"""Halves the busiest relay's battery, and runs to the first death with and without steering.

python benchmarks/steering.py DATA_FOLDER [SITE]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sites

from motelife.emulator.faults import Fault
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.files.stored.scenario import with_overrides
from motelife.model.emulation import Emulation
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario, Scenario
from motelife.planning.planner import make_plan

SLOTFRAMES = 500


def real_plan(scenario: Scenario, like: RealPlan | None = None) -> RealPlan:
    slots = like and tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in like.slots)
    plan = make_plan(scenario, Options(schedule=slots))
    assert isinstance(plan, RealPlan)
    return plan


def with_battery(scenario: RealScenario, name: str, battery_mah: float) -> RealScenario:
    nodes = [
        node.model_copy(update={"battery_mah": battery_mah}) if node.id == name else node for node in scenario.nodes
    ]
    return scenario.model_copy(update={"nodes": tuple(nodes)})


def run(plan: RealPlan, weak: str | None, steered: bool) -> Emulation:
    if not steered:
        plan = plan.model_copy(update={"scenario": with_overrides(plan.scenario, ["frame.spare_links=0"])})
    with Site(plan.scenario, on_bench=True) as site:
        trial = Trial(site, plan)
        if weak:
            site.inject(Fault("battery", (weak,), 0.5, trial.start_s))
        return trial.run_to_first_death(2 * plan.lifetime)


def main(data_folder: str, name: str = "intel") -> int:
    full_size = real_plan(sites.load(name, Path(data_folder), [sites.NUCLEO, "frame.spare_links=1"]))
    battery_mah = full_size.scenario.defaults.battery_mah * SLOTFRAMES * full_size.frame_s / full_size.lifetime
    plan = real_plan(with_overrides(full_size.scenario, [f"defaults.battery_mah={battery_mah}"]))
    relayed: Counter[str] = Counter()
    for sent in plan.transmissions:
        relayed[sent.rx] += 0 if sent.rx == plan.scenario.sink else sent.packets  # type: ignore[assignment]
    weak = relayed.most_common(1)[0][0]
    resolved = real_plan(with_battery(plan.scenario, weak, battery_mah / 2), plan).lifetime
    print(f"{name}: {full_size.lifetime / 86_400:.0f} days with spare links. The busiest relay is node {weak}.")
    print(f"Planned: {plan.lifetime / plan.frame_s:.0f} slotframes. Halved, re-solved: {resolved / plan.frame_s:.0f}.")

    cases = {
        "halved, static": (weak, False),
        "halved, steered": (weak, True),
        "sound, static": (None, False),
        "sound, steered": (None, True),
    }
    with ProcessPoolExecutor(2) as pool:
        futures = {case: pool.submit(run, plan, *arguments) for case, arguments in cases.items()}
    lifetimes, delivered = {}, []
    for case, future in futures.items():
        result = future.result()
        assert result.first_death_s
        lifetimes[case] = result.first_death_s
        delivered.append(result.delivered / result.generated)
        print(f"{case:16} {lifetimes[case] / plan.frame_s:4.0f} slotframes, {delivered[-1]:.3%} delivered")
    static, steered = lifetimes["halved, static"], lifetimes["halved, steered"]
    checks = {
        "share of the re-solve's lifetime": (steered / resolved, 0.9),
        "share of the re-solve's gain": ((steered - static) / (resolved - static), 0.5),
        "lifetime when nothing is wrong": (lifetimes["sound, steered"] / lifetimes["sound, static"], 0.95),
        "least delivery": (min(delivered), 0.999),
    }
    for what, (value, target) in checks.items():
        print(f"{what}: {value:.2%} (at least {target:.1%}: {'met' if value >= target else 'MISSED'})")
    return any(value < target for value, target in checks.values())


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 3 else __doc__)
