"""A wide option and a region's limits, on MicroPython with a board's speed and its small integers."""

import pytest

from motelife import synthetic
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.errors import MotelifeError
from motelife.planning.planner import make_plan


def chain(**radio):
    return synthetic.chain(2, 100.0, radio={"option": 1, "channel": 3, **radio}, defaults={"period_s": 2})


def test_the_widest_option_delivers_its_planned_life_within_europes_rules():
    plan = make_plan(chain(region="eu868"))
    with Site(plan.scenario, runtime="cortex-m", on_bench=True) as site:
        result = Trial(site, plan).finish(15 * plan.frame_s)
        assert not any(board.chip.rejected for board in site.boards.values())

    assert result.delivered == result.generated > 0 == result.setting_violations, result.findings
    assert result.lifetime_measured == pytest.approx(plan.lifetime, rel=0.05)


def test_a_node_refuses_a_plan_that_was_made_without_its_region():
    refusal = pytest.raises(MotelifeError, match="refused its schedule: it was flashed with a lower duty cycle")
    with Site(chain(region="eu868"), runtime="cortex-m", on_bench=True) as site, refusal:
        site.install(make_plan(chain()))
