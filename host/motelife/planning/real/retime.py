"""Re-timing: a plan of an older cost model, laid out again for this firmware on the same links and shares."""

from contextlib import suppress
from dataclasses import replace

from motelife.errors import InfeasibleError, MotelifeError, SolverError
from motelife.model.real_plan import RealPlan
from motelife.planning.real import check
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.drain import plan_of
from motelife.planning.real.timetable.fitting import PACKINGS, UNSHARED, Fit, Precedent, fit
from motelife.planning.real.timetable.slotframe import Timetable
from motelife.planning.real.timetable.window_sizes import longest_no_retry_slotframe_s


def retimed(plan: RealPlan) -> RealPlan:
    """The plan with new slot times, and without its bound and advice.

    It keeps its id, by which the nodes and stored results know it.
    """
    updated = plan.model_copy(update={"scenario": plan.current_scenario()})
    if faults := check.lasting_problems(updated):
        raise MotelifeError(f"Plan {plan.id} is not valid, so it cannot be re-timed: {faults[0]}")
    try:
        fitted = _closest_fit(plan, check.timetable_of(updated))
    except ConstraintViolationError as violation:
        raise InfeasibleError(
            f"Plan {plan.id} was made for earlier firmware, and cannot be re-timed for this one: {violation.cause}\n"
            "Make a new plan from its scenario with `motelife plan`, which tries ways out if it finds none."
        ) from None
    new = plan_of(fitted.table, plan.method, plan.objective).model_copy(update={"id": plan.id})
    if faults := check.problems(new):
        raise SolverError(
            f"Plan {plan.id} failed verification once it was re-timed: {faults[0]}\n"
            "This is a fault in motelife. Make a new plan from its scenario with `motelife plan`."
        )
    return new


def _closest_fit(plan: RealPlan, stored: Timetable) -> Fit:
    """The fit that changes the stored plan least.

    It tries the stored slots and settings, then those slots at the fastest rates, then any packing.
    """
    same_slots = [replace(packing, fixed_slots=stored.slots) for packing in UNSHARED]
    same_slots.append(replace(same_slots[-1], few_retries=True))
    if plan.frame_s <= longest_no_retry_slotframe_s(stored.network):
        same_slots.append(replace(same_slots[-1], no_retries=True))
    if plan.method == "uniform-tdma":
        same_slots = [replace(packing, equal_slots=True) for packing in same_slots] + same_slots
    with suppress(ConstraintViolationError):
        return fit(stored.routes, plan.objective, same_slots, Precedent(plan.frame_s, stored.tuning))
    with suppress(ConstraintViolationError):
        fastest = [replace(packing, style=Style(fastest=True)) for packing in same_slots]
        return fit(stored.routes, plan.objective, fastest, Precedent(plan.frame_s))
    return fit(stored.routes, plan.objective, PACKINGS, Precedent(plan.frame_s))
