"""The emulator, which shares none of the planner's formulas, confirms its plans."""

from statistics import median

import pytest

from motelife import synthetic
from motelife.emulator.run import emulate
from motelife.errors import InfeasibleError
from motelife.files.stored.scenario import with_overrides
from motelife.planning.real.baselines import min_energy_tree
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.timetable.fitting import UNSHARED, fit
from tests.planning.real.sites import plan, uneven


def assert_confirmed(made, slotframes):
    result = emulate(made, slotframes * made.frame_s)
    assert result.delivered == result.generated > 0
    assert result.late <= 0.01 * result.generated
    assert (result.duplicates, result.slot_violations, result.missed_slots) == (0, 0, 0)
    assert result.lifetime_measured == pytest.approx(made.lifetime, rel=0.05)
    # A few retries can move one node by some percent in so short a run, but not the typical node.
    ratios = [result.nodes[name].lifetime / node.lifetime for name, node in made.nodes.items() if node.lifetime]
    assert median(ratios) == pytest.approx(1, abs=0.015)
    return result


def test_split_traffic(relayed):
    assert len(relayed.transmissions) >= len(relayed.nodes)
    assert_confirmed(relayed, 30)


def test_a_load_that_fits_only_with_shared_slots(crowded):
    routes = min_energy_tree(network := network_of(crowded.scenario), *usable_pairs(network))
    with pytest.raises(InfeasibleError, match="more traffic than fits"):
        fit(routes, "lifetime", UNSHARED)
    assert len(crowded.slots) < len(crowded.transmissions)
    assert_confirmed(crowded, 120)  # one lost packet makes a dozen readings late


@pytest.mark.parametrize("board", [{"model": "pico", "sleep_ma": 0.01}, {}, {"clock_step_us": 3906.25}])
def test_a_quiet_site_where_fixed_costs_rule(board):
    assert_confirmed(plan(synthetic.field(6, board=board, defaults={"period_s": 120}), "min-energy"), 30)


def test_ten_hops_with_long_slotframes_and_a_slow_sensor():
    frame, sensor = {"length_s": 60, "max_latency_s": 120}, {"sample_ms": 750, "sample_ma": 2}
    made = plan(synthetic.chain(10, frame=frame, defaults=sensor))
    assert (made.frame_s, made.nodes["10"].depth) == (60, 10)
    assert_confirmed(made, 15)


def test_mixed_payloads_and_periods():
    assert_confirmed(plan(uneven(8, 1, "clustered")), 30)


def test_a_duty_cycle_that_binds():
    made = plan(synthetic.chain(3, radio={"duty_cycle": 0.01}, defaults={"period_s": 0.9}))
    assert 0.005 < assert_confirmed(made, 70).max_duty_cycle <= 0.01


@pytest.mark.long
def test_windows_with_no_room_for_a_retry_still_keep_the_latency(crowded):
    tighter = with_overrides(crowded.scenario, ["frame.length_s=3.5", "frame.max_latency_s=6.9"])
    with pytest.raises(InfeasibleError, match="more traffic than fits"):
        plan(tighter, "min-energy")
    assert_confirmed(plan(with_overrides(tighter, ["frame.max_latency_s=8"]), "min-energy"), 120)
