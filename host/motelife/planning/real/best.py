"""The method `best`: rounds of search over linear costs, each judged by the exact budget of its timetable.

A round anneals a tree, lets nodes split their traffic where that pays, and fits the result into a frame. What the frame
ran into (memory, the duty cycle, time) sets the next round's frame length and its allowance of air time.
"""

from contextlib import suppress
from dataclasses import replace
from random import Random

import numpy as np

from motelife.errors import MotelifeError
from motelife.model.options import Options
from motelife.planning.real import baselines
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing import splitting, trees
from motelife.planning.real.routing.balancing import balanced, solved_on, strictness_after
from motelife.planning.real.routing.linear_model import (
    Problem,
    distances,
    least_per_sender,
    planning_problem,
    priced,
    shortest_path_tree,
)
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError, NodeOverloadError
from motelife.planning.real.timetable.fitting import MIN_FRAME_S, PACKINGS, SELDOM_RETRYING, Fit, fit, longest_frame_s
from motelife.planning.real.upper_bound import Bound

_CLOSE_ENOUGH = 0.005  # of the bound
_GAIN = 0.003  # a round that gains less counts as idle
_IDLE_ROUNDS = 2
_ROUNDS = (3, 6)  # at most, on the largest sites and on small ones
_NODE_ROUNDS = 240  # between those, the rounds times the nodes
_RETREATS = 3  # further rounds, while no routes have fitted
_MOST_NODES_TO_SPLIT = 400  # relays of larger sites carry so many nodes that moving whole ones is fine enough
_TIME_CONSTRAINTS = (Constraint.CAPACITY, Constraint.SERIAL_LINE, Constraint.LATENCY)


def search(network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> Fit:
    """Never worse than min-energy. Raises the mildest violation if nothing fits."""
    state = _Search(network, tx, rx, options, bound)
    most_rounds, idle = int(np.clip(_NODE_ROUNDS // network.count, *_ROUNDS)), 0
    for number in range(most_rounds + _RETREATS):
        if state.is_done() or idle == _IDLE_ROUNDS or (state.has_fitted and number >= most_rounds):
            break
        before = state.best.score if state.best else np.inf
        state.run_round(number)
        if state.best and state.has_fitted:
            idle = 0 if state.best.score < (1 - _GAIN) * before else idle + 1
    if state.best:
        state.polish()
        return state.best
    if options.should_stop():
        raise MotelifeError("Stopped before any routes had fitted the frame. Allow more time.")
    raise min(state.violations, key=lambda violation: violation.excess)


class _Search:
    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> None:
        self.network, self.options, self.bound = network, options, bound
        self.best: Fit | None = None
        self.violations: list[ConstraintViolationError] = []
        self.has_fitted = False  # some searched routes have, and not only the baseline's
        self._random = Random(options.seed)
        self._frame_s, self._style, self._time_budget = longest_frame_s(network), Style(), np.inf
        # Where memory binds, a shorter frame frees the routes. This step turns round when it stops paying.
        self._frame_factor = 0.8
        self._strictness = np.ones(network.count)
        self._tried: dict[bytes, Fit | ConstraintViolationError] = {}
        problem = planning_problem(network, tx, rx, options.objective, self._frame_s, self._style)
        problem = problem.only(_shortlist(problem, bound))
        self._tx, self._rx = problem.links.tx, problem.links.rx
        self._tree = shortest_path_tree(network, problem.links, baselines.charge_per_flow(problem))
        self._learn(self._try(baselines.min_energy_tree(network, tx, rx)), trees.Tree(problem, self._tree).state()[2])

    def is_done(self) -> bool:
        is_close = self.best and self.bound and self.best.score * self.bound.most * (1 - _CLOSE_ENOUGH) <= 1
        return bool(is_close) or self.options.should_stop()

    def run_round(self, number: int) -> None:
        network, options, best_before = self.network, self.options, self.best
        problem = planning_problem(network, self._tx, self._rx, options.objective, self._frame_s, self._style)
        problem = problem.tightened(self._strictness)
        if number == 1 and self.best and self.best.packing == PACKINGS[0]:
            # A first child costs a node its leaf's quiet, so single moves seldom lead from long hops to short ones.
            self._tree = shortest_path_tree(network, problem.links, problem.links.tx_per_flow**3)
        sweeps = int(np.clip(40_000 / network.count, 18, 120))
        tree = self._tree = trees.anneal(
            problem, self._tree, min(sweeps, 8 * network.count), self._time_budget, self._random, options.should_stop
        )
        wear, fill, time = trees.Tree(problem, tree).state()
        outcomes = [self._try(Routes(network, self._tx[tree], self._rx[tree], np.ones(len(tree))))]
        can_split = network.count <= min(len(self._tx), _MOST_NODES_TO_SPLIT)
        if can_split and (options.objective == "lifetime" or fill.max() > 1) and not self.is_done():
            outcomes += self._split(problem.with_relays(self._rx[tree]), float(wear.max()))
        self.has_fitted |= any(isinstance(outcome, Fit) for outcome in outcomes)
        self._learn(outcomes[0], time)
        if self.best and not network.scenario.frame.length_s:
            if number and self.best is best_before:
                self._frame_factor = 1 / self._frame_factor
            frame_s = self.best.table.frame_s * (self._frame_factor if fill.max() > 0.9 else 1.0)
            self._frame_s = float(np.clip(frame_s, MIN_FRAME_S, longest_frame_s(network)))

    def polish(self) -> None:
        """Solve again on the best links, which may do better in a frame that no round has tried. Then give links
        that share slots only the power that their actual neighbours call for."""
        assert self.best
        routes = self.best.table.routes
        if len(routes.tx) >= self.network.count and not self.is_done():
            with suppress(ConstraintViolationError):
                self._keep(solved_on(self.network, routes.tx, routes.rx, self.options.objective, PACKINGS, prune=True))
        table, packing = self.best.table, self.best.packing
        if packing.share:
            style = Style(packing.style.fastest, packing.style.headroom_db)
            with suppress(ConstraintViolationError):
                kept = replace(packing, fixed_slots=table.slots, style=style)
                self._keep(fit(table.routes, self.options.objective, [kept]))

    def _learn(self, outcome: Fit | ConstraintViolationError, time: float) -> None:
        """Set the allowance of air time from how a tree that takes `time` of the frame has fared."""
        if isinstance(outcome, ConstraintViolationError):
            if outcome.constraint in _TIME_CONSTRAINTS:
                self._time_budget = min(time, self._time_budget) / min(1.5, 1.06 * outcome.excess)
                self._style = Style(fastest=True)
        elif outcome.packing.share:
            table, style = outcome.table, outcome.packing.style
            is_tightest = outcome.packing.bare or outcome.packing.thin or style.headroom_db > 0
            spare = 1e6 * table.frame_s / table.windows.end_us.max()
            self._time_budget = time * (0.97 * spare if is_tightest else 1.07)
            self._style = SELDOM_RETRYING if is_tightest else Style(fastest=True)
        elif outcome.packing.lean:
            self._time_budget = time * 1.1
        elif outcome.limit is Constraint.LATENCY and outcome.table.frame_s < 0.85 * self.network.max_latency_s:
            self._time_budget = time * 0.9  # quicker paths leave more of the latency to the frame

    def _split(self, problem: Problem, reference_wear: float) -> list[Fit | ConstraintViolationError]:
        solves = min(20 * self.network.count, 1200, 120_000 // self.network.count)
        found = splitting.split(
            problem, self._tree, reference_wear, solves, self._time_budget, self._random, self.options.should_stop
        )
        outcomes = [
            self._try(routes_from_flows(self.network, self._tx[rows], self._rx[rows], flow).loaded())
            for rows, flow in found[: max(2, 20 // self.network.count)]
        ]
        fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
        if fits and not self.is_done():
            self._keep(balanced(min(fits, key=lambda each: each.score), self.options.objective, PACKINGS, prune=True))
        return outcomes

    def _try(self, routes: Routes) -> Fit | ConstraintViolationError:
        key = routes.tx.tobytes() + routes.rx.tobytes() + routes.share.tobytes()
        if key not in self._tried:
            try:
                self._tried[key] = fitted = fit(routes, self.options.objective)
                self._keep(fitted)
            except ConstraintViolationError as violation:
                self._tried[key] = violation
                self.violations.append(violation)
                # Memory that is short even in the shortest frame says nothing about the frames that matter.
                if isinstance(violation, NodeOverloadError) and violation.frame_s > MIN_FRAME_S:
                    self._strictness = strictness_after(violation, routes, self._strictness)
                    self._frame_s, self._style = (
                        violation.frame_s,
                        Style(fastest=violation.constraint is Constraint.DUTY_CYCLE),
                    )
        return self._tried[key]

    def _keep(self, fitted: Fit) -> None:
        if self.best and self.best.score <= fitted.score:
            return
        self.best = fitted
        if self.bound:
            days, most_days = 1 / fitted.score / 86_400, self.bound.most / 86_400
            self.options.on_progress(f"lifetime {days:,.1f} days, of at most {most_days:,.1f}")
        else:
            self.options.on_progress(f"total drain {fitted.score:.4g} mA")


def _shortlist(problem: Problem, bound: Bound | None) -> Ints:
    """For each node, the few links that look best by charge, by air time and by the bound's prices."""
    network, links = problem.network, problem.links
    own_flow = problem.supply[links.tx]
    measures = [(baselines.charge_per_flow(problem), 8), (links.time_per_flow + links.time_fixed / own_flow, 4)]
    rows = [np.flatnonzero(links.rx == network.sink)]
    if bound:
        even = network.on_battery / network.usable_mas / network.count
        fixed, per_flow = priced(links, bound.prices + 0.05 * even)
        measures.append((per_flow + fixed / own_flow, 6))
        rows.append(bound.useful)
    for lengths, count in measures:
        rows.append(least_per_sender(links, lengths + distances(network, links, lengths)[links.rx], count))
    return np.unique(np.concatenate(rows))
