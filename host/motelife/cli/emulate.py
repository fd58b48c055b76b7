"""The command `emulate`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motelife.cli.options import AsJson, Faults, Overrides, PlanPath, Runtime, Seed, output_option
from motelife.cli.terminal import say, say_json, warn
from motelife.errors import InputError
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S

if TYPE_CHECKING:
    from motelife.emulator.runtimes.user_code import UserCode
    from motelife.model.emulation import Emulation
    from motelife.model.plan import Plan
    from motelife.model.view import PlanView

commands = typer.Typer()

_USUAL_GAPS = 30
_MOST_NODE_SLOTFRAMES = 30_000  # of a run that is lengthened unasked: about a minute's work
_MOST_READINGS = 0.9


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
    reading: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="Run its `read()` on every node. Default: a made-up sensor.")
    ] = None,
    modules: Annotated[
        list[Path] | None,
        typer.Option("--module", metavar="FILE.py", help="A module that the reading imports (repeatable)."),
    ] = None,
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
    from motelife.emulator.runtimes.user_code import user_code_of
    from motelife.files.output import require_writable, write_whole
    from motelife.files.stored.plan import load_plan
    from motelife.planning.planner import require_valid, runnable

    if serve and (ports_file is None or duration is not None or output is not None or as_json):
        raise InputError("--serve needs --ports-file FILE. It runs until interrupted: no --duration, -o or --json.")
    if not serve and (ports_file is not None or speed is not None):
        raise InputError("--ports-file and --speed belong to --serve. Add it, or leave them out.")
    if written := ports_file or output:
        require_writable(written, plan)
    loaded = load_plan(plan)
    require_valid(loaded, str(plan))
    loaded = runnable(loaded)
    chosen, code = runtime_nodes or [], user_code_of(reading, modules or [])
    if ports_file is not None:
        pace = 1.0 if speed is None else speed
        _serve(loaded, ports_file, pace, seed, runtime, chosen, faults or [], overrides or [], replay, code)
        return

    from motelife.emulator import run

    run_for = partial(
        run.emulate,
        loaded,
        seed=seed,
        faults=faults or (),
        overrides=overrides or (),
        runtime=runtime,
        runtime_nodes=chosen,
        replay=replay,
        code=code,
    )
    result = run_for(_usual_duration_s(loaded) if duration is None else duration)
    if duration is None and not (faults or replay) and (longer_s := _longer_duration_s(loaded, result)):
        warn(f"The drain varies too much for a run of {result.duration_s:,g} s. Running for {longer_s:,.0f} s instead.")
        result = run_for(longer_s)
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


def _longer_duration_s(plan: "Plan", result: "Emulation") -> float | None:
    """For a run that chance has blurred, though all its readings arrived, if a long enough one is soon done."""
    from motelife.model.real_plan import RealPlan

    needed_s = result.duration_needed_s
    if not (isinstance(plan, RealPlan) and needed_s) or result.too_short or result.delivered < result.generated:
        return None
    return needed_s if len(plan.nodes) * needed_s / plan.frame_s <= _MOST_NODE_SLOTFRAMES else None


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
    _say_lifetime(view, result)
    if result.first_death_s is not None:
        say(f"The first battery ran out after {result.first_death_s:,.0f} s.")
    for sentence in result.findings:
        say(sentence)


def _say_lifetime(view: "PlanView", result: "Emulation") -> None:
    predicted = f"Lifetime: {view.show_lifetime(result.lifetime_predicted)} predicted"
    if result.too_short or result.lifetime_measured is None:
        say(f"{predicted}; {'not measured' if result.too_short else 'no node lived to be measured'}.")
    else:
        say(f"{predicted}, {view.show_lifetime(result.lifetime_measured)} measured ({result.show_error()}).")
        if result.delivered < _MOST_READINGS * result.generated and result.first_death_s is None:
            say("That is not the life of a working network, since so many of its readings were lost.")
    if result.bottleneck is not None:
        node = result.nodes[result.bottleneck]
        causes = dict(node.steady_drain or node.drain)
        planned = next(each.drain for each in view.nodes if each.id == result.bottleneck)
        if planned.get("backups") and "searching" in causes:  # on the air, the two look alike
            causes["backups and searching"] = causes.pop("searching")
        drain = view.show_drain(causes)
        if result.too_short:
            say(f"At this run's drain, node {result.bottleneck} would run out first. It drew {drain}.")
        else:
            say(f"Bottleneck: node {result.bottleneck}, which {'steadily ' * bool(result.faults)}drew {drain}.")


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
    code: "UserCode | None",
) -> None:
    from motelife.emulator.faults import parse_fault
    from motelife.emulator.overrides import world_of
    from motelife.emulator.real.serve import serve
    from motelife.emulator.real.site import Site
    from motelife.emulator.runtimes.choice import assign_runtime, runtimes_in_use
    from motelife.model.real_plan import RealPlan
    from motelife.model.scenario import RealScenario

    if not isinstance(plan, RealPlan):
        raise InputError("--serve offers boards, and the ideal radio runs on none. Leave --serve out.")
    parsed = [parse_fault(fault) for fault in faults]
    runtimes = assign_runtime(runtime, runtime_nodes, plan.scenario.ids)
    used = runtimes_in_use(runtime, runtime_nodes)
    world = world_of(plan, overrides, is_served=True, runtimes=used, has_code=code is not None)
    assert isinstance(world, RealScenario)
    with Site(world, seed, runtimes=runtimes, replay=replay, code=code) as site:
        serve(site, ports_file, speed, parsed)
