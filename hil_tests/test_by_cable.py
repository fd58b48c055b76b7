"""Each node on its own serial port."""

from hil_tests import drills
from hil_tests.ladder import PERIOD_S, SLOTFRAME_S
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.serial.port import Host, converse
from motelife.fleet.serial.staging import read_schedule
from motelife.fleet.serial.wiring import SerialWiring


def test_a_deployed_plan_reads_back_and_every_node_delivers(operator, rig, ladder):
    plan = ladder.plan("plan.json")
    assert operator.run("deploy", "plan.json", "--ports", rig.ports_file)["switched"]
    with rig.hurried():
        stored = converse(Host(SerialWiring(), 60), rig.ports, {name: read_schedule() for name in rig.ports})
    assert stored == node_schedules(plan)

    monitor = operator.monitor()
    assert operator.wait(100 * SLOTFRAME_S, until=lambda: monitor.counts().keys() == set(ladder.ids[1:]))
    nodes = operator.run("status", "--ports", rig.ports_file)
    assert [(node["id"], node["plan"], node["state"]) for node in nodes] == [
        (name, plan.id, "running") for name in ladder.ids
    ]
    assert not drills.lost(operator, monitor, plan)
    monitor.stop()


def test_a_deployed_plan_runs_and_every_node_delivers_each_reading(motelife_network, ladder):
    """Through the fixture that users' tests have."""
    network = motelife_network(ladder.plan("plan.json"))
    nodes = [network.node(name).status() for name in ladder.ids]
    assert [(node["id"], node["plan"], node["state"]) for node in nodes] == [
        (name, network.plan.id, "running") for name in ladder.ids
    ]
    relay, started_s, count = network.node(ladder.ids[1]), network.now_s, round(6 * SLOTFRAME_S / PERIOD_S)
    for name in ladder.ids[1:]:
        asked_s, readings = network.now_s, network.readings(name, count)
        assert [reading.seq for reading in readings] == list(range(readings[0].seq, readings[0].seq + count))
        assert asked_s <= readings[0].time_s and readings[-1].time_s <= network.now_s

    # Being asked keeps a node awake, for as long as the host takes.
    drain_ma = 3600 * relay.charge_mah() / (network.now_s - started_s)
    assert 0.7 < drain_ma / sum(network.plan.nodes[relay.id].drain_ma.values()) < 10
