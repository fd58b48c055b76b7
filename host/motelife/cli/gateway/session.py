"""One run of `monitor`: the loop that holds the port, and the order in which things end."""

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from motelife.cli.gateway.screen import Screen
from motelife.cli.gateway.sentences import OUTPUTS, sentence_of
from motelife.cli.terminal import name_some
from motelife.fleet.gateway.sink import blaming_the_sink
from motelife.fleet.monitor.follow import Monitor
from motelife.fleet.monitor.health import Event
from motelife.fleet.outputs.courier import Output
from motelife.fleet.outputs.dispatch import Dispatch
from motelife.fleet.outputs.printer import Printer
from motelife.fleet.serial.port import Host

if TYPE_CHECKING:
    from motelife.fleet.outputs.mqtt.commands import CommandQueue

Step = Callable[[int | None], None]

_STOPPING_S = 2.0  # for the outputs to take what is left, after Ctrl-C or SIGTERM


def run_session(
    host: Host,
    port: str,
    outputs: Sequence[Output],
    screen: Screen,
    count: int | None,
    plan: Path | None,
    queue: "CommandQueue | None",
) -> None:
    def on_event(event: Event) -> None:
        if sentence := sentence_of(event, heals=plan is not None):
            screen.tell(sentence)

    def on_pass() -> None:
        screen.show(monitor.network)
        dispatch.raise_failure()
        dispatch.check(monitor.journal)
        if queue:
            queue.expire()

    stepper, dispatch = _healing(plan) if plan else _watching, Dispatch(outputs)
    with blaming_the_sink(), suppress(KeyboardInterrupt), ExitStack() as exits:
        exits.enter_context(_on_signals(_interrupt))
        monitor = Monitor(host, port, lambda readings: dispatch.wake(), on_event, dispatch.follow)
        exits.enter_context(closing(monitor))
        step, monitor.on_pass = stepper(monitor), on_pass
        # The readings that an earlier run took in and did not print come first.
        owed = monitor.journal.count_readings(monitor.journal.cursors()[Printer.name])
        most = None if count is None else max(0, count - owed)
        if queue:
            queue.on_reply = monitor.tell
        with closing(dispatch), suppress(KeyboardInterrupt):
            dispatch.start(monitor.tell)
            try:
                with _stopping(monitor), suppress(KeyboardInterrupt):
                    while monitor.count != most and not monitor.is_stopping:
                        step(most)
                        dispatch.raise_failure()
                        if queue:
                            queue.send(monitor, most)
            finally:
                if queue:
                    queue.close()
                monitor.finish()
                dispatch.drain(None if monitor.count == most and not monitor.is_stopping else _STOPPING_S)
        dispatch.raise_failure()
        _sum_up(monitor, dispatch, screen)


def _watching(monitor: Monitor) -> Step:
    return monitor.step


def _healing(plan: Path) -> Callable[[Monitor], Step]:
    """Reads the plan before the port is opened."""
    from motelife.cli.deploy import load_checked_plan
    from motelife.fleet.heal.healer import Healer
    from motelife.fleet.heal.plan_file import PlanFile

    file = PlanFile(plan, load_checked_plan)
    return lambda monitor: Healer(monitor, file, monitor.tell).step


def _sum_up(monitor: Monitor, dispatch: Dispatch, screen: Screen) -> None:
    network = monitor.network
    missing = [
        f"{network.name(at)} ({node.arrivals.missing:,})" for at, node in network.nodes.items() if node.arrivals.missing
    ]
    if missing:
        screen.tell(f"Readings are missing from these nodes: {name_some(missing)}.")
    if owed := [f"{OUTPUTS[name]} ({count:,})" for name, count in dispatch.left_over(monitor.journal).items()]:
        screen.tell(f"The journal keeps readings for the next run that has {' or '.join(owed)}.")


def _interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def _stopping(monitor: Monitor) -> Iterator[None]:
    """Ctrl-C and SIGTERM stop it at once, unless it has taken records and not yet saved what came of them."""

    def stop() -> None:
        was_asked, monitor.is_stopping = monitor.is_stopping, True
        if was_asked or not monitor.is_passing_on:
            raise KeyboardInterrupt

    with _on_signals(stop):
        yield


@contextmanager
def _on_signals(handle: Callable[[], None]) -> Iterator[None]:
    with ExitStack() as exits:
        for number in (signal.SIGINT, signal.SIGTERM):
            exits.callback(signal.signal, number, signal.signal(number, lambda _number, _frame: handle()))
        yield
