"""The commands `send` and `update`, which reach the user's code on the nodes."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.options import TIMEOUT_S, AsJson, RequiredVia, Timeout, Wait, host_for, require_seconds
from motelife.cli.terminal import list_problems, say, say_json, say_table, warn
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.fleet.remote.forecast import Forecast

commands = typer.Typer()


@commands.command()
def send(
    node: Annotated[str, typer.Argument(metavar="NODE", help="The node's id.")],
    data: Annotated[str, typer.Argument(metavar="HEX", help='The bytes for `command`, such as 01ff, or "" for none.')],
    via: RequiredVia,
    expires: Annotated[
        float | None,
        typer.Option(metavar="S", help="Never run it later than S seconds from now. [default: by the network]"),
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Call `command(data)` in a node's reading module, and print its reply. It runs at most once."""
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.remote.commands import LONGEST_EXPIRY_S, Command, send_command
    from motelife.fleet.serial.wiring import NodeError

    require_seconds("--expires", expires)
    if expires and expires > LONGEST_EXPIRY_S:
        raise InputError(f"--expires can be at most {LONGEST_EXPIRY_S:,} seconds, not {expires:g}.")
    try:
        command = Command(node, bytes.fromhex(data), expiry_s=expires)
    except ValueError:
        raise InputError(f'"{data}" is not hex. Give two digits for each byte, such as 01ff.') from None
    with open_gateway(host_for(timeout), via) as gateway:
        reply = send_command(gateway, command)
    if isinstance(reply, NodeError):
        raise MotelifeError(f"Node {node}: {reply}")
    if as_json:
        say_json({"node": node, "reply": None if reply is None else reply.hex()})
    elif reply is None:
        warn(f"Node {node} has run the command, which returned None.")
    else:
        say(reply.hex())


@commands.command()
def update(
    via: RequiredVia,
    reading: Annotated[Path, typer.Option(metavar="FILE.py", help="The new reading module, as `flash` takes it.")],
    module: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.py", help="A module that the reading imports (repeatable).")
    ] = None,
    node: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Update this node (repeatable). Default: all but the sink."),
    ] = None,
    key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The network's key. Default: the one in your settings folder.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what time and charge it would take.")] = False,
    timeout: Timeout = TIMEOUT_S,
    wait: Wait = None,
    as_json: AsJson = False,
) -> None:
    """Replace your code on the nodes, over the air. A node goes back to its old code if the new one fails.

    It is safe to interrupt, and goes on from there when you repeat it.
    """
    from motelife.files.size_limits import MEGABYTE
    from motelife.files.source import read_text
    from motelife.fleet.flashing.code_image import code_version, image_of
    from motelife.fleet.flashing.flash import compile_sensor
    from motelife.fleet.flashing.keys import EMULATED_KEY, key_of_network
    from motelife.fleet.flashing.sent_sources import keep_sources
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.remote.tickets import running_downlink
    from motelife.fleet.remote.updates import Update
    from motelife.fleet.serial.status import show_version

    text_of = cache(lambda path: read_text(path, MEGABYTE))
    sensor = compile_sensor(reading, module or [], text_of)
    image, code = image_of(sensor), show_version(code_version(sensor))
    with open_gateway(host_for(timeout, wait), via) as gateway:
        network_key = key_of_network(gateway.status.network.hex(), key)
        job = Update(running_downlink(gateway), node or [], image)
        (warn if as_json or not dry_run else say)(_foretold(code, len(image), job.forecast))
        if network_key == EMULATED_KEY and not dry_run:
            keep_sources(sensor, [(path.name, text_of(path)) for path in (reading, *(module or []))])
        outcomes = {} if dry_run else job.run(network_key)
    nodes: list[dict[str, Any]] = [
        {"id": name, "outcome": each.outcome, "error": each.error} for name, each in outcomes.items()
    ]
    if as_json:
        cost = {"duration_s": round(job.forecast.duration_s), "charge_mah": round(job.forecast.charge_mah, 4)}
        say_json({"code": code, "bytes": len(image), "forecast": cost, "nodes": nodes})
    elif nodes:
        say_table(("Node", "Outcome"), ((each["id"], each["outcome"]) for each in nodes))
    if failed := {each["id"]: each["error"] for each in nodes if each["error"]}:
        raise MotelifeError(list_problems(failed))


def _foretold(code: str, size_bytes: int, forecast: "Forecast") -> str:
    from motelife.model.view import show_duration

    count = len(forecast.order)
    return (
        f"Code {code} has {size_bytes:,} bytes. Sending it to {count:,} node{'s' * (count > 1)} takes about "
        f"{show_duration(forecast.duration_s)} if no packet is lost, and costs no battery more than about "
        f"{forecast.charge_mah:.2g} mAh (node {forecast.node})."
    )
