"""Flows that are best under the exact budget, for links that are already chosen.

The linear costs err by a few percent, differently at each node. Each step adds that error to the node's steady drain
and solves again, so that the nodes which bind end up level in the budget and not only in the guide.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from motelife.model.plan import Objective
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.flows import best_flows
from motelife.planning.real.routing.linear_model import Problem, planning_problem
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError, NodeOverloadError
from motelife.planning.real.timetable.drain import total_drain_ma
from motelife.planning.real.timetable.fitting import MIN_FRAME_S, Fit, fit, longest_frame_s
from motelife.planning.real.timetable.slot_times import Packing

_STEPS = 3
_TRIES = 6


def solved_on(
    network: Network, tx: Ints, rx: Ints, objective: Objective, packings: Sequence[Packing], prune: bool = False
) -> Fit:
    """The best flows and frame for these links.

    Memory and the duty cycle bend the flows, by a guide that depends on the frame and is not exact. So this tries
    shorter frames while they bind, and stricter limits if nothing fits.
    """
    fits: list[Fit] = []
    violations: list[ConstraintViolationError] = []
    frame_s, strictness = longest_frame_s(network), np.ones(network.count)
    for _ in range(_TRIES):
        problem = planning_problem(network, tx, rx, objective, frame_s, Style(fastest=bool(violations)))
        problem = problem.tightened(strictness)
        routes = best_flows(problem)
        try:
            start = fit(routes.loaded() if prune else routes, objective, packings)
        except ConstraintViolationError as violation:
            violations.append(violation)
            if prune or not isinstance(violation, NodeOverloadError):
                break
            frame_s, strictness = violation.frame_s, strictness_after(violation, routes, strictness)
            continue
        fits.append(balanced(start, objective, packings, prune=prune))
        if network.scenario.frame.length_s or _linear_fills(problem, routes).max() < 0.95:
            break
        frame_s = max(MIN_FRAME_S, min(0.8 * frame_s, start.table.frame_s))
    if not fits:
        raise min(violations, key=lambda violation: violation.excess)
    return min(fits, key=lambda each: each.score)


def balanced(
    start: Fit, objective: Objective, packings: Sequence[Packing], spare: Flags | None = None, prune: bool = False
) -> Fit:
    """Never worse than `start`. `spare` links stay idle; `prune` drops the links that end up so."""
    best = latest = start
    network = start.table.network
    for _ in range(_STEPS if len(start.table.routes.tx) >= network.count else 0):  # a tree has no choice
        routes = latest.table.routes
        problem = planning_problem(network, routes.tx, routes.rx, objective, latest.table.frame_s, latest.packing.style)
        steady_ma = total_drain_ma(latest.table) - _link_drain_ma(problem, routes)
        routes = best_flows(replace(problem, steady_ma=steady_ma), spare)
        try:
            latest = fit(routes.loaded() if prune else routes, objective, packings)
        except ConstraintViolationError:
            break
        best = min(best, latest, key=lambda each: each.score)
    return best


def strictness_after(overload: NodeOverloadError, routes: Routes, before: Floats) -> Floats:
    """For `Problem.tightened`: factors under which the guide, too, finds these routes overfilled."""
    style = Style(fastest=overload.constraint is Constraint.DUTY_CYCLE)
    problem = planning_problem(routes.network, routes.tx, routes.rx, "lifetime", overload.frame_s, style)
    stricter = np.maximum(before, 1.02 * overload.fills / _linear_fills(problem, routes))
    return np.where(overload.fills > 0.9, stricter, before)


def _linear_fills(problem: Problem, routes: Routes) -> Floats:
    links = problem.links
    return routes.by_sender(_link_flows(problem, routes) * links.tx_fill_per_flow) + routes.by_receiver(
        links.rx_fill_fixed
    )


def _link_drain_ma(problem: Problem, routes: Routes) -> Floats:
    """By node, under the linear costs. The routes' links must be the problem's."""
    links, flow = problem.links, _link_flows(problem, routes)
    sending_ma = routes.by_sender(links.tx_fixed + flow * links.tx_per_flow)
    return sending_ma + routes.by_receiver(links.rx_fixed + flow * links.rx_per_flow)


def _link_flows(problem: Problem, routes: Routes) -> Floats:
    return np.asarray(routes.carried(problem.supply)[routes.tx] * routes.share)
