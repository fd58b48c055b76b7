"""The command `distribute`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.options import AsJson, Faults, Runtime, Seed
from motelife.cli.terminal import progress_printer, say, say_json, stdout_to_stderr, warn
from motelife.errors import InputError
from motelife.studies.rounds import DEFAULT_ROUNDS, MAX_ROUNDS, SUBGRADIENT_ROUNDS

if TYPE_CHECKING:
    from motelife.emulator.dual_updates.results import Distribution

commands = typer.Typer()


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
            max=MAX_ROUNDS,
            metavar="N",
            help=f"Stop after N rounds at most. [default: {DEFAULT_ROUNDS}; subgradient: {SUBGRADIENT_ROUNDS}]",
        ),
    ] = None,
    runtime: Runtime = "cpython",
    faults: Faults = None,
    seed: Seed = 0,
    history: Annotated[
        bool, typer.Option("--history", help="With --json: add each round's lifetime, prices and rates.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Keep only a plan's schedule, and let emulated nodes find the rates and powers.

    Faults, after R rounds: loss:0.1@R loses that share of control packets, and reboot:ID@R wipes a node's prices.

    Runtimes: cpython; micropython, a real MicroPython process for each node.
    """
    from motelife.files.stored.plan import load_plan
    from motelife.studies import dual_updates

    if history and not as_json:
        raise InputError("--history adds each round to the JSON. Add --json.")
    with stdout_to_stderr():
        result = dual_updates.distribute(
            load_plan(plan),
            update=update,
            max_rounds=max_rounds,
            seed=seed,
            faults=faults or (),
            runtime=runtime,
            keeps_history=history,
            on_progress=progress_printer(),
        )
    if as_json:
        say_json(_as_json(result))
    else:
        _say_summary(result)
    if result.fallen_back:
        warn(f"These nodes ended without fresh prices, on the plan's rates: {', '.join(result.fallen_back)}.")
    if not result.converged:
        warn(f"The nodes had not converged after {result.rounds_run} rounds. --max-rounds gives them longer.")


def _as_json(result: "Distribution") -> dict[str, Any]:
    summary = {key: value for key, value in vars(result).items() if key != "history"}
    summary["slots"] = result.slots and [[sent.model_dump() for sent in slot] for slot in result.slots]
    return summary | ({"history": list(map(vars, result.history))} if result.history else {})


def _say_summary(result: "Distribution") -> None:
    effort = f"{result.rounds:,} rounds and {result.control_bytes:,} bytes of control packets"
    if result.converged:
        say(f"The {result.update} update came within 1% after {effort}.")
        say(f"It stayed there to the end of the run, in round {result.rounds_run:,}.")
    else:
        say(f"The {result.update} update did not converge in {effort}.")
    if result.shortfall >= 0.001 and not result.converged:
        say(f"The nodes' own rates still miss the constraints by {result.shortfall:.1%} of the traffic.")
    lifetime, central = result.lifetime, result.central_lifetime
    if lifetime is None:
        say(f"No round gave rates and powers that carry the traffic. The central lifetime is {central:.5g}.")
    else:
        say(
            f"Lifetime {lifetime:.5g} with every constraint met: {lifetime / central:.2%} of the central {central:.5g}."
        )
