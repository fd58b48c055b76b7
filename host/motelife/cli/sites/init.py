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
    columns: Annotated[
        list[str] | None,
        typer.Option(
            "--column",
            metavar="ROLE=NAME",
            help="The column, by heading or number, that holds id, x, y, z, lat, lon, src, dst or rssi (repeatable).",
        ),
    ] = None,
    crs: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What x and y are: metres, feet, km, degrees, utm33n, EPSG:27700, ..."),
    ] = None,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Write a commented scenario for your site, and say what it assumes.

    Reads tables (CSV and the like, xlsx, ods) of id,x,y or id,lat,lon or src,dst,rssi; GeoJSON, KML, KMZ and GPX;
    matrices of levels, K7 traces and TOSSIM's gains; and Cooja's and TSCH-Sim's positions.
    """
    import json

    from motelife.files.output import require_writable, write_whole
    from motelife.files.stored.starter import MEANINGS, starter_scenario

    if output is None:
        output = Path(Path(positions.name.removesuffix(".gz")).stem + ".toml")
        if output.exists():
            raise InputError(f"{output} exists, and may hold your edits. To replace it, add: -o {output}")
    require_writable(output, positions)
    texts = {"sink": sink, "crs": crs} | dict(map(_column_key, columns or ()))
    chosen = [f"{key}={json.dumps(text, ensure_ascii=False)}" for key, text in texts.items() if text is not None]
    starter = starter_scenario(positions, output, [*(overrides or ()), *chosen])
    write_whole(output, starter.text)

    site = starter.site
    if as_json:
        assumed = {".".join(key): value for key, value in starter.assumed.items()}
        say_json(
            {
                "scenario": str(output),
                "nodes": len(site.nodes),
                "sink": starter.sink,
                "assumed": assumed,
                "notes": starter.notes,
            }
        )
        return
    pairs = f" and {len(site.levels):,} measured pairs" if site.levels else ""
    say("\n".join([f"Read {len(site.nodes):,} nodes{pairs} from {positions}.", *starter.notes]))
    say(f"\nWrote {output} with these assumed values. Edit those that are wrong for your site.\n")
    rows = [(".".join(key), value, MEANINGS[key]) for key, value in starter.assumed.items()]
    say_table(("Key", "Assumed", "Meaning"), rows)
    say(f"\nNext: motelife plan {shlex.quote(str(output))} -o {shlex.quote(str(output.with_suffix('.plan.json')))}")


def _column_key(option: str) -> tuple[str, str]:
    role, _, heading = (part.strip() for part in option.partition("="))
    if not role.isidentifier() or not heading:
        raise InputError(f'--column "{option}": write ROLE=NAME, such as x=Easting, or x=3 for the third column.')
    return f"columns.{role.lower()}", heading
