"""The linear model's settings, and how each exact fit corrects them for the next round of a search.

They are the slotframe's length, the links' style, each node's strictness on memory and duty cycle, and the time budget,
which is the share of the slotframe that all links together may take.
"""

import numpy as np
from numpy.random import Generator

from motelife.model.plan import Objective
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.balancing import first_overload, strictness_after
from motelife.planning.real.routing.linear_model import Problem, planning_problem
from motelife.planning.real.routing.splitting import Split
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError, NodeOverloadError
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S, SELDOM_RETRYING, Fit, longest_slotframe_s
from motelife.planning.real.timetable.slotframe import active_us

Outcome = Fit | ConstraintViolationError

# Every number here is a choice.
_SAME_LENGTH = 0.01  # slotframes that differ by less than this share have one linear model
_NEARLY_FULL = 0.9  # a fill above which memory or the duty cycle is taken to restrict the routes
# A mains node takes children for nothing, but each makes its branch slower, and so the slotframe shorter. So a link
# to it must save a share of the worst wear: this over the count of nodes, and at most this.
_MAINS_CHILD_COSTS = (0.25, 0.005)
_SLOTFRAME_STEP = 0.8  # factor on the length: a shorter slotframe frees the routes, but raises the fixed costs

# The next round's time budget, as factors on the last routes' time. A larger budget allows routes that cost less
# charge, but which may need a tighter packing or not fit at all.
_OVERRUN_MARGIN = 1.06  # after a violation, divide by its excess times this, so as to land inside the limit,
_MOST_OVERRUN_DIVISOR = 1.5  # but by no more than this in one round
_COLLAPSED = 0.85  # a slotframe under this share of the longest that has fitted counts as an overrun
_MISSED_BUDGET = 1.02  # routes that take this many times the budget show that it cannot be kept
_TIGHTEST_BUDGET = 0.97  # no tighter packing is left, so aim just short of a full slotframe
_SHARED_BUDGET = 1.07  # slots are shared, and a tighter packing can absorb a little more
_UNSHARED_BUDGET = 1.1  # windows are cut short, but sharing slots can absorb more
_LATENCY_BUDGET = 0.9  # quicker paths leave more of the latency limit to the slotframe's length,
_SHORT_SLOTFRAME_SHARE = 0.85  # which is worth trying if that length is under this share of the limit

TIME_CONSTRAINTS = (Constraint.CAPACITY, Constraint.SERIAL_LINE, Constraint.LATENCY)


class ModelSettings:
    def __init__(self, network: Network, tx: Ints, rx: Ints, objective: Objective) -> None:
        self._network, self._tx, self._rx, self._objective = network, tx, rx, objective
        self.time_budget = np.inf
        self.is_restricted = False  # whether any limit has been seen to restrict the routes
        self._slotframe_s, self._style, self._strictness = longest_slotframe_s(network), Style(), np.ones(network.count)
        self._slotframe_factor = _SLOTFRAME_STEP  # inverted after each later round that finds nothing better
        self._overruns: list[float] = []  # the times of routes that did not fit
        self._longest_fitted_s = 0.0
        self._has_cost_life = False  # whether a fit has needed settings that wear even the most worn nodes more
        self._built: tuple[Style, Problem] | None = None

    @property
    def problem(self) -> Problem:
        return self.problem_near(self._slotframe_s)

    def problem_near(self, slotframe_s: float) -> Problem:
        style, problem = self._built or (None, None)
        if not problem or style != self._style or abs(problem.slotframe_s / slotframe_s - 1) > _SAME_LENGTH:
            self._built = problem = None  # on a large site it takes much memory
            problem = planning_problem(self._network, self._tx, self._rx, self._objective, slotframe_s, self._style)
            network = self._network
            if self._objective == "lifetime" and (is_mains := network.sends & ~network.on_battery).any():
                problem = problem.with_changes(
                    min(_MAINS_CHILD_COSTS[0] / network.count, _MAINS_CHILD_COSTS[1]) * is_mains.astype(float)[self._rx]
                )
            self._built = self._style, problem
        return problem.tightened(self._strictness) if (self._strictness != 1).any() else problem

    def learn_from_overload(self, violation: ConstraintViolationError, routes: Routes) -> None:
        self.is_restricted = True
        if isinstance(violation, NodeOverloadError):
            overload = first_overload(violation, routes, self._slotframe_s)
            # An overload at the shortest slotframe is ignored: it says nothing about the lengths worth planning.
            if overload.slotframe_s > MIN_SLOTFRAME_S:
                self._strictness = strictness_after(overload, routes, self._strictness)
                self._slotframe_s = overload.slotframe_s
                self._style = Style(fastest=overload.constraint is Constraint.DUTY_CYCLE)

    def learn(self, outcome: Outcome, routes: Routes, random: Generator) -> None:
        """Set the length, the style and the time budget from the outcome of fitting these routes."""
        if (
            isinstance(outcome, Fit)
            and outcome.table.slotframe_s < _COLLAPSED * self._longest_fitted_s
            and outcome.limit is Constraint.LATENCY
        ):
            # They fitted only in a packing that makes readings wait, so the length is not worth planning for.
            self.time_budget = min(self._time_of(routes), self.time_budget) / _OVERRUN_MARGIN
        elif isinstance(outcome, Fit):
            self._slotframe_s = outcome.table.slotframe_s
            self._longest_fitted_s = max(self._longest_fitted_s, self._slotframe_s)
            if factor := self._budget_factor(outcome):
                self.time_budget, self.is_restricted = factor * self._time_of(routes), True
        elif outcome.constraint in TIME_CONSTRAINTS:
            self._style = Style(fastest=True)
            self._overruns.append(time := self._time_of(routes))
            if time > _MISSED_BUDGET * self.time_budget:
                # No routes are that quick. Others that take as long as the failed ones may still fit.
                self.time_budget = random.uniform(min(self._overruns), max(self._overruns))
            else:
                divisor = min(_MOST_OVERRUN_DIVISOR, _OVERRUN_MARGIN * outcome.excess)
                self.time_budget = min(time, self.time_budget) / divisor

    def _budget_factor(self, fitted: Fit) -> float | None:
        packing, table = fitted.packing, fitted.table
        if packing.share:
            costs_life = packing.style != Style() and not packing.spares_worn
            if costs_life and not self._has_cost_life:
                self._has_cost_life = True
                return 1 / _OVERRUN_MARGIN  # a little less may fit without that
            is_tightest = packing.no_retries or packing.few_retries
            if costs_life:
                self._style = SELDOM_RETRYING if is_tightest else Style(fastest=True)
            growth_to_full = active_us(table.slotframe_s) / float(table.windows.end_us.max())
            return _TIGHTEST_BUDGET * growth_to_full if is_tightest else _SHARED_BUDGET
        if packing.short_catch_up:
            return _UNSHARED_BUDGET
        is_short = table.slotframe_s < _SHORT_SLOTFRAME_SHARE * longest_slotframe_s(self._network)
        return _LATENCY_BUDGET if fitted.limit is Constraint.LATENCY and is_short else None

    def next_slotframe(self, best: Fit, has_gained: bool) -> None:
        """The best fit's length, or another if its routes nearly fill some node's memory or duty cycle."""
        assert self._built
        problem = self._built[1]
        is_full = bool(
            Split.of(problem, best.table.routes).loading(problem).fill[self._network.sends].max() > _NEARLY_FULL
        )
        self.is_restricted |= is_full or best.limit is Constraint.MEMORY
        if self._network.scenario.frame.length_s:
            return
        if not has_gained:
            self._slotframe_factor = 1 / self._slotframe_factor
        slotframe_s = best.table.slotframe_s * (self._slotframe_factor if is_full else 1.0)
        self._slotframe_s = float(np.clip(slotframe_s, MIN_SLOTFRAME_S, longest_slotframe_s(self._network)))

    def _time_of(self, routes: Routes) -> float:
        problem = self.problem
        return Split.of(problem, routes).loading(problem).time
