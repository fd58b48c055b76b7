"""Rounds of search on the linear model, each judged by the exact budget of its timetable.

A round anneals a tree, lets nodes split their traffic where that pays, and fits the routes into a slotframe. What the
fit shows about memory, duty cycle and time sets the linear model for the next round.
"""

import itertools
from contextlib import suppress

import numpy as np

from motelife.errors import SolverError, StoppedError
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.planning.real import baselines
from motelife.planning.real.best.last_steps import finished, flatten, refine_best
from motelife.planning.real.best.model_settings import TIME_CONSTRAINTS
from motelife.planning.real.best.state import WARM_COOLING, SearchState
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.routes import routes_from_flows
from motelife.planning.real.routing import splitting
from motelife.planning.real.routing.balancing import balanced
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.routing.linear_model import Loading, Problem, shortest_path_tree
from motelife.planning.real.routing.splitting import Split
from motelife.planning.real.routing.trees import Tree
from motelife.planning.real.timetable.constraints import (
    Constraint,
    ConstraintViolationError,
    NodeOverloadError,
    sink_memory_violation,
)
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S, PACKINGS, Fit, longest_slotframe_s

# Every number below is a choice. None decides whether a plan is valid, since each candidate is checked exactly.

# When to stop. More rounds take more time, and may find a longer life.
_LEAST_GAIN = 0.003  # share of the score: a round that gains less has made no progress
_PATIENCE = 2  # such rounds in a row that end the search; one more while a limit restricts the routes
_FREE_NODE_ROUNDS = 100  # rounds × nodes while no limit restricts the routes; further rounds are then only fresh starts
_NODE_ROUNDS = 200  # and while one does
_ROUNDS = (2, 4)  # the range to which that count is clipped
_NODE_ROUNDS_WITHOUT_FIT = 200  # the same two while no routes have fitted, since a refusal is worse than a wait
_ROUNDS_WITHOUT_FIT = (6, 12)
_MOST_NODE_ROUNDS_WITHOUT_FIT = 30_000  # but a very large site stops here,
_HOPELESS_OVERRUN = 1.5  # or once its slots overrun by this: further rounds win back only a few percent
_ROUNDS_OVER_THE_DUTY_CYCLE = 3  # on a slow radio, any site stops here if all its routes have overrun that so far

# The effort in one round. More takes more time, and searches more routes.
_SOLVES_PER_NODE = 30  # linear programs solved while splitting: more nodes have more links to try,
_MOST_SOLVES = 1100  # up to this many,
_NODE_SOLVES = 150_000  # and up to this many solves × nodes, as each solve gets slower
_NODE_FITS = 20  # split routes fitted exactly × nodes: exact fits are slow, so only a tiny site gets many,
_LEAST_FITS = 3  # but any gets three, as the linear model may rank them wrongly
_SHORT_HOP_EXPONENT = 3  # on a link's cost, for the second round's tree; a higher one gives shorter hops
_WARM_SOLVES = 180  # from routes that are good already
_SPLIT_TRIES = 2  # searches from one start,
_DISAPPOINTING = 1.03  # while the best exact score is over this many times what the linear model promised
_HOPELESS = 1.25  # routes whose modelled score is this many times the best's are not fitted


class Search:
    """One search, afresh or from earlier routes. `tx` and `rx` are all usable links."""

    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options) -> None:
        self.network, self.options, self._tx, self._rx = network, options, tx, rx
        self._state = SearchState(network, tx, rx, options)
        self._settings = self._state.settings
        self._rows = tx[:0]  # of the last tree
        self._is_unbeatable = False  # whether no routes do better in the linear model

    def run(self) -> list[Fit]:
        """Never worse than min-energy. If nothing fits, raises the violation with the least excess."""
        if violation := sink_memory_violation(self.network):
            raise violation
        with suppress(StoppedError):
            self._run_rounds()
        return finished(self._state)

    def _run_rounds(self) -> None:
        state = self._state
        self.options.on_progress(f"weighing {len(self._tx):,} links")
        state.require_time()
        problem = self._settings.problem
        state.require_time()
        lengths = baselines.charge_per_flow(problem.smoothed())
        thrifty = _score(
            Tree(problem, shortest_path_tree(self.network, problem.links, lengths)).loading, problem.objective
        )
        self._rows, without_progress = _first_tree(problem, lengths), 0
        for number in itertools.count():
            before = state.fits[0].score if state.fits else np.inf
            self._run_round(number)
            if state.fits:
                without_progress = 0 if state.fits[0].score < (1 - _LEAST_GAIN) * before else without_progress + 1
            if self._is_done(number + 1, without_progress):
                break
        state.require_time()
        if not state.fits or (thrifty < _HOPELESS * state.fits[0].score and not self.options.should_stop()):
            state.fitted(baselines.min_energy_tree(self.network, self._tx, self._rx))
        flatten(state)
        if not self._is_far_over_the_duty_cycle():
            refine_best(state)

    def run_from(self, earlier: EarlierRoutes, change_cost: float = 0.0) -> list[Fit]:
        """A short search from good routes, in which a link that they lack must save this share of the worst wear."""
        with suppress(StoppedError):
            self._run_rounds_from(earlier, change_cost)
        return finished(self._state)

    def _run_rounds_from(self, earlier: EarlierRoutes, change_cost: float) -> None:
        state = self._state
        settings = self._settings
        problem = settings.problem_near(min(earlier.slotframe_s, longest_slotframe_s(self.network)))
        start, is_change = earlier.carried_over(problem, baselines.charge_per_flow(problem))
        outcome, change_costs = state.fitted(start), np.where(is_change, change_cost, 0.0)
        for _ in range(_ROUNDS[1]):
            settings.learn(outcome, start, state.random)
            problem = settings.problem
            split = Split.of(problem, start)
            is_tree = len(split.rows) < self.network.count
            if state.fits and is_tree and not settings.is_restricted and Tree(problem, split.rows).is_unbeatable():
                break
            if state.can_split:
                self._split(problem, split, settings.time_budget, change_costs)
            if not state.can_split or not state.fits or problem.urgency.any():
                tree = Tree(problem.with_changes(change_costs), split.rows[start.main_link[self.network.sends]])
                outcome = state.fitted(start := state.routes_of(state.annealed(tree, WARM_COOLING)))
            if state.fits or self.options.should_stop():
                break

    def _is_done(self, rounds: int, rounds_without_progress: int) -> bool:
        count = self.network.count
        if self.options.should_stop() or self._is_unbeatable:
            return True
        if rounds >= _ROUNDS_OVER_THE_DUTY_CYCLE and self._is_far_over_the_duty_cycle():
            return True
        if not self._state.fits:
            most = int(np.clip(_NODE_ROUNDS_WITHOUT_FIT // count, *_ROUNDS_WITHOUT_FIT))
            if most <= (affordable := _MOST_NODE_ROUNDS_WITHOUT_FIT // count):
                return rounds >= most
            return rounds >= affordable or _is_hopeless(self._state.violations[-1][0])
        if not self._settings.is_restricted:
            return rounds >= min(_FREE_NODE_ROUNDS // count, _ROUNDS[1]) or rounds_without_progress >= _PATIENCE
        return rounds >= np.clip(_NODE_ROUNDS // count, *_ROUNDS) or rounds_without_progress > _PATIENCE

    def _is_far_over_the_duty_cycle(self) -> bool:
        """Where airtime is dear that is the usual refusal, and each remedy that is tried would repeat the search."""
        state = self._state
        return (
            self.network.has_dear_airtime
            and not state.fits
            and all(
                each.constraint is Constraint.DUTY_CYCLE and each.excess > _HOPELESS_OVERRUN
                for each, _ in state.violations
            )
        )

    def _run_round(self, number: int) -> None:
        state = self._state
        settings, best_before = self._settings, next(iter(state.fits), None)
        problem, cooling = settings.problem, WARM_COOLING * (number > 0 and not state.can_split)
        if number == 1 and state.fits and state.fits[0].packing == PACKINGS[0] and state.can_split:
            # A leaf that gains a child must send more beacons, so single moves seldom lead from long hops to short
            # ones. The second round therefore starts from a tree of short hops.
            self._rows = _first_tree(problem, problem.links.tx_per_flow**_SHORT_HOP_EXPONENT)
        self.options.on_progress(f"searching for routes, round {number + 1}")
        tree = state.annealed(Tree(problem, self._rows), cooling)
        self._rows, routes, fill = tree.rows, state.routes_of(tree), tree.loading.fill.max()
        time_budget, outcome = settings.time_budget, state.fitted(routes)
        settings.learn(outcome, routes, state.random)
        # Splitting adds links, which cannot help a tree that lacks time.
        lacks_time = not isinstance(outcome, Fit) and outcome.constraint in TIME_CONSTRAINTS
        may_gain = problem.objective == "lifetime" or not isinstance(outcome, Fit) or fill > 1
        self._is_unbeatable = isinstance(outcome, Fit) and not settings.is_restricted and tree.is_unbeatable()
        if state.can_split and may_gain and not lacks_time and not self._is_unbeatable:
            # A tree that overloads a node gets a short slotframe, which split routes may not need.
            if not isinstance(outcome, Fit) or (outcome.table.slotframe_s < problem.slotframe_s and fill <= 1):
                problem = settings.problem
            self._split(problem, Split.of(problem, routes), time_budget, None)
        if state.fits:
            settings.next_slotframe(state.fits[0], not number or state.fits[0] is not best_before)

    def _split(self, problem: Problem, start: Split, time_budget: float, change_cost: Floats | None) -> None:
        """Search for routes in which nodes split their traffic, and fit the best. A `change_cost` marks a good start.

        If the exact limits prove stricter than the linear model, it searches again under tighter ones.
        """
        state = self._state
        count, objective, stop = self.network.count, self.options.objective, self.options.should_stop
        is_warm, start_time = change_cost is not None, start.loading(problem).time
        time_budget = max(time_budget, start_time)
        for _ in range(_SPLIT_TRIES):
            if stop():
                return
            solves = _WARM_SOLVES if is_warm else min(_SOLVES_PER_NODE * count, _MOST_SOLVES, _NODE_SOLVES // count)
            priced = problem if change_cost is None else problem.with_changes(change_cost)
            try:
                found = splitting.split(priced, start, solves, time_budget, state.random, stop, is_warm)
            except SolverError:  # the start has been fitted already
                return
            outcomes = [
                state.fitted(
                    routes_from_flows(self.network, self._tx[each.rows], self._rx[each.rows], each.flow).loaded()
                )
                for each in found[: 1 if is_warm or stop() else max(_LEAST_FITS, _NODE_FITS // count)]
            ]
            best = min((each for each in outcomes if isinstance(each, Fit)), key=lambda each: each.score, default=None)
            if best and not stop():
                best = state.keep(balanced(best, self.options, PACKINGS, prune=True))
            promised = found[0].loading(problem)
            hoped_for = _score(promised, objective) * _DISAPPOINTING
            if state.fits and state.fits[0].score < hoped_for:
                return
            self._settings.is_restricted = True
            if isinstance(outcomes[0], NodeOverloadError):
                problem, start, is_warm = self._settings.problem, found[0], True
            elif promised.time > start_time and not (best and best.limit is Constraint.MEMORY):
                time_budget = (start_time + promised.time) / 2
            else:
                return


def _is_hopeless(violation: ConstraintViolationError) -> bool:
    """An overload even at the shortest slotframe teaches the linear model nothing, so the next round is the same."""
    if isinstance(violation, NodeOverloadError):
        return violation.slotframe_s <= MIN_SLOTFRAME_S
    return violation.constraint is Constraint.CAPACITY and violation.excess > _HOPELESS_OVERRUN


def _first_tree(problem: Problem, lengths: Floats) -> Ints:
    """The shortest paths, over only as many of the sink's links as it can hold: those that wear their senders least."""
    links, lengths = problem.links, lengths.copy()
    rows = np.flatnonzero(links.rx == problem.network.sink)
    rows = rows[np.argsort((links.tx_per_flow * problem.wear_per_ma[links.tx])[rows], kind="stable")]
    lengths[rows[np.cumsum(links.rx_fill_fixed[rows]) > 1 + 1e-9]] += lengths.max() * problem.network.count
    return shortest_path_tree(problem.network, links, lengths)


def _score(loading: Loading, objective: Objective) -> float:
    return float(loading.wear.max() if objective == "lifetime" else loading.wear.sum())
