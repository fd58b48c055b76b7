"""The command `monitor`: readings go to standard output, and events and the live table to standard error."""

import json
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from motelife.cli.deploy import load_checked_plan
from motelife.cli.options import TIMEOUT_S, AsJson, Timeout, host_for
from motelife.cli.status import HEADINGS, USE_NOTE, cells
from motelife.cli.terminal import inert, name_some, warn
from motelife.errors import InputError

if TYPE_CHECKING:
    from rich.table import Table

    from motelife.fleet.monitor.follow import Monitor
    from motelife.fleet.monitor.health import Event, NetworkHealth
    from motelife.fleet.serial.port import Host

commands = typer.Typer()

Step = Callable[[int | None], None]

_COLUMNS = ("node", "boots", "seq", "time", "payload")
_REFRESH_S = 0.5
_SPARE_ROWS = 8  # of the terminal, for the headings and the latest lines
_REPLAN_HINT = " `motelife replan` takes it in."
_SENTENCES = {
    "gap": "Node {node}: readings {first_seq} to {last_seq} are missing.",
    "silent unheard": "Node {node} is silent: its parent {parent} has not heard it for three slotframes.",
    "silent cut-off": "Node {node} is silent: each of its ways to the sink leads through a silent node.",
    "silent overdue": "Node {node} is silent: its readings are overdue.",
    "joining": "Node {node} is looking for the network, near node {neighbour}." + _REPLAN_HINT,
    "back": "Node {node} is delivering again.",
    "restart": "Node {node} has restarted. What it had queued after reading {last_seq} is lost.",
    "sensor raises": "Node {node} has set its read() aside, as it keeps raising. It relays, and will try again.",
    "sensor hangs": "Node {node} has set its read() aside, as it hangs. It relays, and will try again.",
    "sensor works": "Node {node} reads its sensor again.",
    "voltage-rose": "Node {node} lost power and came back with a higher voltage, so it may have a new battery.",
    "port-lost": "Sink: {cause} It holds its readings until the port is back.",
    "port-back": "The port is back.",
    "heal-start": "Healing plan {plan}. Silent: {silent}. Asking to join: {joining}.",
    "heal-plan": "Planning again. Dead: {dead}. Cut off: {cut_off}. New: {new}. With changed links: {relinked}.",
    "heal-done": "The network runs plan {plan}. Not yet on it: {failed}.",
    "heal-skipped": "Plan {plan} stays. {cause}",
    "heal-failed": "Healing failed, and the plan is {plan}. {cause} The next try is in {retry_s:,} s.",
    "heal-paused": "The sink runs plan {plan}. Healing resumes once {file} holds that plan.",
}


@commands.command()
def monitor(
    port: Annotated[str, typer.Argument(metavar="PORT", help="The sink's serial port.")],
    count: Annotated[int | None, typer.Option(min=1, metavar="N", help="Stop after N readings.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of JSON Lines.")] = False,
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
    """
    if as_csv and as_json:
        raise InputError("--csv and --json are two forms of the same output. Choose one.")
    _run_monitor(host_for(timeout), port, count, "csv" if as_csv else "json" if as_json else "lines", events, heal)


def _run_monitor(
    host: "Host", port: str, count: int | None, form: str, events_file: Path | None, plan: Path | None
) -> None:
    from motelife.fleet.gateway.sink import blaming_the_sink
    from motelife.fleet.monitor.follow import Monitor

    printer, stepper = _Printer(form), _healing(plan) if plan else _watching
    with blaming_the_sink(), ExitStack() as exits, suppress(KeyboardInterrupt):
        on_event = exits.enter_context(_event_log(events_file, plan is not None))
        monitor = exits.enter_context(closing(Monitor(host, port, printer.print, on_event)))
        step = stepper(monitor, on_event)
        exits.callback(printer.end)
        with _live_table() as show, _stopping(monitor), suppress(KeyboardInterrupt):
            monitor.on_pass = lambda: show(monitor.network)
            while monitor.count != count and not monitor.is_stopping:
                step(count)
        monitor.finish()
        network = monitor.network
        missing = [
            f"{network.name(at)} ({node.arrivals.missing:,})"
            for at, node in network.nodes.items()
            if node.arrivals.missing
        ]
        if missing:
            warn(f"Readings are missing from these nodes: {name_some(missing)}.")


def _watching(monitor: "Monitor", on_event: Callable[["Event"], None]) -> Step:
    return monitor.step


def _healing(plan: Path) -> Callable[["Monitor", Callable[["Event"], None]], Step]:
    """Reads the plan before the port is opened."""
    from motelife.fleet.heal.healer import Healer
    from motelife.fleet.heal.plan_file import PlanFile

    file = PlanFile(plan, load_checked_plan)
    return lambda monitor, on_event: Healer(monitor, file, on_event).step


class _Printer:
    def __init__(self, form: str) -> None:
        self._form = form
        self._started = False

    def print(self, readings: Sequence[dict[str, Any]]) -> None:
        from motelife.files.spreadsheet_text import csv_text

        if not readings:
            return
        if self._form == "csv":
            rows = [[inert(value) if key == "node" else value for key, value in each.items()] for each in readings]
            text = csv_text(rows if self._started else [_COLUMNS, *rows])
        elif self._form == "json":
            text = ("," if self._started else "[") + ",\n".join(map(json.dumps, readings)) + "\n"
        else:
            text = "".join(json.dumps(each) + "\n" for each in readings)
        self._started = True
        print(text, end="", flush=True)

    def end(self) -> None:
        if self._form == "json":
            print("]" if self._started else "[]", flush=True)


@contextmanager
def _event_log(path: Path | None, heals: bool) -> Iterator[Callable[["Event"], None]]:
    def append(text: str) -> None:
        try:
            if path:
                with path.open("a", encoding="utf-8") as file:  # opened each time, so that logs can be rotated
                    file.write(text)
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None

    def log(event: "Event") -> None:
        append(json.dumps(event) + "\n")
        if sentence := _SENTENCES.get(event["event"]) or _SENTENCES.get(f"{event['event']} {event.get('cause')}"):
            sentence = sentence.removesuffix(_REPLAN_HINT) if heals else sentence
            lists = {key: name_some(value) or "none" for key, value in event.items() if isinstance(value, list)}
            warn(sentence.format(**event | lists))

    append("")
    yield log


@contextmanager
def _stopping(monitor: "Monitor") -> Iterator[None]:
    """Ctrl-C and SIGTERM stop it at once, unless it has printed readings and not yet marked them as read."""

    def stop(_number: int, _frame: object) -> None:
        if monitor.is_stopping or not monitor.is_passing_on:
            raise KeyboardInterrupt
        monitor.is_stopping = True

    with ExitStack() as exits:
        for number in (signal.SIGINT, signal.SIGTERM):
            exits.callback(signal.signal, number, signal.signal(number, stop))
        yield


@contextmanager
def _live_table() -> Iterator[Callable[["NetworkHealth"], None]]:
    if not sys.stderr.isatty():
        yield lambda network: None
        return
    from rich.console import Console
    from rich.live import Live

    console, due_s = Console(file=sys.stderr, soft_wrap=False, highlight=False), 0.0
    with Live(console=console, auto_refresh=False, redirect_stdout=sys.stdout.isatty()) as live:

        def show(network: "NetworkHealth") -> None:
            nonlocal due_s
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + _REFRESH_S
                live.update(_table(network, max(1, console.height - _SPARE_ROWS)), refresh=True)

        yield show


def _ago(past_s: float) -> str:
    """Short enough for its column."""
    if past_s < 1000:
        return f"{max(0, past_s):.0f} s"
    return f"{past_s / 60:.0f} min" if past_s < 6000 else f"{past_s / 3600:,.0f} h"


def _table(network: "NetworkHealth", most_rows: int) -> "Table":
    """Nodes in trouble come first, so that a short terminal hides only healthy ones."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    nodes = sorted(
        network.nodes.items(),
        key=lambda item: (not item[1].trouble, not item[1].arrivals.missing, network.name(item[0]).rjust(64)),
    )
    hidden = len(nodes) - most_rows
    caption = Text(f"{hidden:,} more nodes do not fit. " * (hidden > 0) + USE_NOTE)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0), caption=caption)
    for heading in ("Node", "Lost", "Heard", *HEADINGS):
        table.add_column(heading, no_wrap=True)
    for address, node in nodes[:most_rows]:
        summary = node.status.summary(network.names) if node.status else {"state": "running" if node.heard_s else ""}
        heard = "" if node.heard_s is None else _ago(network.now_s - node.heard_s)
        row = [network.name(address), f"{node.arrivals.missing:,}", heard]
        row += cells(summary | {"state": node.trouble or summary["state"]})
        table.add_row(*(Text(inert(cell)) for cell in row), style="bold red" if node.trouble else None)
    return table
