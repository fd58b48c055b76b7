"""A plan's nodes, with their parents, periods and batteries. The sink stores them, so that a host needs no plan.

A note is a file that the host keeps on the sink. Rosters alternate between two notes, so that the running plan's
roster outlives a deployment that is cut short. A third note holds a random tag, which tells this sink from every
other, even one with the same id and key.
"""

import heapq
import json
import secrets
import struct
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from itertools import compress, count
from typing import TYPE_CHECKING

from motelife.errors import InputError
from motelife.fleet.gateway.charge import Battery, battery_of
from motelife.fleet.serial.conversation import Procedure, Request, ask
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol.control import messages, serial_framing
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S

if TYPE_CHECKING:
    from motelife.model.real_plan import RealPlan

_FORMAT = 2
_HEADER = struct.Struct("<BH")  # the format and the plan's epoch; the nodes follow, as packed JSON
_TAG_NOTE = 0
_TAG_BYTES = 8
_ROSTER_NOTES = (1, 2)
_WRITE_BYTES = serial_framing.MAX_REQUEST_BYTES - 2 - struct.calcsize(messages.NOTE_BODY)
_MAX_UNPACKED_BYTES = 8_000_000
_BACKUP_PENALTY = 8  # an unused backup link passes no message on, so try the regular links first
_MOST_DETOUR_HOPS = 24  # a longer route leaves a downlink message little room for its request


@dataclass(frozen=True)
class Roster:
    parents: dict[str, list[str]]  # the sink has none
    backups: dict[str, list[str]] = field(default_factory=dict)  # of the nodes that have any; these may form loops
    periods_s: dict[str, float] = field(default_factory=dict)  # of the nodes that take readings
    beacon_gap_s: int = SHORTEST_BEACON_GAP_S  # the longest time between a relay's regular beacons
    longest_slot_s: int = 0  # rounded down. A node does not read its serial line during a slot.
    # Of the nodes that are not on mains. Both are empty if the sink has no room for them.
    batteries: dict[str, Battery] = field(default_factory=dict)
    drains_ma: dict[str, float] = field(default_factory=dict)  # as planned, to three digits

    @cached_property
    def depths(self) -> dict[str, int]:
        """The fewest hops to the sink, nearest nodes first."""
        return dict(sorted(self._hops(min).items(), key=lambda item: item[1]))

    @cached_property
    def depth(self) -> int:
        return max(self.depths.values())

    @cached_property
    def longest_route(self) -> int:
        """The most hops that `route` returns. Going round a dead relay, as on a ring, can double a route."""
        regular = max(self._hops(max).values())
        return max(regular, min(2 * regular + 1, len(self.parents) - 1, _MOST_DETOUR_HOPS)) if self.backups else regular

    def ways_up(self, name: str) -> list[str]:
        return self.parents[name] + self.backups.get(name, [])

    def route(self, name: str, penalties: Mapping[tuple[str, str], int]) -> list[str]:
        """The route from the sink down to this node whose (parent, child) links have the least total penalty."""
        route = self._cheapest_route(name, penalties, self.ways_up)
        if len(route) - 1 > self.longest_route:
            return self._cheapest_route(name, penalties, self.parents.__getitem__)
        return route

    def cut_off_by(self, broken: Collection[tuple[str, str]]) -> list[str]:
        """The nodes that have no way to the sink without these (parent, child) links, nearest first."""
        children: dict[str, list[str]] = {name: [] for name in self.parents}
        for name in self.parents:
            for parent in self.ways_up(name):
                if (parent, name) not in broken:
                    children[parent].append(name)
        reached = {name for name, depth in self.depths.items() if not depth}
        edge = reached
        while edge := {child for name in edge for child in children[name]} - reached:
            reached = reached | edge
        return [name for name in self.depths if name not in reached]

    def _cheapest_route(
        self, name: str, penalties: Mapping[tuple[str, str], int], ways_up: Callable[[str], list[str]]
    ) -> list[str]:
        """Dijkstra's search, upwards. Ties go to the shorter route, and then to the busier parent."""
        order, visited = count(), set()
        routes = [(0, 0, next(order), [name])]
        while True:
            penalty, hops, _, route = heapq.heappop(routes)
            top = route[0]
            if not self.parents[top]:
                return route
            if top not in visited:
                visited.add(top)
                for parent in ways_up(top):
                    added = penalties.get((parent, top), 0) + _BACKUP_PENALTY * (parent not in self.parents[top])
                    heapq.heappush(routes, (penalty + added, hops + 1, next(order), [parent, *route]))

    def _hops(self, choose: Callable[[list[int]], int]) -> dict[str, int]:
        hops: dict[str, int] = {}
        for name in TopologicalSorter(self.parents).static_order():
            hops[name] = 1 + choose([hops[parent] for parent in self.parents[name]] or [-1])
        return hops


def roster_of(plan: "RealPlan") -> Roster:
    """Batteries give way where room is short: a network can run without them, and `replan` adds to their size."""
    roster = _whole_roster(plan)
    fits = len(_pack(roster, 0)) <= plan.scenario.board.spec.note_bytes
    return roster if fits else replace(roster, batteries={}, drains_ma={})


def _whole_roster(plan: "RealPlan") -> Roster:
    from motelife.model.node_figures import beacon_gap_s  # it brings NumPy, which `status` does without

    parents: dict[str, list[str]] = {name: [] for name in plan.scenario.ids}
    for sent in sorted(plan.regular_transmissions, key=lambda sent: -sent.packets):
        if sent.rx not in parents[sent.tx]:
            parents[sent.tx].append(sent.rx)
    backups: dict[str, list[str]] = {}
    for sent in plan.transmissions:
        if sent.standby and sent.rx not in parents[sent.tx] + backups.get(sent.tx, []):
            backups.setdefault(sent.tx, []).append(sent.rx)
    periods_s = zip(plan.scenario.ids, plan.scenario.column("period_s").tolist(), strict=True)
    gap_s = beacon_gap_s(plan.scenario.radio.phy, plan.frame_s)
    figures = {node.id: plan.scenario.figures_of(node) for node in plan.scenario.nodes if node.id != plan.scenario.sink}
    batteries = {name: battery_of(own, plan.scenario.board) for name, own in figures.items() if not own.mains}
    drains_ma = {name: float(f"{sum(plan.nodes[name].drain_ma.values()):.3g}") for name in batteries}
    sensing_s = dict(compress(periods_s, plan.scenario.sensing()))
    return Roster(parents, backups, sensing_s, gap_s, longest_slot_s(plan), batteries, drains_ma)


def require_storable(plan: "RealPlan", tell: Callable[[str], None]) -> None:
    """Before a deployment changes any node."""
    board, roster = plan.scenario.board.spec, roster_of(plan)
    if (size := len(_pack(roster, 0))) > board.note_bytes:
        raise InputError(
            f"The list of this plan's nodes takes {size:,} bytes, and a {board.title} that is the sink stores "
            f"{board.note_bytes:,}. Use shorter ids, or split the site into two networks."
        )
    if roster != _whole_roster(plan):
        tell(
            f"A {board.title} that is the sink has no room for the batteries of so many nodes, so `motelife status` "
            "will not show their charge or life. `motelife replan` still does. Shorter ids would make room."
        )


def longest_slot_s(plan: "RealPlan") -> int:
    return max(window.length_us for window in (*plan.transmissions, *plan.beacons)) // 1_000_000


def sink_tag() -> Procedure[str]:
    tag = yield from _read(_TAG_NOTE)
    if len(tag) != _TAG_BYTES:
        tag = secrets.token_bytes(_TAG_BYTES)
        yield from _write(_TAG_NOTE, tag)
    return tag.hex()


def read_roster(epoch: int) -> Procedure[Roster | None]:
    for note in _ROSTER_NOTES:
        if roster := _unpack((yield from _read(note)), epoch):
            return roster
    return None


def write_roster(roster: Roster, epoch: int, running_epoch: int) -> Procedure[None]:
    first_is_running = _unpack((yield from _read(_ROSTER_NOTES[0])), running_epoch) is not None
    yield from _write(_ROSTER_NOTES[first_is_running], _pack(roster, epoch))


def _pack(roster: Roster, epoch: int) -> bytes:
    """The two times, the kinds of battery, and lists with an entry for each node. Like values together pack best.

    Nodes are named by their place in the list of ids. A period of 0 stands for none, as does a kind of null.
    """
    row_of = {name: row for row, name in enumerate(roster.parents)}
    batteries = {name: roster.batteries[name] for name in row_of if name in roster.batteries}
    kinds = {kind: i for i, kind in enumerate(dict.fromkeys(each[:-1] for each in batteries.values()))}
    columns = [
        list(row_of),
        [[row_of[parent] for parent in roster.parents[name]] for name in row_of],
        [[row_of[parent] for parent in roster.backups.get(name, ())] for name in row_of],
        [roster.periods_s.get(name, 0) for name in row_of],
        [kinds[batteries[name][:-1]] if name in batteries else None for name in row_of],
        [each.charge_left for each in batteries.values()],  # these two lists leave out nodes with no battery
        [roster.drains_ma[name] for name in batteries],
    ]
    text = json.dumps([roster.beacon_gap_s, roster.longest_slot_s, list(kinds), *columns], separators=(",", ":"))
    return _HEADER.pack(_FORMAT, epoch) + zlib.compress(text.encode(), 9)


def _unpack(note: bytes, epoch: int) -> Roster | None:
    """None if the note is for another epoch, or a power cut has spoilt it."""
    if len(note) < _HEADER.size or _HEADER.unpack_from(note)[1] != epoch:
        return None
    if note[0] > _FORMAT:
        raise NodeError("its list of nodes was written by a newer motelife. Upgrade motelife.")
    unpacker = zlib.decompressobj()
    try:
        text = unpacker.decompress(note[_HEADER.size :], _MAX_UNPACKED_BYTES)
    except zlib.error:
        return None
    if not unpacker.eof:
        return None
    if note[0] == 1:  # only the parents, by id
        return Roster(json.loads(text))
    gap_s, slot_s, kinds, ids, parents, backups, periods_s, kind_numbers, charges_left, drains_ma = json.loads(text)
    kind_of = {name: kinds[number] for name, number in zip(ids, kind_numbers, strict=True) if number is not None}
    return Roster(
        {name: [ids[row] for row in rows] for name, rows in zip(ids, parents, strict=True)},
        {name: [ids[row] for row in rows] for name, rows in zip(ids, backups, strict=True) if rows},
        {name: period_s for name, period_s in zip(ids, periods_s, strict=True) if period_s},
        gap_s,
        slot_s,
        {name: Battery._make([*kind_of[name], left]) for name, left in zip(kind_of, charges_left, strict=True)},
        dict(zip(kind_of, drains_ma, strict=True)),
    )


def _read(note: int) -> Procedure[bytes]:
    data = b""
    while True:
        piece = yield from ask(Request(messages.READ_NOTE, struct.pack(messages.NOTE_BODY, note, len(data))))
        data += piece
        if len(piece) < messages.PIECE_BYTES:
            return data


def _write(note: int, data: bytes) -> Procedure[None]:
    for offset in range(0, len(data), _WRITE_BYTES):
        place = struct.pack(messages.NOTE_BODY, note, offset)
        yield from ask(Request(messages.WRITE_NOTE, place + data[offset : offset + _WRITE_BYTES]))
