"""Schedules for the search to start from."""

import math
from collections.abc import Iterator
from contextlib import suppress

from motelife.errors import InfeasibleError, SolverError
from motelife.ideal.network import Network
from motelife.ideal.newton import Solution
from motelife.ideal.placement import Demand, demands_of, place, rounded_modes
from motelife.ideal.routes import cheapest_next_links, tree_flows
from motelife.ideal.schedule import Slots
from motelife.ideal.search import Search
from motelife.ideal.timesharing import Sharing, share_time

_MAX_FRAME_LENGTHS = 10
_ROUNDINGS = 6
_THRIFT = 0.1
_MAX_TRAFFIC_STEPS = 30


def working_frame(network: Network) -> int:
    """Beyond some slots for each node, a longer frame adds search time and little else."""
    return min(network.frame_slots, max(200, 8 * len(network.ids)))


def first_solutions(search: Search, relaxed: Sharing, exact: Sharing | None) -> list[Solution]:
    """Best first. `relaxed` ignores interference; `exact`, which only small networks have, does not."""
    found: dict[int, Solution] = {}
    for slots in _schedules(search, relaxed, exact):
        if solution := search.evaluate(slots):
            found.setdefault(solution.allocation.schedule.fingerprint(), solution)
        if found and search.should_stop():
            break
    ranked = sorted(found.values(), key=lambda solution: solution.score)
    # A frame's length is the one thing that no move changes, so the best of each length goes first.
    leaders = {len(solution.allocation.schedule.slots): solution for solution in reversed(ranked)}
    ranked.sort(key=lambda solution: solution is not leaders[len(solution.allocation.schedule.slots)])
    return ranked or _by_raising_traffic(search, relaxed)


def _schedules(search: Search, relaxed: Sharing, exact: Sharing | None) -> Iterator[Slots]:
    network, longest = search.network, working_frame(search.network)
    # A frame of half the length or less is no better than itself repeated.
    lengths = (
        range(longest, max(longest // 2, longest - _MAX_FRAME_LENGTHS), -1) if exact else range(longest, longest + 1)
    )
    if exact:
        for length in lengths:
            for _ in range(_ROUNDINGS):
                yield rounded_modes(exact, length, search.random.random())
    for sharing in _sharings(search, relaxed):
        for length in lengths:
            if slots := place(network, demands_of(network, sharing, length), length, sharing.drain_price):
                yield slots
    yield from _trees(network, longest)


def _sharings(search: Search, relaxed: Sharing) -> Iterator[Sharing]:
    """Interference limits how many links can be on at once. Each of these guesses at that number."""
    network = search.network
    for step in range(math.ceil(math.log2(len(network.ids)))):
        at_once = max(1.0, len(network.ids) / 2 ** (step + 2))
        with suppress(InfeasibleError, SolverError):
            yield share_time(network, search.should_stop, links_at_once=at_once, thrift=_THRIFT, tolerance=0.01)
        if at_once == 1 or step == 4:
            break
    yield relaxed


def _trees(network: Network, length: int) -> Iterator[Slots]:
    """For frames with barely room for one slot a link: trees from the shortest links to the fewest."""
    for exponent in (3.0, 1.0, 0.3):
        cost = (network.unit_power / network.unit_power.max()) ** exponent + 1e-300
        flows = tree_flows(network, cheapest_next_links(network, cost))
        demands = [Demand(link, 1, flow, needed=True) for link, flow in flows.items()]
        if slots := place(network, demands, length, network.weight):
            yield slots


def _by_raising_traffic(search: Search, relaxed: Sharing) -> list[Solution]:
    """When no first schedule carries the traffic: improve one that carries a part of it, and raise that part."""

    def at(fraction: float) -> Search:
        return Search(search.network.with_traffic(fraction), search.random, search.should_stop)

    carried, solution, schedules = 1.0, None, list(_schedules(search, relaxed, None))
    while solution is None and carried > 0.01 and not search.should_stop():
        carried *= 0.6
        solutions = filter(None, map(at(carried).evaluate, schedules))
        solution = min(solutions, key=lambda each: each.score, default=None)
    stride = 1.3
    for _ in range(_MAX_TRAFFIC_STEPS):
        if solution is None or stride < 1.002 or search.should_stop():
            break
        solution = at(carried).descend(solution, tries=10)
        fraction = min(1.0, carried * stride)
        if heavier := at(fraction).evaluate(solution.allocation.by_slot(solution.allocation.rates)):
            if fraction == 1:
                return [heavier]
            carried, solution = fraction, heavier
        else:
            stride = math.sqrt(fraction / carried)
    return []
