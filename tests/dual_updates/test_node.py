"""What a node stores, what it can know, and the arithmetic that it runs on."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motelife.emulator.dual_updates.board import NEVER, StandInBoard
from motelife.emulator.dual_updates.physics import power_unit, site_of
from motelife.emulator.dual_updates.schedules import deploy
from motelife.emulator.dual_updates.single_precision import load_firmware
from motelife_firmware import prices
from motelife_firmware.dual_updates.backlog import Backlog
from motelife_firmware.dual_updates.node import run
from motelife_protocol import dual_updates as wire
from tests.dual_updates.plans import paper_plan

repeatable = settings(derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def schedules():
    plan = paper_plan("line", "periodic")
    return deploy(plan, site_of(plan.scenario, power_unit(plan)), wire.FAST).schedules


def test_a_node_holds_only_its_own_slots_and_its_gains_to_their_receivers(schedules):
    plan, schedule = paper_plan("line", "periodic"), wire.decode_schedule(schedules[4])
    own_slots = [number for number, slot in enumerate(plan.slots) if any(sent.tx == "5" for sent in slot)]
    assert [send[:2] for send in schedule.sends] == [(slot, 5) for slot in own_slots]
    assert {sender for _, sender in schedule.listens} == {3}
    assert len(schedule.victims) == sum(len(plan.slots[slot]) - 1 for slot in own_slots)
    assert wire.encode_schedule(schedule) == schedules[4]


def test_a_node_with_a_damaged_schedule_stays_silent(schedules):
    whole = schedules[4]
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in range(len(whole))]
    for damaged in [*flipped, whole[:-1], whole + b"\0", b""]:
        report = StandInBoard(run, damaged).step(0, True, 1.0, 0.0, [])
        assert (report.next_tick, report.awake, report.sent) == (NEVER, False, [])
    assert StandInBoard(run, whole).step(0, True, 1.0, 0.0, []).next_tick != NEVER


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("max_power", 1e-3),
        ("max_power", math.nan),
        ("slotframe_slots", 1),
        ("interference_price_count", 0),
        ("update", 3),
        ("depth", 99),
    ],
)
def test_a_schedule_that_contradicts_itself_is_refused(schedules, field, value):
    schedule = wire.decode_schedule(schedules[4])
    setattr(schedule, field, value)
    assert wire.decode_schedule(wire.encode_schedule(schedule)) is None


def test_a_newer_version_is_refused(schedules, monkeypatch):
    schedule = wire.decode_schedule(schedules[4])
    with monkeypatch.context() as newer:
        newer.setattr(wire, "VERSION", wire.VERSION + 1)
        stored, packet = wire.encode_schedule(schedule), wire.encode_packet(wire.UP, 1, 2, 3, [1.0])
    assert wire.decode_schedule(stored) is None
    assert wire.decode_header(packet) is None


@repeatable
@given(st.binary(max_size=40))
def test_any_bytes_decode_to_finite_values_or_to_nothing(data):
    assert wire.decode_schedule(data) is None
    assert wire.decode_header(data) is None or len(data) >= wire.PACKET_HEADER_BYTES
    assert all(map(math.isfinite, wire.decode_values(data) or ()))


@repeatable
@given(st.floats(), st.floats(), st.floats(), st.floats(), st.none() | st.floats())
def test_an_energy_price_stays_in_range_whatever_it_is_given(price, excess, last_excess, price_sum, reach):
    assert 1e-4 <= prices.next_energy_price(price, excess, last_excess, price_sum, 1e-4, reach) <= 1


def test_the_emulated_firmware_computes_in_32_bits():
    single = load_firmware("motelife_firmware.prices")
    assert single.excess_drain(1.0, 3.0) == float(np.float32(1) / np.float32(3) - np.float32(1))
    assert single.excess_drain(1.0, 3.0) != prices.excess_drain(1.0, 3.0)
    assert load_firmware("motelife_firmware.dual_updates.fast").excess_drain is single.excess_drain


def test_a_backlog_sends_the_oldest_first_and_keeps_to_its_limit():
    backlog = Backlog(limit_nats=5)
    backlog.add([7, 2, 2.0, 8, 1, 2.0, 9, 3, 2.0])
    assert backlog.take(3) == [8, 1, 2, 7, 2, 1]
    assert backlog.take(10) == [7, 2, 1, 9, 3, 1]
