"""Last improvements of a search's best routes, for what the linear model cannot see."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from motelife.errors import SolverError, StoppedError
from motelife.planning.real.best.refining import refine
from motelife.planning.real.best.state import WARM_COOLING, SearchState
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.balancing import balanced, solved_on
from motelife.planning.real.routing.linear_model import distances
from motelife.planning.real.routing.splitting import Split
from motelife.planning.real.routing.trees import Tree
from motelife.planning.real.timetable.constraints import (
    Constraint,
    ConstraintViolationError,
)
from motelife.planning.real.timetable.fitting import PACKINGS, UNSHARED, Fit, fit_for, longest_slotframe_s
from motelife.planning.real.timetable.slot_times import require_time

# These are choices.
_NEARLY_LONGEST = 0.99  # share of the longest slotframe, under which a flatter tree is tried,
_DETOUR_COST = 0.005  # in which a needless hop must save this share of the worst wear
_NODE_REFINING_FITS = 2400  # exact fits × nodes in refining,
_LEAST_REFINING_FITS = 18  # which a site that would get fewer goes without
_CLOSE = 1.06  # routes of another shape are refined too, if their score is under this many times the best
_SHORT_SLOTFRAME = 0.9  # share of the longest allowed, under which refining may gain by a longer one


def flatten(state: SearchState) -> None:
    """Try the best tree with fewer hops. A detour that helps no worn node only makes readings wait longer."""
    network, best = state.network, next(iter(state.fits), None)
    if not best or best.limit is not Constraint.LATENCY or not state.can_split or state.options.should_stop():
        return
    routes, slotframe_s = best.table.routes, best.table.slotframe_s
    if len(routes.tx) < network.count and slotframe_s < _NEARLY_LONGEST * longest_slotframe_s(network):
        problem = state.settings.problem_near(slotframe_s)
        hops = distances(network, problem.links, np.ones(len(state.tx)))
        problem = problem.with_changes(_DETOUR_COST * (hops[state.rx] + 1 - hops[state.tx]))
        state.fitted(state.routes_of(state.annealed(Tree(problem, Split.of(problem, routes).rows), WARM_COOLING)))


def refine_best(state: SearchState) -> None:
    """Judge small changes by exact fits, if nothing fits yet or the routes' shape holds the slotframe back."""
    network, settings, fits = state.network, state.settings, _NODE_REFINING_FITS // state.network.count
    if state.fits:
        table = state.fits[0].table
        is_short = table.slotframe_s < _SHORT_SLOTFRAME * longest_slotframe_s(network)
        is_held_back = state.fits[0].packing.short_catch_up or (is_short and state.fits[0].limit is Constraint.LATENCY)
        if not is_held_back and not (network.scenario.frame.length_s and settings.is_restricted):
            return
        problem, starts = settings.problem_near(table.slotframe_s), _unlike(state.fits)
        # Shared slots take long to lay out, and seldom pay where the best routes do without.
        packings = PACKINGS if state.fits[0].packing.share else UNSHARED
    else:
        problem, starts = settings.problem, [min(state.violations, key=lambda each: each[0].excess)[1]]
        packings = PACKINGS
    if fits < _LEAST_REFINING_FITS or not state.can_split or state.options.should_stop():
        return
    state.options.on_progress("refining the routes")
    with suppress(SolverError):
        for start in starts:
            refine(
                problem,
                start,
                fits // len(starts),
                partial(state.fitted, packings=packings),
                state.random,
                state.options.should_stop,
            )
    if state.fits and not state.options.should_stop():
        state.keep(balanced(state.fits[0], state.options, PACKINGS, prune=True))


def finished(state: SearchState) -> list[Fit]:
    """The fits, after two last improvements of the best.

    Where a limit restricts its flows, they are solved again, which may do better at a slotframe length that no
    round has tried. And links that share slots get only the power that the others in their slot make necessary.
    """
    if not state.fits:
        require_time(state.options.should_stop)
        raise min(state.violations, key=lambda each: each[0].excess)[0]
    routes = state.fits[0].table.routes
    if len(routes.tx) >= state.network.count and state.settings.is_restricted and not state.options.should_stop():
        with suppress(ConstraintViolationError, SolverError, StoppedError):
            state.keep(solved_on(state.network, routes.tx, routes.rx, state.options, PACKINGS, prune=True))
    table, packing = state.fits[0].table, state.fits[0].packing
    if packing.share and not state.options.should_stop():
        style = Style(packing.style.fastest, packing.style.headroom_db)
        packings = [replace(packing, fixed_slots=table.slots, style=style)]
        with suppress(ConstraintViolationError, StoppedError):
            state.keep(fit_for(table.routes, state.options, packings))
    return state.fits


def _unlike(fits: list[Fit]) -> list[Routes]:
    """The best routes, and the best of a few other shapes that come close: those with other numbers of hops."""
    by_shape: dict[int, Routes] = {}
    for fitted in fits:
        if fitted.score < _CLOSE * fits[0].score:
            by_shape.setdefault(int(fitted.table.routes.depth.max()), fitted.table.routes)
    return list(by_shape.values())
