"""A sensor that fails, and a node that keeps restarting."""

from collections import Counter

import pytest

from motelife import synthetic
from motelife.emulator.real import serial_host
from motelife.emulator.real.site import Site
from motelife.model.scenario import MAX_SAMPLE_MS
from motelife.planning.planner import make_plan
from motelife_protocol.control.messages import BEFORE_CUT_MAS
from tests.emulator.trials import assert_all_arrive, assert_orderly, chain_plan, trial_of

HOUR_S = 3600


def slow_chain(hops=2, *overrides):
    return chain_plan(hops, "defaults.period_s=120", *overrides)


def counters_of(site, name="1"):
    return serial_host.read_counters(site.timeline, {name: site.boards[name]})[name]


@pytest.mark.parametrize("model", ["nucleo-l476rg", "pico"])
def test_a_read_that_always_hangs_is_set_aside_and_no_later_try_loses_a_childs_reading(model):
    with trial_of(slow_chain(2, f"board.model={model}"), "hang:1@0") as trial:
        site = trial.site
        site.run_for(0.9 * HOUR_S)
        assert site.boards["1"].watchdog_resets == 2
        result = trial.finish(2 * HOUR_S)
        assert site.boards["1"].watchdog_resets == 3
    assert result.nodes["2"].delivered == result.nodes["2"].generated == 60
    assert result.slot_violations == 0
    assert "A read() that hangs was set aside at node 1, and relaying went on." in result.findings


def test_a_single_hang_costs_one_restart_and_a_sensor_that_recovers_is_read_again():
    with trial_of(slow_chain(1), "hang:1@0") as trial:
        site, board = trial.site, trial.site.boards["1"]
        while not board.watchdog_resets:
            site.run_for(1)
        board.sensor.hangs = False
        site.run_for(600)
        assert (board.watchdog_resets, counters_of(site)["sampled"]) == (1, 6)

        board.sensor.hangs = True
        site.run_for(600)
        assert (board.watchdog_resets, counters_of(site)["sensor_set_aside"]) == (2, 2)
        board.sensor.hangs = False
        site.run_for(HOUR_S)
        assert counters_of(site)["sensor_set_aside"] == 0 < len(board.sensor.lives[-1].taken_us)


def test_a_read_that_always_raises_is_tried_ever_more_rarely_until_it_works():
    with trial_of(chain_plan(1)) as trial:
        site, sensor = trial.site, trial.site.boards["1"].sensor
        calls, before = sensor.lives[-1].taken_us, len(sensor.lives[-1].taken_us)
        sensor.broken = True
        result = trial.finish(600)
        assert len(calls) - before < 20
        assert "A read() that raises was set aside at node 1, and relaying went on." in result.findings
        assert_orderly(trial, result)
        sensor.broken = False
        site.run_for(HOUR_S)
        assert counters_of(site)["sensor_set_aside"] == 0 and len(calls) - before > 30


def test_a_read_that_fails_now_and_then_loses_only_those_readings():
    with trial_of(chain_plan(1)) as trial:
        sensor = trial.site.boards["1"].sensor
        for _ in range(10):
            for sensor.broken in (True, False):
                trial.site.run_for(30)
        result = trial.finish(600)
    assert result.generated - result.delivered == result.nodes["1"].counters["lost_sensor_error"] == 30


def test_a_failure_in_the_probation_brings_the_guard_which_leaves_after_a_day():
    with trial_of(chain_plan(1, "defaults.period_s=3600"), "reboot:1@0") as trial:
        site, sensor = trial.site, trial.site.boards["1"].sensor
        sensor.broken = True
        site.run_for(2.5 * HOUR_S)
        sensor.broken = False
        config = site.runtime.nodes["1"].parts.config
        assert config.read.__qualname__.startswith("SensorGuard")
        site.run_for(26 * HOUR_S)
        assert not config.read.__qualname__.startswith(("SensorGuard", "marked_read"))


def test_the_probation_ends_after_a_day_and_the_charge_of_that_day_outlives_a_power_cut():
    with trial_of(chain_plan(1, "defaults.period_s=3600"), "reboot:1@0", "off:1=10@93600") as trial:
        site = trial.site
        site.run_for(HOUR_S)
        parts = site.runtime.nodes["1"].parts
        assert parts.config.read.__qualname__.startswith("marked_read")
        site.run_for(24.5 * HOUR_S)
        assert not parts.config.read.__qualname__.startswith("marked_read")
        used_mas = parts.meter.gauges()[1]
        site.run_for(HOUR_S)
        kept_mas = site.runtime.nodes["1"].parts.counters[BEFORE_CUT_MAS]
    assert kept_mas == pytest.approx(used_mas, rel=0.1)


def test_an_endless_loop_of_power_cuts_slows_to_one_count_in_a_quarter_of_an_hour():
    """The battery fails whenever the node starts to listen, and then recovers."""
    with Site(synthetic.chain(1, 100.0, board={"model": "nucleo-l476rg"})) as site:
        counts, started_s = [], []
        for _ in range(45):
            site.runtime.nodes.pop("1", None)
            while "1" not in site.runtime.nodes:
                site.run_for(1 if len(counts) < 38 else 20)
            counts.append(site.runtime.nodes["1"].parts.boots)
            started_s.append(site.now_s)
            site.power_off("1")
            site.power_on("1")
        assert counts == list(range(1, 46))
        assert started_s[31] < 100 and started_s[44] - started_s[43] == pytest.approx(900, abs=30)

        site.run_for(900 + 3 * 900)
        site.runtime.nodes.pop("1")
        site.power_on("1")
        site.run_for(3)
        assert site.runtime.nodes["1"].parts.boots == 47


def test_a_supply_that_fails_at_each_write_is_soon_tried_only_four_times_an_hour():
    with Site(synthetic.chain(1, 100.0, board={"model": "nucleo-l476rg"})) as site:
        site.run_for(10)
        board, cuts_s = site.boards["1"], []

        def cut(self, name, data, append=False):
            write_file(self, name, b"\xff")
            cuts_s.append(site.now_s)
            board.reset()

        store = site.runtime.module("motelife_firmware.boards.fat_store").Store
        write_file, store.write_file = store.write_file, cut
        site.power_on("1")
        site.run_for(HOUR_S)
    assert len(cuts_s) == 3 + 3


def test_reboots_of_a_running_node_or_sink_write_only_the_logbook_and_its_copies_in_turn():
    with trial_of(slow_chain(1, "board.model=nucleo-l476rg")) as trial:
        site, writes = trial.site, Counter()

        def count(self, name, data, append=False):
            writes[name] += 1
            write_file(self, name, data, append)

        store = site.runtime.module("motelife_firmware.boards.fat_store").Store
        write_file = store.write_file
        for boot in range(8 + 16):
            if boot == 8:  # every copy is in use by now
                store.write_file = count
            for name in site.boards:
                site.power_on(name)
            site.run_for(10)
    assert list(writes.values()) == [2 * 16 // 8] * 8


@pytest.mark.parametrize("children", [1, 12], ids=["in a buffer of its own", "at the queue's end"])
def test_after_a_restart_the_schedule_lies_where_the_queue_cannot_reach_it(children):
    scenario = synthetic.field(children + 1, spacing_m=3)
    with trial_of(make_plan(scenario)) as trial:
        site = trial.site
        before = site.runtime.nodes[scenario.sink].parts.plans.schedule
        data, options = bytes(before.data), repr(before.options)
        site.boards[scenario.sink].power_on()
        site.run_for(5)
        parts = site.runtime.nodes[scenario.sink].parts
        scratch = parts.queue.scratch()
        scratch[:] = bytes(len(scratch))

        assert parts.plans.schedule is not before and bool(parts.plans.running_buffer) == (children == 1)
        assert (bytes(parts.plans.schedule.data), repr(parts.plans.schedule.options)) == (data, options)


@pytest.mark.parametrize("period_s", [7, 27, 60], ids=["a Pico's one sleep", "a Nucleo's one sleep", "several sleeps"])
@pytest.mark.parametrize("board", [(), ("board.model=pico",)], ids=["nucleo", "pico"])
def test_the_slowest_sensor_that_a_plan_allows_does_not_meet_the_watchdog(radio, board, period_s):
    settings = f"defaults.sample_ms={MAX_SAMPLE_MS}", f"defaults.period_s={period_s + MAX_SAMPLE_MS / 1000}"
    with trial_of(chain_plan(2, *radio, *board, *settings, "frame.max_latency_s=300")) as trial:
        assert_all_arrive(trial, trial.finish(1800))
