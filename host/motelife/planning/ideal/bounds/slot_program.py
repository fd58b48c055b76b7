"""How many slots each link gets, as a MILP that ignores interference.

A link's energy n·e^(x/n) is convex and homogeneous in its slots n and its data x, so its tangent at any rate is a
linear cut from below. With some cuts in its place the problem is a MILP, whose optimum bounds the true one.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from motelife.planning.ideal.bounds.timesharing import Sharing
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Floats, Ints, Network
from motelife.planning.ideal.model.routes import min_energy_flows

_MAX_TDMA_LINKS = 400  # that get variables; more tighten the bound, and slow the MILP
_MAX_SHARED_LINKS = 4000  # the same where links share slots; larger, as so large a program is solved as an LP
_MAX_SHARED_BRANCHING = 120  # links; beyond it, branching takes seconds and proves little more than the LP
_FIRST_CUTS = 8  # evenly spaced tangents for each link; more mean fewer rounds, but more rows
_RATE_DIGITS = 6  # to which a cut's rate is rounded, so that near-equal cuts merge
_SHARED_RATE_DIGITS = 1  # coarser for the rates of a plan with shared slots, which differ in every slot
_LARGEST_ENTRY = 1e6  # of the matrix; steeper cuts are tighter at high rates, but cost HiGHS its accuracy
_ROOT_NODES = 20  # what setting up a search costs, in nodes of branch and bound


@dataclass(frozen=True)
class SlotCounts:
    usage: dict[int, tuple[float, float]]  # each used link's slots and rate; empty if the MILP gave no solution
    load_bound: float  # infinite if no counts carry the traffic
    settled: bool  # whether more cuts could not raise the bound past the best plan's load
    finished: bool  # whether the search ran to its end, with effort to spare


class SlotProgram:
    """Each `solve` adds cuts at the rates that it has seen, so repeating it closes the gap.

    With `tdma`, the counts are whole and add up to at most the slotframe. Otherwise links may be on together, and a
    used link has any count from 1 up: that covers every slotframe of equal slots that is no longer than the scenario's.
    `effort` is the number of branch-and-bound nodes times links, over all solves.
    """

    def __init__(self, network: Network, relaxed: Sharing, *, tdma: bool, gap: float, effort: int) -> None:
        self._network, self._relaxed, self._tdma, self._gap, self._effort = network, relaxed, tdma, gap, effort
        self._cuts = defaultdict(set, {link: {rate} for link, (_, rate) in relaxed.link_usage().items()})

    def candidates(self, best: Allocation | None) -> tuple[Ints, float]:
        """The links worth a variable, and a bound on the load of any schedule that uses another."""
        network, tx = self._network, self._network.tx
        one_slot = network.weight[tx] * (network.unit_power * (not network.shannon) + network.tx_circuit)
        bounds = np.maximum(
            self._relaxed.load_bound + self._relaxed.slot_loss / network.slotframe_slots,
            one_slot / network.slotframe_slots,
        )
        chosen = np.zeros(len(bounds), dtype=bool)
        chosen[np.argsort(bounds, kind="stable")[: _MAX_TDMA_LINKS if self._tdma else _MAX_SHARED_LINKS]] = True
        chosen[list(min_energy_flows(network))] = True
        if best:
            chosen &= bounds < best.load
            chosen[best.table.link[best.table.on]] = True
        return np.flatnonzero(chosen), float(bounds.min(where=~chosen, initial=np.inf))

    def solve(self, best: Allocation | None, should_stop: Callable[[], bool], to_beat: float = np.inf) -> SlotCounts:
        """`best` is a schedule that the program allows. The search ends once the bound reaches `to_beat`."""
        if best:
            for link, rate in zip(best.table.link[best.table.on], best.rates[best.table.on], strict=True):
                self._cuts[int(link)].add(round(float(rate), _RATE_DIGITS if self._tdma else _SHARED_RATE_DIGITS))
        links, others_bound = self.candidates(best)
        reference = best.load if best else self._first_guess(links)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("mip_rel_gap", self._gap / 2)
        highs.setOptionValue("mip_max_nodes", self._effort // len(links))
        if best and not self._tdma:  # these look for plans, at great cost, where only the bound is wanted
            for option in ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost"):
                highs.setOptionValue(option, False)
        energy_rows = self._build(highs, links, reference, has_incumbent=best is not None)
        count, branches = len(links), self._tdma or len(links) <= _MAX_SHARED_BRANCHING
        if branches:
            kind = highspy.HighsVarType.kInteger if self._tdma else highspy.HighsVarType.kSemiContinuous
            least = np.full(count, 0.0 if self._tdma else 1.0)
            highs.changeColsIntegrality(count, np.arange(count), np.full(count, kind))
            highs.changeColsBounds(count, np.arange(count), least, np.full(count, self._network.slotframe_slots))

        def interrupt(event: Any) -> None:
            if should_stop() or event.data_out.mip_dual_bound * reference >= to_beat:
                event.interrupt()

        highs.cbMipInterrupt.subscribe(interrupt)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            # Presolve can be misled by the cuts' range of magnitudes. The energy rows cannot affect feasibility.
            highs.setOptionValue("presolve", "off")
            if best is None:
                highs.deleteRows(len(energy_rows), energy_rows)
            highs.run()
        status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
        if status == highspy.HighsModelStatus.kInfeasible:  # with an incumbent, that can only be numerical trouble
            return SlotCounts({}, 0.0 if best else others_bound, settled=False, finished=False)
        self._effort -= (info.mip_node_count + _ROOT_NODES) * count if branches else count
        optimal = status == highspy.HighsModelStatus.kOptimal
        stopped = status in (highspy.HighsModelStatus.kInterrupt, highspy.HighsModelStatus.kSolutionLimit)
        proven = info.mip_dual_bound if branches else info.objective_function_value
        bound = proven * reference if optimal or (stopped and branches) else 0.0
        usage = self._usage(links, np.array(solution.col_value)) if solution.value_valid else {}
        for link, (_, rate) in usage.items():
            self._cuts[link].add(round(rate, _RATE_DIGITS))
        settled = best is not None and bound >= best.load * (1 - self._gap)
        return SlotCounts(usage, min(bound, others_bound), settled, optimal and self._effort >= len(links))

    def _first_guess(self, links: Ints) -> float:
        """A rough load, by which the program is scaled until a plan is known."""
        network = self._network
        one_slot = np.median(network.unit_power[links]) * (not network.shannon) + network.tx_circuit
        return max(self._relaxed.load_bound, float(one_slot) / network.slotframe_slots)

    def _usage(self, links: Ints, values: Floats) -> dict[int, tuple[float, float]]:
        slots, data = values[: len(links)], values[len(links) : 2 * len(links)] * _slotframe_traffic(self._network)
        used = np.flatnonzero((slots > 0.5) & (data > 0))
        return {int(links[i]): (float(slots[i]), float(data[i] / slots[i])) for i in used}

    def _build(self, highs: Any, links: Ints, reference: float, *, has_incumbent: bool) -> Ints:
        """Variables: each link's slots, data and radiated load, and then q. Returns the rows about energy.

        Loads are in units of `reference`.
        """
        network = self._network
        count, slotframe, unit = len(links), network.slotframe_slots, _slotframe_traffic(network)
        tx, rx, nodes, each = network.tx[links], network.rx[links], network.sink, np.arange(count)
        per_slot = network.weight / (slotframe * reference)
        load_at_unit_sinr = per_slot[tx] * network.unit_power[links]
        top_rate = np.minimum(network.max_rate[links] * (1 - 1e-7), slotframe * network.source_rate.sum())
        if has_incumbent:  # one slot at a higher rate would cost more than the incumbent's whole load
            top_rate = np.minimum(top_rate, np.log1p(1.001 / load_at_unit_sinr))

        def by_link(rows: Ints, values: Floats | float, height: int) -> Any:
            return sparse.csr_array((np.broadcast_to(values, count), (rows, each)), shape=(height + 1, count))[:-1]

        sends = by_link(tx, 1.0, nodes)
        busy = by_link(tx, 1.0, nodes + 1) + by_link(rx, 1.0, nodes + 1)
        circuits = sum(
            by_link(network.account[end], per_slot[end] * power, network.accounts)
            for end, power in ((tx, network.tx_circuit), (rx, network.rx_circuit))
        )
        which, rate = _tangent_rates(links, self._cuts, top_rate, load_at_unit_sinr * max(unit, 1.0))
        slope, picks = load_at_unit_sinr[which] * np.exp(rate), sparse.eye_array(count, format="csr")[which]
        intercept = load_at_unit_sinr[which] * network.sinr_for(rate) - slope * rate
        supply = network.source_rate[:-1] * slotframe / unit
        radiated = by_link(network.account[tx], 1.0, network.accounts)
        most_per_slot = sparse.diags_array(np.minimum(top_rate / unit, supply.sum()))
        # Blocks for (slots, data, load, q), then the lower and the upper limit.
        families: list[tuple[list[Any], Any, Any]] = [
            ([None, sends - by_link(rx, 1.0, nodes), None, None], supply, supply),
            ([circuits, None, radiated, -np.ones((network.accounts, 1))], -np.inf, 0),
            ([picks * intercept[:, None], picks * (slope * unit)[:, None], -picks, None], -np.inf, 0),
            ([-most_per_slot, sparse.eye_array(count), None, None], -np.inf, 0),
            ([np.ones((1, count)) if self._tdma else busy, None, None, None], 0, slotframe),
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
        highs.addVars(3 * count + 1, np.zeros(3 * count + 1), np.full(3 * count + 1, np.inf))
        highs.changeColCost(3 * count, 1.0)
        highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        return np.arange(heights[0], sum(heights[:3]))


def _slotframe_traffic(network: Network) -> float:
    """The unit of the MILP's data: what the average source generates in a slotframe."""
    return float(network.slotframe_slots * network.source_rate[network.source_rate > 0].mean())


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
