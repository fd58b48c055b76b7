"""A user's own slots: the links and their order stay, and flows, settings and times are solved again."""

from dataclasses import replace

import numpy as np

from motelife.errors import InfeasibleError, InputError
from motelife.model.options import FixedSchedule
from motelife.model.plan import Objective
from motelife.real.balancing import balanced, linear_fills, strictness_after
from motelife.real.fitting import MIN_FRAME_S, UNSHARED, Fit, fit, longest_frame_s
from motelife.real.flows import best_flows
from motelife.real.limits import MisfitError, OverfillError
from motelife.real.linear import planning_problem
from motelife.real.network import Network
from motelife.real.structure import indexed, link_faults, slot_faults
from motelife.real.tuning import Style

_TRIES = 6


def on_schedule(network: Network, schedule: FixedSchedule, objective: Objective) -> Fit:
    if faults := slot_faults(network, schedule):
        raise InputError(f"The schedule does not suit this scenario: {faults[0]}")
    tx, rx, slots = indexed(network, schedule)
    if faults := link_faults(network, tx, rx):
        raise InfeasibleError(f"No plan on this schedule: {faults[0]}")
    packings = [replace(packing, fixed_slots=slots) for packing in UNSHARED]
    packings.append(replace(packings[-1], style=Style(fastest=True)))
    # Memory and the duty cycle bend the flows, by a guide that depends on the frame and is not exact. So try
    # shorter frames while they bind, and stricter limits if nothing fits.
    fits, misfits, frame_s, strictness = [], [], longest_frame_s(network), np.ones(network.count)
    for _ in range(_TRIES):
        problem = planning_problem(network, tx, rx, objective, frame_s, Style(fastest=bool(misfits)))
        problem = problem.tightened(strictness)
        routes = best_flows(problem)
        try:
            start = fit(routes, objective, packings)
        except MisfitError as misfit:
            misfits.append(misfit)
            if not isinstance(misfit, OverfillError):
                break
            frame_s, strictness = misfit.frame_s, strictness_after(misfit, routes, strictness)
            continue
        fits.append(balanced(start, objective, packings))
        if network.scenario.frame.length_s or linear_fills(problem, routes).max() < 0.95:
            break
        frame_s = max(MIN_FRAME_S, min(0.8 * frame_s, start.table.frame_s))
    if not fits:
        raise min(misfits, key=lambda misfit: misfit.excess)
    return min(fits, key=lambda each: each.score)
