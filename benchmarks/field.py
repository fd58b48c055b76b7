"""A network's life in the field at full size, through the serial ports of emulated nodes and the real commands.

    python benchmarks/field.py DATA_FOLDER [--site intel] [--speed 100]

The drills are those of hil_tests/, and a broken promise ends the run with an AssertionError. Emulated time is hurried
while a command talks to the nodes, and runs in real time while the host plans.
"""

import argparse
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import sites

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from hil_tests import drills
from hil_tests.fieldwork import Monitor, Operator
from hil_tests.rig import EmulatedRig
from motelife.files.stored.plan import load_plan
from motelife.fleet.gateway.roster import roster_of
from motelife.fleet.serial.ports_file import write_ports
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealNode, RealScenario

FRESH = "fresh"
# Where a second's delay of the host, a hundred times over, would be what is measured.
CAREFUL_SPEED = 20
UNPLUGGED_MINUTES = 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--site", default="intel", choices=("intel", "intel-quiet"))
    parser.add_argument("--speed", type=float, default=100)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    scenario = sites.load(arguments.site, arguments.data_folder)
    assert isinstance(scenario, RealScenario)
    started_s = time.monotonic()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rig = EmulatedRig(with_fresh_node(scenario), folder, "cpython", CAREFUL_SPEED, arguments.seed)
        with closing(rig), closing(Operator(rig, scenario.sink, folder)) as operator:
            rig.power_off(FRESH)
            write_ports(rig.ports_file, {node: rig.ports[node] for node in scenario.ids})
            monitor = commission(operator, scenario, arguments.speed)
            change_plans(operator, monitor)
            plan = lose_and_gain_a_node(operator, monitor)
            unplug(operator, plan)
    print(f"{rig.site.now_s / 3600:.1f} emulated hours took {time.monotonic() - started_s:.0f} s.")


def with_fresh_node(scenario: RealScenario) -> RealScenario:
    """It stands beyond the node that is farthest from the sink."""
    sink = scenario.nodes[scenario.index()[scenario.sink]]
    far = max(scenario.nodes, key=lambda node: (node.x - sink.x) ** 2 + (node.y - sink.y) ** 2)
    fresh = RealNode(id=FRESH, x=far.x + 0.2 * (far.x - sink.x), y=far.y + 0.2 * (far.y - sink.y))
    return scenario.model_copy(update={"nodes": (*scenario.nodes, fresh)})


def commission(operator: Operator, scenario: RealScenario, speed: float) -> Monitor:
    settings = [f"defaults.period_s={scenario.defaults.period_s}", f"board.model={scenario.board.model}"]
    monitor = drills.commission(operator, scenario.sink, scenario.ids, settings)
    minutes = operator.rig.now_s / 60
    offsets_aside, as_written = operator.rig.shares_within_2_db(operator.folder / "site.k7.gz")
    print(f"Survey, plan, deploy and a reading from all {len(scenario.ids) - 1} senders: {minutes:.1f} min.")
    print(f"Usable links within 2 dB: {offsets_aside:.1%} but for a shared offset, {as_written:.1%} as written.")
    assert minutes <= 30 and offsets_aside >= 0.95

    operator.rig.speed = speed
    operator.wait(1800)
    plan = load_plan(operator.folder / "plan.json")
    printed, lost = sum(monitor.counts().values()), drills.lost(operator, monitor, plan).total()
    print(f"The surveyed plan, with {plan.frame_s:g} s slotframes: {printed:,} readings delivered and {lost} lost.")
    assert lost <= 0.001 * printed
    return monitor


def change_plans(operator: Operator, monitor: Monitor) -> None:
    operator.at_desk("plan", "site.toml", "--method", "min-energy", "-o", "other.json")
    best, other = (load_plan(operator.folder / name) for name in ("plan.json", "other.json"))
    before, started_s = sum(monitor.counts().values()), operator.rig.now_s
    speed, operator.rig.speed = operator.rig.speed, CAREFUL_SPEED
    operator.rig.inject("loss:0.1@0")
    drills.change_plan(operator, monitor, other, "other.json")
    operator.rig.inject("loss:0@0")
    operator.rig.speed = speed
    printed, minutes = sum(monitor.counts().values()) - before, (operator.rig.now_s - started_s) / 60
    lost = drills.lost(operator, monitor, other).total()
    print(f"A change of plan at 10% packet loss: {printed:,} readings in {minutes:.0f} min, {lost} lost.")
    assert not lost, f"queues overflowed: {+drills.dropped(operator, other)}"

    victim = drills.busiest_relay(other)
    for word, when in ("Sending", "while staging"), ("committed", "after the commit"):
        ending = drills.interrupt_deployment(operator, "plan.json", word, victim)
        print(f"Host killed {when}, node {victim} rebooted: all run the {'new' if ending == best.id else 'old'} plan.")
    assert ending == best.id


def lose_and_gain_a_node(operator: Operator, monitor: Monitor) -> RealPlan:
    """On the minimum-energy tree, whose relays have children with no other parent."""
    old = load_plan(operator.folder / "other.json")
    drills.change_plan(operator, monitor, old, "other.json")
    relay, before = drills.busiest_relay(old), drills.lost(operator, monitor, old)
    dropped_before = drills.dropped(operator, old)
    orphans = [name for name in old.nodes if name != relay and relay in roster_of(old).route(name, {})]
    slotframes = drills.kill(operator, monitor, old, relay)
    print(f"Relay {relay}, which carries {len(orphans)} more, was named within {slotframes:.1f} slotframes of dying.")
    assert slotframes <= 5

    started_s = operator.rig.now_s
    mended, changes = drills.replan(operator, monitor, "other.json", "mended.json")
    minutes = (operator.rig.now_s - started_s) / 60
    assert changes["dead"] == [relay] and mended.nodes.keys() == old.nodes.keys() - {relay}
    lost = drills.lost(operator, monitor, mended) - before
    overflowed = drills.dropped(operator, mended) - dropped_before
    print(f"All {changes['delivering']} survivors had caught up {minutes:.0f} min later.")
    with_the_relay = lost - overflowed
    print(f"Reported missing: {lost.total():,}. In the relay's queue: {with_the_relay.total()}.")
    print(f"Found their own node's queue full: {dict(overflowed)}; the orphans are {orphans}.")
    assert with_the_relay.keys() <= set(orphans) and not overflowed - lost

    started_s = operator.rig.now_s
    operator.rig.power_on(FRESH)
    grown, changes = drills.replan(operator, monitor, "mended.json", "grown.json")
    assert changes["new"] == [FRESH] and monitor.counts()[FRESH]
    print(f"A fresh node was measured, planned for and delivering in {(operator.rig.now_s - started_s) / 60:.0f} min.")
    monitor.stop()
    return grown


def unplug(operator: Operator, plan: RealPlan) -> None:
    # The cable is a thread beside the emulator's, and the sink's window allows the host a second or so to reply.
    sys.setswitchinterval(0.001)
    operator.rig.speed = CAREFUL_SPEED
    lost, overflowed = (counts.total() for counts in drills.unplug(operator, plan, 60 * UNPLUGGED_MINUTES))
    print(f"Port gone for {UNPLUGGED_MINUTES} min: {overflowed:,} readings overflowed, {lost:,} reported missing.")
    assert lost == overflowed


if __name__ == "__main__":
    main()
