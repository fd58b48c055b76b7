"""The flows that lower a convex penalty on every node's wear, solved again and again as a search changes the links."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.routing import highs
from motelife.planning.real.routing.linear_model import Links, Problem

_IDLE_FLOW = 1e-6  # in mean supplies: less than this is the solver's rounding
_ROUNDING = 1e-6  # by which the solver may pass a limit
_NO_TIME_BUDGET = 1e6  # slotframes: a finite limit that no routes reach

# These are choices, against a weight of about 1 for the worst node's wear.
_CORNERS = np.array([-3.0, -2.0, -1.0, 0.0, 1.0])  # of the penalty, in widths from the reference wear
_SLOPES = np.exp(_CORNERS + 0.5)  # after each
_BENDS = np.diff(_SLOPES, prepend=0)
_ANY_WEAR_WEIGHT = 0.01  # keeps needless detours out; more would give up lifetime to save total charge
_OVERFILL_COST = 20.0  # for each unit of fill above 1; finite, so that a search can pass through overloaded routes
_STEP_TOLERANCE = 0.3  # the flows are solved again if they change a link's steps by more than this,
_FAR_WORSE = 2.0  # unless their value is this many widths above that of the flows before


@dataclass(frozen=True)
class Penalty:
    """A node's cost, which rises e-fold with each `width` of wear. Wear is in units of the reference.

    It is straight between its corners, so that a linear program can hold it.
    """

    reference_wear: float
    width: float

    @cached_property
    def corners(self) -> Floats:
        return np.asarray(1 + self.width * _CORNERS)

    def of(self, wear: Floats) -> Floats:
        return np.asarray(np.maximum(wear[:, None] - self.corners, 0) @ _BENDS)

    def smoothly(self, wear: Floats) -> Floats:
        """Without the corners, so that it also tells apart nodes that are well below the worst."""
        widths, top = (wear - 1) / self.width, _CORNERS[-1] + 0.5
        return np.asarray(self.width * np.exp(np.minimum(widths, top)) * np.maximum(1 + widths - top, 1))


@dataclass(frozen=True)
class Flows:
    """The open links and their flows. The arrays after the scores are by node."""

    rows: Ints
    links: Links
    flow: Floats
    value: float  # what was minimised
    score: float  # the worst wear, or the sum of all for the energy objective; more if a limit is broken
    wear: Floats  # in units of the reference
    penalties: Floats
    slopes: Floats  # what a unit of wear adds to the value
    prices: Floats  # and a unit of supply

    @cached_property
    def is_split(self) -> Flags:
        """By link: whether its sender has another."""
        return np.bincount(self.links.tx)[self.links.tx] > 1

    @cached_property
    def key(self) -> bytes:
        return np.sort(self.rows).tobytes()


class PenaltyProgram:
    """A linear program that holds only the links that have been open. Each solve starts from the last basis."""

    def __init__(self, problem: Problem, penalty: Penalty, urgency: Floats, time_budget: float) -> None:
        self.problem, self.penalty, self.solves = problem, penalty, 0
        self._count = count = problem.network.count
        self._unit, self._scale = float(problem.supply.mean()), problem.wear_per_ma / penalty.reference_wear
        self._urgency, self._time_budget = urgency, min(time_budget, _NO_TIME_BUDGET)
        self._for_lifetime = problem.objective == "lifetime"
        # Rows: each node's wear, its fill, the slotframe's time, then each node's balance.
        # Columns: each node's wear on each stretch of the penalty, overfill and overtime, then the links' flows.
        stretches, limits = np.arange(count * len(_CORNERS)), np.arange(count + 1)
        entries: highs.Entries = [(stretches % count, stretches, -1.0), (count + limits, len(stretches) + limits, -1.0)]
        cost = np.concatenate([np.repeat(_SLOPES * self._for_lifetime, count), np.full(count + 1, _OVERFILL_COST)])
        self._upper, supply = np.zeros(2 * count + 1), problem.supply / self._unit
        lower = np.concatenate([np.full(2 * count + 1, -np.inf), supply])
        self._highs = highs.program(cost, entries, lower, np.concatenate([self._upper, supply]))
        bounded = len(stretches) - count
        self._highs.changeColsBounds(bounded, stretches[:bounded], np.zeros(bounded), np.full(bounded, penalty.width))
        self._columns, self._column_of = len(cost), np.full(len(problem.links), -1)
        self._open: set[int] = set()

    def solve(self, rows: Ints, expected_flow: Floats, before: Flows | None = None) -> Flows:
        """The best flows over these links, less those that get none. It is `before` if that leaves the same links."""
        links = self.problem.links.only(rows)
        steps = self.problem.steps.of(expected_flow, self._urgency[links.tx])
        for _ in range(2):
            flow, duals = self._run(rows, links, steps)
            if not (is_used := flow > _IDLE_FLOW * self._unit).all():
                rows, links, flow, steps = rows[is_used], links.only(is_used), flow[is_used], steps[is_used]
                if before and np.sort(rows).tobytes() == before.key:
                    return before
            expected, steps = steps, self.problem.steps.of(flow, self._urgency[links.tx])
            found = self._flows(rows, links, flow, steps, duals)
            is_as_expected = is_used.all() and np.abs(steps - expected).max() < _STEP_TOLERANCE
            if is_as_expected or (before and found.value > before.value + _FAR_WORSE * self.penalty.width):
                break
        return found

    def _flows(self, rows: Ints, links: Links, flow: Floats, steps: Floats, duals: Floats) -> Flows:
        problem, count = self.problem, self._count
        wear, fill, time = problem.loading(links, flow, steps)
        wear /= self.penalty.reference_wear
        overfill = _OVERFILL_COST * np.maximum(fill - 1 - _ROUNDING, 0)
        overtime = _OVERFILL_COST * max(0.0, time - self._time_budget - _ROUNDING)
        penalties, others = self._for_lifetime * self.penalty.of(wear) + overfill, overtime + links.change_cost.sum()
        value = penalties.sum() + _ANY_WEAR_WEIGHT * wear.sum() + others
        score = (wear.max() if self._for_lifetime else wear.sum()) * (1 + overfill.sum() + others)
        slopes, prices = _ANY_WEAR_WEIGHT - duals[:count], duals[-count:] / self._unit
        return Flows(rows, links, flow, value, score * self.penalty.reference_wear, wear, penalties, slopes, prices)

    def _run(self, rows: Ints, links: Links, steps: Floats) -> tuple[Floats, Floats]:
        self.solves += 1
        solver, wanted = self._highs, set(rows.tolist())
        for row in self._open - wanted:
            solver.changeColBounds(self._column_of[row], 0.0, 0.0)
        for row in sorted(wanted - self._open):
            if self._column_of[row] < 0:
                self._add(row)
            else:
                solver.changeColBounds(self._column_of[row], 0.0, np.inf)
        self._open = wanted
        wear, fill, time = self.problem.loading(links, np.zeros(len(rows)), steps)
        room = self.penalty.corners[0] - wear / self.penalty.reference_wear
        upper = np.concatenate([room, 1 - fill, [self._time_budget - time]])
        for row in np.flatnonzero(np.abs(upper - self._upper) > 1e-9).tolist():
            solver.changeRowBounds(row, -np.inf, upper[row])
            self._upper[row] = upper[row]
        values, duals = highs.solve(solver)
        return self._unit * values[self._column_of[rows]], duals

    def _add(self, row: int) -> None:
        links, count, unit = self.problem.links, self._count, self._unit
        tx, rx = int(links.tx[row]), int(links.rx[row])
        at_tx, at_rx = unit * self._scale[tx] * links.tx_per_flow[row], unit * self._scale[rx] * links.rx_per_flow[row]
        entries = {
            tx: at_tx,
            count + tx: unit * links.tx_fill_per_flow[row],
            2 * count: unit * links.time_per_flow[row],
            2 * count + 1 + tx: 1.0,
        }
        if rx != self.problem.network.sink:
            entries |= {rx: at_rx, 2 * count + 1 + rx: -1.0}
        cost = _ANY_WEAR_WEIGHT * (at_tx + at_rx)
        self._highs.addCol(cost, 0.0, np.inf, len(entries), list(entries), list(entries.values()))
        self._column_of[row], self._columns = self._columns, self._columns + 1
