"""Making and checking plans, whatever the radio."""

import logging
import math
from dataclasses import replace
from typing import TypeVar, cast

from motelife.errors import InfeasibleError, InputError, MotelifeError, SolverError
from motelife.model.changes import Placement
from motelife.model.options import METHODS, Options, PlacementGoal
from motelife.model.plan import Plan
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import Scenario
from motelife.planning.radios import placement, radio_of, refusal

P = TypeVar("P", bound=Plan)

_BOUND_TOLERANCE = 1e-6  # relative, for the solvers' rounding


def make_plan(scenario: Scenario, options: Options | None = None) -> Plan:
    """A new plan that has its id and has passed `check_plan`."""
    options = options or Options()
    require_consistent(options)
    try:
        return _verified_plan(scenario, options)
    except InfeasibleError as error:
        raise refusal(scenario, options, error, _verified_plan) from None


def place_relays(scenario: Scenario, goal: PlacementGoal, options: Options) -> Placement:
    """The scenario with the relays that the goal needs. `make_plan` gives it the lifetime that is stated."""
    require_consistent(options)
    if goal.years is not None and not 0 < goal.years < math.inf:
        raise InputError(f"--years must be a number above 0, not {goal.years:g}.")
    return placement(scenario, goal, options, _verified_plan)


def _verified_plan(scenario: Scenario, options: Options) -> Plan:
    plan = radio_of(scenario).plan(scenario, options).sealed()
    if problems := check_plan(plan):
        if isinstance(plan, RealPlan) and not options.verifies_each:
            return _verified_plan(scenario, replace(options, verifies_each=True))
        raise SolverError(
            f"The {plan.method} planner's result failed verification, so it was discarded: {problems[0]}\n"
            "This is a fault in motelife, not in the scenario. Try another --method or --seed."
        )
    return plan


def check_plan(plan: Plan) -> list[str]:
    """Every rule that the plan breaks, judged from its own contents."""
    problems = list(radio_of(plan.scenario).problems(plan))
    if plan.upper_bound is not None and plan.lifetime > plan.upper_bound * (1 + _BOUND_TOLERANCE):
        problems.append(f"The lifetime {plan.lifetime:.6g} is above the plan's upper bound {plan.upper_bound:.6g}.")
    if plan.id != plan.digest():
        problems.append(f'The id "{plan.id}" does not match the contents: the plan was changed after it was made.')
    if plan.needs_retiming and not problems:
        try:
            retimed(plan)
        except MotelifeError as error:
            problems.append(str(error).replace("\n", " "))
    return problems


def require_valid(plan: Plan, name: str = "This") -> None:
    """Raises MotelifeError with all that `check_plan` finds."""
    if problems := check_plan(plan):
        raise MotelifeError("\n".join([f"{name} is not a valid plan:", *(f"- {problem}" for problem in problems)]))


def retimed(plan: P) -> P:
    """The plan as this firmware runs it: the same plan, unless it needs re-timing.

    A re-timed plan must not be stored, as it keeps an id that is no longer its digest.
    """
    return cast(P, radio_of(plan.scenario).retimed(plan)) if plan.needs_retiming else plan


def runnable(plan: P) -> P:
    """`retimed(plan)`, with a warning in the log if the plan needed re-timing."""
    new = retimed(plan)
    if new is not plan:
        logging.getLogger("motelife").warning(retiming_note(plan, new, "has been"))
    return new


def retiming_note(old: Plan, new: Plan, tense: str) -> str:
    assert isinstance(old, RealPlan) and isinstance(new, RealPlan)
    show = radio_of(new.scenario).view(new).show_lifetime
    slotframe = f", with a slotframe of {new.frame_s:g} s instead of {old.frame_s:g} s" * (new.frame_s != old.frame_s)
    return (
        f"Plan {old.id} was made for earlier firmware, and {tense} re-timed for this one under the same id: "
        f"it lasts {show(new.lifetime)} instead of {show(old.lifetime)}{slotframe}. "
        "A new plan from `motelife plan` may last longer."
    )


def require_consistent(options: Options) -> None:
    if options.method not in METHODS:
        raise InputError(f'There is no method "{options.method}". Choose from {", ".join(METHODS)}.')
    if options.objective not in ("lifetime", "energy"):
        raise InputError(f'There is no objective "{options.objective}". Choose lifetime or energy.')
    if options.seed < 0:
        raise InputError(f"--seed must be zero or more, not {options.seed}.")
    if options.period is not None and options.method != "periodic":
        raise InputError("--period belongs to the periodic method. Add --method periodic, or leave --period out.")
    if options.period is not None and options.period < 1:
        raise InputError(f"--period must be at least 1, not {options.period}.")
    if options.schedule is not None and options.method != "best":
        raise InputError(f"--schedule fixes the slots, which {options.method} would choose. Leave one of them out.")
