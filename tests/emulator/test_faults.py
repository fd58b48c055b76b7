"""The firmware under each fault that a deployment meets. No node ever sends data outside its slots."""

import random
import struct

import pytest

from motelife.emulator.hardware.radio.chip import SLEEP
from motelife_protocol.control import serial_framing
from motelife_protocol.link import blocks, packets
from tests.emulator.trials import (
    PICO_AT_LOW_SLEEP,
    assert_all_arrive,
    assert_orderly,
    chain_plan,
    kind_of,
    total,
    trial_of,
)


@pytest.fixture(params=[(), PICO_AT_LOW_SLEEP], ids=["nucleo", "pico"])
def plan(request, radio):
    return chain_plan(3, *radio, *request.param)


def moments_s(plan, node):
    """Into a slotframe: before, during and after each of the node's windows, and far from all."""
    windows = [sent for sent in plan.transmissions if node in (sent.tx, sent.rx)]
    windows += [beacon for beacon in plan.beacons if beacon.node == node]
    shares = (-0.05, 0.02, 0.1, 0.25, 0.4, 0.5, 1.0)
    return [(window.start_us + share * window.length_us) / 1e6 for window in windows for share in shares] + [30.0]


def records_in(queue):
    """Its `count` lacks those that a slot which is still running has taken."""
    data, count = queue.blocks(), 0
    while len(data) > blocks.HEADER_BYTES:
        size, records, *_ = struct.unpack_from(blocks.HEAD, data)
        data, count = data[blocks.HEADER_BYTES + records * (size + blocks.OFFSET_BYTES) :], count + records
    return count


@pytest.mark.parametrize("node", ["0", "2"], ids=["sink", "relay"])
@pytest.mark.long
def test_a_reboot_at_any_moment_loses_only_the_queue(plan, node):
    for seed, moment_s in enumerate(moments_s(plan, node)):
        with trial_of(plan, seed=seed) as trial:
            trial.site.run_until(trial.start_s + plan.frame_s + moment_s)
            queued = records_in(trial.site.runtime.nodes[node].parts.queue)
            trial.site.power_on(node)
            result = trial.finish(12 * plan.frame_s)
        assert_orderly(trial, result)
        assert 0 <= result.generated - result.delivered <= queued
        assert result.generated >= 3 * 12 * plan.frame_s // 10 - 3


@pytest.mark.parametrize("fault", ["hang", "reset"])
def test_a_radio_that_hangs_or_resets_is_recovered(plan, fault):
    for seed, moment_s in enumerate(moments_s(plan, "2")):
        with trial_of(plan, seed=seed) as trial:
            trial.site.run_until(trial.start_s + plan.frame_s + moment_s)
            board = trial.site.boards["2"]
            if fault == "hang":
                board.chip.hung = True
            else:
                board.chip.reset(max(board.now_us, 1e6 * trial.site.now_s))
            result = trial.finish(6 * plan.frame_s)
            assert not board.chip.hung
            assert board.chip.state == SLEEP
        assert (result.delivered, result.duplicates) == (result.generated, 0)
        assert result.slot_violations == result.setting_violations == 0


def test_lost_acknowledgements_cause_no_duplicates(plan):
    chance = random.Random(1)
    with trial_of(plan) as trial:
        trial.site.medium.spoils = lambda packet: kind_of(packet) == packets.ACK and chance.random() < 0.3
        result = trial.finish(3600)
    assert_all_arrive(trial, result)
    assert total(result, "retries") > 40


def test_a_tenth_of_all_packets_lost_loses_no_reading(plan):
    with trial_of(plan, "loss:0.1@0") as trial:
        result = trial.finish(3600)
    assert_all_arrive(trial, result)
    assert total(result, "retries") > 20


def test_nodes_that_hear_no_parent_send_only_beacons_and_find_it_again(plan):
    with trial_of(plan, "loss:1@60", "loss:0@900") as trial:
        trial.site.run_until(trial.start_s + 700)
        sent = []
        trial.site.medium.observers.append(sent.append)
        trial.site.run_for(190)
        assert set(map(kind_of, sent)) == {packets.BEACON}
        result = trial.finish(2400)
    assert_all_arrive(trial, result)
    assert total(result, "sync_losses") == 3


def test_a_stall_makes_a_node_skip_its_slot_and_count_that(plan):
    missed = 0
    for seed, moment_s in enumerate(moments_s(plan, "2")):
        with trial_of(plan, seed=seed) as trial:
            trial.site.run_until(trial.start_s + plan.frame_s + moment_s)
            trial.site.boards["2"].stall(20_000)
            result = trial.finish(6 * plan.frame_s)
        assert_all_arrive(trial, result)
        assert total(result, "sync_losses") == 0
        missed += result.missed_slots
    assert missed > 0


def test_garbage_on_the_serial_lines_changes_nothing(plan):
    chance = random.Random(2)
    with trial_of(plan) as trial:
        for _ in range(300):
            for name in "02":
                almost = bytearray(serial_framing.encode(chance.randbytes(20)))
                almost[5] ^= 1
                trial.site.boards[name].host_write(chance.randbytes(150) + b"\x03#\r\n" + almost)
            trial.site.run_for(chance.uniform(0, 2))
        result = trial.finish(600)
        assert all(node.parts.plans.epoch == 1 for node in trial.site.runtime.nodes.values())
    assert_all_arrive(trial, result)
    assert result.missed_slots == 0


def test_a_node_left_at_its_repl_is_restarted_by_the_watchdog(radio):
    plan = chain_plan(3, *radio, *PICO_AT_LOW_SLEEP)
    with trial_of(plan) as trial:
        trial.site.boards["3"].host_write(b"\r\x03\r")
        result = trial.finish(600)
    assert trial.site.boards["3"].watchdog_resets == 1
    assert result.nodes["3"].delivered >= 50


@pytest.mark.parametrize(("pause_s", "overflows"), [(1500, False), (9000, True)])
def test_the_network_holds_readings_for_a_host_that_stops_reading(plan, pause_s, overflows):
    with trial_of(plan) as trial:
        trial.readings.reading = False
        trial.site.run_for(pause_s)
        trial.readings.reading = True
        result = trial.finish(pause_s + 600)
    assert_orderly(trial, result)
    assert total(result, "withheld") > 0
    assert result.duplicates == 0
    assert result.generated - result.delivered == total(result, "lost_queue_full")
    assert (result.delivered < result.generated) == overflows


def test_a_reading_function_that_raises_does_not_stop_the_relay(plan):
    with trial_of(plan) as trial:
        trial.site.boards["1"].sensor.broken = True
        result = trial.finish(600)
    assert_orderly(trial, result)
    assert [result.nodes[name].delivered for name in "123"] == [0, 60, 60]
    assert result.nodes["1"].counters["lost_sensor_error"] >= result.nodes["1"].generated == 60


@pytest.mark.parametrize("seed", range(4))
def test_links_that_fill_their_windows_after_an_outage_catch_up(seed, radio):
    plan = chain_plan(2, *radio, "defaults.period_s=4", "defaults.payload_bytes=16")
    with trial_of(plan, "loss:1@0", "loss:0@900", seed=seed) as trial:
        result = trial.finish(3600)
    assert_all_arrive(trial, result)
