"""The command `emulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motelife.cli.options import AsJson, Faults, Overrides, PlanPath, Runtime, Seed, output_option
from motelife.cli.terminal import say, say_json
from motelife.errors import InputError
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S

if TYPE_CHECKING:
    from motelife.model.emulation import Emulation
    from motelife.model.plan import Plan

commands = typer.Typer()

_USUAL_GAPS = 30


@commands.command()
def emulate(
    plan: PlanPath,
    duration: Annotated[
        float | None,
        typer.Option(metavar="S", help="Count the readings of S emulated seconds. [default: 30 beacon gaps]"),
    ] = None,
    output: Annotated[Path | None, output_option("FILE", "Store the results (JSON), for `report`.")] = None,
    runtime: Runtime = "cpython",
    runtime_nodes: Annotated[
        list[str] | None,
        typer.Option("--runtime-node", metavar="ID", help="Use --runtime only for this node (repeatable)."),
    ] = None,
    faults: Faults = None,
    overrides: Overrides = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Take each link's level on each channel, over time, from the trace.")
    ] = False,
    serve: Annotated[
        bool, typer.Option("--serve", help="Offer the site as flashed boards with no schedule, until interrupted.")
    ] = False,
    ports_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --serve: where to list the serial ports (CSV).")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="With --serve: run at X times real time. [default: 1]")
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Run a plan on the firmware with emulated radios, and measure delivery and battery life.

    --set changes the emulated world, and leaves the plan as it is.

    Faults, S seconds into the run: reboot:ID@S, kill:ID@S, hang:ID@S, battery:ID=0.5@S, battery:ID=new@S,
    fade:A,B=8@S, loss:0.1@S, jam:CHANNEL@S and, for D seconds, off:ID=D@S and away:D@S.

    Runtimes: cpython; micropython, a real MicroPython process for each node; cortex-m, MicroPython on an emulated ARM.
    """
    from motelife.files.output import require_writable, write_whole
    from motelife.files.stored.plan import load_plan
    from motelife.planning.planner import runnable

    if serve and (ports_file is None or duration is not None or output is not None or as_json):
        raise InputError("--serve needs --ports-file FILE. It runs until interrupted: no --duration, -o or --json.")
    if not serve and (ports_file is not None or speed is not None):
        raise InputError("--ports-file and --speed belong to --serve. Add it, or leave them out.")
    if written := ports_file or output:
        require_writable(written, plan)
    loaded = runnable(load_plan(plan))
    chosen = runtime_nodes or []
    if ports_file is not None:
        pace = 1.0 if speed is None else speed
        _serve(loaded, ports_file, pace, seed, runtime, chosen, faults or [], overrides or [], replay)
        return

    from motelife.emulator import run

    duration_s = _usual_duration_s(loaded) if duration is None else duration
    result = run.emulate(
        loaded,
        duration_s,
        seed=seed,
        faults=faults or (),
        overrides=overrides or (),
        runtime=runtime,
        runtime_nodes=chosen,
        replay=replay,
    )
    if output is not None:
        write_whole(output, result.model_dump_json(indent=2) + "\n")
    if as_json:
        say_json(result.as_json())
    else:
        say_emulation(loaded, result)


def _usual_duration_s(plan: "Plan") -> float:
    """Half an hour, or longer where beacons are rare."""
    from motelife.model.node_figures import beacon_gap_s
    from motelife.model.real_plan import RealPlan

    gap_s = beacon_gap_s(plan.scenario.radio.phy, plan.frame_s) if isinstance(plan, RealPlan) else SHORTEST_BEACON_GAP_S
    return float(_USUAL_GAPS * gap_s)


def say_emulation(plan: "Plan", result: "Emulation") -> None:
    from motelife.planning.radios import radio_of

    view = radio_of(plan.scenario).view(plan)
    say(f"Emulated {result.simulated_s:,.0f} s in {result.wall_s:.1f} s, and counted {result.duration_s:,g} s of them.")
    share = f" ({result.delivered / result.generated:.2%})" if result.generated else ""
    slowest = f" The slowest took {result.max_latency_s:.4g} s." if result.delivered else ""
    say(
        f"Delivery: {result.delivered:,} of {result.generated:,} readings{share}, {result.duplicates:,} twice, "
        f"{result.late:,} late.{slowest} Missed slots: {result.missed_slots:,}."
    )
    limits_s = {node.id: node.urgent_limit_s for node in view.nodes if node.urgent_limit_s}
    if took_s := {name: each_s for name in limits_s if (each_s := result.nodes[name].max_latency_s)}:
        name = max(took_s, key=lambda each: took_s[each] / limits_s[each])
        say(f"Urgent readings: node {name} took at most {took_s[name]:.4g} s, with a limit of {limits_s[name]:g} s.")
    lifetimes = f"Lifetime: {view.show_lifetime(result.lifetime_predicted)} predicted"
    if result.lifetime_measured is None or result.bottleneck is None:
        say(f"{lifetimes}; no node lived to be measured.")
    else:
        error = result.lifetime_measured / result.lifetime_predicted - 1
        say(f"{lifetimes}, {view.show_lifetime(result.lifetime_measured)} measured ({error:+.1%}).")
        drain = view.show_drain(result.nodes[result.bottleneck].drain)
        say(f"Bottleneck: node {result.bottleneck}, which drew {drain}.")
    if result.first_death_s is not None:
        say(f"The first battery ran out after {result.first_death_s:,.0f} s.")
    for sentence in result.findings:
        say(sentence)


def _serve(
    plan: "Plan",
    ports_file: Path,
    speed: float,
    seed: int,
    runtime: str,
    runtime_nodes: list[str],
    faults: list[str],
    overrides: list[str],
    replay: bool,
) -> None:
    from motelife.emulator.faults import parse_fault
    from motelife.emulator.real.serve import serve
    from motelife.emulator.real.site import Site
    from motelife.emulator.runtimes.choice import assign_runtime
    from motelife.files.stored.scenario import with_overrides
    from motelife.model.real_plan import RealPlan

    if not isinstance(plan, RealPlan):
        raise InputError("--serve offers boards, and the ideal radio runs on none. Leave --serve out.")
    parsed = [parse_fault(fault) for fault in faults]
    world = with_overrides(plan.scenario, overrides)
    with Site(world, seed, runtimes=assign_runtime(runtime, runtime_nodes, world.ids), replay=replay) as site:
        serve(site, ports_file, speed, parsed)
