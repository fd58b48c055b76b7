"""Relaxations of P1 in which slots may have any length, solved by column generation in HiGHS.

A column is a mode with its rates, and the linear program shares the slotframe's time among columns. No node is busy for
longer than the slotframe. Beyond that, a *pool* of links may have to take turns: all links, one at a time, for
variable-length TDMA; or the links that `pricing` knows the modes of. Links outside the pool neither suffer nor cause
interference. Every bound is Lagrangian, computed here from the duals over all links, so it holds even if they are
inexact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from motelife.errors import InfeasibleError, SolverError
from motelife.planning.ideal.bounds.pricing import Column, LinkPrices, ModePool, best_alone, best_modes
from motelife.planning.ideal.model.network import MAX_RATE, Floats, Network
from motelife.planning.ideal.model.routes import min_energy_flows

_MAX_ROUNDS = 300  # of column generation; ending early only weakens the bound
_MAX_BOXES = 1_500_000  # of branch and bound, over all rounds, with the same effect
_TOLERANCE = 1e-4  # the usual gap between the program and its bound that ends the rounds
_MEAN_WEIGHT = 1e-5  # the usual weight of the mean load: it breaks ties, and hardly weakens the bound
_PRICING_GAP_DIVISOR = 10  # modes are priced to this fraction of the gap, so that early rounds branch little
_SINGLES_PER_NODE = 2  # new one-link columns in a round; more mean fewer rounds, but a larger program
_SHORTFALL_COST = 1e5  # of leaving all traffic unsent, in reference loads: high, yet within HiGHS's accuracy
_SHORTFALL_RESCALE = 1e3  # the factor on the reference load when traffic stays unsent even so
_RESCALE_BELOW = 1e-2  # a smaller objective would sink into HiGHS's tolerances, so the reference load is lowered
_LEAST_RESCALE = 1e-4  # by no smaller a factor at once, since such an objective is itself inexact
_LARGEST_ENTRY = 1e6  # of the matrix; larger allows faster columns, but costs HiGHS its accuracy


@dataclass(frozen=True)
class Sharing:
    """A relaxation's solution, and the bound that it proves."""

    shares: dict[Column, float]  # of the slotframe
    load_bound: float  # no solution of this relaxation has a smaller load
    slot_loss: Floats  # by link: each share of the slotframe that it gets adds at least this much to `load_bound`
    drain_price: Floats  # by node

    def link_usage(self) -> dict[int, tuple[float, float]]:
        """Each used link's share of the slotframe, and its mean rate while on."""
        totals: dict[int, Floats] = {}
        for column, share in self.shares.items():
            for link, rate in zip(column.links, column.rates, strict=True):
                totals[link] = totals.get(link, 0.0) + share * np.array([1.0, rate])
        return {link: (float(share), float(flow / share)) for link, (share, flow) in sorted(totals.items())}


@dataclass(frozen=True)
class _Duals:
    """In units of the program's reference load."""

    flow: Floats  # by node
    drain: Floats  # by node
    node_time: Floats
    pool_time: float
    total: float  # of the accounts' prices


def share_time(
    network: Network,
    should_stop: Callable[[], bool],
    *,
    links_at_once: float | None = None,
    pool: ModePool | None = None,
    start: Sharing | None = None,
    mean_weight: float = _MEAN_WEIGHT,
    tolerance: float = _TOLERANCE,
    high_enough: float = math.inf,
) -> Sharing:
    """Solves one relaxation.

    Give `links_at_once` (on average; 1 is TDMA) or `pool`, or neither to ignore interference altogether.
    `mean_weight` weighs the mean load beside the largest, so that nodes with energy to spare do not waste it. The
    rounds end early once the bound is `high_enough`.
    """
    pooled = np.full(len(network.tx), links_at_once is not None)
    if pool is not None:
        pooled[pool.links] = True
    columns, reference = _tree_columns(network, links_at_once or (1.0 if pool else math.inf))
    program = _Program(network, pooled, links_at_once or 1.0, mean_weight, reference)
    program.add(columns + list(start.shares if start else ()))
    bound, slot_loss, boxes, gap = _own_traffic_bound(network), np.zeros(len(network.tx)), 0, 1.0
    for _ in range(_MAX_ROUNDS):
        objective, duals = program.solve()
        prices = _link_prices(network, duals)
        rates, values = best_alone(network, prices)
        excess = values - duals.pool_time * pooled
        fresh = _best_singles(network, program, rates, excess)
        if pool is not None:
            precision = max(tolerance / 2, gap / _PRICING_GAP_DIVISOR) * objective
            found = best_modes(network, pool, prices, duals.pool_time, precision)
            fresh, boxes = fresh + found.columns, boxes + found.boxes
            pool_value = found.value_bound
        else:
            pool_value = program.pool_time * values.max(where=pooled, initial=0.0)
        # Each node transmits for at most the whole slotframe, on its most valuable link.
        best_of_node = np.zeros(len(network.ids))
        np.maximum.at(best_of_node, network.tx, np.where(pooled, 0.0, values))
        value = duals.flow @ network.source_rate - duals.node_time.sum() - best_of_node.sum() - pool_value
        if (proven := float(value / duals.total * program.reference)) > bound:
            bound = proven
            if pool is None:
                displaced = np.where(pooled, pool_value / program.pool_time, best_of_node[network.tx])
                slot_loss = (displaced - values) / duals.total * program.reference
        if bound > _largest_load(network):
            raise _overload(network, program.unsent(), links_at_once, pool)
        gap = min(gap, 1 - value / objective)
        shares, drain_price = program.shares(), duals.drain
        stuck = gap <= tolerance or not program.add(fresh)
        if bound >= high_enough:
            break
        if program.unsent().any() and stuck:  # the penalty on unsent traffic was too low
            program, gap = program.rescaled(_SHORTFALL_RESCALE), 1.0
        elif should_stop() or boxes > _MAX_BOXES:
            break
        elif objective < _RESCALE_BELOW:
            program, gap = program.rescaled(max(objective, _LEAST_RESCALE)), 1.0
        elif stuck:
            break
    return Sharing(shares, bound, slot_loss, drain_price)


class _Program:
    """Rows: flows, accounts, nodes' time, the pool's time. A column's variable is its flow over all traffic."""

    def __init__(
        self, network: Network, pooled: np.ndarray, pool_time: float, mean_weight: float, reference: float
    ) -> None:
        self.network, self.pooled, self.pool_time = network, pooled, pool_time
        self.mean_weight, self.reference = mean_weight, reference
        self._traffic = float(network.source_rate.sum())
        self._columns: dict[Column, float] = {}  # with the time that a unit of each one's variable takes
        self._solution = np.zeros(0)
        nodes, accounts = network.sink, network.accounts
        self._first_time_row = nodes + accounts
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_strategy", 4)  # primal: new columns leave the last basis feasible
        highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        supply = network.source_rate[:-1] / self._traffic
        lower = np.concatenate([supply, np.full(accounts + nodes + 2, -np.inf)])
        upper = np.concatenate([supply, np.zeros(accounts), np.ones(nodes + 1), [pool_time]])
        highs.addRows(len(lower), lower, upper, 0, [], [], [])
        self._add_variable(1.0, dict.fromkeys(range(nodes, nodes + accounts), -1.0))  # q
        for node in range(nodes):
            self._add_variable(_SHORTFALL_COST, {node: 1.0})

    def add(self, columns: list[Column]) -> bool:
        """Adds the columns, and returns whether any was new."""
        before = len(self._columns)
        for column in columns:
            if column not in self._columns and max(column.rates) > 0:
                self._add_column(column)
        return len(self._columns) > before

    def rescaled(self, factor: float) -> "_Program":
        program = _Program(self.network, self.pooled, self.pool_time, self.mean_weight, self.reference * factor)
        program.add(list(self._columns))
        return program

    def solve(self) -> tuple[float, _Duals]:
        network, highs = self.network, self._highs
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", 1)
            highs.run()
        solution = highs.getSolution()
        if not (solution.value_valid and solution.dual_valid):
            raise SolverError("HiGHS failed on the time-sharing relaxation. Try slightly different source rates.")
        self._solution, rows = np.array(solution.col_value), np.array(solution.row_dual)
        load_price = np.maximum(-rows[network.sink : self._first_time_row], 0.0) + self.mean_weight / network.accounts
        time_price = np.maximum(-rows[self._first_time_row :], 0.0)
        duals = _Duals(
            flow=np.append(rows[: network.sink], 0.0) / self._traffic,
            drain=np.append(load_price, 0.0)[network.account] * network.weight / self.reference,
            node_time=time_price[:-1],
            pool_time=float(time_price[-1]),
            total=float(load_price.sum()),
        )
        return max(highs.getObjectiveValue(), 1e-12), duals

    def unsent(self) -> Floats:
        shortfall = self._solution[1 : 1 + self.network.sink]
        return np.where(shortfall > 1e-9, shortfall, 0.0)

    def shares(self) -> dict[Column, float]:
        used = zip(self._columns.items(), self._solution[1 + self.network.sink :].tolist(), strict=False)
        return {column: amount * time for (column, time), amount in used if amount > 1e-12}

    def _add_column(self, column: Column) -> None:
        network, time = self.network, self._traffic / max(column.rates)
        entries: dict[int, float] = {}
        total_load = 0.0
        for link, rate, power in zip(column.links, column.rates, column.powers, strict=True):
            ends = ((network.tx[link], rate, power + network.tx_circuit), (network.rx[link], -rate, network.rx_circuit))
            for node, outflow, drain in ends:
                entries[self._first_time_row + node] = time
                if node != network.sink:
                    load, row = (
                        time * drain * network.weight[node] / self.reference,
                        network.sink + network.account[node],
                    )
                    entries[node], entries[row] = time * outflow / self._traffic, entries.get(row, 0.0) + load
                    total_load += load
        if self.pooled[column.links[0]]:
            entries[self._first_time_row + network.sink + 1] = time
        if max(entries.values()) < 1e3 * _LARGEST_ENTRY:
            self._columns[column] = time
            self._add_variable(total_load * self.mean_weight / network.accounts, entries)

    def _add_variable(self, cost: float, entries: dict[int, float]) -> None:
        self._highs.addCol(cost, 0.0, np.inf, len(entries), list(entries), list(entries.values()))


def _link_prices(network: Network, duals: _Duals) -> LinkPrices:
    tx, rx = network.tx, network.rx
    circuits = duals.drain[tx] * network.tx_circuit + duals.drain[rx] * network.rx_circuit
    return LinkPrices(
        rate=duals.flow[tx] - duals.flow[rx],
        power=duals.drain[tx],
        time=circuits + duals.node_time[tx] + duals.node_time[rx],
    )


def _best_singles(network: Network, program: _Program, rates: Floats, excess: Floats) -> list[Column]:
    """Each node's most valuable links, slowed down if need be to keep the program's entries in range."""
    links = np.flatnonzero((excess > 0) & (rates > 0))
    links = links[np.lexsort((-excess[links], network.tx[links]))]
    links = links[np.arange(len(links)) - np.searchsorted(network.tx[links], network.tx[links]) < _SINGLES_PER_NODE]
    affordable = _LARGEST_ENTRY * program.reference / network.weight[network.tx[links]] / network.unit_power[links]
    ceiling = np.log1p(affordable / max(1.0, network.source_rate.sum()))
    slowed = np.minimum(rates[links], ceiling)
    return [Column.alone(network, *pair) for pair in zip(links.tolist(), slowed.tolist(), strict=True)]


def _tree_columns(network: Network, links_at_once: float) -> tuple[list[Column], float]:
    """The minimum-energy routes at one rate that is high enough for them to fit, and roughly the load of that."""
    flows = min_energy_flows(network)
    links, flow = np.array(list(flows)), np.array(list(flows.values()))
    busiest = np.bincount(np.concatenate([network.tx[links], network.rx[links]]), np.tile(flow, 2)).max()
    rate = max(1.001 * flow.sum() / links_at_once, 1.001 * busiest, 0.0 if network.shannon else 1.0)
    rates = np.minimum(rate, network.max_rate[links])
    columns = [Column.alone(network, *pair) for pair in zip(links, rates, strict=True)]
    drains = np.array([column.powers[0] for column in columns]) + network.tx_circuit + network.rx_circuit
    return columns, float((drains * flow / rates * network.weight[network.tx[links]]).max())


def _own_traffic_bound(network: Network) -> float:
    """A first bound: a source sends its own data, and a nat costs at least its best link's unit power."""
    cheapest = np.full(len(network.ids), network.unit_power.max())
    np.minimum.at(cheapest, network.tx, network.unit_power)
    return float((network.source_rate * cheapest * network.weight).max())


def _largest_load(network: Network) -> float:
    """The load with every node always on at full power. A bound above it proves that no plan exists."""
    power = min(network.max_power, network.unit_power.max() * math.exp(MAX_RATE))
    return float(np.bincount(network.account, network.weight).max() * (power + network.tx_circuit + network.rx_circuit))


def _overload(network: Network, unsent: Floats, links_at_once: float | None, pool: ModePool | None) -> InfeasibleError:
    capped = math.isfinite(network.max_power)
    limit = "radio.max_power allows" if capped else f"{MAX_RATE:g} nats per slot"
    how = "whichever links share slots" if pool else "even with no interference"
    if links_at_once:
        how = "with one link on at a time"
    return InfeasibleError(
        f"No plan: {how}, the route of node {network.ids[int(unsent.argmax())]} needs higher rates than {limit}. "
        f"About {1 - unsent.sum():.0%} of all traffic fits. Lower the source rates{', or raise the cap' * capped}."
    )
