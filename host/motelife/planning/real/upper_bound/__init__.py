"""A proven upper bound on the lifetime: the shortest life for which the traffic cannot get through.

A plan that lives T draws no more than charge / T at any node. That caps what each link and relay can carry, as do
memory, the duty cycle and the slotframe's time. If the traffic cannot get through those caps, no plan lives T.
A test that is cut short proves nothing, so it can make the bound loose but never wrong.
"""

from collections.abc import Callable
from functools import partial

from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S, longest_slotframe_s
from motelife.planning.real.upper_bound.capacities import carries_all, sink_takes_all
from motelife.planning.real.upper_bound.floors import Floor, link_floors
from motelife.planning.real.upper_bound.shared_batteries import longest_life_s

# These are choices, which trade time against how tight the bound is.
_PRECISION = 1.003  # the ratio of the lifetimes between which a bisection ends
_FIRST_DROP = 1.02  # of the first lifetime that is tested under a known bound
_RANGE_FACTORS = (0.92, 0.85)  # the shortest slotframe of a range over its longest, for the first range and the others
_FEW_LINKS = 1000  # up to this many, the linear program is always solved;
_MANY_LINKS = 40_000  # up to this many, only while
_LOOSE_SHARE = 0.85  # the plan reaches less than this share of the bound


def lifetime_bound_s(network: Network, tx: Ints, rx: Ints, reached_s: float, should_stop: Callable[[], bool]) -> float:
    """Seconds that no plan outlives. `tx` and `rx` are all usable links, and some plan lives `reached_s`."""
    links, longest_s = link_floors(network, tx, rx), longest_slotframe_s(network)
    most_s = float((network.usable_mas / costs.own_ma(network))[network.on_battery].min())

    def shared_s(floor: Floor, high_s: float) -> float:
        is_worth_it = len(tx) <= _FEW_LINKS or (len(tx) <= _MANY_LINKS and reached_s < _LOOSE_SHARE * high_s)
        return min(high_s, longest_life_s(floor)) if is_worth_it and not should_stop() else high_s

    def bound_s(shortest_s: float, longest_s: float, low_s: float) -> float:
        """For slotframes in this range, and no less than `low_s`."""
        floor = partial(Floor, links, shortest_s, longest_s)
        high_s = _least_ruled_out(lambda life_s: sink_takes_all(floor(life_s)), low_s, most_s)
        high_s = _least_ruled_out(lambda life_s: carries_all(floor(life_s), should_stop), low_s, high_s)
        return max(low_s, shared_s(floor(low_s), high_s)) if high_s > _PRECISION * low_s else high_s

    if network.scenario.frame.length_s:
        return bound_s(longest_s, longest_s, reached_s)
    found_s, factor = reached_s, _RANGE_FACTORS[0]
    while longest_s >= MIN_SLOTFRAME_S and not should_stop():
        found_s = bound_s(factor * longest_s, longest_s, found_s)
        longest_s, factor = factor * longest_s, _RANGE_FACTORS[1]
        shorter = Floor(links, 0.0, longest_s, found_s)
        if not (sink_takes_all(shorter) and carries_all(shorter, should_stop) and shared_s(shorter, most_s) > found_s):
            return found_s
    return bound_s(0.0, longest_s, found_s)


def _least_ruled_out(is_possible: Callable[[float], bool], low_s: float, high_s: float) -> float:
    """A bisection between `low_s` and `high_s`, which is ruled out. It starts near the top, where it often ends."""
    if high_s > _FIRST_DROP * low_s:
        if is_possible(tried_s := high_s / _FIRST_DROP):
            return high_s
        high_s = tried_s
    while high_s > _PRECISION * low_s:
        if is_possible(tried_s := (low_s * high_s) ** 0.5):
            low_s = tried_s
        else:
            high_s = tried_s
    return max(low_s, high_s)
