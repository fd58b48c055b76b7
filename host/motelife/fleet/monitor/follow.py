"""Reads the sink's port until stopped, and reopens it after an unplugged cable, a full disk or another command."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

from motelife.fleet.gateway.journal import BATCH, DiskFullError, Entry, Journal
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.gateway.sink import Gateway
from motelife.fleet.monitor.claims import Release, SecondMonitorError, claim_journal, claim_port
from motelife.fleet.monitor.health import Event, NetworkHealth, iso_time
from motelife.fleet.serial.port import Host, Port
from motelife.fleet.serial.wiring import NodeError, PortBusyError, turn_is_wanted
from motelife_protocol.control.records import address_of

_STEP_S = 0.5
_RETRY_S = 0.05  # short, as no one reads the port once the other command has ended
_FULL_RETRY_S = 1.0
_CHECK_S = 5.0
_MOST_UNSAVED = 20_000  # messages that wait in memory for room on the disk


class Monitor:
    """Call `step` again and again. It turns the sink's records into readings and events in the journal's outbox.

    `on_readings` hears of readings once they are there, and `on_event` of each event at once. `on_journal` hears of
    the journal before anything is added to its outbox, and again if the sink is replaced. None of them may block.
    """

    def __init__(
        self,
        host: Host,
        port_name: str,
        on_readings: Callable[[Sequence[dict[str, Any]]], None],
        on_event: Callable[[Event], None],
        on_journal: Callable[[Journal], None] = lambda journal: None,
    ) -> None:
        self.count = 0
        self.is_passing_on = False  # to be interrupted now would part the journal from what is known of each node
        self.is_stopping = False  # it was asked to stop at such a moment
        self.on_pass: Callable[[], None] = lambda: None  # runs after each `pass_on`
        self._host, self._port_name = host, port_name
        self._on_readings, self._on_event, self._on_journal = on_readings, on_event, on_journal
        self._gateway: Gateway | None = None
        self._journal: Journal | None = None
        self._release_port: Release | None = None
        self._release_journal: Release = lambda: None
        self._is_lost = self._is_full = False
        self._unsaved: deque[dict[str, Any]] = deque()  # readings and events, on their way to the outbox
        self._unsaved_state: dict[str, Any] = {}
        self._taken_row = 0  # the last entry that has been taken, until it is marked as read
        self._check_s = 0.0
        self._watched_to_s = 0.0  # on the gateway's clock
        self._sink_boots: int | None = None
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            gateway = self._first_attach()
            on_failure.pop_all()
        gateway.warn_of_firmware()
        if not gateway.status.plan:
            host.tell(f"The node on {port_name} runs no plan yet. Readings will follow `motelife deploy`.")

    @property
    def gateway(self) -> Gateway | None:
        """None while the port is lost, the disk is full, or another command has the port."""
        return self._gateway

    @property
    def journal(self) -> Journal:
        assert self._journal
        return self._journal

    def close(self) -> None:
        self._detach()
        if self._journal:
            self._journal.close()
        self._release_journal()
        self._give_up_port()

    def tell(self, event: Event) -> None:
        """Reports an event that is not the network's own. Any thread may call it."""
        if len(self._unsaved) < _MOST_UNSAVED:
            self._unsaved.append(event)
        self._on_event(event)

    def step(self, most: int | None = None) -> None:
        """Wait a moment for readings, and pass on those that are there until `count` reaches `most`."""
        wiring = self._host.wiring
        try:
            if not self.pass_on(most):
                wiring.wait(_STEP_S if self._gateway or self._is_lost else _RETRY_S)
            if turn_is_wanted(wiring, self._port_name):
                self._detach()
            elif not self._gateway:
                self._attach()
            else:
                self._follow(self._gateway)
        except PortBusyError:
            pass  # the other command fills the journal meanwhile
        except DiskFullError as error:
            self._wait_for_room(error)
        except (NodeError, SecondMonitorError) as error:
            self._detach()
            self._give_up_port()  # the device's number may go to another
            if not self._is_lost:
                self._is_lost = True
                self._tell_now("port-lost", cause=str(error))

    def finish(self) -> None:
        """Gives up the port, and reports the gaps that are still open."""
        self._detach()
        if self.is_passing_on:  # it was interrupted all the same, and the journal is right as it stands
            return
        self.network.tell_gaps(at_once=True)
        with suppress(DiskFullError):  # the records stay unread, for the next run
            self._save()

    def _first_attach(self) -> Gateway:
        wiring = self._host.wiring
        deadline_s = wiring.now_s() + self._host.timeout_s
        while not self._gateway:
            try:
                self._attach()
            except PortBusyError:
                if wiring.now_s() > deadline_s:
                    raise
                wiring.wait(_RETRY_S)
            except DiskFullError as error:
                self._wait_for_room(error)
                deadline_s = wiring.now_s() + self._host.timeout_s
        return self._gateway

    def _attach(self) -> None:
        self._release_port = self._release_port or claim_port(self._host.wiring, self._port_name)
        port = Port(self._host, self._port_name, asks_for_turn=False)
        try:
            gateway = Gateway(port)
            self._adopt(gateway)
            self._learn_plan(gateway)
        except BaseException:
            port.close()
            raise
        self._gateway, self._watched_to_s = gateway, gateway.now_s
        if self._is_lost:
            self._is_lost = False
            self._tell_now("port-back")

    def _adopt(self, gateway: Gateway) -> None:
        """Takes over its journal, which is another than before if the sink has been replaced."""
        journal, release = gateway.journal, self._release_journal
        with ExitStack() as on_failure:
            on_failure.callback(journal.close)
            gateway.require_sink()
            if not self._journal or self._journal.path != journal.path:
                release = on_failure.callback(claim_journal(journal.path, self._port_name))
                self._on_journal(journal)
                self.network = NetworkHealth(journal.state(), self._tell_of_network)
                self._release_journal()
            on_failure.pop_all()
        self._release_journal = release
        if self._journal:
            self._journal.close()
        self._journal = journal

    def _detach(self) -> None:
        if self._gateway:
            self._gateway.port.close()
            self._gateway = None

    def _give_up_port(self) -> None:
        if self._release_port:
            self._release_port()
            self._release_port = None

    def _wait_for_room(self, error: DiskFullError) -> None:
        """The sink keeps what is not confirmed, and offers it again when the port is next opened."""
        self._detach()
        if not self._is_full:
            self._is_full = True
            self._tell_now("journal-lost", cause=str(error))
        self._host.wiring.wait(_FULL_RETRY_S)

    def _tell_now(self, kind: str, **details: Any) -> None:
        self.tell({"event": kind, "time": iso_time(self._host.wiring.date_s())} | details)

    def _tell_of_network(self, event: Event) -> None:
        """These need no bound of their own, as no more entries are taken until they are saved."""
        self._unsaved.append(event)
        self._on_event(event)

    def _learn_plan(self, gateway: Gateway) -> None:
        self._epoch = gateway.status.epoch
        self.network.expect(gateway.roster() or Roster({}), gateway.slotframe_s)

    def _follow(self, gateway: Gateway) -> None:
        gateway.pump()
        gateway.reports.clear()
        now_s = self._host.wiring.now_s()
        if now_s >= gateway.clock.host_s_at(gateway.now_s + _CHECK_S):  # no record has told the time lately
            gateway.read_clock()
        if now_s >= self._check_s:
            self._check_s = now_s + _CHECK_S
            self.network.nodes[address_of(gateway.status.name)].status = gateway.refresh()
        if gateway.status.epoch != self._epoch:
            self._learn_plan(gateway)

    def pass_on(self, most: int | None = None) -> bool:
        """Passes on what the journal holds, and returns whether it held anything. It does not use the port."""
        self._save()
        if self.count == most:
            return False
        entries, gateway = self.journal.unread(), self._gateway
        if gateway and gateway.clock.boots != self._sink_boots:
            if self._sink_boots is not None:
                self.network.excuse_all()
            self._sink_boots = gateway.clock.boots
        if entries:
            self._take(entries, most)
        if gateway and self._is_full:  # no node is to blame for this silence
            self._watched_to_s = gateway.now_s
            if gateway.commits:
                self._is_full = False
                self._tell_now("journal-back")
        elif gateway and len(entries) < BATCH and self.count != most:
            self.network.advance(gateway.now_s - self._watched_to_s, gateway.date_of(gateway.now_s))
            self._watched_to_s = gateway.now_s
        self._save()
        self.on_pass()
        return bool(entries)

    def _take(self, entries: Sequence[tuple[int, Entry]], most: int | None) -> None:
        network, count = self.network, self.count
        if any(entry.origin not in network.names for _, entry in entries):
            network.names |= self.journal.names()
        self.is_passing_on = True
        for row, entry in entries:
            if count == most:
                break
            self._taken_row = row
            if reading := network.take(entry):
                self._unsaved.append(reading)
                count += 1
        network.tell_gaps()
        self._save()

    def _save(self) -> None:
        """If the disk is full it raises, and all stays for the next call."""
        if not self._unsaved and not self._taken_row:
            return
        self.is_passing_on = True
        messages = self._unsaved.copy()  # other threads may add to it meanwhile
        self._unsaved_state |= self.network.changes()
        try:
            self.journal.mark_read(self._taken_row, self._unsaved_state, messages)
        except DiskFullError:
            self.is_passing_on = False
            raise
        self._taken_row, self._unsaved_state = 0, {}
        for _ in messages:
            self._unsaved.popleft()
        readings = [message for message in messages if "event" not in message]
        self.count += len(readings)
        self.is_passing_on = False
        self._on_readings(readings)
