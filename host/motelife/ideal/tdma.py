"""Section II-E: optimal TDMA, and its relaxation to slots of any length.

A link's energy n·e^(x/n) is convex and homogeneous in its slots n and its data x, so its tangent at any rate is a
linear cut from below. With some cuts in its place the problem is a MILP, whose optimum bounds the true one. P2 then
gives the true load of the MILP's slots, and cuts at the rates just seen close the gap.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from motelife.errors import InfeasibleError, SolverError
from motelife.ideal.allocation import Allocation
from motelife.ideal.fixed import allocate, try_allocate
from motelife.ideal.network import Floats, Ints, Network
from motelife.ideal.placement import demands_of
from motelife.ideal.routes import min_energy_flows
from motelife.ideal.schedule import Schedule
from motelife.ideal.search import Search
from motelife.ideal.timesharing import Sharing, share_time
from motelife.model.options import Options

_GAP = 1e-5
_MAX_ROUNDS = 30
_MAX_LINKS = 400
_SEARCH_EFFORT = 100_000  # branch-and-bound nodes times links, over all rounds
_LOCAL_WORK = 30_000
_FIRST_CUTS = 8
_LARGEST_ENTRY = 1e6


@dataclass(frozen=True)
class OptimalTdma:
    allocation: Allocation
    load_bound: float  # no TDMA schedule with this frame has a smaller load


@dataclass(frozen=True)
class _Round:
    slots: dict[int, int]  # by link; empty if the MILP gave no solution
    rates: dict[int, float]
    load_bound: float
    nodes: int
    finished: bool


def variable_tdma(network: Network, options: Options) -> Allocation:
    sharing = share_time(network, options.should_stop, links_at_once=1, thrift=1e-6, tolerance=1e-6)
    usage = sharing.link_usage()
    shares = {(link,): share for link, (share, _) in usage.items()}
    # The relaxation may fill the frame to the last digit, with the cap tight too, which leaves P2 no interior.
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
    """Gives up, with its best so far or with nothing, once it is clear that no TDMA load is below `to_beat`."""
    _require_slots_for_sources(network)
    relaxed = share_time(network, options.should_stop, links_at_once=1)
    bound, effort = relaxed.load_bound, _SEARCH_EFFORT
    if bound >= to_beat:
        return None
    best = _improved(network, _first_allocation(network, relaxed), options)
    cuts = defaultdict(set, {link: {rate} for link, (_, rate) in relaxed.link_usage().items()})
    for _ in range(_MAX_ROUNDS):
        load = best.load if best else np.inf
        if bound >= min(load * (1 - _GAP), to_beat) or (best and options.should_stop()):
            break
        if best:
            options.on_progress(f"TDMA slots within {1 - bound / load:.2%} of the best")
            for slot in best.by_slot(best.rates):
                for link, rate in slot.items():
                    cuts[link].add(round(rate, 6))
        links, others_bound = _candidates(network, relaxed, best)
        result = _solve_milp(network, links, cuts, best, bound, effort // len(links), options.should_stop, to_beat)
        bound = max(bound, min(result.load_bound, others_bound))
        if bound == np.inf:
            raise _too_few_slots(network)
        for link, rate in result.rates.items():
            cuts[link].add(round(rate, 6))
        allocation = try_allocate(network, _schedule(network, result.slots)) if result.slots else None
        if not result.finished:
            allocation = _improved(network, allocation, options)
        if allocation and allocation.load < load:
            best = allocation
        effort -= (result.nodes + 20) * len(links)
        if not result.finished or effort < len(links) or result.load_bound >= load * (1 - _GAP):
            break
    return OptimalTdma(best, min(bound, best.load)) if best else None


def _schedule(network: Network, slots: dict[int, int]) -> Schedule:
    used = [[link] for link, count in sorted(slots.items()) for _ in range(count)]
    return Schedule.of(used + [[]] * (network.frame_slots - len(used)))


def _require_slots_for_sources(network: Network) -> None:
    sources = np.flatnonzero(network.source_rate)
    if len(sources) > network.frame_slots:
        raise InfeasibleError(
            f"No plan: TDMA needs a slot for each of the {len(sources)} sources, but frame.slots is "
            f"{network.frame_slots}, so one such as node {network.ids[sources[-1]]} would have none. Raise frame.slots."
        )


def _too_few_slots(network: Network) -> InfeasibleError:
    flows = min_energy_flows(network)
    link = max(flows, key=lambda link: flows[link] / network.max_rate[link])
    return InfeasibleError(
        f"No plan: {network.frame_slots} slots with one link in each cannot carry the traffic. "
        f"Link {network.link_name(link)} needs the most. Raise frame.slots, or use --method best, which shares slots."
    )


def _first_allocation(network: Network, relaxed: Sharing) -> Allocation | None:
    """The relaxation rounded, with the links that hurry least giving way until the frame holds them."""
    demands = demands_of(network, relaxed, network.frame_slots)
    slots = {demand.link: demand.slots for demand in demands}
    while sum(slots.values()) > network.frame_slots:
        spare = [demand for demand in demands if slots[demand.link] > demand.needed]
        if not spare:
            return None
        slots[min(spare, key=lambda demand: demand.flow / max(slots[demand.link] - 1, 0.5)).link] -= 1
    return try_allocate(network, _schedule(network, slots))


def _improved(network: Network, allocation: Allocation | None, options: Options) -> Allocation | None:
    """By local search. On a large network this finds better slots than the MILP has time to."""
    search = Search(
        network, np.random.default_rng(options.seed), lambda: search.work > _LOCAL_WORK or options.should_stop()
    )
    best = allocation
    for search.softness in (0.3, 0.05, 0.005):
        solution = search.evaluate(best.by_slot(best.rates)) if best else None
        if best is None or solution is None:
            break
        rested = search.descend(solution, tries=len(network.ids), tdma=True).allocation
        exact = try_allocate(network, rested.schedule, rested.by_slot(rested.rates))
        if exact and exact.load < best.load:
            best = exact
    return best


def _candidates(network: Network, relaxed: Sharing, best: Allocation | None) -> tuple[Ints, float]:
    """The links worth a variable, and a bound on the load of any schedule that uses another."""
    bounds = relaxed.load_bound + relaxed.slot_loss / network.frame_slots
    chosen = np.zeros(len(bounds), dtype=bool)
    chosen[np.argsort(bounds, kind="stable")[:_MAX_LINKS]] = True
    chosen[list(min_energy_flows(network))] = True
    if best:
        chosen &= bounds < best.load
        chosen[best.table.link[best.table.on]] = True
    return np.flatnonzero(chosen), float(bounds.min(where=~chosen, initial=np.inf))


def _solve_milp(
    network: Network,
    links: Ints,
    cuts: dict[int, set[float]],
    best: Allocation | None,
    bound: float,
    max_nodes: int,
    should_stop: Callable[[], bool],
    to_beat: float,
) -> _Round:
    reference, count = best.load if best else bound, len(links)
    highs = highspy.Highs()
    for option, value in {"output_flag": False, "mip_rel_gap": _GAP / 2, "mip_max_nodes": max_nodes}.items():
        highs.setOptionValue(option, value)
    _build(highs, network, links, cuts, reference, has_incumbent=best is not None)

    def interrupt(event: Any) -> None:
        if should_stop() or event.data_out.mip_dual_bound * reference >= to_beat:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(interrupt)
    highs.run()
    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status == highspy.HighsModelStatus.kInfeasible:  # with an incumbent, that can only be numerical trouble
        return _Round({}, {}, 0.0 if best else np.inf, 0, finished=False)
    finished = status == highspy.HighsModelStatus.kOptimal
    stopped = status in (highspy.HighsModelStatus.kInterrupt, highspy.HighsModelStatus.kSolutionLimit)
    load_bound = info.mip_dual_bound * reference if finished or stopped else 0.0
    if not solution.value_valid:
        return _Round({}, {}, load_bound, info.mip_node_count, finished=False)
    values = np.array(solution.col_value)
    slots, data = np.round(values[:count]), values[count : 2 * count] * _frame_traffic(network)
    used = np.flatnonzero((slots > 0) & (data > 0))
    return _Round(
        slots={int(links[i]): int(slots[i]) for i in used},
        rates={int(links[i]): float(data[i] / slots[i]) for i in used},
        load_bound=load_bound,
        nodes=info.mip_node_count,
        finished=finished,
    )


def _frame_traffic(network: Network) -> float:
    """The unit of the MILP's data: what the average source generates in a frame."""
    return float(network.frame_slots * network.source_rate[network.source_rate > 0].mean())


def _build(
    highs: Any, network: Network, links: Ints, cuts: dict[int, set[float]], reference: float, *, has_incumbent: bool
) -> None:
    """Variables: each link's slots, data and radiated load, and then q. Loads are in units of `reference`."""
    count, frame, unit = len(links), network.frame_slots, _frame_traffic(network)
    tx, rx, nodes, each = network.tx[links], network.rx[links], network.sink, np.arange(count)
    per_slot = network.weight / (frame * reference)
    load_at_unit_sinr = per_slot[tx] * network.unit_power[links]
    top_rate = np.minimum(network.max_rate[links] * (1 - 1e-7), frame * network.source_rate.sum())
    if has_incumbent:  # one slot at a higher rate would cost more than the incumbent's whole load
        top_rate = np.minimum(top_rate, np.log1p(1.001 / load_at_unit_sinr))

    def by_link(rows: Ints, values: Floats | float, height: int) -> Any:
        return sparse.csr_array((np.broadcast_to(values, count), (rows, each)), shape=(height + 1, count))[:-1]

    sends = by_link(tx, 1.0, nodes)
    circuits = sum(
        by_link(network.account[end], per_slot[end] * power, network.accounts)
        for end, power in ((tx, network.tx_circuit), (rx, network.rx_circuit))
    )
    which, rate = _tangent_rates(links, cuts, top_rate, load_at_unit_sinr * max(unit, 1.0))
    slope, picks = load_at_unit_sinr[which] * np.exp(rate), sparse.eye_array(count, format="csr")[which]
    intercept = load_at_unit_sinr[which] * network.sinr_for(rate) - slope * rate
    supply = network.source_rate[:-1] * frame / unit
    radiated = by_link(network.account[tx], 1.0, network.accounts)
    most_per_slot = sparse.diags_array(np.minimum(top_rate / unit, supply.sum()))
    families = [  # blocks for (slots, data, load, q), then the lower and the upper limit
        ([None, sends - by_link(rx, 1.0, nodes), None, None], supply, supply),
        ([circuits, None, radiated, -np.ones((network.accounts, 1))], -np.inf, 0),
        ([picks * intercept[:, None], picks * (slope * unit)[:, None], -picks, None], -np.inf, 0),
        ([-most_per_slot, sparse.eye_array(count), None, None], -np.inf, 0),
        ([np.ones((1, count)), None, None, None], 0, frame),
        ([sends, None, None, None], supply > 0, np.inf),  # implied, but it tightens the relaxation
    ]
    matrix = sparse.block_array([blocks for blocks, _, _ in families], format="csr")
    heights = [next(block for block in blocks if block is not None).shape[0] for blocks, _, _ in families]
    lower, upper = (
        np.concatenate(
            [np.broadcast_to(family[side], height) for family, height in zip(families, heights, strict=True)]
        )
        for side in (1, 2)
    )
    highs.addVars(
        3 * count + 1, np.zeros(3 * count + 1), np.append(np.full(count, frame), np.full(2 * count + 1, np.inf))
    )
    highs.changeColsIntegrality(count, each, np.full(count, highspy.HighsVarType.kInteger))
    highs.changeColCost(3 * count, 1.0)
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _tangent_rates(
    links: Ints, cuts: dict[int, set[float]], top_rate: Floats, slope_at_0: Floats
) -> tuple[Ints, Floats]:
    """Pairs of a link's place in `links` and a rate. A cut that is too steep for HiGHS moves to a lower rate."""
    steepest = np.log(_LARGEST_ENTRY / slope_at_0)
    pairs = [
        (place, min(rate, steepest[place]))
        for place, link in enumerate(links.tolist())
        for rate in sorted({*np.linspace(0, top_rate[place], _FIRST_CUTS).tolist(), *cuts[link]})
    ]
    which, rates = zip(*dict.fromkeys(pairs), strict=True)
    return np.array(which), np.array(rates)
