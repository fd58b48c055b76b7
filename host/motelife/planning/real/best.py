"""The method `best`: rounds of search on the linear model, each judged by the exact budget of its timetable.

A round anneals a tree, lets nodes split their traffic where that pays, and fits the routes into a slotframe. If they
violate or come close to a constraint on memory, duty cycle or time, the next round changes the slotframe's length or
the time budget, which is the share of the slotframe that all links together may take.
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
from motelife.planning.real.timetable.fitting import (
    MIN_SLOTFRAME_S,
    PACKINGS,
    SELDOM_RETRYING,
    Fit,
    fit,
    longest_slotframe_s,
)
from motelife.planning.real.upper_bound import Bound

# Every number below is a choice. None decides whether a plan is valid, since each candidate is checked exactly.

# When to stop. More rounds take more time, and may find a longer life.
_CLOSE_ENOUGH = 0.005  # share of the bound: with less than this left to gain, the search ends
_LEAST_GAIN = 0.003  # share of the score: a round that gains less has made no progress
_MOST_ROUNDS_WITHOUT_PROGRESS = 2  # in a row; after only one, another slotframe length may still help
_NODE_ROUNDS = 240  # rounds × nodes, so that a large site, whose rounds are slow, gets fewer
_ROUNDS = (3, 6)  # the range to which that count is clipped
_EXTRA_ROUNDS = 3  # while no searched routes have fitted, since a refusal is worse than a wait

# The effort in one round. More takes more time, and searches more routes.
_NODE_SWEEPS = 40_000  # annealing sweeps × nodes, which keeps a round's moves about constant
_SWEEPS = (18, 120)  # the range to which that count is clipped
_MOST_SWEEPS_PER_NODE = 8  # a tiny site has few trees to try
_MOST_NODES_TO_SPLIT = 400  # relays of larger sites carry so many nodes that moving whole ones is fine enough
_SOLVES_PER_NODE = 20  # linear programs solved while splitting: more nodes have more links to try,
_MOST_SOLVES = 1200  # up to this many,
_NODE_SOLVES = 120_000  # and up to this many solves × nodes, as each solve gets slower
_NODE_FITS = 20  # split routes fitted exactly × nodes: exact fits are slow, so only a tiny site gets many,
_LEAST_FITS = 2  # but any gets two, as the linear model may rank them wrongly
_SHORT_HOP_EXPONENT = 3  # on a link's cost, for the second round's tree; a higher one gives shorter hops

# The shortlist, in links for each node. A longer one offers more routes, and slows every sweep.
_LINKS_BY_CHARGE = 8
_LINKS_BY_AIRTIME = 4
_LINKS_BY_PRICE = 6
_EVEN_PRICE_SHARE = 0.05  # of equal prices, added to the bound's so that no node's charge is free

# The next round's slotframe.
_NEARLY_FULL = 0.9  # a fill above which memory or the duty cycle is taken to restrict the routes
_SLOTFRAME_STEP = 0.8  # factor on the length: a shorter slotframe frees the routes, but raises the fixed costs

# The next round's time budget, as factors on the last tree's time. A larger budget allows routes that cost less charge,
# but which may need a tighter packing or not fit at all.
_OVERRUN_MARGIN = 1.06  # after a violation, divide by its excess times this, so as to land inside the limit,
_MOST_OVERRUN_DIVISOR = 1.5  # but by no more than this in one round
_TIGHTEST_BUDGET = 0.97  # no tighter packing is left, so aim just short of a full slotframe
_SHARED_BUDGET = 1.07  # slots are shared, and a tighter packing can absorb a little more
_UNSHARED_BUDGET = 1.1  # windows are cut short, but sharing slots can absorb more
_LATENCY_BUDGET = 0.9  # quicker paths leave more of the latency limit to the slotframe's length,
_SHORT_SLOTFRAME_SHARE = 0.85  # which is worth trying if that length is under this share of the limit

_TIME_CONSTRAINTS = (Constraint.CAPACITY, Constraint.SERIAL_LINE, Constraint.LATENCY)


def search(network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> Fit:
    """The best fit found, never worse than min-energy. If nothing fits, raises the violation with the least excess."""
    state = _Search(network, tx, rx, options, bound)
    most_rounds, rounds_without_progress = int(np.clip(_NODE_ROUNDS // network.count, *_ROUNDS)), 0
    for number in range(most_rounds + _EXTRA_ROUNDS):
        if (
            state.is_done()
            or rounds_without_progress == _MOST_ROUNDS_WITHOUT_PROGRESS
            or (state.has_fitted and number >= most_rounds)
        ):
            break
        before = state.best.score if state.best else np.inf
        state.run_round(number)
        if state.best and state.has_fitted:
            rounds_without_progress = (
                0 if state.best.score < (1 - _LEAST_GAIN) * before else rounds_without_progress + 1
            )
    if state.best:
        state.polish()
        return state.best
    if options.should_stop():
        raise MotelifeError("Stopped before any routes had fitted the slotframe. Allow more time.")
    raise min(state.violations, key=lambda violation: violation.excess)


class _Search:
    """What one round passes to the next: the best fit, the tree, and the linear model's settings."""

    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> None:
        self.network, self.options, self.bound = network, options, bound
        self.best: Fit | None = None
        self.violations: list[ConstraintViolationError] = []
        self.has_fitted = False  # whether any searched routes have fitted; the baseline's do not count
        self._random = Random(options.seed)
        self._slotframe_s, self._style, self._time_budget = longest_slotframe_s(network), Style(), np.inf
        self._slotframe_factor = _SLOTFRAME_STEP  # inverted after each later round that finds nothing better
        self._strictness = np.ones(network.count)
        self._tried: dict[bytes, Fit | ConstraintViolationError] = {}
        problem = planning_problem(network, tx, rx, options.objective, self._slotframe_s, self._style)
        problem = problem.only(_shortlist(problem, bound))
        self._tx, self._rx = problem.links.tx, problem.links.rx
        self._tree = shortest_path_tree(network, problem.links, baselines.charge_per_flow(problem))
        self._learn(self._try(baselines.min_energy_tree(network, tx, rx)), trees.Tree(problem, self._tree).state()[2])

    def is_done(self) -> bool:
        is_close = self.best and self.bound and self.best.score * self.bound.most * (1 - _CLOSE_ENOUGH) <= 1
        return bool(is_close) or self.options.should_stop()

    def run_round(self, number: int) -> None:
        network, options, best_before = self.network, self.options, self.best
        problem = planning_problem(network, self._tx, self._rx, options.objective, self._slotframe_s, self._style)
        problem = problem.tightened(self._strictness)
        if number == 1 and self.best and self.best.packing == PACKINGS[0]:
            # A leaf that gains a child must send more beacons, so single moves seldom lead from long hops to short
            # ones. The second round therefore starts from a tree of short hops.
            self._tree = shortest_path_tree(network, problem.links, problem.links.tx_per_flow**_SHORT_HOP_EXPONENT)
        sweeps = min(int(np.clip(_NODE_SWEEPS / network.count, *_SWEEPS)), _MOST_SWEEPS_PER_NODE * network.count)
        tree = self._tree = trees.anneal(
            problem, self._tree, sweeps, self._time_budget, self._random, options.should_stop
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
                self._slotframe_factor = 1 / self._slotframe_factor
            slotframe_s = self.best.table.slotframe_s * (self._slotframe_factor if fill.max() > _NEARLY_FULL else 1.0)
            self._slotframe_s = float(np.clip(slotframe_s, MIN_SLOTFRAME_S, longest_slotframe_s(network)))

    def polish(self) -> None:
        """Two last improvements of the best fit.

        First the flows are solved again on its links, which may do better at a slotframe length that no round has
        tried. Then links that share slots get only the power that the others in their slot make necessary.
        """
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
        """Set the next round's time budget and style from the outcome of fitting a tree.

        `time` is the share of the slotframe that the tree takes in the linear model.
        """
        if isinstance(outcome, ConstraintViolationError):
            if outcome.constraint in _TIME_CONSTRAINTS:
                divisor = min(_MOST_OVERRUN_DIVISOR, _OVERRUN_MARGIN * outcome.excess)
                self._time_budget = min(time, self._time_budget) / divisor
                self._style = Style(fastest=True)
        elif outcome.packing.share:
            table, style = outcome.table, outcome.packing.style
            is_tightest = outcome.packing.no_retries or outcome.packing.few_retries or style.headroom_db > 0
            growth_to_full = 1e6 * table.slotframe_s / table.windows.end_us.max()
            self._time_budget = time * (_TIGHTEST_BUDGET * growth_to_full if is_tightest else _SHARED_BUDGET)
            self._style = SELDOM_RETRYING if is_tightest else Style(fastest=True)
        elif outcome.packing.short_catch_up:
            self._time_budget = time * _UNSHARED_BUDGET
        elif (
            outcome.limit is Constraint.LATENCY
            and outcome.table.slotframe_s < _SHORT_SLOTFRAME_SHARE * self.network.max_latency_s
        ):
            self._time_budget = time * _LATENCY_BUDGET

    def _split(self, problem: Problem, reference_wear: float) -> list[Fit | ConstraintViolationError]:
        """Search for routes in which nodes split their traffic, starting from the tree, and fit the best of them."""
        solves = min(_SOLVES_PER_NODE * self.network.count, _MOST_SOLVES, _NODE_SOLVES // self.network.count)
        found = splitting.split(
            problem, self._tree, reference_wear, solves, self._time_budget, self._random, self.options.should_stop
        )
        outcomes = [
            self._try(routes_from_flows(self.network, self._tx[rows], self._rx[rows], flow).loaded())
            for rows, flow in found[: max(_LEAST_FITS, _NODE_FITS // self.network.count)]
        ]
        fits = [outcome for outcome in outcomes if isinstance(outcome, Fit)]
        if fits and not self.is_done():
            self._keep(balanced(min(fits, key=lambda each: each.score), self.options.objective, PACKINGS, prune=True))
        return outcomes

    def _try(self, routes: Routes) -> Fit | ConstraintViolationError:
        """Fit the routes, once only, and keep the fit if it is the best so far."""
        key = routes.tx.tobytes() + routes.rx.tobytes() + routes.share.tobytes()
        if key not in self._tried:
            try:
                self._tried[key] = fitted = fit(routes, self.options.objective)
                self._keep(fitted)
            except ConstraintViolationError as violation:
                self._tried[key] = violation
                self.violations.append(violation)
                # An overload at the shortest slotframe is ignored: it says nothing about the lengths worth planning.
                if isinstance(violation, NodeOverloadError) and violation.slotframe_s > MIN_SLOTFRAME_S:
                    self._strictness = strictness_after(violation, routes, self._strictness)
                    self._slotframe_s, self._style = (
                        violation.slotframe_s,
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
    """The rows of the links that the search may use.

    They are all links into the sink, those that the bound's routing uses, and each node's best few by charge, by
    airtime and by the bound's prices.
    """
    network, links = problem.network, problem.links
    own_flow = problem.supply[links.tx]
    measures = [
        (baselines.charge_per_flow(problem), _LINKS_BY_CHARGE),
        (links.time_per_flow + links.time_fixed / own_flow, _LINKS_BY_AIRTIME),
    ]
    rows = [np.flatnonzero(links.rx == network.sink)]
    if bound:
        even = network.on_battery / network.usable_mas / network.count
        fixed, per_flow = priced(links, bound.prices + _EVEN_PRICE_SHARE * even)
        measures.append((per_flow + fixed / own_flow, _LINKS_BY_PRICE))
        rows.append(bound.useful)
    for lengths, count in measures:
        rows.append(least_per_sender(links, lengths + distances(network, links, lengths)[links.rx], count))
    return np.unique(np.concatenate(rows))
