"""A user's own slots: the links and their order stay, and flows, settings and times are solved again."""

from dataclasses import replace

import numpy as np

from motelife.errors import InfeasibleError, InputError
from motelife.model.options import FixedSchedule
from motelife.model.plan import Objective
from motelife.real.balancing import balanced
from motelife.real.fitting import MIN_FRAME_S, UNSHARED, Fit, fit, longest_frame_s
from motelife.real.flows import best_flows
from motelife.real.limits import MisfitError
from motelife.real.linear import planning_problem
from motelife.real.network import Network
from motelife.real.structure import indexed, link_faults, slot_faults
from motelife.real.tuning import Style


def on_schedule(network: Network, schedule: FixedSchedule, objective: Objective) -> Fit:
    if faults := slot_faults(network, schedule):
        raise InputError(f"The schedule does not suit this scenario: {faults[0]}")
    tx, rx, slots = indexed(network, schedule)
    if faults := link_faults(network, tx, rx):
        raise InfeasibleError(f"No plan on this schedule: {faults[0]}")
    packings = [replace(packing, fixed_slots=slots) for packing in UNSHARED]
    packings.append(replace(packings[-1], style=Style(fastest=True)))
    # Flows that the longest frame's memory forces may be worse than those of the frame that finally fits.
    fits, misfits, frame_s = [], [], longest_frame_s(network)
    for _ in range(3):
        routes = best_flows(planning_problem(network, tx, rx, objective, frame_s, Style()))
        try:
            fits.append(balanced(fit(routes, objective, packings), objective, packings))
        except MisfitError as misfit:
            misfits.append(misfit)
        if network.scenario.frame.length_s or (fits and fits[-1].limit != "memory"):
            break
        frame_s = max(MIN_FRAME_S, 0.8 * (fits[-1].table.frame_s if fits else frame_s))
    if not fits:
        raise misfits[0]
    return fits[int(np.argmin([each.score for each in fits]))]
