"""Idle time in the slotframe becomes room for heavy loss."""

import pytest

from motelife import synthetic
from motelife.model.options import Options
from motelife.planning.real import baselines
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.timetable.fitting import widened


@pytest.mark.parametrize(
    ("period_s", "max_latency_s", "tries", "costs"), [(2, 180, 4.0, (0, 0.01)), (1, 8, 2.2, (0.01, 0.03))]
)
def test_the_widest_cheap_windows_are_taken_and_the_narrowest_even_at_over_1_percent(
    period_s, max_latency_s, tries, costs
):
    defaults, frame = {"period_s": period_s, "payload_bytes": 64}, {"max_latency_s": max_latency_s}
    network = network_of(synthetic.chain(8, 100.0, defaults=defaults, frame=frame))
    fitted = baselines.min_energy(network, *usable_pairs(network), Options())

    wider = widened(fitted, "lifetime")

    assert wider.packing.least_tries == tries
    assert costs[0] <= wider.score / fitted.score - 1 <= costs[1]
