"""The command `survey`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from motelife.cli.options import TIMEOUT_S, AsJson, RequiredVia, Timeout, host_for, output_option, require_seconds
from motelife.cli.terminal import list_problems, say, say_json, warn
from motelife.errors import MotelifeError

commands = typer.Typer()


@commands.command()
def survey(
    via: RequiredVia,
    output: Annotated[Path, output_option("FILE.k7.gz", "Where to write the levels, as a K7 trace.")],
    search: Annotated[
        float | None,
        typer.Option(metavar="S", help="First call for this long for nodes that have gone to sleep."),
    ] = None,
    timeout: Timeout = TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Have the nodes measure their gains to each other. A running network goes on delivering meanwhile."""
    from motelife.files.output import require_writable
    from motelife.files.sites.k7 import write_k7
    from motelife.fleet.gateway.sink import open_gateway
    from motelife.fleet.serial.status import SILENCE_HINT
    from motelife.fleet.survey.levels import trace_of
    from motelife.fleet.survey.measure import survey_site
    from motelife.model.view import show_duration
    from motelife_protocol.timing import rare_window_period_s, unplanned_eager_s

    require_seconds("--search", search)
    require_writable(output)
    with open_gateway(host_for(timeout), via) as gateway:
        found, sink = survey_site(gateway, search or 0.0), gateway.status.name
        phy = gateway.flashed.mode.phy
    levels, tx_dbm = trace_of(found)
    if not levels:
        raise MotelifeError(
            f"Node {sink} on {via} found no other node. Check that they have power, and the same key, band, mode and "
            "channel."
            f"\nA node with no plan listens for {show_duration(unplanned_eager_s(phy))} after power-on. To find "
            f"it later, restart it, or add --search {rare_window_period_s(phy.longest_beacon_gap_s)}."
            f"\n{SILENCE_HINT}"
        )
    away = {channel: trace_of(found, channel)[0] for channel in found.away}
    heard_away = {channel: rows for channel, rows in away.items() if rows}
    home = found.tables[sink].channel
    write_k7(output, levels, tx_dbm, home, heard_away, found.band, found.mode_keys)
    if as_json:
        summary = {"nodes": sorted(found.tables), "silent": sorted(found.problems), "pairs": len(levels)}
        summary["channels"] = [home, *heard_away]
        say_json({"output": str(output), "sink": sink} | summary)
    else:
        say(f"Wrote the levels of {len(levels):,} pairs among {len(found.tables):,} nodes to {output}:")
        say(", ".join(sorted(found.tables, key=lambda name: (len(name), name))))
        say(f"Next: motelife init {shlex.quote(str(output))} --sink {shlex.quote(sink)}")
    for channel in away.keys() - heard_away.keys():
        warn(f"No probe was heard on channel {channel}, so {output} leaves it out. It may be jammed.")
    if found.channels and not found.away:
        warn(f"A running network is measured by its beacons, so {output} holds only their channel, {home}.")
    if found.problems:
        warn(f"{list_problems(found.problems)}\n{output} holds the other nodes only.")
