"""The sink's serial port, through which the host sends requests and takes the network's readings and reports."""

import math
import struct
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

from motelife.fleet.gateway.collector import Collector, Record
from motelife.fleet.gateway.flashed import FlashedRadio, read_flashed
from motelife.fleet.gateway.joiners import Joiners
from motelife.fleet.gateway.journal import Entry, Journal
from motelife.fleet.gateway.roster import Roster, read_roster, sink_tag
from motelife.fleet.gateway.sink_clock import SinkClock
from motelife.fleet.serial.conversation import Request
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.status import Status, status_by_serial
from motelife.fleet.serial.wiring import NodeError
from motelife.model.view import show_duration
from motelife_protocol.control import messages

_CLOCK = Request(messages.CLOCK)
_CHECK_S = 1.0  # the clock is read at least this often, which also shows that the sink is still there
_LEAST_WAIT_S = 0.002
_MOST_SWITCH_SLOTFRAMES = 260  # more than the deepest plan needs
_MAX_REPORTS = 10_000


class Report(NamedTuple):
    origin: int
    made_s: float  # on the gateway's clock
    message: bytes


class Gateway:
    """An open connection to the sink. Whenever one of its methods runs, it stores the sink's records in the journal."""

    def __init__(self, port: Port) -> None:
        self.host = port.host
        self.port = port
        self.reports: deque[Report] = deque(maxlen=_MAX_REPORTS)
        self.readings_kept = self.commits = 0
        self.meanwhile: Callable[[], None] = lambda: None  # runs after each wait, and must not use the port
        self.sampled_s: dict[int, float] = {}  # by address, when the last reading to arrive was taken
        self.refresh()
        tag = port.run(sink_tag())
        self.clock = SinkClock(*self._read_clock())
        self.journal = Journal(self.host.wiring.state_folder / f"{tag}.sqlite")
        saved = self.journal.state()
        self._collector, self.joiners = Collector(*saved.get("stream", ())), Joiners(saved.get("joiners", ()))
        self._arrived: list[bytes] = []  # in this poll
        self._unsaved: dict[str, Any] = {}
        port.on_event, port.after_events = self._arrived.append, self._keep
        port.write(bytes((messages.RECORDS_TAKEN, 0)))

    @property
    def now_s(self) -> float:
        return self.clock.now_s

    @cached_property
    def flashed(self) -> FlashedRadio:
        """Asking for it ends any survey at the sink, so ask before one starts."""
        return self.port.run(read_flashed())

    @property
    def slotframe_s(self) -> float:
        return self.status.frame_ms / 1000

    def date_of(self, sink_s: float) -> float:
        """A time on the gateway's clock, in seconds since 1970."""
        return self.host.wiring.date_s() - self.host.wiring.now_s() + self.clock.as_host_s(sink_s)

    def refresh(self) -> Status:
        self.status = self.port.run(status_by_serial())
        self.port.may_sleep = not self.status.is_sink
        return self.status

    def require_sink(self) -> None:
        """Refuses a node that runs a plan and is not its sink. Any node without a plan can stand in for the sink."""
        if self.status.plan and not self.status.is_sink:
            raise NodeError(f'{self.port.name} is the port of node "{self.status.name}". Use the port of the sink.')

    def warn_of_firmware(self) -> None:
        """Only `deploy` needs current firmware. Other jobs warn, and reach the nodes that have the sink's version."""
        if problem := self.status.firmware_problem:
            self.host.tell(f"Node {self.status.name}: {problem}")

    def roster(self) -> Roster | None:
        """The running plan's roster, if the sink holds one."""
        roster = self.port.run(read_roster(self.status.epoch)) if self.status.is_sink else None
        self.take_note_of(roster or Roster({self.status.name: []}))
        return roster

    def take_note_of(self, roster: Roster) -> None:
        """For a plan that the sink runs, or is about to."""
        self.journal.add_names(roster.parents)
        self.port.busy_s = max(self.port.busy_s, roster.longest_slot_s)

    def require_roster(self) -> Roster:
        roster = self.roster()
        if not roster:
            raise NodeError("it has no list of its nodes. Run `motelife deploy` again.")
        return roster

    def await_switch(self, slotframes: int = 0) -> bool:
        """If a plan is committed but has not started, wait until it has. Returns whether there was one.

        `slotframes` is how many the sink was told to wait, if that is known.
        """
        status = self.refresh()
        if status.committed_epoch <= status.epoch or not status.is_sink:
            return False
        self.host.tell(
            "A plan is committed, and the nodes are passing on the slotframe in which they switch to it."
            + f" That is in {show_duration(slotframes * self.slotframe_s)} at most." * bool(slotframes)
        )
        for _ in range(4 * _MOST_SWITCH_SLOTFRAMES):
            self.sleep(self.slotframe_s / 4)
            if self.refresh().epoch > status.epoch:
                return True
        raise NodeError("it has committed a plan, but does not switch to it. Restart it.")

    def pump(self) -> None:
        self.port.poll()

    def wait(self, until_s: float) -> None:
        """Waits until the sink's clock shows this time, or the sink has sent something."""
        wiring, seen_s, due_s = self.host.wiring, self.now_s, math.inf
        if seen_s < until_s:
            due_s = min(self.clock.host_s_at(until_s), wiring.now_s() + _CHECK_S)
            wiring.wait(max(_LEAST_WAIT_S, due_s - wiring.now_s()))
        self.pump()
        if self.now_s == seen_s and wiring.now_s() >= due_s:
            self.read_clock()
        self.meanwhile()

    def sleep(self, duration_s: float) -> None:
        until_s = self.read_clock() + duration_s
        while self.now_s < until_s:
            self.wait(until_s)

    def read_clock(self) -> float:
        self.clock.note(*self._read_clock())
        return self.now_s

    def _read_clock(self) -> tuple[float, int, int]:
        boots, sink_ms = struct.unpack_from(messages.CLOCK_BODY, self.port.ask(_CLOCK).accepted())
        return self.host.wiring.now_s(), boots, sink_ms

    def _keep(self) -> None:
        """Puts all that a poll brought on disk, in one commit, and only then lets the sink drop it."""
        if not self._arrived:
            return
        # The copy counts only once the journal has the records, or a later message would acknowledge a failed write.
        collector, confirmation = copy(self._collector), None
        new: list[tuple[Record, float]] = []  # each with when it was made, on the gateway's clock
        for message in self._arrived:
            records, acknowledgement = collector.take(message)
            if acknowledgement and collector.sink_boots is not None:
                confirmation = acknowledgement
                self.clock.note(self.host.wiring.now_s(), collector.sink_boots, collector.sink_ms)
                new += [(record, self.now_s - record.age_ms / 1000) for record in records]
        self._arrived.clear()
        if entries := [entry for record, made_s in new if (entry := self._entry_of(record, made_s))]:
            self._unsaved |= {"stream": (collector.sink_boots, collector.wanted)} | self.joiners.changes()
            self.journal.append(entries, self._unsaved)
            self._unsaved = {}
            self.commits += 1
        self._collector = collector
        for record, made_s in new:
            if record.is_report:
                self.reports.append(Report(record.origin, made_s, record.payload))
            else:
                self.readings_kept += 1
                self.sampled_s[record.origin] = made_s
        if confirmation:
            self.port.write(confirmation)

    def _entry_of(self, record: Record, made_s: float) -> Entry | None:
        """None for a reply, which concerns only the command that asked. It also keeps the joiners up to date."""
        if record.is_report:
            self.joiners.take_report(record.origin, made_s, record.payload)
            if record.payload[1:2] != b"\0":
                return None
        else:
            self.joiners.take_reading(record.origin, made_s)
        date_s, age_s = self.date_of(made_s), record.age_ms / 1000
        return Entry(record.origin, record.boots, record.seq, date_s, age_s, record.payload, record.is_report)


@contextmanager
def blaming_the_sink() -> Iterator[None]:
    """Prefixes a NodeError with "Sink:". Other nodes' errors are returned as outcomes, and never raised."""
    try:
        yield
    except NodeError as error:
        raise NodeError(f"Sink: {error}") from None


@contextmanager
def open_gateway(host: Host, port_name: str) -> Iterator[Gateway]:
    with blaming_the_sink(), closing(Port(host, port_name)) as port:
        gateway = Gateway(port)
        with closing(gateway.journal):
            yield gateway
    if gateway.readings_kept:
        host.tell(f"The {gateway.readings_kept:,} readings that arrived meanwhile are kept for `motelife monitor`.")
