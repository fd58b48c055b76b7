"""Authentication and the duty cycle, seen through the nodes' ports. Each drill makes its own assertions too."""

import pytest

from hil_tests import guard_drills

pytestmark = pytest.mark.needs_emulator

SPEED = 250


def test_forged_altered_and_replayed_packets_change_nothing_and_are_counted(ladder, runtime, tmp_path):
    tampered, counters, _ = guard_drills.withstand_forgers(ladder.scenario(), tmp_path, runtime, SPEED, 70)
    assert tampered / 2 < counters["forged_frames"] + counters["replayed_frames"] <= tampered


def test_two_networks_with_different_keys_never_mix(ladder, runtime, tmp_path):
    assert min(guard_drills.share_a_place(ladder.scenario(without=ladder.ids[3:]), tmp_path, runtime, SPEED, 20)) > 10


def test_no_node_exceeds_the_duty_cycle(ladder, runtime, tmp_path):
    scenario = ladder.scenario(slotframe_s=30.0, without=ladder.ids[3:])
    limit, used = guard_drills.keep_the_duty_cycle(scenario, tmp_path, runtime, 4 * SPEED)
    assert limit / 3 < used <= limit
