"""The nodes' dual updates on a plan's slots, held against the central solver's answer for the same slots."""

from collections.abc import Callable, Sequence

from motelife.emulator.dual_updates import distribute as nodes
from motelife.emulator.dual_updates.results import Distribution
from motelife.emulator.faults import parse_fault
from motelife.errors import InputError
from motelife.files.stored.schedule import schedule_of
from motelife.model.ideal_plan import IdealPlan
from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.planning.planner import check_plan, make_plan
from motelife.studies.rounds import DEFAULT_ROUNDS, MAX_ROUNDS, SUBGRADIENT_ROUNDS

_MAX_HISTORY_NUMBERS = 20_000_000  # about 1 GB


def distribute(
    plan: Plan,
    *,
    update: str,
    max_rounds: int | None,
    seed: int,
    faults: Sequence[str],
    runtime: str,
    keeps_history: bool,
    on_progress: Callable[[str], None] = lambda message: None,
) -> Distribution:
    if not isinstance(plan, IdealPlan):
        raise InputError(
            f"This is a plan for the {plan.scenario.radio.model}, and `distribute` needs the ideal radio's "
            'continuous rates and powers. Plan with radio.model = "ideal", or run this plan with `emulate`.'
        )
    if max_rounds is None:
        max_rounds = SUBGRADIENT_ROUNDS if update == "subgradient" else DEFAULT_ROUNDS
    if not 1 <= max_rounds <= MAX_ROUNDS:
        raise InputError(f"--max-rounds must be from 1 to {MAX_ROUNDS:,}, not {max_rounds:,}.")
    parsed_faults = [parse_fault(fault) for fault in faults]
    nodes.require_distributable(plan, update, parsed_faults, max_rounds)
    if keeps_history:
        _require_history_fits(plan, max_rounds)
    return nodes.distribute(
        plan,
        _central_lifetime(plan),
        update=update,
        max_rounds=max_rounds,
        seed=seed,
        faults=parsed_faults,
        runtime=runtime,
        keeps_history=keeps_history,
        on_round=lambda number: on_progress(f"round {number} of at most {max_rounds}"),
    )


def _require_history_fits(plan: IdealPlan, max_rounds: int) -> None:
    prices_and_rates = 2 * len(plan.scenario.nodes) + sum(map(len, plan.slots))
    if max_rounds > (most := _MAX_HISTORY_NUMBERS // prices_and_rates):
        raise InputError(f"The history has room for {most:,} rounds of this network. Lower --max-rounds to that.")


def _central_lifetime(plan: IdealPlan) -> float:
    """The best lifetime that the central solver finds on the plan's schedule.

    It is solved afresh, because a baseline or an energy plan need not use the best rates for its own schedule. Under
    the Shannon law that solution is only a local optimum, and the plan's own rates may be a better one.
    """
    solved = make_plan(plan.scenario, Options(schedule=schedule_of(plan))).lifetime
    return solved if check_plan(plan) else max(solved, plan.lifetime)
