"""Flows that are best under the exact budget, for links that are already chosen.

The linear model errs by a few percent, differently at each node. Each step adds that error to the node's steady drain
and solves again. The nodes that limit the lifetime then have equal lifetimes in the exact budget, and not only in the
linear model.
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
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S, Fit, fit, longest_slotframe_s
from motelife.planning.real.timetable.window_sizes import Packing

# These are choices. Each step or try costs a linear program and an exact fit, and may lengthen the life a little.
_STEPS = 3  # corrections of the linear model's error
_TRIES = 6  # slotframe lengths or strictnesses for one set of links
_BINDING_FILL = 0.95  # from this fill, a limit is taken to restrict the flows, and a shorter slotframe is tried
_SLOTFRAME_STEP = 0.8  # factor on the length for that try; nearer to 1 is finer, but covers fewer lengths
_STRICTNESS_MARGIN = 1.02  # factor beyond the exact fill, so that the next flows land inside the limit and not on it
_NEARLY_FULL = 0.9  # nodes above this fill get the stricter limit too, since load would move to them next


def solved_on(
    network: Network, tx: Ints, rx: Ints, objective: Objective, packings: Sequence[Packing], prune: bool = False
) -> Fit:
    """The best flows and slotframe for these links.

    Memory and the duty cycle restrict the flows, and the linear model only estimates both, for one slotframe length. So
    this tries shorter slotframes while a node is nearly full, and stricter limits after a node was overloaded.
    """
    fits: list[Fit] = []
    violations: list[ConstraintViolationError] = []
    slotframe_s, strictness = longest_slotframe_s(network), np.ones(network.count)
    for _ in range(_TRIES):
        problem = planning_problem(network, tx, rx, objective, slotframe_s, Style(fastest=bool(violations)))
        problem = problem.tightened(strictness)
        routes = best_flows(problem)
        try:
            start = fit(routes.loaded() if prune else routes, objective, packings)
        except ConstraintViolationError as violation:
            violations.append(violation)
            if prune or not isinstance(violation, NodeOverloadError):
                break
            slotframe_s, strictness = violation.slotframe_s, strictness_after(violation, routes, strictness)
            continue
        fits.append(balanced(start, objective, packings, prune=prune))
        if network.scenario.frame.length_s or _linear_fills(problem, routes).max() < _BINDING_FILL:
            break
        slotframe_s = max(MIN_SLOTFRAME_S, min(_SLOTFRAME_STEP * slotframe_s, start.table.slotframe_s))
    if not fits:
        raise min(violations, key=lambda violation: violation.excess)
    return min(fits, key=lambda each: each.score)


def balanced(
    start: Fit, objective: Objective, packings: Sequence[Packing], spare: Flags | None = None, prune: bool = False
) -> Fit:
    """`start` with its flows corrected for the linear model's error, or `start` itself if that is no better.

    `spare` links get no flow. With `prune`, links that end up with no flow are dropped.
    """
    best = latest = start
    network = start.table.network
    for _ in range(_STEPS if len(start.table.routes.tx) >= network.count else 0):  # a tree's flows are fixed
        routes = latest.table.routes
        problem = planning_problem(
            network, routes.tx, routes.rx, objective, latest.table.slotframe_s, latest.packing.style
        )
        steady_ma = total_drain_ma(latest.table) - _link_drain_ma(problem, routes)
        routes = best_flows(replace(problem, steady_ma=steady_ma), spare)
        try:
            latest = fit(routes.loaded() if prune else routes, objective, packings)
        except ConstraintViolationError:
            break
        best = min(best, latest, key=lambda each: each.score)
    return best


def strictness_after(overload: NodeOverloadError, routes: Routes, before: Floats) -> Floats:
    """By node: factors for `Problem.tightened` under which the linear model also finds these routes overloaded."""
    style = Style(fastest=overload.constraint is Constraint.DUTY_CYCLE)
    problem = planning_problem(routes.network, routes.tx, routes.rx, "lifetime", overload.slotframe_s, style)
    stricter = np.maximum(before, _STRICTNESS_MARGIN * overload.fills / _linear_fills(problem, routes))
    return np.where(overload.fills > _NEARLY_FULL, stricter, before)


def _linear_fills(problem: Problem, routes: Routes) -> Floats:
    links = problem.links
    return routes.by_sender(_link_flows(problem, routes) * links.tx_fill_per_flow) + routes.by_receiver(
        links.rx_fill_fixed
    )


def _link_drain_ma(problem: Problem, routes: Routes) -> Floats:
    """By node: the drain of its links in the linear model. The routes' links must be the problem's."""
    links, flow = problem.links, _link_flows(problem, routes)
    sending_ma = routes.by_sender(links.tx_fixed + flow * links.tx_per_flow)
    return sending_ma + routes.by_receiver(links.rx_fixed + flow * links.rx_per_flow)


def _link_flows(problem: Problem, routes: Routes) -> Floats:
    return np.asarray(routes.carried(problem.supply)[routes.tx] * routes.share)
