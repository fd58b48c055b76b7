"""A network that is reached only through its sink's port."""

import pytest

from hil_tests import drills
from hil_tests.ladder import PERIOD_S, SLOTFRAME_S
from hil_tests.rig import read_plan


def test_flashed_nodes_are_surveyed_planned_and_started(operator, ladder):
    operator.rig.speed = 40  # the host's own delays count towards the half hour
    settings = [
        f"defaults.period_s={PERIOD_S}",
        f"frame.length_s={SLOTFRAME_S}",
        f"board.model={ladder.board}",
        f"radio.region={ladder.fitting.region}",
    ]
    monitor = drills.commission(operator, ladder.sink, ladder.ids, settings)
    assert operator.rig.now_s < 30 * 60
    assert not drills.lost(operator, monitor, read_plan(operator.folder / "plan.json"))


@pytest.mark.needs_emulator
def test_surveyed_gains_are_true(operator):
    operator.run("survey", "--via", operator.sink_port, "-o", "site.k7.gz")
    assert operator.rig.shares_within_2_db(operator.folder / "site.k7.gz")[0] >= 0.95


@pytest.mark.needs_emulator
def test_a_change_of_plan_loses_no_reading_when_a_tenth_of_all_packets_are_lost(operator, ladder):
    monitor = drills.start(operator, ladder.plan("old.json"), "old.json")
    operator.rig.inject("loss:0.1@0")
    new = ladder.plan("new.json", slotframe_s=12.0)
    drills.change_plan(operator, monitor, new, "new.json")
    assert not drills.lost(operator, monitor, new)


def test_the_network_ends_on_one_plan_if_the_host_dies_or_a_node_reboots(operator, ladder):
    old, new = ladder.plan("old.json"), ladder.plan("new.json", slotframe_s=12.0)
    drills.start(operator, old, "old.json")
    assert drills.interrupt_deployment(operator, "new.json", "Sending", ladder.ids[1]) in (old.id, new.id)
    assert drills.interrupt_deployment(operator, "new.json", "committed", ladder.ids[-1]) == new.id


@pytest.mark.needs_boards(5)
def test_a_dead_relay_is_planned_round_and_a_fresh_node_is_taken_in(operator, ladder):
    relay, spare = ladder.ids[1], ladder.ids[4]
    operator.rig.power_off(spare)
    old = ladder.plan("old.json", without=[spare])
    monitor = drills.start(operator, old, "old.json")
    assert drills.busiest_relay(old) == relay
    assert drills.kill(operator, monitor, old, relay) <= 5
    mended, changes = drills.replan(operator, monitor, "old.json", "mended.json")
    assert changes["dead"] == [relay] and mended.nodes.keys() == old.nodes.keys() - {relay}

    operator.rig.power_on(spare)
    grown, changes = drills.replan(operator, monitor, "mended.json", "grown.json")
    assert changes["new"] == [spare] and grown.nodes.keys() == mended.nodes.keys() | {spare}
    with_the_relay = drills.lost(operator, monitor, grown) - drills.dropped(operator, grown)
    assert with_the_relay.total() == with_the_relay[ladder.ids[2]] <= SLOTFRAME_S / PERIOD_S + 1
    operator.rig.power_on(relay)


@pytest.mark.needs_boards(5)
def test_a_healing_monitor_takes_a_fresh_node_in_and_rewrites_the_plan(operator, ladder):
    spare = ladder.ids[4]
    operator.rig.power_off(spare)
    old = ladder.plan("plan.json", without=[spare])
    monitor = drills.start(operator, old, "plan.json", ["--heal", "plan.json"])
    operator.rig.power_on(spare)
    assert operator.wait(7200, until=lambda: bool(monitor.events("heal-plan")))
    assert operator.wait_at_desk((operator.folder / "plan.json.next").exists)
    assert operator.wait(7200, until=lambda: bool(monitor.events("heal-done")))
    new = read_plan(operator.folder / "plan.json")
    assert new.id == monitor.events("heal-done")[0]["plan"] and new.nodes.keys() == old.nodes.keys() | {spare}
    drills.await_readings(operator, monitor, new, 1)
    monitor.stop()


def test_monitor_outlives_its_port(operator, ladder):
    plan = ladder.plan("plan.json")
    drills.start(operator, plan, "plan.json").stop()
    assert drills.unplug(operator, plan, 10 * SLOTFRAME_S) == ({}, {})
