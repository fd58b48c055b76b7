"""The commands `plan`, `check` and `compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from motelife.cli.options import (
    AsJson,
    Method,
    ObjectiveName,
    Overrides,
    Period,
    PlanPath,
    ScenarioPath,
    Schedule,
    Seed,
    TimeLimit,
    output_option,
    require_time_limit,
)
from motelife.cli.terminal import (
    interruptible,
    progress_printer,
    read_unless_stopped,
    say,
    say_json,
    say_table,
    showing_progress,
    warn,
)
from motelife.errors import MotelifeError
from motelife.model.spectrum.regions import NO_REGION_WARNING
from motelife.model.view import PlanView, show_gap, show_number

if TYPE_CHECKING:
    from motelife.model.plan import Objective, Plan
    from motelife.studies.comparison import Outcome

commands = typer.Typer()

_MOST_NAMED = 12  # single points of failure in a summary; the plan, --json and the report have all


@commands.command()
def plan(
    scenario: ScenarioPath,
    output: Annotated[Path | None, output_option("PLAN", "Where to write the plan (JSON).")] = None,
    method: Method = "best",
    period: Period = None,
    schedule: Schedule = None,
    objective: ObjectiveName = "lifetime",
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Choose routes, slots, powers and rates, verify them, and write the plan.

    Ctrl-C stops the search with the best plan so far, as --time-limit does.
    """
    require_time_limit(time_limit)
    with interruptible() as interruption, showing_progress(f"reading {scenario}") as progress:
        should_stop = interruption.or_after(time_limit)
        from motelife.files.output import require_writable
        from motelife.files.stored.plan import save_plan
        from motelife.files.stored.scenario import ScenarioFile
        from motelife.files.stored.schedule import load_schedule
        from motelife.model.options import Options
        from motelife.planning.planner import make_plan

        scenario_file = ScenarioFile(scenario)
        site = read_unless_stopped(lambda: scenario_file.load(overrides or ()), interruption, should_stop)
        slots = None if schedule is None else load_schedule(schedule)
        if output is not None:
            require_writable(output, *scenario_file.paths, *([schedule] if schedule else []))
        progress.note(f"planning {len(site.nodes):,} nodes")
        options = Options(
            method=method,
            objective=cast("Objective", objective),  # make_plan refuses any other
            seed=seed,
            period=period,
            schedule=slots,
            tries_remedies=True,
            should_stop=should_stop,
            on_progress=progress.show,
        )
        made = make_plan(site, options)
    if output is not None:
        save_plan(made, output)
    if as_json:
        say_json(_summary(made) | {"output": output and str(output)})
    else:
        _say_summary(made)
        say(f"Wrote plan {made.id} to {output}." if output else "Add -o FILE to keep this plan.")
    if getattr(site.radio, "region", None) == "none":
        warn(NO_REGION_WARNING)


@commands.command()
def check(plan: PlanPath, as_json: AsJson = False) -> None:
    """Verify a plan from its own contents. Exits 1 if it violates a constraint."""
    from motelife.files.stored.plan import load_plan
    from motelife.planning.planner import check_plan, retimed, retiming_note

    loaded = load_plan(plan)
    problems = check_plan(loaded)
    new = retimed(loaded) if loaded.needs_retiming and not problems else None
    if as_json:
        verdict = {"id": loaded.id, "valid": not problems, "lifetime": loaded.lifetime, "problems": problems}
        say_json(verdict | {"retimed_lifetime": new and new.lifetime})
    if problems:
        raise MotelifeError("\n".join([f"{plan} is not a valid plan:", *(f"- {problem}" for problem in problems)]))
    if not as_json:
        say(f"Plan {loaded.id} is valid.")
        _say_summary(loaded)
    if new:
        (warn if as_json else say)(retiming_note(loaded, new, "will be"))


@commands.command()
def compare(
    scenario: ScenarioPath,
    period: Period = None,
    schedule: Schedule = None,
    objective: ObjectiveName = "lifetime",
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run every method on a scenario, side by side. Exits 1 if none finds a plan.

    With --schedule, your own slots are one more row.
    """
    from motelife.files.stored.scenario import load_scenario
    from motelife.files.stored.schedule import load_schedule
    from motelife.model.options import Options
    from motelife.studies import comparison

    require_time_limit(time_limit)
    site = load_scenario(scenario, overrides or ())
    slots = None if schedule is None else load_schedule(schedule)
    with interruptible() as interruption:
        options = Options(
            objective=cast("Objective", objective),
            seed=seed,
            period=period,
            schedule=slots,
            should_stop=lambda: interruption.pressed,
            on_progress=progress_printer(),
        )
        outcomes = comparison.compare(site, options, time_limit)
    if as_json:
        say_json([_outcome_as_json(outcome) for outcome in outcomes])
    else:
        _say_outcomes(outcomes)
    if all(outcome.plan is None for outcome in outcomes):
        warn("No method found a plan.")
        raise typer.Exit(1)


def _view(plan: "Plan") -> PlanView:
    from motelife.planning.radios import radio_of

    return radio_of(plan.scenario).view(plan)


def _summary(plan: "Plan") -> dict[str, Any]:
    view = _view(plan)
    used = view.spectrum
    return {
        "id": plan.id,
        "method": plan.method,
        "objective": plan.objective,
        "lifetime": plan.lifetime,
        "upper_bound": plan.upper_bound,
        "gap": None if plan.upper_bound is None else max(0.0, 1 - plan.lifetime / plan.upper_bound),
        "bottleneck": {"id": view.bottleneck.id, "drain": view.bottleneck.drain, "drain_unit": view.drain_unit},
        "advice": plan.advice,
        "single_points_of_failure": view.single_points_of_failure,
        "duty_cycle": used and {"id": used.busiest, "used": used.duty_cycle, "limit": used.duty_limit},
    }


def _say_summary(plan: "Plan") -> None:
    view = _view(plan)
    line = f"Lifetime: {view.show_lifetime(plan.lifetime)} ({plan.method})"
    if bound := plan.upper_bound:
        line += f", within {show_gap(plan.lifetime, bound)} of the best possible (at most {view.show_lifetime(bound)})"
    say(f"{line}.")
    say(f"First to run out: node {view.bottleneck.id}, which draws {view.show_drain(view.bottleneck.drain)}.")
    for sentence in plan.advice:
        say(sentence)
    if view.single_points_of_failure is not None:
        say(view.show_single_points(_MOST_NAMED))
    if view.spectrum:
        say(view.spectrum.show())


def _outcome_as_json(outcome: "Outcome") -> dict[str, Any]:
    if outcome.plan is None:
        return {"method": outcome.method, "error": outcome.error}
    return {
        "method": outcome.method,
        "lifetime": outcome.lifetime,
        "upper_bound": outcome.upper_bound,
        "total_drain": outcome.total_drain,
        "seconds": round(outcome.seconds, 3),
    }


def _say_outcomes(outcomes: list["Outcome"]) -> None:
    rows = []
    for outcome in outcomes:
        if outcome.plan is not None and outcome.total_drain is not None:
            view = _view(outcome.plan)
            drain = f"{show_number(outcome.total_drain)} {view.drain_unit}"
            lifetime = view.show_lifetime(outcome.plan.lifetime)
            rows.append((outcome.method, lifetime, view.bottleneck.id, drain, f"{outcome.seconds:.2f}"))
    if rows:
        say_table(("Method", "Lifetime", "First to run out", "Total drain", "Seconds"), rows)
    for outcome in outcomes:
        if outcome.plan is None:
            say(f"{outcome.method}: {outcome.error}")
        elif outcome.method == "best" and outcome.plan.upper_bound is not None:
            bound = _view(outcome.plan).show_lifetime(outcome.plan.upper_bound)
            say(f"No plan for this scenario can live longer than {bound}.")
