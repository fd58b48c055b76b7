"""The method `best`: rounds of search on the linear model, each judged by the exact budget of its timetable.

A round anneals a tree, lets nodes split their traffic where that pays, and fits the routes into a slotframe. What the
fit shows about memory, duty cycle and time sets the linear model for the next round.
"""

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from motelife.errors import SolverError, StoppedError
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.planning.real import baselines
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing import splitting
from motelife.planning.real.routing.balancing import balanced, solved_on
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.routing.linear_model import Loading, Problem, distances, shortest_path_tree
from motelife.planning.real.routing.model_settings import TIME_CONSTRAINTS, ModelSettings, Outcome
from motelife.planning.real.routing.refining import refine
from motelife.planning.real.routing.splitting import Split
from motelife.planning.real.routing.trees import Tree, anneal
from motelife.planning.real.timetable.constraints import (
    Constraint,
    ConstraintViolationError,
    NodeOverloadError,
    sink_memory_violation,
)
from motelife.planning.real.timetable.fitting import PACKINGS, UNSHARED, Fit, fit, longest_slotframe_s
from motelife.planning.real.timetable.window_sizes import Packing

# Every number below is a choice. None decides whether a plan is valid, since each candidate is checked exactly.

# When to stop. More rounds take more time, and may find a longer life.
_LEAST_GAIN = 0.003  # share of the score: a round that gains less has made no progress
_PATIENCE = 2  # such rounds in a row that end the search; one more while a limit restricts the routes
_FREE_NODE_ROUNDS = 100  # rounds × nodes while no limit restricts the routes; further rounds are then only fresh starts
_NODE_ROUNDS = 200  # and while one does
_ROUNDS = (2, 4)  # the range to which that count is clipped
_NODE_ROUNDS_WITHOUT_FIT = 200  # the same two while no routes have fitted, since a refusal is worse than a wait
_ROUNDS_WITHOUT_FIT = (6, 12)
_MOST_NODE_ROUNDS_WITHOUT_FIT = 30_000  # but a very large site stops here
_MOST_NODES_TO_FIT_ANYWAY = 2000  # a fit of no more is quick, so a search that is stopped still ends with one

# The effort in one round. More takes more time, and searches more routes.
_SWEEPS = 50  # of annealing, where splitting follows,
_SWEEPS_WITHOUT_SPLITTING = 80  # and where it does not
_MOST_NODES_TO_SPLIT = 400  # relays of larger sites carry so many nodes that moving whole ones is fine enough
_SOLVES_PER_NODE = 30  # linear programs solved while splitting: more nodes have more links to try,
_MOST_SOLVES = 1100  # up to this many,
_NODE_SOLVES = 150_000  # and up to this many solves × nodes, as each solve gets slower
_NODE_FITS = 20  # split routes fitted exactly × nodes: exact fits are slow, so only a tiny site gets many,
_LEAST_FITS = 3  # but any gets three, as the linear model may rank them wrongly
_SHORT_HOP_EXPONENT = 3  # on a link's cost, for the second round's tree; a higher one gives shorter hops
_WARM_COOLING = 0.5  # the share of the annealing that a good tree skips
_WARM_SOLVES = 180  # from routes that are good already
_SPLIT_TRIES = 2  # searches from one start,
_DISAPPOINTING = 1.03  # while the best exact score is over this many times what the linear model promised
_NEARLY_LONGEST = 0.99  # share of the longest slotframe, under which a flatter tree is tried,
_DETOUR_COST = 0.005  # in which a needless hop must save this share of the worst wear
_NODE_REFINING_FITS = 2400  # exact fits × nodes in the last step,
_LEAST_REFINING_FITS = 18  # which a site that would get fewer goes without
_CLOSE = 1.06  # routes of another shape are refined too, if their score is under this many times the best
_SHORT_SLOTFRAME = 0.9  # share of the longest allowed, under which that step may gain by a longer one
_HOPELESS = 1.25  # routes whose modelled score is this many times the best's are not fitted


class Search:
    """The fits found so far, and what one round passes to the next. `tx` and `rx` are all usable links."""

    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options) -> None:
        self.network, self.options, self._tx, self._rx = network, options, tx, rx
        self.fits: list[Fit] = []  # the best first
        self._violations: list[tuple[ConstraintViolationError, Routes]] = []
        self._random = np.random.default_rng(options.seed)
        self._settings = ModelSettings(network, tx, rx, options.objective)
        self._tried: dict[bytes, Outcome] = {}
        self._rows = tx[:0]  # of the last tree
        self._is_unbeatable = False  # whether no routes do better in the linear model
        self._can_split = network.count <= min(len(tx), _MOST_NODES_TO_SPLIT)

    def run(self) -> list[Fit]:
        """Never worse than min-energy. If nothing fits, raises the violation with the least excess."""
        if violation := sink_memory_violation(self.network):
            raise violation
        with suppress(StoppedError):
            self._run_rounds()
        return self._finished()

    def _run_rounds(self) -> None:
        self.options.on_progress(f"weighing {len(self._tx):,} links")
        if self._gives_up():
            return
        problem = self._settings.problem
        if self._gives_up():
            return
        lengths = baselines.charge_per_flow(problem.smoothed())
        thrifty = _score(
            Tree(problem, shortest_path_tree(self.network, problem.links, lengths)).loading, problem.objective
        )
        self._rows, without_progress = _first_tree(problem, lengths), 0
        for number in itertools.count():
            before = self.fits[0].score if self.fits else np.inf
            self._run_round(number)
            if self.fits:
                without_progress = 0 if self.fits[0].score < (1 - _LEAST_GAIN) * before else without_progress + 1
            if self._is_done(number + 1, without_progress):
                break
        if self._gives_up():
            return
        if not self.fits or (thrifty < _HOPELESS * self.fits[0].score and not self.options.should_stop()):
            self._try(baselines.min_energy_tree(self.network, self._tx, self._rx))
        self._flatten()
        self._refine()

    def run_from(self, earlier: EarlierRoutes, change_cost: float = 0.0) -> list[Fit]:
        """A short search from good routes, in which a link that they lack must save this share of the worst wear."""
        with suppress(StoppedError):
            self._run_rounds_from(earlier, change_cost)
        return self._finished()

    def _run_rounds_from(self, earlier: EarlierRoutes, change_cost: float) -> None:
        settings = self._settings
        problem = settings.problem_near(min(earlier.slotframe_s, longest_slotframe_s(self.network)))
        start, is_change = earlier.carried_over(problem, baselines.charge_per_flow(problem))
        outcome, change_costs = self._try(start), np.where(is_change, change_cost, 0.0)
        for _ in range(_ROUNDS[1]):
            settings.learn(outcome, start, self._random)
            problem = settings.problem
            split = Split.of(problem, start)
            is_tree = len(split.rows) < self.network.count
            if self.fits and is_tree and not settings.is_restricted and Tree(problem, split.rows).is_unbeatable():
                break
            if self._can_split:
                self._split(problem, split, settings.time_budget, change_costs)
            if not self._can_split or not self.fits or problem.urgency.any():
                tree = Tree(problem.with_changes(change_costs), split.rows[start.main_link[self.network.sends]])
                outcome = self._try(start := self._routes(self._annealed(tree, _WARM_COOLING)))
            if self.fits or self.options.should_stop():
                break

    def _is_done(self, rounds: int, rounds_without_progress: int) -> bool:
        count = self.network.count
        if self.options.should_stop() or self._is_unbeatable:
            return True
        if not self.fits:
            most = int(np.clip(_NODE_ROUNDS_WITHOUT_FIT // count, *_ROUNDS_WITHOUT_FIT))
            return rounds >= min(most, _MOST_NODE_ROUNDS_WITHOUT_FIT // count)
        if not self._settings.is_restricted:
            return rounds >= min(_FREE_NODE_ROUNDS // count, _ROUNDS[1]) or rounds_without_progress >= _PATIENCE
        return rounds >= np.clip(_NODE_ROUNDS // count, *_ROUNDS) or rounds_without_progress > _PATIENCE

    def _run_round(self, number: int) -> None:
        settings, best_before = self._settings, next(iter(self.fits), None)
        problem, cooling = settings.problem, _WARM_COOLING * (number > 0 and not self._can_split)
        if number == 1 and self.fits and self.fits[0].packing == PACKINGS[0] and self._can_split:
            # A leaf that gains a child must send more beacons, so single moves seldom lead from long hops to short
            # ones. The second round therefore starts from a tree of short hops.
            self._rows = _first_tree(problem, problem.links.tx_per_flow**_SHORT_HOP_EXPONENT)
        self.options.on_progress(f"searching for routes, round {number + 1}")
        tree = self._annealed(Tree(problem, self._rows), cooling)
        self._rows, routes, fill = tree.rows, self._routes(tree), tree.loading.fill.max()
        time_budget, outcome = settings.time_budget, self._try(routes)
        settings.learn(outcome, routes, self._random)
        lacks_time = (
            not isinstance(outcome, Fit) and outcome.constraint in TIME_CONSTRAINTS
        )  # more links would not help
        may_gain = problem.objective == "lifetime" or not isinstance(outcome, Fit) or fill > 1
        self._is_unbeatable = isinstance(outcome, Fit) and not settings.is_restricted and tree.is_unbeatable()
        if self._can_split and may_gain and not lacks_time and not self._is_unbeatable:
            # A tree that overloads a node gets a short slotframe, which split routes may not need.
            if not isinstance(outcome, Fit) or (outcome.table.slotframe_s < problem.slotframe_s and fill <= 1):
                problem = settings.problem
            self._split(problem, Split.of(problem, routes), time_budget, None)
        if self.fits:
            settings.next_slotframe(self.fits[0], not number or self.fits[0] is not best_before)

    def _annealed(self, tree: Tree, cooling: float) -> Tree:
        sweeps = round((_SWEEPS if self._can_split else _SWEEPS_WITHOUT_SPLITTING) * (1 - cooling))
        return anneal(tree, sweeps, self._settings.time_budget, self._random, self.options.should_stop, cooling)

    def _routes(self, tree: Tree) -> Routes:
        return Routes(self.network, self._tx[tree.rows], self._rx[tree.rows], np.ones(len(tree.rows)))

    def _split(self, problem: Problem, start: Split, time_budget: float, change_cost: Floats | None) -> None:
        """Search for routes in which nodes split their traffic, and fit the best. A `change_cost` marks a good start.

        If the exact limits prove stricter than the linear model, it searches again under tighter ones.
        """
        count, objective, stop = self.network.count, self.options.objective, self.options.should_stop
        is_warm, start_time = change_cost is not None, start.loading(problem).time
        time_budget = max(time_budget, start_time)
        for _ in range(_SPLIT_TRIES):
            if stop():
                return
            solves = _WARM_SOLVES if is_warm else min(_SOLVES_PER_NODE * count, _MOST_SOLVES, _NODE_SOLVES // count)
            problem = problem if change_cost is None else problem.with_changes(change_cost)
            try:
                found = splitting.split(problem, start, solves, time_budget, self._random, stop, is_warm)
            except SolverError:  # the start has been fitted already
                return
            outcomes = [
                self._try(routes_from_flows(self.network, self._tx[each.rows], self._rx[each.rows], each.flow).loaded())
                for each in found[: 1 if is_warm or stop() else max(_LEAST_FITS, _NODE_FITS // count)]
            ]
            best = min((each for each in outcomes if isinstance(each, Fit)), key=lambda each: each.score, default=None)
            if best and not stop():
                best = self._keep(balanced(best, objective, PACKINGS, prune=True))
            promised = found[0].loading(problem)
            hoped_for = _score(promised, objective) * _DISAPPOINTING
            if self.fits and self.fits[0].score < hoped_for:
                return
            self._settings.is_restricted = True
            if isinstance(outcomes[0], NodeOverloadError):
                problem, start, is_warm = self._settings.problem, found[0], True
            elif promised.time > start_time and not (best and best.limit is Constraint.MEMORY):
                time_budget = (start_time + promised.time) / 2
            else:
                return

    def _flatten(self) -> None:
        """Try the best tree with fewer hops. A detour that helps no worn node only makes readings wait longer."""
        network, best = self.network, next(iter(self.fits), None)
        if not best or best.limit is not Constraint.LATENCY or not self._can_split or self.options.should_stop():
            return
        routes, slotframe_s = best.table.routes, best.table.slotframe_s
        if len(routes.tx) < network.count and slotframe_s < _NEARLY_LONGEST * longest_slotframe_s(network):
            problem = self._settings.problem_near(slotframe_s)
            hops = distances(network, problem.links, np.ones(len(self._tx)))
            problem = problem.with_changes(_DETOUR_COST * (hops[self._rx] + 1 - hops[self._tx]))
            self._try(self._routes(self._annealed(Tree(problem, Split.of(problem, routes).rows), _WARM_COOLING)))

    def _refine(self) -> None:
        """Judge small changes by exact fits, if nothing fits yet or the routes' shape holds the slotframe back."""
        network, settings, fits = self.network, self._settings, _NODE_REFINING_FITS // self.network.count
        if self.fits:
            table = self.fits[0].table
            is_short = table.slotframe_s < _SHORT_SLOTFRAME * longest_slotframe_s(network)
            is_held_back = self.fits[0].packing.short_catch_up or (
                is_short and self.fits[0].limit is Constraint.LATENCY
            )
            if not is_held_back and not (network.scenario.frame.length_s and settings.is_restricted):
                return
            problem, starts = settings.problem_near(table.slotframe_s), _unlike(self.fits)
            # Shared slots take long to lay out, and seldom pay where the best routes do without.
            packings = PACKINGS if self.fits[0].packing.share else UNSHARED
        else:
            problem, starts = settings.problem, [min(self._violations, key=lambda each: each[0].excess)[1]]
            packings = PACKINGS
        if fits < _LEAST_REFINING_FITS or not self._can_split or self.options.should_stop():
            return
        self.options.on_progress("refining the routes")
        with suppress(SolverError):
            for start in starts:
                refine(
                    problem,
                    start,
                    fits // len(starts),
                    partial(self._try, packings=packings),
                    self._random,
                    self.options.should_stop,
                )
        if self.fits and not self.options.should_stop():
            self._keep(balanced(self.fits[0], self.options.objective, PACKINGS, prune=True))

    def _finished(self) -> list[Fit]:
        """The fits, after two last improvements of the best.

        Where a limit restricts its flows, they are solved again, which may do better at a slotframe length that no
        round has tried. And links that share slots get only the power that the others in their slot make necessary.
        """
        if not self.fits:
            if self.options.should_stop():
                raise StoppedError("Stopped before any routes had fitted the slotframe. Allow more time.")
            raise min(self._violations, key=lambda each: each[0].excess)[0]
        routes, objective = self.fits[0].table.routes, self.options.objective
        if len(routes.tx) >= self.network.count and self._settings.is_restricted and not self.options.should_stop():
            with suppress(ConstraintViolationError, SolverError):
                self._keep(solved_on(self.network, routes.tx, routes.rx, objective, PACKINGS, prune=True))
        table, packing = self.fits[0].table, self.fits[0].packing
        if packing.share and not self.options.should_stop():
            style = Style(packing.style.fastest, packing.style.headroom_db)
            packings = [replace(packing, fixed_slots=table.slots, style=style)]
            with suppress(ConstraintViolationError, StoppedError):
                self._keep(fit(table.routes, objective, packings, None, self._gives_up))
        return self.fits

    def _try(self, routes: Routes, packings: Sequence[Packing] = PACKINGS) -> Outcome:
        """Fit the routes, once only."""
        key = routes.tx.tobytes() + routes.rx.tobytes() + routes.share.tobytes()
        if key not in self._tried:
            try:
                self._tried[key] = self._keep(fit(routes, self.options.objective, packings, None, self._gives_up))
            except ConstraintViolationError as violation:
                self._tried[key] = violation
                self._violations.append((violation, routes))
                self._settings.learn_from_overload(violation, routes)
        return self._tried[key]

    def _gives_up(self) -> bool:
        return self.network.count > _MOST_NODES_TO_FIT_ANYWAY and self.options.should_stop()

    def _keep(self, fitted: Fit) -> Fit:
        if not any(fitted is each for each in self.fits):
            self.fits = sorted([*self.fits, fitted], key=lambda each: each.score)
            if self.fits[0] is fitted:
                for_lifetime = self.options.objective == "lifetime"
                self.options.on_progress(
                    f"lifetime {1 / fitted.score / 86_400:,.1f} days"
                    if for_lifetime
                    else f"total drain {fitted.score:.4g} mA"
                )
        return fitted


def _first_tree(problem: Problem, lengths: Floats) -> Ints:
    """The shortest paths, over only as many of the sink's links as it can hold: those that wear their senders least."""
    links, lengths = problem.links, lengths.copy()
    rows = np.flatnonzero(links.rx == problem.network.sink)
    rows = rows[np.argsort((links.tx_per_flow * problem.wear_per_ma[links.tx])[rows], kind="stable")]
    lengths[rows[np.cumsum(links.rx_fill_fixed[rows]) > 1 + 1e-9]] += lengths.max() * problem.network.count
    return shortest_path_tree(problem.network, links, lengths)


def _unlike(fits: list[Fit]) -> list[Routes]:
    """The best routes, and the best of a few other shapes that come close: those with other numbers of hops."""
    by_shape: dict[int, Routes] = {}
    for fitted in fits:
        if fitted.score < _CLOSE * fits[0].score:
            by_shape.setdefault(int(fitted.table.routes.depth.max()), fitted.table.routes)
    return list(by_shape.values())


def _score(loading: Loading, objective: Objective) -> float:
    return float(loading.wear.max() if objective == "lifetime" else loading.wear.sum())
