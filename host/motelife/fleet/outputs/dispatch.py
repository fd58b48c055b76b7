"""All the outputs of one run of `monitor`: their cursors, their couriers, and the end of the run."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from motelife.fleet.gateway import journal as journals
from motelife.fleet.gateway.journal import Journal, JournalError
from motelife.fleet.monitor.health import Event, iso_time
from motelife.fleet.outputs.courier import Courier, Output
from motelife.fleet.outputs.events_file import EventsFile
from motelife.fleet.outputs.printer import Printer

_CHECK_S = 1.0
_PATIENCE_S = 3.0  # at the end, for an output that does not get on
_CLOSING_S = 2.0
_POLL_S = 0.02


class Dispatch:
    """Its methods are for the thread that holds the port. Only `drain` and `close` wait."""

    def __init__(self, outputs: Sequence[Output]) -> None:
        self._couriers = [Courier(output, self._tell) for output in outputs]
        self._on_event: Callable[[Event], None] = lambda event: None
        self._absent: dict[str, int] = {}  # the cursors of outputs that only earlier runs had
        self._overrun: set[str] = set()
        self._check_s = 0.0

    def follow(self, journal: Journal) -> None:
        """Call it before anything is added to this journal's outbox."""
        names = [courier.output.name for courier in self._couriers]
        for name in names:  # a new database or broker gets all that this run prints
            journal.add_cursor(name, None if name == EventsFile.name else Printer.name)
        if EventsFile.name not in names:  # it is a log of the runs that name it
            journal.drop_cursor(EventsFile.name)
        self._absent = {name: row for name, row in journal.cursors().items() if name not in names}
        for courier in self._couriers:
            courier.feed.follow(journal.path)

    def start(self, on_event: Callable[[Event], None]) -> None:
        self._on_event = on_event
        for courier in self._couriers:
            courier.start()

    def wake(self) -> None:
        for courier in self._couriers:
            courier.feed.wake()

    def check(self, journal: Journal) -> None:
        """Reports each output that has fallen so far behind that the outbox drops its messages."""
        if time.monotonic() < self._check_s:
            return
        self._check_s = time.monotonic() + _CHECK_S
        last_row = journal.last_message_row()
        for feed in (courier.feed for courier in self._couriers if courier.feed.path == journal.path):
            behind = last_row - feed.done_row
            if behind > journals.MAX_MESSAGES and feed.output not in self._overrun:
                self._overrun.add(feed.output)
                self._tell("output-overrun", {"output": feed.output})
            elif behind < journals.MAX_MESSAGES // 2:
                self._overrun.discard(feed.output)
        for name, row in list(self._absent.items()):
            if last_row - row > journals.MAX_MESSAGES:  # or one trial of an output would keep the outbox full for ever
                journal.drop_cursor(name)
                del self._absent[name]
                self._tell("output-dropped", {"output": name, "count": last_row - row})

    def raise_failure(self) -> None:
        for courier in self._couriers:
            if courier.error:
                raise courier.error

    def drain(self, most_s: float | None) -> None:
        """Lets each output have what is left, for as long as it gets on."""
        for courier in self._couriers:
            courier.feed.is_ending = True
        self.wake()
        started_s = progress_s = time.monotonic()
        confirmations = 0
        while busy := [courier for courier in self._couriers if courier.is_alive()]:
            now_s, total = time.monotonic(), sum(courier.feed.confirmations for courier in self._couriers)
            if total != confirmations or (most_s is None and any(courier.output.is_awaited for courier in busy)):
                confirmations, progress_s = total, now_s
            if now_s > progress_s + _PATIENCE_S or (most_s is not None and now_s > started_s + most_s):
                return
            time.sleep(_POLL_S)

    def close(self) -> None:
        for courier in self._couriers:
            courier.feed.closed.set()
        self.wake()
        deadline_s = time.monotonic() + _CLOSING_S
        for courier in self._couriers:
            if courier.is_alive():
                courier.join(max(0.0, deadline_s - time.monotonic()))

    def left_over(self, journal: Journal) -> dict[str, int]:
        """By output, how many readings wait for a later run."""
        with suppress(JournalError):
            rows = journal.cursors()
            return {name: count for name, row in rows.items() if (count := journal.count_readings(row))}
        return {}

    def _tell(self, kind: str, details: dict[str, object]) -> None:
        self._on_event({"event": kind, "time": iso_time(time.time())} | details)
