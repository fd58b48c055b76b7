"""The best flows over given links. Their fixed costs are then constants, so this is a linear program."""

from dataclasses import dataclass

import numpy as np

from motelife.errors import SolverError
from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing import highs
from motelife.planning.real.routing.linear_model import Problem

# The objective's weights are choices, against a weight of 1 for the worst node's wear.
_MEAN_WEAR_WEIGHT = 0.01  # keeps needless detours out; more would give up lifetime to save total charge
_OVERFILL_COST = 20.0  # for each unit of fill above 1; finite, so that a search can pass through overloaded routes
_ABOVE_WORST_COST = 2.0  # any cost above 1 makes raising the worst wear cheaper than leaving a node above it
_NO_TIME_BUDGET = 1e6  # slotframes: a finite limit that no routes reach


@dataclass(frozen=True)
class Flows:
    value: float  # what was minimised, in units of the reference wear
    worst_wear: float  # in the same units, plus the cost of any overfill
    flow: Floats  # by link, in units of the nodes' mean supply
    duals: Floats


class FlowProgram:
    """The linear program for the flows. Links can be opened and closed, and each solve starts from the last basis."""

    def __init__(self, problem: Problem, reference_wear: float, time_budget: float = np.inf) -> None:
        network, links = problem.network, problem.links
        self.problem, self.count = problem, network.count
        count, unit, sends = network.count, problem.supply.mean(), network.sends
        self._wear = wear = problem.wear_per_ma / reference_wear
        self._time_budget = time_budget
        # Rows: each node's wear, its fill, then the slotframe's time and each node's balance.
        # Columns: flows, wear above the worst, overfill, overtime, the worst wear.
        nodes, flows = np.arange(count), np.arange(len(links))
        self._above, overfill = len(links) + nodes, len(links) + count + np.arange(count + 1)
        self._worst = worst = int(overfill[-1]) + 1
        time, balance = 2 * count, 2 * count + 1
        self._columns: list[tuple[Ints, Ints, Floats]] = [
            (links.tx, flows, unit * wear[links.tx] * links.tx_per_flow),
            (links.rx, flows, unit * wear[links.rx] * links.rx_per_flow),
            (count + links.tx, flows, unit * links.tx_fill_per_flow),
            (np.full(len(links), time), flows, unit * links.time_per_flow),
            (balance + links.tx, flows, np.ones(len(links))),
            (balance + links.rx, flows, -sends[links.rx].astype(float)),
        ]
        entries: highs.Entries = [
            *self._columns,
            (nodes, self._above, -1.0),
            (nodes, worst, -sends.astype(float)),
            (count + np.arange(count + 1), overfill, -1.0),
        ]
        self._mean_wear_per_flow = _MEAN_WEAR_WEIGHT / count * (self._columns[0][2] + self._columns[1][2])
        self._mean_wear_fixed = (
            _MEAN_WEAR_WEIGHT / count * (wear[links.tx] * links.tx_fixed + wear[links.rx] * links.rx_fixed)
        )
        cost = np.concatenate(
            [self._mean_wear_per_flow, np.full(count, _ABOVE_WORST_COST), np.full(count + 1, _OVERFILL_COST), [1.0]]
        )
        self._limits = np.concatenate([-wear * problem.steady_ma, np.ones(count), [min(time_budget, _NO_TIME_BUDGET)]])
        supply = problem.supply / unit
        lower, upper = np.concatenate([np.full(balance, -np.inf), supply]), np.concatenate([self._limits, supply])
        self._highs = highs.program(cost, entries, lower, upper)
        self._highs.setOptionValue("presolve", "off")
        self._highs.changeColsBounds(len(links), flows, np.zeros(len(links)), np.zeros(len(links)))
        self.is_open: Flags = np.zeros(len(links), dtype=bool)

    def set_open(self, link: int, is_open: bool) -> None:
        if self.is_open[link] == is_open:
            return
        self.is_open[link] = is_open
        self._highs.changeColBounds(link, 0.0, np.inf if is_open else 0.0)
        for row, amount in self._fixed(link):
            self._limits[row] -= amount if is_open else -amount
            self._highs.changeRowBounds(int(row), -np.inf, self._limits[row])

    def keep_idle(self, link: int) -> None:
        self._highs.changeColBounds(link, 0.0, 0.0)

    def average_over(self, nodes: float) -> None:
        """Minimise the mean wear of this many of the most worn nodes. With 1, that is the worst wear itself."""
        self._highs.changeColsCost(
            self.count, self._above, np.full(self.count, 1 / nodes if nodes > 1 else _ABOVE_WORST_COST)
        )

    def solve(self) -> Flows:
        solution = highs.solve(self._highs)
        if solution is None:
            self._highs.clearSolver()
            solution = highs.solve(self._highs)
        if solution is None:
            raise SolverError("HiGHS could not solve for the flows. Try another --seed.")
        values, duals = solution
        links = len(self.is_open)
        value = self._highs.getObjectiveValue() + self._mean_wear_fixed @ self.is_open
        overfill = _OVERFILL_COST * values[links + self.count : -1].sum()
        return Flows(value, values[self._worst] + values[self._above].max() + overfill, values[:links], duals)

    def prices(self, flows: Flows) -> tuple[Floats, Floats]:
        """By link, at the duals: the cost of opening it, and of each unit of flow that then moves to it."""
        every = np.arange(len(self.is_open))
        fixed = self._mean_wear_fixed - sum(flows.duals[rows] * amounts for rows, amounts in self._fixed(every))
        return fixed, self._mean_wear_per_flow - sum(flows.duals[rows] * amounts for rows, _, amounts in self._columns)

    def _fixed(self, link: Ints | int) -> list[tuple[Ints, Floats]]:
        """The rows that an open link uses whatever its flow, and by how much."""
        links = self.problem.links
        tx, rx = links.tx[link], links.rx[link]
        return [
            (tx, self._wear[tx] * links.tx_fixed[link]),
            (rx, self._wear[rx] * links.rx_fixed[link]),
            (self.count + rx, links.rx_fill_fixed[link]),
            (np.intp(2 * self.count) + 0 * tx, links.time_fixed[link]),
        ]


def reference_wear(problem: Problem) -> float:
    """The unit in which the program measures wear: the worst wear if no node relayed anything."""
    links = problem.links
    own_ma = problem.steady_ma[links.tx] + links.tx_fixed + problem.supply[links.tx] * links.tx_per_flow
    return float((own_ma * problem.wear_per_ma[links.tx]).max())


def best_flows(problem: Problem, spare: Flags | None = None) -> Routes:
    """The best routes over all the problem's links, which must have no cycle. `spare` links are paid for, but idle."""
    program = FlowProgram(problem, reference_wear(problem))
    if problem.objective == "energy":
        program.average_over(program.count)
    for link in range(len(problem.links)):
        program.set_open(link, True)
        if spare is not None and spare[link]:
            program.keep_idle(link)
    return routes_from_flows(problem.network, problem.links.tx, problem.links.rx, program.solve().flow)
