"""Turns the sink's records into readings, events and each node's health. It does no I/O."""

import struct
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from motelife.fleet.gateway.joiners import join_of
from motelife.fleet.gateway.journal import Entry
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.monitor.arrivals import Arrivals
from motelife.fleet.serial.status import CODE_FAULTS, Status, name_of, parse_status
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages
from motelife_protocol.control.records import address_of
from motelife_protocol.timing import LEAF_BEACON_EVERY, health_period_s

Event = dict[str, Any]

_ARRIVALS_KEY = "ledger "
_GAP_SLOTFRAMES = 3
_STALE_SLOTFRAMES = 3  # an older report has waited in a queue, and may no longer be true
_OVERDUE_SLOTFRAMES = 4  # beyond a node's period, and one for each hop
_SINK_RESTART_GAPS = LEAF_BEACON_EVERY + 1  # between beacons: a sink that has restarted first listens for its children


@dataclass
class Health:
    arrivals: Arrivals = field(default_factory=Arrivals)
    status: Status | None = None  # its last report
    trouble: str = ""  # "silent" or "joining", until its readings flow again
    trouble_s: float = 0.0
    is_named_silent: bool = False  # in this spell of trouble, which may have begun or gone on as "joining"
    heard_s: float | None = None
    unheard_by: set[str] = field(default_factory=set)  # the parents that have reported it silent
    awaited_from_s: float = 0.0  # its next reading, on the clock of `NetworkHealth.watched_s`


def iso_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class NetworkHealth:
    def __init__(self, saved: Mapping[str, Any], on_event: Callable[[Event], None]) -> None:
        self.nodes: defaultdict[int, Health] = defaultdict(Health)
        self.names: dict[int, str] = {}
        self.slotframe_s = 0.0
        self.now_s = 0.0
        self.watched_s = 0.0  # for how long the port has been read, by the sink's clock
        self.roster = Roster({})
        self._checked_s = 0.0
        self._backlog_s = 0.0  # the greatest age of the readings since that check
        self._on_event = on_event
        self._changed: set[int] = set()
        for key, value in saved.items():
            if key.startswith(_ARRIVALS_KEY):
                self.nodes[int(key.removeprefix(_ARRIVALS_KEY))].arrivals = Arrivals.restore(value)

    def name(self, address: int) -> str:
        return name_of(address, self.names)

    def changes(self) -> dict[str, Any]:
        """What must be saved since the last call, for a later run to go on from here."""
        changed, self._changed = self._changed, set()
        return {f"{_ARRIVALS_KEY}{address}": self.nodes[address].arrivals.saved() for address in changed}

    def expect(self, roster: Roster, slotframe_s: float) -> None:
        """Watches this plan's nodes."""
        self.names |= {address_of(name): name for name in roster.parents}
        self.slotframe_s = slotframe_s
        if roster != self.roster:
            self.roster = roster
            for name in roster.parents:
                node = self.nodes[address_of(name)]
                node.awaited_from_s, node.unheard_by = max(node.awaited_from_s, self.watched_s), set()

    def excuse_all(self) -> None:
        """The sink has restarted, so for a while no node is to blame for its silence."""
        for node in self.nodes.values():
            node.awaited_from_s = self.watched_s + _SINK_RESTART_GAPS * self.roster.beacon_gap_s

    def advance(self, passed_s: float, date_s: float) -> None:
        """Names the nodes whose readings are overdue. Call it only when all that has arrived has been taken."""
        # If the sink's clock has jumped by more than this, no one was reading its port.
        self.watched_s += min(passed_s, self.roster.beacon_gap_s)
        self._set_date(date_s)
        if self.watched_s < self._checked_s + self.slotframe_s:
            return
        # While a backlog drains, the far nodes' readings wait behind the others.
        backlog_s, self._backlog_s, self._checked_s = self._backlog_s, 0.0, self.watched_s
        for name, depth in self.roster.depths.items():
            node = self.nodes[address_of(name)]
            period_s = self._period_s(name) or health_period_s(self.roster.beacon_gap_s)
            due_s = node.awaited_from_s + period_s + (depth + _OVERDUE_SLOTFRAMES) * self.slotframe_s + backlog_s
            if depth and not node.is_named_silent and self.watched_s > due_s:
                self._name_silent(address_of(name), self.now_s, self.roster.parents[name][0], "overdue")

    def take(self, entry: Entry) -> dict[str, Any] | None:
        """The reading, if it is one and is new."""
        self._set_date(entry.time_s + entry.age_s)
        node = self.nodes[entry.origin]
        if entry.is_report:
            self._take_report(entry, node)
            return None
        last = node.arrivals.history[-1] if node.arrivals.history else None
        boot = node.arrivals.boot_of(entry.boots, entry.seq, entry.time_s)
        if last and not boot.next_seq:
            self._tell("restart", entry.origin, boots=last.boots, last_seq=last.next_seq - 1)
        was_told = any(gap.told and gap.first <= entry.seq <= gap.last for gap in boot.gaps)
        if not boot.take(entry.seq, entry.time_s, self.now_s):
            return None
        self._changed.add(entry.origin)
        node.heard_s = self.now_s
        if was_told and entry.seq >= boot.unseen:
            self._tell("late", entry.origin, boots=entry.boots, seq=entry.seq)
        self._backlog_s = max(self._backlog_s, entry.age_s)
        self._note_delivery(entry, node)
        time = iso_time(entry.time_s)
        name = self.name(entry.origin)
        return {"node": name, "boots": entry.boots, "seq": entry.seq, "time": time, "payload": entry.payload.hex()}

    def tell_gaps(self, at_once: bool = False) -> None:
        for address, node in self.nodes.items():
            for boot, gap in node.arrivals.overdue(self.now_s, 0 if at_once else _GAP_SLOTFRAMES * self.slotframe_s):
                self._changed.add(address)
                self._tell("gap", address, boots=boot.boots, first_seq=gap.first, last_seq=gap.last)

    def _set_date(self, date_s: float) -> None:
        """The date goes back if the host's clock is set, or if the port of a fast emulation is opened again."""
        if date_s < self.now_s - 1:
            for node in self.nodes.values():
                node.trouble_s += date_s - self.now_s
        self.now_s = date_s

    def _note_delivery(self, entry: Entry, node: Health) -> None:
        node.awaited_from_s = max(node.awaited_from_s, self.watched_s)
        if node.trouble and entry.time_s > node.trouble_s:
            node.trouble, node.is_named_silent, node.unheard_by = "", False, set()
            self._tell("back", entry.origin)

    def _take_report(self, entry: Entry, node: Health) -> None:
        kind, body = entry.payload[0] & ~messages.REPLY_FLAG, entry.payload[3:]
        is_fresh = entry.age_s <= _STALE_SLOTFRAMES * self.slotframe_s
        if kind == messages.HEALTH:
            try:
                before, node.status = node.status, parse_status(body)[0]
            except NodeError:
                return
            self._tell("health", entry.origin, **node.status.summary(self.names), missing=node.arrivals.missing)
            self._tell_changes(entry.origin, before, node.status)
            if not self._period_s(self.name(entry.origin)):  # then these reports are all that is due
                self._note_delivery(entry, node)
        elif kind == messages.SILENT and len(body) >= 4 and (is_fresh or not node.trouble):
            self._take_silence(struct.unpack_from("<I", body)[0], self.name(entry.origin), entry.time_s)
        elif (join := join_of(entry.payload)) and is_fresh:
            self.names.setdefault(entry.origin, join[0])
            self._trouble("joining", entry.origin, entry.time_s, neighbour=self.name(join[1]))

    def _tell_changes(self, address: int, before: Status | None, status: Status) -> None:
        if status.sensor_fault != (before.sensor_fault if before else None):
            self._tell("sensor", address, cause=status.sensor_fault or "works")
        if status.code_fault in CODE_FAULTS and not (before and before.code_fault == status.code_fault):
            self._tell("went-back", address, cause=CODE_FAULTS[status.code_fault][0])
        if status.power_on_mv and not (before and before.power_on_mv == status.power_on_mv):
            self._tell("voltage-rose", address)

    def _period_s(self, name: str) -> float | None:
        """Of a node's readings, unless it takes none."""
        status = self.nodes[address_of(name)].status
        return None if status and status.sensor_fault else self.roster.periods_s.get(name)

    def _take_silence(self, address: int, parent: str, time_s: float) -> None:
        """A parent's report names its child, and all the nodes that have no other way to the sink."""
        history = self.nodes[address].arrivals.history
        if history and history[-1].newest_s > time_s:
            return
        self.nodes[address].unheard_by.add(parent)
        self._name_silent(address, time_s, parent, "unheard")
        broken = {(by, self.name(at)) for at, node in self.nodes.items() for by in node.unheard_by}
        for name in self.roster.cut_off_by(broken):
            if not self.nodes[address_of(name)].is_named_silent:
                self._name_silent(address_of(name), time_s, self.roster.parents[name][0], "cut-off")

    def _name_silent(self, address: int, time_s: float, parent: str, cause: str) -> None:
        history = self.nodes[address].arrivals.history
        last = {"boots": history[-1].boots, "last_seq": history[-1].next_seq - 1} if history else {}
        self.nodes[address].is_named_silent = True
        self._trouble("silent", address, time_s, parent=parent, cause=cause, **last)

    def _trouble(self, trouble: str, address: int, time_s: float, **details: Any) -> None:
        node = self.nodes[address]
        if node.trouble != trouble:
            node.trouble, node.trouble_s = trouble, time_s
            self._tell(trouble, address, **details)

    def _tell(self, kind: str, address: int, **details: Any) -> None:
        self._on_event({"event": kind, "time": iso_time(self.now_s), "node": self.name(address)} | details)
