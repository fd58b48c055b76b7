"""Planning with `--schedule`: the user's links and their order stay; flows, settings and times are solved."""

from dataclasses import replace

import numpy as np

from motelife.errors import InfeasibleError, InputError
from motelife.model.options import FixedSchedule, Options
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Network
from motelife.planning.real.routing.balancing import solved_on
from motelife.planning.real.timetable.fitting import SELDOM_RETRYING, UNSHARED, Fit
from motelife.planning.real.timetable.slot_rules import indexed, link_faults, slot_faults
from motelife.planning.real.timetable.slot_sharing import Slots
from motelife.planning.real.timetable.window_sizes import Packing


def on_schedule(network: Network, schedule: FixedSchedule, options: Options) -> Fit:
    if faults := slot_faults(network, schedule):
        raise InputError(f"The schedule does not suit this scenario: {faults[0]}")
    tx, rx, slots = indexed(network, schedule)
    if faults := link_faults(network, tx, rx, np.zeros(len(tx), dtype=bool)):
        raise InfeasibleError(f"No plan on this schedule: {faults[0]}")
    return solved_on(network, tx, rx, options, packings_on(slots))


def packings_on(slots: Slots) -> tuple[Packing, ...]:
    """From the loosest to the tightest."""
    packings = [replace(packing, fixed_slots=slots) for packing in UNSHARED]
    fastest = replace(packings[-1], style=Style(fastest=True))
    packings += [fastest, replace(fastest, few_retries=True), replace(fastest, few_retries=True, style=SELDOM_RETRYING)]
    return (*packings, replace(fastest, no_retries=True))
