"""The commands `flash` and `selftest`, which work on one board over its serial port."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from motelife.cli.options import AsJson, Overrides, Timeout, host_for, output_option
from motelife.cli.terminal import say, say_json, say_table, warn
from motelife.errors import InputError, MotelifeError
from motelife.model.boards import LONGEST_WATCHDOG_S
from motelife.model.spectrum.regions import NO_REGION_WARNING

if TYPE_CHECKING:
    from motelife.fleet.flashing.flash import Flashed
    from motelife.fleet.flashing.selftest import Selftest
    from motelife.fleet.serial.port import Host
    from motelife.model.scenario import RealScenario

commands = typer.Typer()

BoardPort = Annotated[
    str, typer.Argument(metavar="PORT", help="The board's serial port, such as /dev/ttyACM0 or COM5.")
]
_TIMEOUT_S = LONGEST_WATCHDOG_S + 8  # time for the watchdog to restart a node that hangs, and for the node to boot
_MAX_TIMEOUT_S = 3600


@commands.command()
def flash(
    port: BoardPort,
    node_id: Annotated[str, typer.Option("--id", metavar="ID", help="The node's id in the scenario.")],
    reading: Annotated[
        Path | None, typer.Option(metavar="FILE.py", help="Its `read()` returns a reading's bytes. Default: a counter.")
    ] = None,
    module: Annotated[
        list[Path] | None, typer.Option(metavar="FILE.py", help="A module that the reading imports (repeatable).")
    ] = None,
    site: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="A scenario or plan: check the id and the reading, take its radio and queue."
        ),
    ] = None,
    overrides: Overrides = None,
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The network's key, created if absent. Default: one in your settings folder."
        ),
    ] = None,
    line_numbers: Annotated[
        bool, typer.Option("--line-numbers", help="Keep line numbers in the firmware's tracebacks, at a cost in heap.")
    ] = False,
    timeout: Timeout = _TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Install the firmware on a board. It keeps the reading, radio, region and key that it has, unless you name others.

    --set takes only radio.model, the keys that choose its mode, radio.region, radio.antenna_gain_dbi, radio.band,
    radio.channel, radio.channels, radio.max_power_dbm and radio.duty_cycle.
    """
    from motelife.files.stored.validation import suggestion
    from motelife.fleet.flashing import flash as flashing
    from motelife.fleet.flashing.keys import create_key_file, default_key_file, network_name, read_key_file
    from motelife.fleet.flashing.reading_fit import disagreements
    from motelife.fleet.flashing.region import region_changes

    host = _host(timeout)
    flashing.require_usable_id(node_id)
    if module and not reading:
        raise InputError("--module goes with --reading: name the file that imports it.")
    sensor = flashing.compile_sensor(reading, module or []) if reading else None
    scenario = _load_site(site) if site else None
    if scenario and node_id not in scenario.ids:
        raise InputError(f'{site} has no node "{node_id}".{suggestion(node_id, scenario.ids)}')
    changes = region_changes(overrides or [])
    key_file = key or default_key_file()
    if create_key_file(key_file):
        warn(f"Created a network key in {key_file}. Keep a copy: every board of the network needs it.")
    radio = scenario.radio if scenario else None
    planned = scenario.board if scenario else None
    sample_ms = _sample_ms(scenario, node_id) if scenario else None
    order = flashing.Order(
        node_id, read_key_file(key_file), key is not None, radio, changes, sensor, line_numbers, planned, sample_ms
    )

    flashed = flashing.flash(host, port, order)
    if flashed.network != network_name(order.key):
        warn(f"The board keeps its key, which is not the one in {key_file}. To move it, add: --key {key_file}")
    if flashed.left_network:
        warn(f"The board has left network {flashed.left_network}, and has forgotten its plan.")
    if flashed.needs_deploy:
        warn("The node cannot use the schedule that it had, and is idle until the next `motelife deploy`.")
    for path, new_path in flashed.set_aside.items():
        warn(f"The board's own {path} is now {new_path}.")
    if scenario and scenario.board.model != flashed.model:
        warn(f"{site} is planned for the {scenario.board.model}, so its predictions will not hold for this board.")
    if flashed.radio.region == "none":
        warn(NO_REGION_WARNING)
    if scenario and reading and sample_ms is None:
        warn(f'In {site}, node "{node_id}" takes no readings, so it will not call `read`.')
    for sentence in disagreements(scenario, {node_id: flashed.observed}) if scenario and flashed.observed else ():
        warn(sentence)
    _show_flashed(node_id, flashed, line_numbers, as_json)
    if flashed.reading_fault and not reading:
        warn(f"The node runs and will relay, but the reading function that it had fails:\n{flashed.reading_fault}")
    elif flashed.reading_fault:
        raise MotelifeError(f"The node runs and will relay, but `read` in {reading} fails:\n{flashed.reading_fault}")


def _sample_ms(scenario: "RealScenario", node_id: str) -> float | None:
    """None for the sink, and for a node that only relays."""
    index = scenario.index()[node_id]
    return float(scenario.column("sample_ms")[index]) if scenario.sensing()[index] else None


def _show_flashed(node_id: str, flashed: "Flashed", line_numbers: bool, as_json: bool) -> None:
    from motelife.fleet.flashing import image
    from motelife.fleet.flashing.region import Region
    from motelife.fleet.serial.status import show_version

    radio, limits = flashed.radio, Region.of(flashed.radio)
    origins = image.line_origins(flashed.model, radio.model) if line_numbers else []
    if as_json:
        about = {"id": node_id, "board": flashed.model, "network": flashed.network, "queue_bytes": flashed.queue_bytes}
        lines = [origin._asdict() for origin in origins]
        keys = {"region": radio.region, "antenna_gain_dbi": radio.antenna_gain_dbi} | limits.as_keys()
        about_reading = {"reading": flashed.observed and asdict(flashed.observed), "code": show_version(flashed.code)}
        say_json(about | about_reading | {"radio": keys, "files_copied": flashed.copied, "lines": lines})
        return
    outcome = "is flashed, verified and running" if flashed.copied else "was up to date, and is running"
    say(f'Node "{node_id}" ({flashed.model}) {outcome}.\nNetwork: {flashed.network}')
    say(f"Radio:   {radio.TITLE}")
    say(f"Region:  {radio.region}: {limits}")
    say(f"Queue:   {flashed.queue_bytes:,} bytes")
    say(f"Code:    {show_version(flashed.code)}")
    if flashed.counts:
        say("Reading: a counter; --reading installs your own")
    elif flashed.observed:
        say(f"Reading: returned {flashed.reading} in {flashed.observed.duration_ms:,.0f} ms")
    elif not flashed.reading_fault:
        say("Reading: the function that it had")
    if origins:
        say("\nFor a line in a traceback, take its file's last offset below it, and subtract that.")
        is_kept = image.LINES in image.firmware_files(flashed.model, True, radio.model)
        say(
            f"The board keeps this table as {image.LINES}.\n"
            if is_kept
            else "Keep this table: the board has no room for it.\n"
        )
        say_table(("File", "Offset", "Source"), origins)


@commands.command()
def selftest(
    port: BoardPort,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Compare with the figures of this scenario or plan.")
    ] = None,
    output: Annotated[Path | None, output_option("FILE.toml", "Write the figures as a board profile.")] = None,
    timeout: Timeout = _TIMEOUT_S,
    as_json: AsJson = False,
) -> None:
    """Check a flashed board's wiring, radio and memory, and time its code and slots against what plans assume."""
    from motelife.files.output import require_writable, write_whole
    from motelife.fleet.flashing import selftest as testing

    host = _host(timeout)
    scenario = _load_site(site) if site else None
    if output:
        require_writable(output, *([site] if site else []))
    result = testing.selftest(host, port, scenario.board, scenario.radio) if scenario else testing.selftest(host, port)
    _show_selftest(result, as_json)
    if failed := result.faults():
        raise MotelifeError("\n".join(f"Failed: {check.name}. {check.detail}" for check in failed))
    if output:
        write_whole(output, result.profile())
        warn(f"Wrote {output}. Plan with: --set board.profile={output}")
        return
    worse = ", ".join(figure.name for figure in result.figures if not figure.holds)
    misses = "".join(f"{check.detail}\n" for check in result.checks if not check.passed)
    if worse or misses:
        raise MotelifeError(
            f"The wiring is sound, but plans assume better figures than this board's{worse and ': '}{worse}.\n{misses}"
            f"Write them with `motelife selftest {port} -o board.toml`, and plan with --set board.profile=board.toml."
        )


def _show_selftest(result: "Selftest", as_json: bool) -> None:
    if as_json:
        contents = asdict(result)
        say_json({"board": contents.pop("model"), **contents})
        return
    say(f"{result.model}, on a supply of {result.battery_v:.2f} V\n")
    say_table(("Check", "", ""), ((c.name, "ok" if c.passed else "FAILED", c.detail) for c in result.checks))
    say()
    rows = ((f.name, f"{f.assumed:g}", f"{f.measured:g}", "ok" if f.holds else "WORSE") for f in result.figures)
    say_table(("Figure", "Assumed", "Measured", ""), rows)


def _host(timeout_s: float) -> "Host":
    if not 0 < timeout_s <= _MAX_TIMEOUT_S:
        raise InputError(f"--timeout must be above 0 and at most {_MAX_TIMEOUT_S} seconds, not {timeout_s:g}.")
    return host_for(timeout_s)


def _load_site(path: Path) -> "RealScenario":
    from motelife.files.stored.plan import is_plan_file, load_plan
    from motelife.files.stored.scenario import load_scenario
    from motelife.model.radios.table import RADIOS
    from motelife.model.scenario import RealScenario

    scenario = load_plan(path).scenario if is_plan_file(path) else load_scenario(path)
    if not isinstance(scenario, RealScenario):
        real = " or ".join(f'"{model}"' for model in RADIOS)
        raise InputError(f"{path} is for the ideal radio, which no board has. Use radio.model = {real}.")
    return scenario
