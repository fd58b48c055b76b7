"""The method `best`: rounds of search over linear costs, each judged by the exact budget of its timetable.

A round anneals a tree, lets nodes split their traffic where that pays, and fits the result into a frame. What the frame
ran into (memory, the duty cycle, time) sets the next round's frame length and its allowance of air time.
"""

from random import Random

import numpy as np

from motelife.model.options import Options
from motelife.real import baselines, splitting, trees
from motelife.real.balancing import balanced
from motelife.real.bound import Bound
from motelife.real.fitting import MIN_FRAME_S, PACKINGS, Fit, fit, longest_frame_s
from motelife.real.limits import MisfitError
from motelife.real.linear import Problem, distances, least_per_sender, planning_problem, priced, shortest_path_tree
from motelife.real.network import Ints, Network
from motelife.real.routes import Routes, routes_from_flows
from motelife.real.tuning import Style

_CLOSE_ENOUGH = 0.005  # of the bound
_GAIN = 0.003  # a round that gains less counts as idle
_IDLE_ROUNDS = 2
_MOST_ROUNDS = 8
_MOST_NODES_TO_SPLIT = 400  # relays of larger sites carry so many nodes that moving whole ones is fine enough
_FRAME_FACTORS = (1.0, 1.25, 0.75)  # tried in turn where memory or the duty cycle binds


def search(network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> Fit:
    """Never worse than min-energy. Raises the mildest misfit if nothing fits."""
    rounds = _Rounds(network, tx, rx, options, bound)
    idle = 0
    for number in range(_MOST_ROUNDS):
        if rounds.best and (idle == _IDLE_ROUNDS or rounds.is_done()):
            break
        before = rounds.best
        rounds.run(number)
        gained = before is None or (rounds.best is not None and rounds.best.score < (1 - _GAIN) * before.score)
        idle = 0 if gained or rounds.is_retreating else idle + 1
    if rounds.best is None:
        raise min(rounds.misfits, key=lambda misfit: misfit.excess)
    return rounds.best


class _Rounds:
    def __init__(self, network: Network, tx: Ints, rx: Ints, options: Options, bound: Bound | None) -> None:
        self.network, self.options, self.bound = network, options, bound
        self.random = Random(options.seed)
        self.best: Fit | None = None
        self.misfits: list[MisfitError] = []
        self.frame_s, self.style = longest_frame_s(network), Style()
        self.time_budget = np.inf
        self.is_retreating = False  # the last round's routes fitted no frame
        self._tried: dict[bytes, Fit | None] = {}
        rows = _shortlist(planning_problem(network, tx, rx, options.objective, self.frame_s, self.style), bound)
        self.tx, self.rx = tx[rows], rx[rows]
        self.tree: Ints | None = None
        try:
            self._keep(baselines.min_energy(network, tx, rx, options.objective))
        except MisfitError as misfit:
            self.misfits.append(misfit)

    def is_done(self) -> bool:
        if self.options.should_stop():
            return True
        return bool(self.best and self.bound and self.best.score * self.bound.most * (1 - _CLOSE_ENOUGH) <= 1)

    def run(self, number: int) -> None:
        network, options = self.network, self.options
        problem = planning_problem(network, self.tx, self.rx, options.objective, self.frame_s, self.style)
        if self.tree is None:
            self.tree = shortest_path_tree(network, problem.links, baselines.charge_per_flow(problem))
        sweeps = int(np.clip(60_000 / network.count, 20, min(120, 8 * network.count)))
        self.tree = tree = trees.anneal(problem, self.tree, sweeps, self.time_budget, self.random, options.should_stop)
        wear, fill, time = trees.Tree(problem, tree).state()
        fitted = self._try(Routes(network, self.tx[tree], self.rx[tree], np.ones(len(tree))))
        self.is_retreating = fitted is None
        can_split = len(self.tx) >= network.count and network.count <= _MOST_NODES_TO_SPLIT
        if options.objective == "lifetime" and can_split and not self.is_done():
            self._split(problem, tree, float(wear.max()))
        if fitted is None and self.misfits[-1].limit in ("time", "serial", "latency"):
            self.time_budget = time / min(1.5, 1.1 * self.misfits[-1].excess)
            self.style = Style(fastest=True)
        if self.best and not network.scenario.frame.length_s:
            factor = _FRAME_FACTORS[number % len(_FRAME_FACTORS)] if fill.max() > 0.95 else 1.0
            self.frame_s = float(np.clip(factor * self.best.table.frame_s, MIN_FRAME_S, longest_frame_s(network)))

    def _split(self, problem: Problem, tree: Ints, reference_wear: float) -> None:
        solves = min(25 * self.network.count, 1500)
        found = splitting.split(
            problem, tree, reference_wear, solves, self.time_budget, self.random, self.options.should_stop
        )
        fits = [
            self._try(routes_from_flows(self.network, self.tx[rows], self.rx[rows], flow).loaded())
            for rows, flow in found[:2]
        ]
        if closest := min(filter(None, fits), key=lambda each: each.score, default=None):
            self._keep(balanced(closest, self.options.objective, PACKINGS, prune=True))

    def _try(self, routes: Routes) -> Fit | None:
        key = routes.tx.tobytes() + routes.rx.tobytes() + routes.share.tobytes()
        if key not in self._tried:
            self._tried[key] = None
            try:
                self._tried[key] = self._keep(fit(routes, self.options.objective))
            except MisfitError as misfit:
                self.misfits.append(misfit)
        return self._tried[key]

    def _keep(self, fitted: Fit) -> Fit:
        if self.best is None or fitted.score < self.best.score:
            self.best = fitted
            if self.bound:
                self.options.on_progress(
                    f"{1 / fitted.score / 86_400:,.1f} days of at most {self.bound.most / 86_400:,.1f}"
                )
            else:
                self.options.on_progress(f"{fitted.score:.4g} mA in all")
        return fitted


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
    rows += [
        least_per_sender(links, each + distances(network, links, each)[links.rx], count) for each, count in measures
    ]
    return np.unique(np.concatenate(rows))
