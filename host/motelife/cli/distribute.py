"""The command `distribute`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.options import AsJson, Faults, Runtime, Seed
from motelife.cli.terminal import progress_printer, say, say_json, stdout_to_stderr, warn
from motelife.errors import InputError

if TYPE_CHECKING:
    from motelife.emulator.dual_updates.distribute import Distribution
    from motelife.model.ideal_plan import IdealPlan

commands = typer.Typer()

_DEFAULT_ROUNDS = 5000
_SUBGRADIENT_ROUNDS = 25_000


@commands.command()
def distribute(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan for the ideal radio, with equal slots.")],
    update: Annotated[
        str, typer.Option(metavar="fast|subgradient", help="A proximal step, or the paper's subgradient method.")
    ] = "fast",
    max_rounds: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1_000_000,
            metavar="N",
            help=f"Stop after N rounds at most. [default: {_DEFAULT_ROUNDS}; subgradient: {_SUBGRADIENT_ROUNDS}]",
        ),
    ] = None,
    runtime: Runtime = "cpython",
    faults: Faults = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Keep only a plan's schedule, and let emulated nodes find the rates and powers.

    Faults, after R rounds: loss:0.1@R loses that share of control packets, and reboot:ID@R wipes a node's prices.

    Runtimes: cpython; micropython, a real MicroPython process for each node.
    """
    from motelife.emulator.dual_updates import distribute as nodes
    from motelife.emulator.faults import parse_fault

    loaded = _ideal_plan(plan)
    max_rounds = max_rounds or (_SUBGRADIENT_ROUNDS if update == "subgradient" else _DEFAULT_ROUNDS)
    parsed_faults = [parse_fault(fault) for fault in faults or ()]
    nodes.require_distributable(loaded, update, parsed_faults, max_rounds)
    central_lifetime = _central_lifetime(loaded)
    show_progress = progress_printer()
    result = nodes.distribute(
        loaded,
        central_lifetime,
        update=update,
        max_rounds=max_rounds,
        seed=seed,
        faults=parsed_faults,
        runtime=runtime,
        on_round=lambda number: show_progress(f"round {number} of at most {max_rounds}"),
    )
    summary = {"update": update} | _summary(result, central_lifetime)
    if as_json:
        say_json(summary)
    else:
        _say_summary(summary)
    if result.fallen_back:
        warn(f"These nodes ended without fresh prices, on the plan's rates: {', '.join(result.fallen_back)}.")
    if result.converged_round is None:
        warn(f"The nodes had not converged after {max_rounds} rounds. --max-rounds gives them longer.")


def _ideal_plan(path: Path) -> "IdealPlan":
    from motelife.files.stored.plan import load_plan
    from motelife.model.ideal_plan import IdealPlan

    plan = load_plan(path)
    if not isinstance(plan, IdealPlan):
        raise InputError(
            f"{path} is a plan for the {plan.scenario.radio.model}, and `distribute` needs the ideal radio's "
            'continuous rates and powers. Plan with radio.model = "ideal", or run this plan with `emulate`.'
        )
    return plan


def _central_lifetime(plan: "IdealPlan") -> float:
    """The best lifetime that the central solver finds on the plan's schedule.

    It is solved afresh, because a baseline or an energy plan need not use the best rates for its own schedule. Under
    the Shannon law that solution is only a local optimum, and the plan's own rates may be a better one.
    """
    from motelife.model.options import Options
    from motelife.planning.planner import check_plan, make_plan

    schedule = tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in plan.slots)
    with stdout_to_stderr():
        solved = make_plan(plan.scenario, Options(schedule=schedule)).lifetime
    return solved if check_plan(plan) else max(solved, plan.lifetime)


def _summary(result: "Distribution", central_lifetime: float) -> dict[str, Any]:
    return {
        "converged": result.converged_round is not None,
        "rounds": result.rounds,
        "rounds_run": len(result.history),
        "control_bytes": result.control_bytes,
        "lifetime": result.lifetime,
        "central_lifetime": central_lifetime,
        "shortfall": result.history[-1].shortfall,
        "fallen_back": result.fallen_back,
        "slots": result.slots and [[sent.model_dump() for sent in slot] for slot in result.slots],
    }


def _say_summary(summary: dict[str, Any]) -> None:
    effort = f"{summary['rounds']:,} rounds and {summary['control_bytes']:,} bytes of control packets"
    if summary["converged"]:
        say(f"The {summary['update']} update came within 1% after {effort}.")
        say(f"It stayed there to the end of the run, in round {summary['rounds_run']:,}.")
    else:
        say(f"The {summary['update']} update did not converge in {effort}.")
    if summary["shortfall"] >= 0.001 and not summary["converged"]:
        say(f"The nodes' own rates still miss the constraints by {summary['shortfall']:.1%} of the traffic.")
    lifetime, central = summary["lifetime"], summary["central_lifetime"]
    if lifetime is None:
        say(f"No round gave rates and powers that carry the traffic. The central lifetime is {central:.5g}.")
    else:
        say(
            f"Lifetime {lifetime:.5g} with every constraint met: {lifetime / central:.2%} of the central {central:.5g}."
        )
