"""Each node on its own serial port."""

from hil_tests import drills
from hil_tests.ladder import SLOTFRAME_S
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
