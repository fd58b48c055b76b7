"""The command `readings`."""

import math
import sys
from contextlib import closing
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from motelife.cli.gateway.monitor import AsCsv, form_of
from motelife.cli.options import AsJson
from motelife.cli.terminal import inert, warn
from motelife.errors import InputError

commands = typer.Typer()

_LINES_AT_ONCE = 500


@commands.command()
def readings(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A database that `monitor --db` writes.")],
    nodes: Annotated[
        list[str] | None, typer.Option("--node", metavar="ID", help="Only this node's (repeatable).")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only those sampled from then on, as in 2026-05-04T12:00.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Only those sampled before then.")] = None,
    as_csv: AsCsv = False,
    as_json: AsJson = False,
) -> None:
    """Print a database's readings as `monitor` does, in the order of their sampling.

    A time is in UTC, unless it has an offset. `monitor` may be writing to the file meanwhile.
    """
    from motelife.fleet.outputs.forms import Form
    from motelife.fleet.outputs.replay import Replay

    form_name = form_of(as_csv, as_json)
    since_s = -math.inf if since is None else _seconds_of("--since", since)
    until_s = math.inf if until is None else _seconds_of("--until", until)
    if until_s < since_s:
        raise InputError(f"--until {until} is before --since {since}.")
    # An argument that is not UTF-8 is no node's id, and SQLite would not take it.
    nodes = [node.encode(errors="backslashreplace").decode() for node in nodes or ()]
    with closing(Replay(file)) as replay:
        for node in nodes:
            if not replay.has_node(node):
                warn(f'{file} has no readings of node "{node}".')
        form, is_empty = Form(form_name, replay.fields, inert), True
        lines = (form.text(each, not index) for index, each in enumerate(replay.readings(nodes, since_s, until_s)))
        while text := "".join(islice(lines, _LINES_AT_ONCE)):
            is_empty = False
            sys.stdout.write(text)
        print(form.end(is_empty), end="", flush=True)


def _seconds_of(option: str, text: str) -> float:
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        raise InputError(
            f'{option} takes a date or a time, such as 2026-05-04T12:00 or 2026-05-04T12:00+02:00, not "{text}".'
        ) from None
