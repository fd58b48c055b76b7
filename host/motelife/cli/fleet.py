"""The commands `deploy`, `status` and `monitor`."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.terminal import AsJson, say, say_json, say_table, warn
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.fleet.serial.port import Host
    from motelife.model.real_plan import RealPlan

commands = typer.Typer()

Ports = Annotated[Path | None, typer.Option(metavar="FILE", help="A CSV of id,port: use each node's own serial port.")]
Via = Annotated[str | None, typer.Option(metavar="PORT", help="The sink's serial port: reach the rest over the air.")]
Timeout = Annotated[
    float, typer.Option(metavar="S", help="How long a serial port may stay silent. A Nucleo sleeps for up to 28 s.")
]
Wait = Annotated[
    float | None,
    typer.Option(
        metavar="S", help="How long to go on asking nodes that do not answer over the air. [default: by the network]"
    ),
]

TIMEOUT_S = 30.0
_NAMED_AT_MOST = 8


@commands.command()
def deploy(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan (JSON) for the real radio.")],
    ports: Ports = None,
    via: Via = None,
    timeout: Timeout = TIMEOUT_S,
    wait: Wait = None,
    as_json: AsJson = False,
) -> None:
    """Put a plan on the nodes. All switch to it in the same frame, or none does. It is safe to repeat."""
    from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
    from motelife.fleet.serial.ports_file import read_ports
    from motelife.fleet.serial.status import SILENCE_HINT

    _require_one_way(ports, via)
    host, loaded = host_for(timeout, wait), load_sound_plan(plan)
    done = deploy_by_ports(host, loaded, read_ports(ports)) if ports else deploy_by_air(host, loaded, str(via))
    if as_json:
        nodes = [{"id": name, "outcome": done.outcome(name), "error": error} for name, error in done.problems.items()]
        say_json({"plan": loaded.id, "switched": done.switched, "nodes": nodes})
    else:
        say_table(("Node", "Outcome"), ((name, done.outcome(name)) for name in done.problems))
    if failed := {name: error for name, error in done.problems.items() if error}:
        verdict = (
            f"The network has switched to plan {loaded.id} without them. Deploy again to bring them in."
            if done.switched
            else "Nothing has changed. Mend that and deploy again, or leave dead nodes out with `motelife replan`."
        )
        if via and any("no answer" in error for error in failed.values()):
            verdict += (
                "\nA node that has been alone for an hour listens only every two hours: --wait 7200 outlasts that."
                f"\n{SILENCE_HINT}"
            )
        raise MotelifeError(f"{list_problems(failed)}\n{verdict}")
    if not as_json:
        say(f"All {len(done.problems):,} nodes run plan {loaded.id}.")


@commands.command()
def status(
    ports: Ports = None, via: Via = None, timeout: Timeout = TIMEOUT_S, wait: Wait = None, as_json: AsJson = False
) -> None:
    """Ask each node what it runs and how it fares."""
    from motelife.cli.health_table import HEADINGS, USE_NOTE, cells
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.serial.deadlines import too_slow
    from motelife.fleet.serial.ports_file import read_ports
    from motelife.fleet.serial.status import SILENCE_HINT, Status
    from motelife.fleet.survey.roll_call import roll_by_air, roll_by_ports, slots_since_boot
    from motelife_protocol.control.records import address_of

    _require_one_way(ports, via)
    host = host_for(timeout, wait)
    if ports:
        roll = roll_by_ports(host, read_ports(ports))
    else:
        with open_gateway(host, str(via)) as gateway:
            roll = roll_by_air(gateway)
    names = {address_of(name): name for name in roll}
    nodes: list[dict[str, Any]] = [
        {"id": name} | each.summary(names)
        if isinstance(each, Status)
        else {"id": name, "plan": None, "state": "silent", "error": str(each)}
        for name, each in roll.items()
    ]
    if as_json:
        say_json(nodes)
    else:
        say_table(("Node", *HEADINGS), ((node["id"], *cells(node)) for node in nodes))
        say(USE_NOTE)
    if short := [node["id"] for node in nodes if node.get("queue_short_bytes")]:
        warn(f"These nodes lack the memory for their planned queue: {name_some(short)}. Lower board.queue_bytes.")
    statuses = {name: each for name, each in roll.items() if isinstance(each, Status)}
    slots = slots_since_boot(statuses)
    for sentence in too_slow({name: statuses[name].counters for name in slots}, slots):
        warn(sentence)
    if outdated := {name: each.firmware_problem for name, each in statuses.items() if each.firmware_problem}:
        warn(list_problems(outdated))
    if failed := {node["id"]: node["error"] for node in nodes if "error" in node}:
        raise MotelifeError(list_problems(failed) + (f"\n{SILENCE_HINT}" if via else ""))


@commands.command()
def monitor(
    port: Annotated[str, typer.Argument(metavar="PORT", help="The sink's serial port.")],
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N readings.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of JSON Lines.")] = False,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append health reports, gaps and silent nodes as JSON Lines.")
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Print the readings that reach the sink, and report gaps, silent nodes and each node's health.

    A terminal also shows a live table. Other commands may use the port meanwhile, and no reading is lost by that.
    """
    from motelife.cli.monitoring import run_monitor

    if as_csv and as_json:
        raise InputError("--csv and --json are two forms of the same output. Choose one.")
    run_monitor(host_for(timeout), port, count, "csv" if as_csv else "json" if as_json else "lines", events)


def host_for(timeout_s: float, wait_s: float | None = None) -> "Host":
    from motelife.fleet.serial.port import Host
    from motelife.fleet.serial.wiring import SerialWiring

    require_seconds("--timeout", timeout_s)
    require_seconds("--wait", wait_s)
    return Host(SerialWiring(), timeout_s, wait_s, warn)


def require_seconds(option: str, seconds: float | None) -> None:
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"{option} must be a number of seconds above 0, not {seconds:g}.")


def load_sound_plan(path: Path) -> "RealPlan":
    """Checked, and re-timed if it was made for earlier firmware."""
    from motelife.files.stored.plan import load_plan
    from motelife.model.real_plan import RealPlan
    from motelife.planning.planner import check_plan, runnable

    plan = load_plan(path)
    if not isinstance(plan, RealPlan):
        raise InputError(f'{path} is for the ideal radio, which no board has. Plan with radio.model = "at86rf215".')
    if problems := check_plan(plan):
        raise MotelifeError(f"{path} fails its check, so no node may run it: {problems[0]}")
    return runnable(plan)


def list_problems(problems: Mapping[str, object]) -> str:
    """A line for each cause, with the nodes that share it."""
    sufferers: dict[str, list[str]] = {}
    for name, problem in problems.items():
        sufferers.setdefault(str(problem), []).append(name)
    lines = [
        f"Node{'s' * (len(names) > 1)} {name_some(names)}: {cause}"
        for cause, names in list(sufferers.items())[:_NAMED_AT_MOST]
    ]
    more = sum(map(len, list(sufferers.values())[_NAMED_AT_MOST:]))
    return "\n".join(lines + [f"{more:,} more nodes failed; --json lists them all."] * bool(more))


def name_some(names: list[str]) -> str:
    more = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")


def _require_one_way(ports: Path | None, via: str | None) -> None:
    if (ports is None) == (via is None):
        raise InputError("Give either --ports FILE, for each node's own port, or --via PORT, for the sink's.")
