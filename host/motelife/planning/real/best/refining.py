"""Local search that judges each move by an exact fit, for what the linear model cannot see.

The shape of the routes decides how long readings are under way, and so how long the slotframe may be, or whether its
slots fit at all. The linear model only screens the moves here, and finds their flows.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from motelife.planning.real.best.model_settings import Outcome
from motelife.planning.real.network.arrays import Ints
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing.linear_model import Problem
from motelife.planning.real.routing.moves import Moves
from motelife.planning.real.routing.penalised_flows import Penalty, PenaltyProgram
from motelife.planning.real.routing.splitting import Split, path_urgency
from motelife.planning.real.timetable.fitting import Fit

# These are choices.
_WIDTH = 0.015  # of the penalty on wear; see penalised_flows.py
_FOCUS = 2.0  # see moves.py
_RELIEVING_CHANCE = 0.4  # that a move relieves a worn node; the others reshape the slowest branch
_SCREEN = 1.06  # routes whose modelled score is over this many times the present are not fitted
_TEMPERATURE = 0.01  # the mean worsening of the exact score that is accepted, as a share of it
_LEAST_GAIN = 0.003  # share of the best score,
_PATIENCE = 0.4  # without which the search ends after this share of its fits
_MOVES_PER_FIT = 12  # at most, since most are screened out


def refine(
    problem: Problem,
    start: Routes,
    fits: int,
    fit: Callable[[Routes], Outcome],
    random: Generator,
    stop: Callable[[], bool],
) -> None:
    """Offers `fit` up to so many routes, each a small change of the last. Until one fits, less excess is better."""
    network, split = problem.network, Split.of(problem, start)
    urgency = path_urgency(problem, problem.links.only(split.rows))
    program = PenaltyProgram(problem, Penalty(float(split.loading(problem).wear.max()), _WIDTH), urgency, np.inf)
    moves, flows = Moves(program, network.sends & (urgency == 0), _FOCUS, random), program.solve(split.rows, split.flow)
    outcome, seen, gained_at = fit(start), {flows.key}, 0
    best, patience = outcome, _PATIENCE * fits
    for _ in range(_MOVES_PER_FIT * fits):
        if len(seen) > min(fits, gained_at + patience) or stop():
            return
        if isinstance(outcome, Fit) and random.random() < _RELIEVING_CHANCE:
            moved = moves.moved(flows, flows.value)
        else:
            nodes = _slowest_branch(outcome) if isinstance(outcome, Fit) else np.arange(network.count)
            node = int(random.choice(nodes))
            moved = moves.rerouted(flows, node) if moves.is_free[node] else None
        if not moved or moved.key in seen or (isinstance(outcome, Fit) and moved.score > _SCREEN * flows.score):
            continue
        seen.add(moved.key)
        tried = fit(routes_from_flows(network, moved.links.tx, moved.links.rx, moved.flow).loaded())
        if _rank(tried, 1.0) < _rank(best, 1 - _LEAST_GAIN):
            best, gained_at = tried, len(seen)
        if _rank(tried, 1.0) < _rank(outcome, 1 + _TEMPERATURE * random.exponential()):
            flows, outcome = moved, tried


def _rank(outcome: Outcome, allowance: float) -> tuple[bool, float]:
    return (False, allowance * outcome.score) if isinstance(outcome, Fit) else (True, allowance * outcome.excess)


def _slowest_branch(fitted: Fit) -> Ints:
    """The nodes that are linked, other than through the sink, to the one whose readings are nearest to their limit."""
    routes, network = fitted.table.routes, fitted.table.network
    inner = routes.rx != network.sink
    graph = csr_array((np.ones(inner.sum()), (routes.tx[inner], routes.rx[inner])), shape=(network.count,) * 2)
    _, branch = connected_components(graph, directed=False)
    return np.flatnonzero(branch == branch[(fitted.table.latencies_s / network.latency_limit_s).argmax()])
