"""The commands `plan`, `check` and `compare`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from motelife.cli.interruption import interruptible, progress_printer
from motelife.cli.terminal import AsJson, Overrides, Seed, say, say_json, say_table, warn
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.model.plan import Objective, Plan
    from motelife.model.view import PlanView
    from motelife.planning import Outcome

commands = typer.Typer()

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario (TOML).")]
ObjectiveName = Annotated[
    str,
    typer.Option(
        metavar="lifetime|energy", help="The longest life of the first node to die, or the least total energy."
    ),
]
Period = Annotated[
    int | None, typer.Option(min=1, metavar="T", help="The periodic method's period. Default: the best one.")
]


@commands.command()
def plan(
    scenario: ScenarioPath,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="PLAN", help="Where to write the plan (JSON).")
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="best, adaptive, optimal-tdma, variable-tdma, uniform-tdma, periodic or min-energy."
        ),
    ] = "best",
    period: Period = None,
    schedule: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help='Fix the links of each slot: a plan, or a JSON list of slots such as [[["1","2"]], [["2","3"]]].',
        ),
    ] = None,
    objective: ObjectiveName = "lifetime",
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after S seconds with the best plan so far, as Ctrl-C does.")
    ] = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Choose routes, slots, powers and rates, verify them, and write the plan."""
    from motelife.files.plan import save_plan
    from motelife.files.scenario import load_scenario
    from motelife.files.schedule import load_schedule
    from motelife.model.options import Options
    from motelife.planning import make_plan

    _require_time_limit(time_limit)
    if output is not None:
        _require_writable(output, scenario)
    site = load_scenario(scenario, overrides or ())
    slots = None if schedule is None else load_schedule(schedule)
    with interruptible() as interruption:
        options = Options(
            method=method,
            objective=cast("Objective", objective),  # make_plan refuses any other
            seed=seed,
            period=period,
            schedule=slots,
            should_stop=interruption.or_after(time_limit),
            on_progress=progress_printer(),
        )
        made = make_plan(site, options)
    if output is not None:
        save_plan(made, output)
    if as_json:
        say_json(_summary(made) | {"output": output and str(output)})
    else:
        _say_summary(made)
        say(f"Wrote plan {made.id} to {output}." if output else "Add -o FILE to keep this plan.")


@commands.command()
def check(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan (JSON).")],
    as_json: AsJson = False,
) -> None:
    """Verify a plan from its own contents. Exits 1 if it breaks a rule."""
    from motelife.files.plan import load_plan
    from motelife.planning import check_plan

    loaded = load_plan(plan)
    problems = check_plan(loaded)
    if as_json:
        say_json({"id": loaded.id, "valid": not problems, "lifetime": loaded.lifetime, "problems": problems})
    if problems:
        raise MotelifeError("\n".join([f"{plan} is not a valid plan:", *(f"- {problem}" for problem in problems)]))
    if not as_json:
        say(f"Plan {loaded.id} is valid.")
        _say_summary(loaded)


@commands.command()
def compare(
    scenario: ScenarioPath,
    period: Period = None,
    objective: ObjectiveName = "lifetime",
    time_limit: Annotated[
        float | None, typer.Option(metavar="S", help="Stop each method after S seconds with its best plan so far.")
    ] = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Run every method on a scenario, side by side. Exits 1 if none finds a plan."""
    from motelife.files.scenario import load_scenario
    from motelife.model.options import METHODS, Options
    from motelife.planning import Outcome, try_method

    _require_time_limit(time_limit)
    site = load_scenario(scenario, overrides or ())
    show_progress = progress_printer()
    outcomes = []
    with interruptible() as interruption:
        for method in METHODS:
            if interruption.pressed:
                outcomes.append(Outcome(method, 0.0, error="Not run: interrupted."))
                continue
            options = Options(
                objective=cast("Objective", objective),
                seed=seed,
                period=period,
                should_stop=interruption.or_after(time_limit),
                on_progress=show_progress,
            )
            outcomes.append(try_method(site, method, options))
    if as_json:
        say_json([_outcome_as_json(outcome) for outcome in outcomes])
    else:
        _say_outcomes(outcomes)
    if all(outcome.plan is None for outcome in outcomes):
        warn("No method found a plan.")
        raise typer.Exit(1)


def _require_time_limit(limit_s: float | None) -> None:
    if limit_s is not None and not limit_s >= 0:
        raise InputError(f"--time-limit must be a number of seconds, zero or more, not {limit_s:g}.")


def _require_writable(output: Path, scenario: Path) -> None:
    """Refuse now what would otherwise fail, or do harm, after minutes of planning."""
    try:
        folder = output.resolve().parent
        if output.is_dir():
            reason = "it is a folder. Name a file"
        elif output.exists() and scenario.exists() and output.samefile(scenario):
            reason = "it is the scenario itself. Name another file"
        elif output.exists() and not output.is_file():  # a device or a pipe is written in place
            return
        elif not folder.is_dir():
            reason = f"there is no folder {output.parent}. Create it, or name another place"
        elif not os.access(folder, os.W_OK | os.X_OK):
            reason = "its folder is not writable. Name another place"
        else:
            return
    except (OSError, RuntimeError) as error:  # a name that is too long, a loop of links
        reason = getattr(error, "strerror", None) or str(error)
    raise InputError(f"Cannot write {output}: {reason}.")


def _view(plan: "Plan") -> "PlanView":
    from motelife.radios import radio_of

    return radio_of(plan.scenario).view(plan)


def _gap(plan: "Plan") -> float | None:
    """The share of the upper bound that the plan may fall short by."""
    return None if plan.upper_bound is None else max(0.0, 1 - plan.lifetime / plan.upper_bound)


def _show_gap(gap: float) -> str:
    """Rounded up, so that "within" stays true."""
    return f"{max(0.1, math.ceil(gap * 1000) / 10):.1f}%"


def _summary(plan: "Plan") -> dict[str, Any]:
    view = _view(plan)
    return {
        "id": plan.id,
        "method": plan.method,
        "objective": plan.objective,
        "lifetime": plan.lifetime,
        "upper_bound": plan.upper_bound,
        "gap": _gap(plan),
        "bottleneck": {"id": view.bottleneck.id, "drain": view.bottleneck.drain, "drain_unit": view.drain_unit},
        "advice": plan.advice,
    }


def _say_summary(plan: "Plan") -> None:
    view, gap = _view(plan), _gap(plan)
    line = f"Lifetime: {view.show_lifetime(plan.lifetime)} ({plan.method})"
    if gap is not None and plan.upper_bound is not None:
        line += f", within {_show_gap(gap)} of the best possible (at most {view.show_lifetime(plan.upper_bound)})"
    say(f"{line}.")
    drain = view.bottleneck.drain
    total = sum(drain.values())
    causes = sorted((cause for cause in drain if drain[cause] > 0), key=lambda cause: -drain[cause])
    shares = ", ".join(f"{cause} {drain[cause] / total:.0%}" for cause in causes)
    amount = f"{total:.4g} {view.drain_unit}".strip()
    say(f"First to run out: node {view.bottleneck.id}, which draws {amount} ({shares}).")
    for sentence in plan.advice:
        say(sentence)


def _outcome_as_json(outcome: "Outcome") -> dict[str, Any]:
    if outcome.plan is None:
        return {"method": outcome.method, "error": outcome.error}
    return {
        "method": outcome.method,
        "lifetime": outcome.plan.lifetime,
        "upper_bound": outcome.plan.upper_bound,
        "total_drain": _total_drain(_view(outcome.plan)),
        "seconds": round(outcome.seconds, 3),
    }


def _total_drain(view: "PlanView") -> float:
    """What the energy objective minimises: the drain of every node that runs on a battery."""
    return sum(sum(node.drain.values()) for node in view.nodes if node.lifetime is not None)


def _say_outcomes(outcomes: list["Outcome"]) -> None:
    rows = []
    for outcome in outcomes:
        if outcome.plan is not None:
            view = _view(outcome.plan)
            drain = f"{_total_drain(view):.4g} {view.drain_unit}"
            lifetime = view.show_lifetime(outcome.plan.lifetime)
            rows.append((outcome.method, lifetime, view.bottleneck.id, drain, f"{outcome.seconds:.2f}"))
    if rows:
        say_table(("Method", "Lifetime", "First to run out", "Total drain", "Seconds"), rows)
    for outcome in outcomes:
        if outcome.plan is None:
            say(f"{outcome.method}: {outcome.error}")
        elif outcome.method == "best" and outcome.plan.upper_bound is not None:
            bound = _view(outcome.plan).show_lifetime(outcome.plan.upper_bound)
            say(f"No plan that keeps to the scenario's frame can live longer than {bound}.")
