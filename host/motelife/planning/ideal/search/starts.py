"""Schedules for the search to start from."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from motelife.errors import InfeasibleError, SolverError
from motelife.planning.ideal.bounds.rounding import Demand, demands_of, place, rounded_modes
from motelife.planning.ideal.bounds.timesharing import Sharing, share_time
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import cheapest_next_links, tree_flows
from motelife.planning.ideal.model.schedule import Slots
from motelife.planning.ideal.p2.newton import Solution
from motelife.planning.ideal.search.local import Search
from motelife.planning.ideal.search.shakes import SHORT_SLOTFRAME

_WORKING_SLOTS = 1000  # the most that the search uses; more would round shares finer, and slow every move
_WORKING_SLOTS_PER_NODE = 8  # or this many for each node, so that a large network's links still get several
_MAX_LENGTHS = 10  # tried on a small network; each rounds the shares differently, and costs its own solves
_ROUNDINGS = 6  # random offsets for each length, at one solve each
_NODES_PER_ACTIVE_LINK = (64, 32, 16, 8, 4)  # guesses; fewer gives links more time, and more interference
_GOOD_START_RATIO = 2  # once a start's load is under this many times the bound, a worse guess ends the guessing
_TIME_USED_UP = 0.98  # a relaxation that uses less of the time on offer would not use more
_MEAN_WEIGHT = 0.1  # `share_time`'s; high, so that nodes with energy to spare do not take time and cause interference
_START_TOLERANCE = 0.01  # `share_time`'s; loose, as rounding to slots blurs the shares anyway
_TREE_EXPONENTS = (3.0, 1.0, 0.3)  # on a link's power as its cost: high gives short links, and low gives few

# For `by_raising_traffic`.
_TRAFFIC_CUT = 0.6  # the factor on the traffic until a schedule carries it; lower finds one sooner, but farther from 1
_LEAST_TRAFFIC = 0.01  # the fraction at which it gives up
_FIRST_STRIDE = 1.3  # the factor by which the traffic then rises; a failure takes its square root
_LEAST_STRIDE = 1.002  # at which the rise has stalled
_TRAFFIC_TRIES = 10  # failed moves that end the descent before each rise
_MAX_TRAFFIC_STEPS = 30  # rises tried, which bounds the time spent on a scenario that may have no plan


@dataclass(frozen=True)
class Carried:
    """A solution for a fraction of the traffic."""

    fraction: float
    solution: Solution


def working_slots(network: Network) -> int:
    """The most slots that the search uses."""
    return min(network.slotframe_slots, max(_WORKING_SLOTS, _WORKING_SLOTS_PER_NODE * len(network.ids)))


def first_solutions(search: Search, relaxed: Sharing, exact: Sharing | None) -> list[Solution]:
    """The solved starts, best first. `relaxed` ignores interference; `exact`, only of small networks, counts it."""
    network, longest = search.network, working_slots(search.network)
    # A slotframe of half the length or less is no better than itself repeated.
    shortest = max(longest // 2, longest - _MAX_LENGTHS) + 1 if exact and longest <= SHORT_SLOTFRAME else longest
    lengths = range(longest, shortest - 1, -1)
    found: list[Solution] = []

    def least_load_of(schedules: Iterable[Slots]) -> float:
        before = len(found)
        for slots in schedules:
            if found and search.should_stop():
                break
            if solution := search.evaluate(slots):
                found.append(solution)
                search.on_gain(solution)
        return min((solution.allocation.load for solution in found[before:]), default=math.inf)

    if exact:
        least_load_of(rounded_modes(exact, n, search.random.random()) for n in lengths for _ in range(_ROUNDINGS))
    last_load = math.inf
    for sharing in _sharings(search):
        load = least_load_of(_colourings(network, sharing, lengths))
        if (found and search.should_stop()) or (
            not exact and last_load < min(load, _GOOD_START_RATIO * relaxed.load_bound)
        ):
            break  # more links at once only cost more time to solve
        last_load = load
    if exact or not found:
        least_load_of(_colourings(network, relaxed, lengths))
    least_load_of(_trees(network, longest))
    distinct = {solution.allocation.schedule.fingerprint(): solution for solution in found}
    ranked = sorted(distinct.values(), key=lambda solution: solution.score)
    # No move changes a slotframe's length, so the best of each length goes first.
    leaders = {len(solution.allocation.schedule.slots): solution for solution in reversed(ranked)}
    return sorted(ranked, key=lambda solution: solution is not leaders[len(solution.allocation.schedule.slots)])


def by_raising_traffic(search: Search, relaxed: Sharing) -> Carried | None:
    """When no first schedule carries the traffic: improve one that carries a part of it, and raise that part."""
    network, longest = search.network, working_slots(search.network)

    def at(fraction: float) -> Search:
        return Search(network.with_traffic(fraction), search.random, search.should_stop)

    schedules = [slots for each in (*_sharings(search), relaxed) for slots in _colourings(network, each, [longest])]
    schedules += _trees(network, longest)
    carried, solution = 1.0, None
    while solution is None:
        carried *= _TRAFFIC_CUT
        if carried < _LEAST_TRAFFIC or search.should_stop():
            return None
        slower = ([{link: rate * carried for link, rate in slot.items()} for slot in slots] for slots in schedules)
        solutions = filter(None, map(at(carried).evaluate, slower))
        solution = min(solutions, key=lambda each: each.score, default=None)
    stride = _FIRST_STRIDE
    for _ in range(_MAX_TRAFFIC_STEPS):
        if carried == 1 or stride < _LEAST_STRIDE or search.should_stop():
            break
        lighter = at(carried)
        solution = lighter.descend(solution, tries=_TRAFFIC_TRIES)
        search.work += lighter.work
        fraction = min(1.0, carried * stride)
        if heavier := at(fraction).evaluate(solution.allocation.slots()):
            carried, solution = fraction, heavier
        else:
            stride = math.sqrt(fraction / carried)
    return Carried(carried, solution)


def _sharings(search: Search) -> Iterator[Sharing]:
    """A relaxation for each guess at how many links interference allows on at once, the lowest guess first."""
    network = search.network
    for at_once in sorted({max(1.0, len(network.ids) / parts) for parts in _NODES_PER_ACTIVE_LINK}):
        with suppress(InfeasibleError, SolverError):
            sharing = share_time(
                network, search.should_stop, links_at_once=at_once, mean_weight=_MEAN_WEIGHT, tolerance=_START_TOLERANCE
            )
            yield sharing
            if sum(sharing.shares.values()) < _TIME_USED_UP * at_once:
                return


def _colourings(network: Network, sharing: Sharing, lengths: Iterable[int]) -> Iterator[Slots]:
    for length in lengths:
        if slots := place(network, demands_of(network, sharing, length), length, sharing.drain_price):
            yield slots


def _trees(network: Network, length: int) -> Iterator[Slots]:
    """Trees with one slot for each link, for a slotframe with little room: from the shortest links to the fewest."""
    for exponent in _TREE_EXPONENTS:
        cost = (network.unit_power / network.unit_power.max()) ** exponent + 1e-300
        flows = tree_flows(network, cheapest_next_links(network, cost))
        demands = [Demand(link, 1, flow, needed=True) for link, flow in flows.items()]
        if slots := place(network, demands, length, network.weight):
            yield slots
