"""The totals that a run reports beside its drains."""

import pytest

from motelife.emulator.run import emulate
from motelife.planning.planner import make_plan
from motelife.synthetic import chain


def test_the_charge_is_that_of_the_counted_seconds_and_times_are_checked():
    plan = make_plan(chain(1, board={"model": "pico"}))
    duration_s = 3.5 * plan.frame_s  # the drains cover only the three whole slotframes

    result = emulate(plan, duration_s)

    node, sink = result.nodes["1"], result.nodes["0"]
    assert node.charge_mah == pytest.approx(sum(node.drain.values()) * duration_s / 3600, rel=0.03)
    assert sink.charge_mah > 4 * node.charge_mah
    assert result.delivered and 0 < result.worst_time_error_s < 1
