"""Section II-E: optimal TDMA, and its relaxation to slots of any length.

`slot_program` bounds the load and proposes slots, and P2 gives their true load. The two alternate until they meet.
"""

from dataclasses import dataclass

import numpy as np

from motelife.errors import InfeasibleError, SolverError
from motelife.model.options import Options
from motelife.planning.ideal.bounds.rounding import demands_of
from motelife.planning.ideal.bounds.slot_program import SlotProgram
from motelife.planning.ideal.bounds.timesharing import Sharing, share_time
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import min_energy_flows
from motelife.planning.ideal.model.schedule import Mode, Schedule
from motelife.planning.ideal.p2.solve import allocate, try_allocate
from motelife.planning.ideal.search.local import Search

_GAP = 1e-5  # a load this close to its bound counts as optimal
_MAX_ROUNDS = 30  # of the MILP and P2; each adds cuts, which tighten the bound and slow the MILP
_SEARCH_EFFORT = 100_000  # `SlotProgram`'s effort; more closes the gap on larger networks, and takes longer
_LOCAL_WORK = 30_000  # the most `Search.work` for improving one set of slots
_SOFTNESSES = (0.3, 0.05, 0.005)  # of that search: soft scores reward relief of any busy node; the last, of the busiest
_VARIABLE_TOLERANCE = 1e-6  # tighter than for a bound, since variable TDMA's shares of time go into the plan


@dataclass(frozen=True)
class OptimalTdma:
    allocation: Allocation
    load_bound: float  # no TDMA schedule with this slotframe has a smaller load


def variable_tdma(network: Network, options: Options) -> Allocation:
    sharing = share_time(
        network, options.should_stop, links_at_once=1, mean_weight=_VARIABLE_TOLERANCE, tolerance=_VARIABLE_TOLERANCE
    )
    usage = sharing.link_usage()
    shares: dict[Mode, float] = {(link,): share for link, (share, _) in usage.items()}
    # The relaxation may fill the slotframe to the last digit, with the cap tight too, which leaves P2 no interior.
    total = sum(shares.values())
    shares = {mode: share / max(total, 1.0) for mode, share in shares.items()}
    if total < 1 - 1e-9:
        shares[()] = 1 - total
    return allocate(network, Schedule(tuple(shares), tuple(shares.values())))


def optimal_tdma(network: Network, options: Options) -> OptimalTdma:
    found = tdma_below(network, options, np.inf)
    if found is None:
        raise SolverError(
            "The search for a TDMA schedule ended before it found one, though one may exist. "
            "Raise frame.slots or --time-limit, or use --method best."
        )
    return found


def tdma_below(network: Network, options: Options, to_beat: float) -> OptimalTdma | None:
    """Optimal TDMA. Returns early, with its best so far or None, once it proves that no load is below `to_beat`."""
    _require_slots_for_sources(network)
    relaxed = share_time(network, options.should_stop, links_at_once=1, high_enough=to_beat)
    bound = relaxed.load_bound
    if bound >= to_beat:
        return None
    best = _improved(network, _first_allocation(network, relaxed), options)
    program = SlotProgram(network, relaxed, tdma=True, gap=_GAP, effort=_SEARCH_EFFORT)
    for _ in range(_MAX_ROUNDS):
        load = best.load if best else np.inf
        if bound >= min(load * (1 - _GAP), to_beat) or (best and options.should_stop()):
            break
        if best:
            options.on_progress(f"TDMA slots within {1 - bound / load:.2%} of the best")
        counts = program.solve(best, options.should_stop, to_beat)
        bound = max(bound, counts.load_bound)
        if bound == np.inf:
            raise _too_few_slots(network)
        slots = {link: round(count) for link, (count, _) in counts.usage.items()}
        allocation = try_allocate(network, _schedule(network, slots)) if slots else None
        if not counts.finished:
            allocation = _improved(network, allocation, options)
        if allocation and allocation.load < load:
            best = allocation
        if counts.settled or not counts.finished:
            break
    return OptimalTdma(best, min(bound, best.load)) if best else None


def _schedule(network: Network, slots: dict[int, int]) -> Schedule:
    used = [[link] for link, count in sorted(slots.items()) for _ in range(count)]
    return Schedule.of(used + [[]] * (network.slotframe_slots - len(used)))


def _require_slots_for_sources(network: Network) -> None:
    sources = np.flatnonzero(network.source_rate)
    if len(sources) > network.slotframe_slots:
        raise InfeasibleError(
            f"No plan: TDMA needs a slot for each of the {len(sources)} sources, but frame.slots is "
            f"{network.slotframe_slots}, so one such as node {network.ids[sources[-1]]} would have none. "
            "Raise frame.slots."
        )


def _too_few_slots(network: Network) -> InfeasibleError:
    flows = min_energy_flows(network)
    link = max(flows, key=lambda link: flows[link] / network.max_rate[link])
    return InfeasibleError(
        f"No plan: {network.slotframe_slots} slots with one link in each cannot carry the traffic. "
        f"Link {network.link_name(link)} needs the most. Raise frame.slots, or use --method best, which shares slots."
    )


def _first_allocation(network: Network, relaxed: Sharing) -> Allocation | None:
    """The relaxation rounded to slots. While they are too many, the link whose rate would stay lowest loses one."""
    demands = demands_of(network, relaxed, network.slotframe_slots)
    slots = {demand.link: demand.slots for demand in demands}
    while sum(slots.values()) > network.slotframe_slots:
        spare = [demand for demand in demands if slots[demand.link] > demand.needed]
        if not spare:
            return None
        slots[min(spare, key=lambda demand: demand.flow / max(slots[demand.link] - 1, 0.5)).link] -= 1
    return try_allocate(network, _schedule(network, slots))


def _improved(network: Network, allocation: Allocation | None, options: Options) -> Allocation | None:
    """The allocation after a local search. On a large network this finds better slots than the MILP has time to."""
    search = Search(
        network, np.random.default_rng(options.seed), lambda: search.work > _LOCAL_WORK or options.should_stop()
    )
    best = allocation
    for search.softness in _SOFTNESSES:
        solution = search.evaluate(best.slots()) if best else None
        if best is None or solution is None:
            break
        rested = search.descend(solution, tries=len(network.ids), tdma=True).allocation
        exact = try_allocate(network, rested.schedule, rested.slots())
        if exact and exact.load < best.load:
            best = exact
    return best
