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
from motelife.planning.ideal.search.shakes import SHORT_FRAME

_MAX_FRAME_LENGTHS = 10
_ROUNDINGS = 6
_THRIFT = 0.1
_MAX_TRAFFIC_STEPS = 30


@dataclass(frozen=True)
class Carried:
    """A solution for a fraction of the traffic."""

    fraction: float
    solution: Solution


def working_frame(network: Network) -> int:
    """Beyond this, a longer frame adds search time and little else."""
    return min(network.frame_slots, max(1000, 8 * len(network.ids)))


def first_solutions(search: Search, relaxed: Sharing, exact: Sharing | None) -> list[Solution]:
    """Best first. `relaxed` ignores interference; `exact`, which only small networks have, does not."""
    network, longest = search.network, working_frame(search.network)
    # A frame of half the length or less is no better than itself repeated.
    shortest = max(longest // 2, longest - _MAX_FRAME_LENGTHS) + 1 if exact and longest <= SHORT_FRAME else longest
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
        if (found and search.should_stop()) or (not exact and last_load < min(load, 2 * relaxed.load_bound)):
            break  # more links at once only cost more time to solve
        last_load = load
    if exact or not found:
        least_load_of(_colourings(network, relaxed, lengths))
    least_load_of(_trees(network, longest))
    distinct = {solution.allocation.schedule.fingerprint(): solution for solution in found}
    ranked = sorted(distinct.values(), key=lambda solution: solution.score)
    # No move changes a frame's length, so the best of each length goes first.
    leaders = {len(solution.allocation.schedule.slots): solution for solution in reversed(ranked)}
    return sorted(ranked, key=lambda solution: solution is not leaders[len(solution.allocation.schedule.slots)])


def by_raising_traffic(search: Search, relaxed: Sharing) -> Carried | None:
    """When no first schedule carries the traffic: improve one that carries a part of it, and raise that part."""
    network, longest = search.network, working_frame(search.network)

    def at(fraction: float) -> Search:
        return Search(network.with_traffic(fraction), search.random, search.should_stop)

    schedules = [slots for each in (*_sharings(search), relaxed) for slots in _colourings(network, each, [longest])]
    schedules += _trees(network, longest)
    carried, solution = 1.0, None
    while solution is None:
        carried *= 0.6
        if carried < 0.01 or search.should_stop():
            return None
        slower = ([{link: rate * carried for link, rate in slot.items()} for slot in slots] for slots in schedules)
        solutions = filter(None, map(at(carried).evaluate, slower))
        solution = min(solutions, key=lambda each: each.score, default=None)
    stride = 1.3
    for _ in range(_MAX_TRAFFIC_STEPS):
        if carried == 1 or stride < 1.002 or search.should_stop():
            break
        lighter = at(carried)
        solution = lighter.descend(solution, tries=10)
        search.work += lighter.work
        fraction = min(1.0, carried * stride)
        if heavier := at(fraction).evaluate(solution.allocation.slots()):
            carried, solution = fraction, heavier
        else:
            stride = math.sqrt(fraction / carried)
    return Carried(carried, solution)


def _sharings(search: Search) -> Iterator[Sharing]:
    """Interference limits how many links can be on at once. Each of these guesses at that number, the lowest first."""
    network = search.network
    for at_once in sorted({max(1.0, len(network.ids) / parts) for parts in (64, 32, 16, 8, 4)}):
        with suppress(InfeasibleError, SolverError):
            sharing = share_time(network, search.should_stop, links_at_once=at_once, thrift=_THRIFT, tolerance=0.01)
            yield sharing
            if sum(sharing.shares.values()) < 0.98 * at_once:
                return  # it wants no more


def _colourings(network: Network, sharing: Sharing, lengths: Iterable[int]) -> Iterator[Slots]:
    for length in lengths:
        if slots := place(network, demands_of(network, sharing, length), length, sharing.drain_price):
            yield slots


def _trees(network: Network, length: int) -> Iterator[Slots]:
    """For frames with barely room for one slot a link: trees from the shortest links to the fewest."""
    for exponent in (3.0, 1.0, 0.3):
        cost = (network.unit_power / network.unit_power.max()) ** exponent + 1e-300
        flows = tree_flows(network, cheapest_next_links(network, cost))
        demands = [Demand(link, 1, flow, needed=True) for link, flow in flows.items()]
        if slots := place(network, demands, length, network.weight):
            yield slots
