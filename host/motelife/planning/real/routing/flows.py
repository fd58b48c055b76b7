"""The best flows over given links. Their fixed costs are then constants, so this is a linear program."""

from dataclasses import dataclass

import numpy as np

from motelife.errors import SolverError
from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing import highs
from motelife.planning.real.routing.linear_model import Problem

_THRIFT = 0.01  # the worth of the mean wear against the worst: it keeps needless detours out
_OVERFILL = 20.0  # limits are soft, so that the search can pass through routes that break them


@dataclass(frozen=True)
class Flows:
    value: float  # what was minimised, in units of the reference wear
    worst_wear: float  # in the same units, with what overfilling costs
    flow: Floats  # by link, in mean supplies
    duals: Floats


class FlowProgram:
    """Links can be opened and closed between solves, each of which starts from the last basis."""

    def __init__(self, problem: Problem, reference_wear: float, time_budget: float = np.inf) -> None:
        network, links = problem.network, problem.links
        self.problem, self.count = problem, network.count
        count, unit, on_battery = network.count, problem.supply.mean(), network.on_battery
        self._wear = wear = problem.wear_per_ma / reference_wear
        self._time_budget = time_budget
        # Rows: each node's wear, its fill, then the frame's time and each node's balance.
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
            (balance + links.rx, flows, -on_battery[links.rx].astype(float)),
        ]
        entries: highs.Entries = [
            *self._columns,
            (nodes, self._above, -1.0),
            (nodes, worst, -on_battery.astype(float)),
            (count + np.arange(count + 1), overfill, -1.0),
        ]
        self._thrift_per_flow = _THRIFT / count * (self._columns[0][2] + self._columns[1][2])
        self._thrift_fixed = _THRIFT / count * (wear[links.tx] * links.tx_fixed + wear[links.rx] * links.rx_fixed)
        cost = np.concatenate([self._thrift_per_flow, np.full(count, 2.0), np.full(count + 1, _OVERFILL), [1.0]])
        self._limits = np.concatenate([-wear * problem.steady_ma, np.ones(count), [min(time_budget, 1e6)]])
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
        """Minimise the mean wear of this many of the most worn nodes. Over 1, that is the worst wear itself."""
        self._highs.changeColsCost(self.count, self._above, np.full(self.count, 1 / nodes if nodes > 1 else 2.0))

    def solve(self) -> Flows:
        answer = highs.solve(self._highs)
        if answer is None:
            self._highs.clearSolver()
            answer = highs.solve(self._highs)
        if answer is None:
            raise SolverError("HiGHS could not solve for the flows. Try another --seed.")
        values, duals = answer
        links = len(self.is_open)
        value = self._highs.getObjectiveValue() + self._thrift_fixed @ self.is_open
        overfill = _OVERFILL * values[links + self.count : -1].sum()
        return Flows(value, values[self._worst] + values[self._above].max() + overfill, values[:links], duals)

    def prices(self, flows: Flows) -> tuple[Floats, Floats]:
        """By link, at the duals: the cost of opening it, and of each unit of flow that then moves to it."""
        every = np.arange(len(self.is_open))
        fixed = self._thrift_fixed - sum(flows.duals[rows] * amounts for rows, amounts in self._fixed(every))
        return fixed, self._thrift_per_flow - sum(flows.duals[rows] * amounts for rows, _, amounts in self._columns)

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
    """The scale of the answer: the worst wear if no node relayed anything."""
    links = problem.links
    own_ma = problem.steady_ma[links.tx] + links.tx_fixed + problem.supply[links.tx] * links.tx_per_flow
    return float((own_ma * problem.wear_per_ma[links.tx]).max())


def best_flows(problem: Problem, spare: Flags | None = None) -> Routes:
    """Over all of the problem's links, which must have no cycle. Those that are `spare` are paid for but not used."""
    program = FlowProgram(problem, reference_wear(problem))
    if problem.objective == "energy":
        program.average_over(program.count)
    for link in range(len(problem.links)):
        program.set_open(link, True)
        if spare is not None and spare[link]:
            program.keep_idle(link)
    return routes_from_flows(problem.network, problem.links.tx, problem.links.rx, program.solve().flow)
