"""Flows that are best under the exact budget, for links that are already chosen.

The linear model errs by a few percent, differently at each node. Each step adds that error to the node's steady drain
and solves again. The nodes that limit the lifetime then have equal lifetimes in the exact budget, and not only in the
linear model.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from motelife.errors import SolverError, StoppedError
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.planning.real.energy.link_tuning import Style, tune
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import traffic_of
from motelife.planning.real.routing.flows import BestFlows, best_flows
from motelife.planning.real.routing.linear_model import Problem, planning_problem
from motelife.planning.real.timetable.constraints import (
    Constraint,
    ConstraintViolationError,
    NodeOverloadError,
    duty_cycle_violation,
)
from motelife.planning.real.timetable.drain import total_drain_ma
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S, Fit, fit_for, longest_slotframe_s
from motelife.planning.real.timetable.window_sizes import Packing

# These are choices. Each step or try costs a linear program and an exact fit, and may lengthen the life a little.
_STEPS = 3  # corrections of the linear model's error,
_LEAST_GAIN = 0.002  # unless one changes the score by less than this share
_FEW_STEPS = 3  # a link with more has flows so large that they may move freely
_ON_A_STEP = 0.7  # a link that has this share of a step is taken to pay for all of it
_TRIES = 6  # slotframe lengths or strictnesses for one set of links
_BINDING_FILL = 0.95  # from this fill, a limit is taken to restrict the flows, and a shorter slotframe is tried
_SLOTFRAME_STEP = 0.8  # factor on the length for that try; nearer to 1 is finer, but covers fewer lengths
_STRICTNESS_MARGIN = 1.02  # factor beyond the exact fill, so that the next flows land inside the limit and not on it
_NEARLY_FULL = 0.9  # nodes above this fill get the stricter limit too, since load would move to them next


def solved_on(
    network: Network, tx: Ints, rx: Ints, options: Options, packings: Sequence[Packing], prune: bool = False
) -> Fit:
    """The best flows and slotframe for these links.

    Memory and the duty cycle restrict the flows, and the linear model only estimates both, for one slotframe length. So
    this tries shorter slotframes while a node is nearly full, and stricter limits after a node was overloaded.
    """
    objective = options.objective
    fits: list[Fit] = []
    violations: list[ConstraintViolationError] = []
    slotframe_s, strictness = longest_slotframe_s(network), np.ones(network.count)
    for _ in range(_TRIES):
        if fits and options.should_stop():
            break
        problem = planning_problem(network, tx, rx, objective, slotframe_s, Style(fastest=bool(violations)))
        problem = problem.smoothed().tightened(strictness)
        routes = best_flows(problem).routes
        try:
            start = fit_for(routes.loaded() if prune else routes, options, packings)
        except StoppedError:
            if fits:
                break
            raise
        except ConstraintViolationError as violation:
            violations.append(violation)
            if prune or not isinstance(violation, NodeOverloadError):
                break
            overload = first_overload(violation, routes, slotframe_s)
            slotframe_s, strictness = overload.slotframe_s, strictness_after(overload, routes, strictness)
            continue
        fits.append(balanced(start, options, packings, prune=prune))
        if network.scenario.frame.length_s or _linear_fills(problem, routes).max() < _BINDING_FILL:
            break
        slotframe_s = max(MIN_SLOTFRAME_S, min(_SLOTFRAME_STEP * slotframe_s, start.table.slotframe_s))
    if not fits:
        raise min(violations, key=lambda violation: violation.excess)
    return min(fits, key=lambda each: each.score)


def balanced(
    start: Fit, options: Options, packings: Sequence[Packing], spare: Flags | None = None, prune: bool = False
) -> Fit:
    """`start` with its flows corrected for the linear model's error, or `start` itself if that is no better.

    `spare` links get no flow. With `prune`, links that end up with no flow are dropped.
    """
    best = latest = start
    network, objective = start.table.network, options.objective
    for _ in range(_STEPS if len(start.table.routes.tx) >= network.count else 0):  # a tree's flows are fixed
        if options.should_stop():
            break
        try:
            routes = corrected_flows(latest, objective, spare).routes
            latest = fit_for(routes.loaded() if prune else routes, options, packings)
        except (ConstraintViolationError, SolverError, StoppedError):
            break
        gain = 1 - latest.score / best.score
        best = min(best, latest, key=lambda each: each.score)
        if abs(gain) < _LEAST_GAIN:
            break
    return best


def corrected_flows(fitted: Fit, objective: Objective, spare: Flags | None = None) -> BestFlows:
    """The best flows on a fit's links, in a linear model that agrees with its exact drains."""
    table, routes = fitted.table, fitted.table.routes
    problem = planning_problem(table.network, routes.tx, routes.rx, objective, table.slotframe_s, Style())
    flow, steps = _link_flows(problem, routes), problem.steps
    links = problem.links
    drain_ma = problem.steady_ma + problem.relaying_ma * routes.is_relay
    drain_ma += routes.by_sender(links.tx_fixed + flow * links.tx_per_flow)
    drain_ma += routes.by_receiver(links.rx_fixed + flow * links.rx_per_flow)
    # A link with few exchanges must not slip into another, which the linear program would not see.
    taken = np.floor(steps.of(flow) + 1 - _ON_A_STEP)
    most_flow = np.where(
        taken < _FEW_STEPS, np.maximum(1.001 * flow, steps.first_flow + taken * steps.packet_flow), np.inf
    )
    if spare is not None:
        most_flow[spare] = 0
    error_ma = (total_drain_ma(table) - drain_ma) * table.network.on_battery
    return best_flows(replace(problem, steady_ma=problem.steady_ma + error_ma), most_flow)


def first_overload(overload: NodeOverloadError, routes: Routes, slotframe_s: float) -> NodeOverloadError:
    """A fit gives up on the duty cycle only at a shorter slotframe, where it is worse. This is how it was at first."""
    if overload.constraint is not Constraint.DUTY_CYCLE:
        return overload
    tuning = tune(routes, slotframe_s, "lifetime", Style(fastest=True))
    first = duty_cycle_violation(routes, slotframe_s, traffic_of(routes, slotframe_s), tuning)
    return first if isinstance(first, NodeOverloadError) and first.excess < overload.excess else overload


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


def _link_flows(problem: Problem, routes: Routes) -> Floats:
    return np.asarray(routes.carried(problem.supply)[routes.tx] * routes.share)
