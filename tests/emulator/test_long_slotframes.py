"""The firmware on slotframes that outlast its microseconds, and with packets that outlast its watchdog."""

from collections import Counter
from functools import cache

import pytest

from motelife import synthetic
from motelife.emulator.real.site import Site
from motelife.files.stored.scenario import with_overrides
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from motelife_protocol.link import packets
from motelife_protocol.timing import rare_window_period_s, unplanned_eager_s
from tests.emulator.outage_drills import HOUR_S, drawn_mah
from tests.emulator.trials import assert_all_arrive, assert_orderly, kind_of, total, trial_of


@cache
def plan_of(hops, length_s, max_sf=7, board="nucleo-l452re", payload_bytes=12, region="eu868", period_s=None):
    """A chain in which each node reaches only its neighbours, and usually takes one reading in a slotframe."""
    scenario = synthetic.chain(
        hops,
        radio={"model": "sx1262", "max_sf": max_sf, "region": region, "max_power_dbm": 14},
        board={"model": board},
        channel={"loss_at_1m_db": 59.5 + 2.6 * (max_sf - 7)},
        frame={"length_s": length_s, "max_latency_s": 2 * length_s},
        defaults={"period_s": period_s or length_s, "payload_bytes": payload_bytes},
    )
    return make_plan(scenario, Options(method="min-energy"))


def planned_mah(plan, name, duration_s):
    return sum(plan.nodes[name].drain_ma.values()) * duration_s / HOUR_S


# Just over a leap, the active part, the reach of a difference of microseconds and their wrap, and the longest.
@pytest.mark.parametrize("length_s", [241, 481, 540, 1075, 3600])
def test_every_reading_arrives_for_the_planned_charge(length_s):
    plan = plan_of(2, length_s)
    with trial_of(plan) as trial:
        result = trial.finish(32 * length_s)
    assert_all_arrive(trial, result)
    assert result.missed_slots == total(result, "sync_losses") == total(result, "duty_blocked") == 0
    for name in "12":
        assert result.nodes[name].charge_mah == pytest.approx(planned_mah(plan, name, result.duration_s), rel=0.03)


@pytest.mark.parametrize("fault", ["reboot:0@{}", "reboot:1@{}", "off:0=20000@{}", "off:1=20000@{}"])
@pytest.mark.parametrize("into_s", [0.5, 1000], ids=["among the slots", "in the rest"])
def test_the_network_comes_back_for_a_few_mah(fault, into_s):
    plan = plan_of(2, 1800)
    with trial_of(plan, fault.format(1800 + into_s)) as trial:
        result = trial.finish(30 * 1800)
    assert_orderly(trial, result)
    assert result.generated - result.delivered <= 3
    assert max(result.nodes[name].charge_mah for name in "12") < 12


def test_a_packet_may_outlast_the_watchdog():
    plan = plan_of(1, 600, max_sf=12, board="pico", payload_bytes=206, region="none")
    with trial_of(plan) as trial:
        sent = []
        trial.site.medium.observers.append(sent.append)
        result = trial.finish(8 * 600)
        assert trial.site.runtime.nodes["1"].parts.uplinks.last.level_dbm < -120
    assert_all_arrive(trial, result)
    assert max(packet.end_us - packet.start_us for packet in sent) > 1000 * plan.scenario.board.spec.watchdog_ms


def test_a_reading_that_no_packet_holds_is_counted_and_blocks_nothing():
    with trial_of(plan_of(2, 300)) as trial:
        trial.site.boards["1"].sensor._payload_bytes = 207
        result = trial.finish(10 * 300)
    assert result.nodes["1"].counters["lost_sensor_error"] >= 10
    assert result.nodes["2"].delivered == result.nodes["2"].generated == 10


def test_nodes_that_start_together_report_their_health_apart():
    scenario = synthetic.field(
        9, 1, 20.0, radio={"model": "sx1262"}, board={"model": "nucleo-l452re"}, frame={"length_s": 1800},
        defaults={"period_s": 1800, "payload_bytes": 12},
    )  # fmt: skip
    with trial_of(make_plan(scenario, Options(method="min-energy"))) as trial:
        nodes = [node for name, node in trial.site.runtime.nodes.items() if name != "0"]
        slotframes = Counter(node._health_at_ms // 1_800_000 for node in nodes)
    assert max(slotframes.values()) <= 3


@pytest.mark.long
def test_a_node_with_no_plan_draws_little_and_still_finds_a_network():
    plan = plan_of(1, 1800)
    phy, contents = plan.scenario.radio.phy, plan.scenario.model_dump()
    period_s, gap_s = rare_window_period_s(phy.longest_beacon_gap_s), phy.longest_beacon_gap_s
    world = type(plan.scenario).model_validate(
        contents | {"nodes": [*contents["nodes"], {"id": "2", "x": -90, "y": 0}]}
    )
    with Site(world) as site:
        for name in "01":
            site.power_off(name)
        site.run_for(unplanned_eager_s(phy) + 60)
        before_mah, sent = drawn_mah(site, "2"), []
        site.run_for(period_s - 3 * gap_s)
        assert drawn_mah(site, "2") - before_mah < 0.02 * period_s / HOUR_S
        site.medium.observers.append(sent.append)
        for name in "01":
            site.power_on(name)
        site.install(plan)
        site.run_for(5 * gap_s)
    assert any(packet.sender == 2 and kind_of(packet) == packets.REPLY for packet in sent)


def test_a_slot_may_outlast_the_minute_in_which_a_nucleo_must_read_its_crystal():
    plan = plan_of(1, 3600, max_sf=12, payload_bytes=200, region="none", period_s=450)
    with trial_of(plan) as trial:
        sent = []
        trial.site.medium.observers.append(sent.append)
        result = trial.finish(5 * 3600)
    assert_all_arrive(trial, result)
    assert sum(packet.end_us - packet.start_us for packet in sent if kind_of(packet) == packets.DATA) > 5 * 61e6
    assert result.worst_time_error_s < 1


def hourly_plan(scenario, *overrides):
    keys = "board.model=nucleo-l452re", "radio.model=sx1262", "radio.max_sf=7", "radio.max_power_dbm=14"
    hourly = "frame.length_s=3600", "frame.max_latency_s=7200", "defaults.period_s=3600", "defaults.payload_bytes=12"
    return make_plan(with_overrides(scenario, [*keys, *hourly, *overrides]), Options(method="min-energy"))


def test_a_parent_waits_through_a_guard_of_many_seconds_for_a_child_that_it_has_missed():
    plan = hourly_plan(synthetic.chain(20), "channel.loss_at_1m_db=59.5")
    assert max(sent.guard_us for sent in plan.transmissions) > 4_500_000
    with trial_of(plan, "fade:19,20=99@0", "fade:19,20=-99@3600") as trial:
        result = trial.finish(8 * HOUR_S)
    assert_all_arrive(trial, result)
    assert total(result, "sync_losses") == 0 and result.max_latency_s < 2 * HOUR_S


def test_a_backup_parent_listens_only_within_the_slot_and_for_the_planned_charge():
    plan = hourly_plan(synthetic.field(9, 1, 100), "channel.loss_at_1m_db=56", "frame.backup_parents=1")
    assert any(sent.standby and sent.length_us < 3 * sent.guard_us for sent in plan.transmissions)
    with trial_of(plan) as trial:
        result = trial.finish(48 * HOUR_S)
    assert_all_arrive(trial, result)
    planned = {name: ma for name, node in plan.nodes.items() if (ma := node.drain_ma.get("backups", 0)) > 1e-4}
    assert planned and {name: result.nodes[name].drain["searching"] for name in planned} == pytest.approx(planned, 0.05)
