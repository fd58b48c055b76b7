"""The command `init`, which turns a user's file into a scenario."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from motelife.cli.options import AsJson, Overrides, output_option
from motelife.cli.terminal import say, say_json, say_table
from motelife.errors import InputError

commands = typer.Typer()


@commands.command()
def init(
    positions: Annotated[Path, typer.Argument(help="The nodes' positions, or levels measured between them.")],
    output: Annotated[
        Path | None,
        output_option("SCENARIO", "Where to write. [default: its name, with .toml]"),
    ] = None,
    sink: Annotated[
        str | None, typer.Option(metavar="ID", help="The node that collects readings. [default: the most central]")
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario for your site, and say what it assumes.

    Reads CSV, TSV, whitespace tables and xlsx (id,x,y in metres, id,lat,lon, or src,dst,rssi), K7 traces, Cooja .csc
    files, TSCH-Sim JSON and GeoJSON points.
    """
    import json

    from motelife.files.output import require_writable, write_whole
    from motelife.files.stored.starter import MEANINGS, starter_scenario

    if output is None:
        output = Path(Path(positions.name.removesuffix(".gz")).stem + ".toml")
        if output.exists():
            raise InputError(f"{output} exists, and may hold your edits. To replace it, add: -o {output}")
    require_writable(output, positions)
    chosen = [] if sink is None else [f"sink={json.dumps(sink, ensure_ascii=False)}"]
    starter = starter_scenario(positions, output, [*(overrides or ()), *chosen])
    write_whole(output, starter.text)

    site = starter.site
    if as_json:
        assumed = {".".join(key): value for key, value in starter.assumed.items()}
        notes = [*site.notes, *site.warnings]
        say_json(
            {
                "scenario": str(output),
                "nodes": len(site.nodes),
                "sink": starter.sink,
                "assumed": assumed,
                "notes": notes,
            }
        )
        return
    pairs = f" and {len(site.levels):,} measured pairs" if site.levels else ""
    say("\n".join([f"Read {len(site.nodes):,} nodes{pairs} from {positions}.", *site.notes, *site.warnings]))
    say(f"\nWrote {output} with these assumed values. Edit those that are wrong for your site.\n")
    rows = [(".".join(key), value, MEANINGS[key]) for key, value in starter.assumed.items()]
    say_table(("Key", "Assumed", "Meaning"), rows)
    say(f"\nNext: motelife plan {shlex.quote(str(output))} -o {shlex.quote(str(output.with_suffix('.plan.json')))}")
