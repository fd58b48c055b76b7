"""Boards that are slower or faster than planned, whose ticks slip, or whose watchdog is shorter than a slot."""

import pytest

from motelife.emulator.run import emulate
from motelife.fleet.serial.deadlines import DEADLINES
from motelife.model.figures import BOARD_PROFILES
from tests.emulator.trials import assert_all_arrive, chain_plan, field_plan, total, trial_of

PICO = "board.model=pico"
PICO_WATCHDOG_US = 8_388_000

either_board = pytest.mark.parametrize("board", [(), (PICO,)], ids=["nucleo", "pico"])


def assert_punctual(trial, result):
    """The counters run from the boot, so they cover joining too."""
    assert_all_arrive(trial, result)
    assert not {counter: count for counter in ("missed_slots", *DEADLINES) if (count := total(result, counter))}
    assert not [finding for finding in result.findings if "too slow" in finding]


@either_board
@pytest.mark.parametrize("cpu_speed", [0.67, 1.5])
@pytest.mark.parametrize(
    "plan_for", [lambda *board: chain_plan(4, *board), lambda *board: field_plan(8, *board)], ids=["chain", "field"]
)
def test_a_default_plan_suits_a_slower_and_a_faster_board(plan_for, board, cpu_speed):
    with trial_of(plan_for(*board), world=[f"board.cpu_speed={cpu_speed}"]) as trial:
        result = trial.finish(1000)  # which includes each node's health report
    assert_punctual(trial, result)


@either_board
def test_a_plan_for_a_quarter_of_the_speed_works_at_that_speed(board):
    with trial_of(chain_plan(3, *board, "board.cpu_speed=0.25")) as trial:
        result = trial.finish(1000)
    assert_punctual(trial, result)


@either_board
def test_a_board_that_is_too_slow_is_named_with_its_deadline(board):
    result = emulate(chain_plan(1, *board), 120, overrides=["board.cpu_speed=0.3"])
    missed = [
        f"node {name} is too slow for the plan: it has missed the deadline for {words} {node.counters[counter]} times"
        for name, node in result.nodes.items()
        for counter, words in DEADLINES.items()
        if counter in node.counters
    ]
    assert any(sentence in finding for sentence in missed for finding in result.findings)


def test_a_slot_may_outlast_the_watchdog():
    load = ("board.queue_bytes=100000", "defaults.payload_bytes=240", "defaults.period_s=1")
    plan = chain_plan(1, PICO, *load, "frame.max_latency_s=600", spacing_m=165.0)
    assert plan.transmissions[0].length_us > PICO_WATCHDOG_US
    with trial_of(plan) as trial:
        result = trial.finish(3 * plan.frame_s)
    assert_all_arrive(trial, result)


@pytest.mark.parametrize("times", [1, 8])
def test_a_pico_whose_ticks_slip_at_each_wake_stays_synchronised(times):
    """Only the sink never sleeps, so a node that samples often loses the most against it."""
    slip_us = times * BOARD_PROFILES["pico"]["wake_slip_us"]
    plan = chain_plan(3, PICO, f"board.wake_slip_us={slip_us}", "defaults.period_s=1", "defaults.payload_bytes=4")
    with trial_of(plan) as trial:
        result = trial.finish(900)
    assert_punctual(trial, result)
    assert total(result, "sync_losses") == 0
    assert total(result, "retries") <= 2
