"""The synchronisation states, the sink's time and the node's own clock."""

from types import SimpleNamespace

import pytest

from motelife_firmware.sync import state
from motelife_firmware.sync.clock import Clock
from motelife_firmware.sync.network_time import NetworkTime
from motelife_firmware.ticks import since
from motelife_protocol.link.packets import PHASED, SEARCHING, SYNCHRONISED, TRACKING
from motelife_protocol.timing import ACTIVE_S
from tests.firmware.fakes import WRAP, Board

STATES = (SEARCHING, PHASED, TRACKING, SYNCHRONISED)
EVENTS = range(len(state.TRANSITIONS))
SLOTFRAME_US = 60_000_000
PPM = 2**27 / 1e6


def time_in(start):
    time = NetworkTime()
    time.state, time.slotframe_ms = start, SLOTFRAME_US // 1000
    return time


def test_these_events_and_no_others_change_the_state():
    changes = set()
    for start in STATES:
        for event in EVENTS:
            time = time_in(start)
            time.note(event)
            if time.state != start:
                changes.add((start, event, time.state))

    assert NetworkTime().state == SEARCHING
    assert changes == {
        (SEARCHING, state.TIME_HEARD, PHASED),
        (PHASED, state.RATE_MEASURED, TRACKING),
        (TRACKING, state.ACKNOWLEDGED, SYNCHRONISED),
        (SYNCHRONISED, state.PARENTS_LOST, TRACKING),
        (TRACKING, state.HELD_OVER, SYNCHRONISED),
        *((start, state.BECAME_SINK, SYNCHRONISED) for start in STATES[:3]),
        *((start, state.TIME_LOST, SEARCHING) for start in STATES[1:]),
    }


def own_us(sink_us, ppm):
    return round(sink_us * (1 + ppm / 1e6)) + WRAP - 90_000_000  # so it wraps in the second slotframe


def acknowledge(time, slotframe, ppm, parent_ppm=0, parent=7, boots=1, age=0, stall_us=0):
    """A parent with perfect time acknowledges a packet that ended one second into the slotframe."""
    sink_us = slotframe * SLOTFRAME_US + 1_000_000
    rate = round(-parent_ppm * PPM)
    parent_us = (own_us(sink_us, parent_ppm) + 123_456_789) % WRAP
    ack = SimpleNamespace(boots=boots, own_us=parent_us, offset_us=1_000_000, rate=rate, age=age)
    at_us = own_us(sink_us, ppm) + stall_us
    time.take_ack(parent, ack, at_us % WRAP, (at_us // 1000 - 1_100_000) % WRAP)  # the milliseconds wrap too


def follow(time, slotframes, *arguments, **options):
    for slotframe in slotframes:
        acknowledge(time, slotframe, *arguments, **options)
        time.next_slotframe(SLOTFRAME_US // 1000)
        time.age += 1


@pytest.mark.parametrize(("ppm", "parent_ppm"), [(40, 0), (-100, 0), (30, -80), (-20, -20)])
def test_the_rate_is_the_parents_plus_our_ratio_to_it_and_predicts_the_next_slotframe(ppm, parent_ppm):
    time = time_in(TRACKING)

    follow(time, range(5), ppm, parent_ppm)

    expected_us = own_us(6 * SLOTFRAME_US, ppm) % WRAP
    assert time.state == SYNCHRONISED and time.rate / PPM == pytest.approx(-ppm, abs=0.05)
    assert abs(since(time.local_us(SLOTFRAME_US), expected_us)) <= 8
    assert time.offset_us(expected_us) == pytest.approx(SLOTFRAME_US, abs=8)


@pytest.mark.parametrize("upset", [{"stall_us": 45_000}, {"boots": 2, "stall_us": 3000}], ids=["stall", "reboot"])
def test_a_jump_of_either_clock_leaves_the_rate_alone(upset):
    time = time_in(TRACKING)
    follow(time, range(3), 40)
    rate = time.rate

    follow(time, [3], 40, **upset)

    assert time.rate == rate != 0


def test_of_two_parents_the_fresher_time_wins():
    time = time_in(SYNCHRONISED)
    time.age = 3
    acknowledge(time, 0, 0, age=1)
    start_us = time.local_us(0)

    acknowledge(time, 0, 0, parent=8, age=1, stall_us=500)
    assert (time.local_us(0), time.age) == (start_us, 1)
    acknowledge(time, 0, 0, parent=9, age=0, stall_us=500)
    assert (time.local_us(0), time.age) == (start_us + 500, 0)


def test_the_rate_fits_its_field():
    time = NetworkTime()
    for rate, kept in ((40_000, 32767), (-40_000, -32767)):
        time.set_rate(rate)
        assert time.rate == kept


def test_in_a_crowd_only_a_parent_displaces_a_neighbour():
    time = time_in(PHASED)
    for peer in range(8):
        time.compare(peer, 1, 0, peer, False)

    assert [time.compare(8, 1, 0, at_ms, False) for at_ms in (100, 60_000)] == [None, None]
    assert [time.compare(9, 1, 0, at_ms, True) for at_ms in (100, 60_000)] == [None, 0]
    assert [time.compare(peer, 1, 0, 60_000, False) for peer in (0, 1)] == [None, 0]


def test_the_clock_loses_nothing_while_microseconds_milliseconds_and_stamps_wrap():
    board, step_us = Board(crystal_us=WRAP - 5), 499_999_777
    clock = Clock(board)
    for step in range(1, 9000):  # 52 days
        board.run_us(step_us)
        elapsed_ms = step * step_us // 1000

        assert clock.read() == elapsed_ms % WRAP
        if step % 500 == 0 or step == 8999:
            assert clock.stamp_at(clock.ms) == elapsed_ms // 4 % WRAP
    assert elapsed_ms // 4 > WRAP


def test_a_stamp_may_be_asked_for_a_moment_before_the_last():
    board = Board(crystal_us=WRAP - 2_000_000)
    clock = Clock(board)
    board.run_us(1_000_000)
    clock.read()

    slot_ms = clock.ms_at(500_000)

    assert slot_ms == 2500 and [clock.stamp_at(ms) for ms in (slot_ms, clock.ms, slot_ms)] == [625, 250, 625]


@pytest.mark.parametrize("tick_error", [0.0025, -0.0025, 0.0])
def test_gauged_ticks_give_the_crystals_time_after_a_sleep(tick_error):
    board = Board(crystal_us=WRAP - 5_500_000, ticks=WRAP - 200_000, tick_error=tick_error)
    clock = Clock(board)
    clock.gauge()
    clock.sleep(5_000_000)
    clock.read()
    clock.align()
    assert clock.ticks_at((clock.us + 2000) % WRAP) == (board.ticks_us() + 2000) % WRAP

    board.run_us(400_000)  # in which the ticks stray by a millisecond

    assert abs(since(clock.us_at(board.ticks_us()), board.crystal_us())) <= 5


def test_a_sleep_counts_from_the_last_read_and_not_as_time_awake():
    board = Board(crystal_us=WRAP - 500_000, ticks=WRAP - 100)
    clock = Clock(board)
    board.run_us(300)
    assert clock.sleep(1_000_000) == 499_300
    board.run_us(400)

    assert (clock.read(), clock.awake_us, clock.sleeps) == (999, 700, 1)


@pytest.mark.parametrize("length_ms", [240_001, 440_000, 1_073_742, 3_600_000])
def test_a_rest_ends_at_the_next_slotframe_with_every_moment_within_reach(length_ms):
    time = time_in(SYNCHRONISED)
    time.set_rate(round(-100 * PPM))
    time.set(0, own_us(0, 100) % WRAP, 0)

    time.next_slotframe(length_ms)
    passed_us = 0
    while time.rest_ms:
        now_us = time.local_us(0)
        assert time.offset_ms(now_us) == pytest.approx(passed_us / 1000.1 - length_ms, abs=2)
        time.stride()
        assert since(time.local_us(0), now_us) > 0
        passed_us += since(time.local_us(0), now_us)

    assert passed_us == pytest.approx(1000.1 * length_ms, abs=60)
    assert since(time.local_us(1_000_000 * ACTIVE_S), now_us) > 0


def test_a_receivers_delay_is_not_taken_for_a_rate():
    time = time_in(TRACKING)
    for at_ms in (0, 60_000):
        time.compare(7, 1, -900, at_ms, True)

    assert [time.compare(7, 1, 900, at_ms, True, by_ack=True) for at_ms in (61_000, 121_000)] == [0, 0]
