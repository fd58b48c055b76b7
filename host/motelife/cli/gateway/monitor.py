"""The command `monitor`: its options, and the outputs that they name."""

import os
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motelife.cli.options import TIMEOUT_S, AsJson, Timeout, host_for
from motelife.cli.terminal import inert
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.fleet.outputs.forms import FormName
    from motelife.fleet.outputs.mqtt.commands import CommandQueue
    from motelife.fleet.outputs.values import Decoders

commands = typer.Typer()

AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV instead of JSON Lines.")]

_LOGIN = re.compile(r"mqtts?\W*:.*@|://.*@|^[^/\\]*:[^\\]*@", re.IGNORECASE | re.DOTALL)
_LOGIN_IN_URL = re.compile(r"mqtts?:/.*@", re.IGNORECASE | re.DOTALL)  # other commands take ids, which may be any text


@commands.command()
def monitor(
    port: Annotated[str, typer.Argument(metavar="PORT", help="The sink's serial port.")],
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N readings.")] = None,
    as_csv: AsCsv = False,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Decode readings by this scenario's or plan's sensors.")
    ] = None,
    db: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also store readings and events in this SQLite file.")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL", help="Also publish them to mqtt://HOST:PORT, or mqtts:// for TLS.")
    ] = None,
    mqtt_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trust these certificates (PEM) instead of the system's.")
    ] = None,
    mqtt_commands: Annotated[
        bool, typer.Option("--mqtt-commands", help="Send nodes the hex that is published to motelife/NODE/command.")
    ] = False,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Append health reports, gaps and silent nodes as JSON Lines.")
    ] = None,
    heal: Annotated[
        Path | None,
        typer.Option(metavar="PLAN", help="Replan and deploy when a node dies or joins. PLAN holds the running plan."),
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Print the readings that reach the sink, and report gaps, silent nodes and each node's health.

    A terminal also shows a live table. Other commands may use the port meanwhile, and no reading is lost by that.
    The broker's login comes from MOTELIFE_MQTT_USERNAME, and MOTELIFE_MQTT_PASSWORD or MOTELIFE_MQTT_PASSWORD_FILE.
    """
    from motelife.cli.gateway.screen import Screen
    from motelife.cli.gateway.session import run_session
    from motelife.fleet.outputs.courier import Output
    from motelife.fleet.outputs.database import Database
    from motelife.fleet.outputs.events_file import EventsFile
    from motelife.fleet.outputs.forms import Form
    from motelife.fleet.outputs.printer import Printer
    from motelife.fleet.outputs.values import fields_of

    form_name, host = form_of(as_csv, as_json), host_for(timeout)
    if mqtt is None and (mqtt_ca or mqtt_commands):
        raise InputError(f"{'--mqtt-ca' if mqtt_ca else '--mqtt-commands'} needs a broker. Name it with --mqtt.")
    if db and events and os.path.realpath(db) == os.path.realpath(events):
        raise InputError("--db and --events name the same file. Give each its own.")
    with closing(Screen()) as screen:
        decoders, queue = _decoders(site), _command_queue() if mqtt_commands else None
        if site and not decoders:
            screen.tell(f"No node in {site} names a sensor, so the readings get no values.")
        outputs: list[Output] = [Database(db, decoders)] if db else []
        if mqtt is not None:
            _require_paho()
            from motelife.fleet.outputs.mqtt.broker import broker_of
            from motelife.fleet.outputs.mqtt.publisher import Publisher

            broker = broker_of(mqtt, mqtt_ca, os.environ)
            outputs.append(Publisher(broker, decoders, queue.offer if queue else None, screen.tell))
        form, is_vital = Form(form_name, fields_of(decoders), inert), count is not None or not outputs
        outputs.append(Printer(form, decoders, count, is_vital, screen.tell, screen.stdout_writer()))
        if events:
            outputs.append(EventsFile(events))
        run_session(replace(host, tell=screen.tell), port, outputs, screen, count, heal, queue)


def form_of(as_csv: bool, as_json: bool) -> "FormName":
    if as_csv and as_json:
        raise InputError("--csv and --json are two forms of the same output. Choose one.")
    return "csv" if as_csv else "json" if as_json else "lines"


def refuse_credentials(arguments: Sequence[str]) -> None:
    """Before the arguments are parsed, since the error for one in the wrong place would repeat it."""
    if any(map((_LOGIN if "monitor" in arguments else _LOGIN_IN_URL).search, arguments)):
        raise InputError(
            "An argument seems to hold a user name or a password, which every user of this computer could read there. "
            "Set MOTELIFE_MQTT_USERNAME, and MOTELIFE_MQTT_PASSWORD or MOTELIFE_MQTT_PASSWORD_FILE. "
            "If it is a file's name, put ./ before it."
        )


def _decoders(site: Path | None) -> "Decoders":
    if not site:
        return {}
    from motelife.files.stored.sensors import read_decoders

    return read_decoders(site)


def _command_queue() -> "CommandQueue":
    from motelife.fleet.outputs.mqtt.commands import CommandQueue

    return CommandQueue()


def _require_paho() -> None:
    if not (find_spec("paho") and find_spec("paho.mqtt") and find_spec("paho.mqtt.enums")):
        raise MotelifeError("--mqtt needs paho-mqtt 2. Install it with: pip install 'motelife[mqtt]'")
