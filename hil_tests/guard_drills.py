"""Forged packets, a neighbouring network and the duty cycle, at any size. benchmarks/guards.py runs these too."""

from collections import Counter
from contextlib import ExitStack, closing, contextmanager

from hil_tests import drills, forgery
from hil_tests.fieldwork import Operator
from hil_tests.rig import EmulatedRig, least_duty_cycle, read_plan, write_plan
from motelife.fleet.serial.ports_file import write_ports
from motelife_protocol.link import packets


@contextmanager
def _operated(rig, scenario, folder):
    """An operator with the scenario's plan in plan.json, and its nodes' ports in ports.csv."""
    folder.mkdir()
    write_plan(scenario, folder / "plan.json")
    write_ports(folder / "ports.csv", {node["id"]: rig.ports[node["id"]] for node in scenario["nodes"]})
    with closing(Operator(rig, scenario["sink"], folder)) as operator:
        yield operator, read_plan(folder / "plan.json")


def _counters(operator, plan):
    nodes = operator.run("status", "--ports", "ports.csv")
    assert {(node["plan"], node["state"]) for node in nodes} == {(plan.id, "running")}
    return sum((Counter(node["counters"]) for node in nodes), Counter())


def withstand_forgers(scenario, folder, runtime, speed, slotframes):
    """Returns how many packets were tampered with, the nodes' counters, and the readings delivered."""
    with closing(EmulatedRig(scenario, folder, runtime, speed)) as rig, _operated(rig, scenario, folder / "a") as made:
        operator, plan = made
        monitor, share = drills.start(operator, plan, "plan.json"), [0.02]
        swaps = [
            forgery.meddle(rig.site, forge, (packets.DATA, packets.ACK), lambda: share[0], seed)
            for seed, forge in enumerate((forgery.replay, forgery.alter, forgery.sign_with_another_key))
        ]
        operator.wait(slotframes * plan.frame_s)
        share[0] = 0
        drills.await_fresh_readings(operator, monitor, plan)
        assert not drills.lost(operator, monitor, plan)
        for reading in drills.printed_readings(operator):
            sensor = rig.site.boards[reading["node"]].sensor
            assert sensor.when_taken_us(reading["boots"], reading["seq"], bytes.fromhex(reading["payload"]))
        counters = _counters(operator, plan)
        assert counters["forged_frames"] and counters["replayed_frames"] and not counters["sync_losses"]
        return len({packet for each in swaps for packet in each}), counters, sum(monitor.counts().values())


def share_a_place(scenario, folder, runtime, speed, slotframes):
    """A second network with another key stands a metre away, on the same channel.

    Returns the readings that each has delivered."""
    twins = [node | {"id": f"twin {node['id']}", "z": 1.0} for node in scenario["nodes"]]
    # With slotframes of one length, windows that collide once would collide for ever.
    slotframe = scenario["frame"] | {"length_s": 0.83 * (scenario["frame"]["length_s"] or 50)}
    theirs = scenario | {"nodes": twins, "sink": f"twin {scenario['sink']}", "frame": slotframe}
    networks = {"ours": scenario, "theirs": theirs}
    world, keys = scenario | {"nodes": [*scenario["nodes"], *twins]}, {twin["id"]: bytes(32) for twin in twins}
    with closing(EmulatedRig(world, folder, runtime, speed, keys=keys)) as rig, ExitStack() as exits:
        running, foreign_packets = [], 0
        for name, network in networks.items():
            operator, plan = exits.enter_context(_operated(rig, network, folder / name))
            assert operator.run("deploy", "plan.json", "--ports", "ports.csv")["switched"]
            running.append((operator, plan, operator.monitor()))
        operator.wait(slotframes * plan.frame_s)
        for operator, plan, monitor in running:
            assert operator.wait_at_desk(monitor.counts)
            drills.await_readings(operator, monitor, plan, 10)
            assert monitor.counts().keys() == plan.nodes.keys() - {plan.scenario.sink}
            nodes = operator.run("status", "--ports", "ports.csv")
            assert {node["plan"] for node in nodes} == {plan.id}
            foreign_packets += sum(node["counters"]["foreign_frames"] for node in nodes)
        assert foreign_packets
        return [sum(monitor.counts().values()) for _, _, monitor in running]


def keep_the_duty_cycle(scenario, folder, runtime, speed):
    """For an hour in which a third of all packets are lost. Returns the limit, and the most that any node used."""
    limit, refusal = least_duty_cycle(scenario)
    assert "needs a duty cycle" in refusal and "node " in refusal
    limited = scenario | {"radio": scenario["radio"] | {"duty_cycle": limit}}
    with closing(EmulatedRig(limited, folder, runtime, speed)) as rig, _operated(rig, limited, folder / "a") as made:
        operator, plan = made
        write_plan(scenario, operator.folder / "unlimited.json")
        refused = operator.run("deploy", "unlimited.json", "--ports", "ports.csv", status=1)
        assert not refused["switched"] and any("duty cycle" in (node["error"] or "") for node in refused["nodes"])
        judge = rig.judge(plan)
        assert operator.run("deploy", "plan.json", "--ports", "ports.csv")["switched"]
        operator.monitor()
        rig.inject("loss:0.33@0")
        operator.wait(3600 + 10 * plan.frame_s)
        assert sum(node["counters"]["duty_blocked"] for node in operator.run("status", "--ports", "ports.csv"))
        assert judge.max_duty_cycle <= limit
        return limit, judge.max_duty_cycle
