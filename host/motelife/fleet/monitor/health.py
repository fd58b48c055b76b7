"""Turns the sink's records into readings, events and each node's health. It does no I/O."""

import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from motelife.fleet.gateway.downlink import join_of
from motelife.fleet.gateway.journal import Entry
from motelife.fleet.monitor.arrivals import Arrivals
from motelife.fleet.serial.status import Status, name_of, parse_status
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages

Event = dict[str, Any]

_ARRIVALS_KEY = "ledger "
_GAP_SLOTFRAMES = 3
_STALE_SLOTFRAMES = 3  # an older report has waited in a queue, and may no longer be true


@dataclass
class Health:
    arrivals: Arrivals = field(default_factory=Arrivals)
    status: Status | None = None  # its last report
    trouble: str = ""  # "silent" or "joining", until its readings flow again
    trouble_s: float = 0.0
    heard_s: float | None = None


def iso_time(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class NetworkHealth:
    def __init__(self, saved: Mapping[str, Any], on_event: Callable[[Event], None]) -> None:
        self.nodes: defaultdict[int, Health] = defaultdict(Health)
        self.names: dict[int, str] = {}
        self.slotframe_s = 0.0
        self.now_s = 0.0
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

    def expect(self, addresses: Iterable[int]) -> None:
        for address in addresses:
            self.nodes.setdefault(address, Health())

    def take(self, entry: Entry) -> dict[str, Any] | None:
        """The reading, if it is one and is new."""
        self.now_s = entry.time_s + entry.age_s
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
        if node.trouble and entry.time_s > node.trouble_s:
            node.trouble = ""
            self._tell("back", entry.origin)
        time = iso_time(entry.time_s)
        name = self.name(entry.origin)
        return {"node": name, "boots": entry.boots, "seq": entry.seq, "time": time, "payload": entry.payload.hex()}

    def tell_gaps(self, at_once: bool = False) -> None:
        for address, node in self.nodes.items():
            for boot, gap in node.arrivals.overdue(self.now_s, 0 if at_once else _GAP_SLOTFRAMES * self.slotframe_s):
                self._changed.add(address)
                self._tell("gap", address, boots=boot.boots, first_seq=gap.first, last_seq=gap.last)

    def _take_report(self, entry: Entry, node: Health) -> None:
        kind, body = entry.payload[0] & ~messages.REPLY_FLAG, entry.payload[3:]
        is_fresh = entry.age_s <= _STALE_SLOTFRAMES * self.slotframe_s
        if kind == messages.HEALTH:
            try:
                node.status = parse_status(body)[0]
            except NodeError:
                return
            self._tell("health", entry.origin, **node.status.summary(self.names), missing=node.arrivals.missing)
        elif kind == messages.SILENT and len(body) >= 4 and (is_fresh or not node.trouble):
            address = struct.unpack_from("<I", body)[0]
            history = self.nodes[address].arrivals.history
            if history and history[-1].newest_s > entry.time_s:
                return
            last = {"boots": history[-1].boots, "last_seq": history[-1].next_seq - 1} if history else {}
            self._trouble("silent", address, entry.time_s, parent=self.name(entry.origin), **last)
        elif (join := join_of(entry.payload)) and is_fresh:
            self.names.setdefault(entry.origin, join[0])
            self._trouble("joining", entry.origin, entry.time_s, neighbour=self.name(join[1]))

    def _trouble(self, trouble: str, address: int, time_s: float, **details: Any) -> None:
        node = self.nodes[address]
        if node.trouble != trouble:
            node.trouble, node.trouble_s = trouble, time_s
            self._tell(trouble, address, **details)

    def _tell(self, kind: str, address: int, **details: Any) -> None:
        self._on_event({"event": kind, "time": iso_time(self.now_s), "node": self.name(address)} | details)
