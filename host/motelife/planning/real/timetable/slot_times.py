"""Laying out a slotframe: when each slot starts."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from motelife.errors import StoppedError
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.guards import link_guards_us
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic, traffic_by_window
from motelife.planning.real.timetable import beacons, extra_slots, sink_line, slot_sharing
from motelife.planning.real.timetable.extra_slots import Span, Waves
from motelife.planning.real.timetable.slot_sharing import Slots
from motelife.planning.real.timetable.slotframe import (
    SINK_FILL,
    SLOTFRAME_EDGE_US,
    Timetable,
    Windows,
    active_us,
    changeovers_us,
)
from motelife.planning.real.timetable.window_sizes import Packing

# These are choices. Each further try costs a layout.
_SIMILAR_LENGTH = 0.85  # down to this share of a slotframe's length, the slots that its links share stay as they are
_SPREADS = 5  # tries with more extra waves, while an urgent node's readings would be late
_SIZINGS = 3  # tries with larger extra windows, before each gets the size of its link's own


def require_time(should_stop: Callable[[], bool]) -> None:
    if should_stop():
        raise StoppedError("Stopped before any routes had fitted the slotframe. Allow more time.")


@dataclass(frozen=True)
class _Wave:
    due_us: float
    windows: Sequence[int]


class Orders:
    """The order of beacons and of links on one set of routes. They take long to find, and serve for many layouts."""

    def __init__(self, routes: Routes, should_stop: Callable[[], bool]) -> None:
        self.routes, self._should_stop = routes, should_stop
        self._rounds: dict[bool, list[list[int]]] = {}
        self._shared: dict[Packing, tuple[float, Slots, Tuning]] = {}

    def poll(self) -> None:
        require_time(self._should_stop)

    def rounds(self, overlap: bool, length_us: Floats) -> list[list[int]]:
        if overlap not in self._rounds:
            self._rounds[overlap] = beacons.rounds(self.routes, overlap, length_us, self.poll)
        return self._rounds[overlap]

    @cached_property
    def leaves_first(self) -> list[int]:
        return slot_sharing.leaves_first(self.routes)

    def forget_shared(self) -> None:
        """Call it when the links' settings change."""
        self._shared.clear()

    def shared(
        self, packing: Packing, slotframe_s: float, traffic: Traffic, tuning: Tuning, length_us: Floats
    ) -> tuple[Slots, Tuning]:
        if packing not in self._shared or slotframe_s < _SIMILAR_LENGTH * self._shared[packing][0]:
            pause_us = changeovers_us(self.routes.network, traffic)[0]
            lookahead = packing.lookahead or slot_sharing.usual_lookahead(self.routes)
            found = slot_sharing.shared_slots(self.routes, tuning, length_us, pause_us, lookahead, self.poll)
            self._shared[packing] = slotframe_s, *found
        return self._shared[packing][1:]


def lay_out(
    orders: Orders, slotframe_s: float, traffic: Traffic, tuning: Tuning, packing: Packing, waves_below_s: float
) -> Timetable:
    """The timetable: beacons, backup links, then data from the leaves to the sink. It may overrun the slotframe.

    The paths of urgent nodes whose limit is below `waves_below_s` run in waves; see extra_slots.py.
    """
    routes, network = orders.routes, orders.routes.network
    open_us = extra_slots.open_us(routes, slotframe_s, traffic, tuning, packing)
    if packing.equal_slots:
        open_us = np.full(len(open_us), open_us.max())
    guards_us = link_guards_us(routes, slotframe_s, open_us)
    length_us = open_us + 2 * guards_us
    if packing.equal_slots:
        length_us = np.full(len(open_us), length_us.max())

    if packing.fixed_slots is not None:
        given = {link for slot in packing.fixed_slots for link in slot}
        slots = [[link] for link in slot_sharing.backups_in_turn(routes) if link not in given] + packing.fixed_slots
    elif packing.share:
        slots, tuning = orders.shared(packing, slotframe_s, traffic, tuning, length_us)
    else:
        slots = [[link] for link in orders.leaves_first]

    beacon_guards_us = beacons.guards_us(routes, slotframe_s)
    beacon_length_us = beacons.busy_us(network) + 2 * beacon_guards_us
    groups = orders.rounds(packing.overlap_beacons, beacon_length_us)
    within_round_us = beacons.start_times_us(routes, groups, beacon_length_us)
    repeats = costs.beacons_per_slotframe(network, slotframe_s)
    round_starts_us = SLOTFRAME_EDGE_US + np.arange(repeats) * (round(1e6 * slotframe_s) // repeats)
    round_us = float((within_round_us + beacon_length_us).max())
    beacon_windows = Windows(
        np.add.outer(round_starts_us, within_round_us).ravel(),
        np.tile(beacon_length_us, repeats),
        np.tile(beacon_guards_us, repeats),
    )

    sending_us, _, announcing_us = changeovers_us(network, traffic)
    closed_us = [(at - announcing_us, at + round_us + float(sending_us.max())) for at in round_starts_us.tolist()]
    windows, nodes = Windows(np.zeros(len(length_us)), length_us, guards_us), np.tile(np.arange(network.count), repeats)
    links = np.arange(len(length_us))
    untimed = Timetable(routes, slotframe_s, traffic, tuning, slots, windows, nodes, beacon_windows, links, traffic)
    limits_s = extra_slots.link_limits_s(routes)
    if limits_s.min() < waves_below_s:
        limits_s[limits_s >= waves_below_s] = np.inf
        return _WaveLayout(untimed, packing, closed_us, limits_s, orders.leaves_first).table()
    return _Clock(untimed, packing, closed_us).timed(slots)


class _WaveLayout:
    """Takes the urgent paths' links out of their slots, and runs them in as few waves as keep every urgent limit."""

    def __init__(
        self, untimed: Timetable, packing: Packing, closed_us: list[Span], limits_s: Floats, leaves_first: list[int]
    ) -> None:
        self.untimed, self.packing, self.closed_us, self.limits_s = untimed, packing, closed_us, limits_s
        routes, is_waved = untimed.routes, limits_s < np.inf
        in_turn = np.array([link for link in leaves_first if is_waved[link]])
        self.links: Ints = in_turn[np.argsort(-limits_s[in_turn], kind="stable")]
        self.others = [kept for slot in untimed.slots if (kept := [link for link in slot if not is_waved[link]])]
        if not packing.share and packing.fixed_slots is None:
            # The branches that feed the waves go last, so that their readings wait least for the main one.
            branch = _branches(routes)
            is_feeder = np.isin(branch, branch[is_waved]) & ~routes.is_backup
            self.others.sort(key=lambda slot: bool(is_feeder[slot[0]]))
        self.changeover_us = float(changeovers_us(routes.network, untimed.traffic)[0].max())
        self.active_us = active_us(untimed.slotframe_s)

    def table(self) -> Timetable:
        network, count = self.untimed.network, len(self.untimed.link)
        main = [[link] for link in self.links.tolist()]
        table = plain = _Clock(self.untimed, self.packing, self.closed_us).timed(self.others + main)
        slotframe_us, ends_us = 1e6 * plain.slotframe_s, plain.windows.end_us
        if ends_us.max() > self.active_us:
            return plain

        # One trial wave gives the size of an extra window that carries only the readings of the urgent paths.
        link = np.append(plain.link, self.links)
        start_us, turns = np.zeros(len(link)), 1 + np.arange(len(self.links))
        start_us[self.links], start_us[count:] = turns, turns + min(slotframe_us / 2, 1e6 * self.limits_s.min())
        self.light_loads = traffic_by_window(plain.routes, plain.slotframe_s, link, start_us)
        self.light_us = self._lengths_us(link, self.light_loads)[count:]

        edge_us = (self.active_us - SLOTFRAME_EDGE_US - self.changeover_us, slotframe_us)
        waves = Waves(
            1e6 * self.limits_s[self.links],
            self._until_end_us(plain.windows.length_us[self.links]),
            self._until_end_us(self.light_us),
            slotframe_us,
            [(a + lap, b + lap) for lap in (0, slotframe_us) for a, b in (*self.closed_us, edge_us)],
        )
        is_pressed = np.isin(np.arange(network.count), plain.routes.tx[self.links]) & extra_slots.is_urgent(network)
        reserve_us = float(costs.sampling_us(network)[is_pressed].max())
        is_other = self.limits_s == np.inf
        main_due_us = self._main_due_us(waves, max(ends_us[is_other].max(initial=0), self.closed_us[0][1]))
        kept: Timetable | None = None  # one that keeps the limits, but whose main wave comes too early
        for _ in range(_SPREADS):
            extra, kept_us = waves.spread(main_due_us + waves.main_us[0], reserve_us)
            table = self._with(main_due_us, extra) if extra else plain
            starts_us, ends_us = table.windows.start_us[:count], table.windows.end_us[:count]
            if table.windows.end_us.max() > self.active_us:
                break
            late_s = (table.latencies_s - network.latency_limit_s)[is_pressed].max()
            # Extra waves among the other slots hold those up. Whatever misses the main wave waits for the next one.
            later_us = self._main_due_us(waves, ends_us[is_other].max(initial=0))
            if late_s <= 0:
                if kept or starts_us[is_other].max(initial=0) < starts_us[self.links[0]] or later_us <= main_due_us:
                    return table
                kept, main_due_us = table, later_us
            else:
                reserve_us = kept_us + 1e6 * late_s + self.changeover_us
        return kept or table

    def _until_end_us(self, length_us: Floats) -> Floats:
        return np.cumsum((length_us + self.changeover_us)[::-1])[::-1]

    def _main_due_us(self, waves: Waves, after_us: float) -> float:
        """The main wave's first chance after that moment, or else its last in the slotframe."""
        due_us = after_us + self.changeover_us
        for closes_us, reopens_us in self.closed_us:
            if due_us < reopens_us and due_us + waves.main_us[0] > closes_us:
                due_us = reopens_us
        return float(min(due_us, self.active_us - SLOTFRAME_EDGE_US - self.changeover_us - waves.main_us[0]))

    def _lengths_us(self, link: Ints, loads: Traffic) -> Floats:
        """By window. No extra one need be longer than its link's own, which holds a whole slotframe's load."""
        untimed, count = self.untimed, len(self.untimed.link)
        length_us, guard_us = untimed.windows.length_us[link], untimed.windows.guard_us[link]
        if not self.packing.equal_slots:
            open_us = extra_slots.extra_open_us(untimed.routes, untimed.tuning, link, loads, self.packing)
            length_us[count:] = np.minimum(length_us[count:], open_us + 2 * guard_us[count:])
        return length_us

    def _with(self, main_due_us: float, extra: list[tuple[float, int]]) -> Timetable:
        """The timetable with these extra waves. Their loads depend on the times, and the times on their sizes."""
        untimed, count = self.untimed, len(self.untimed.link)
        places = np.concatenate([np.arange(first, len(self.links)) for _, first in extra])
        link, rows = np.append(untimed.link, self.links[places]), np.append(untimed.link, count + places)
        length_us = np.append(untimed.windows.length_us, self.light_us[places])
        bursts = self.light_loads.together.at(rows).where(
            np.arange(len(link)) >= count, untimed.traffic.together.at(link)
        )
        loads = replace(self.light_loads, together=bursts)
        for number in range(_SIZINGS + 1):
            if number == _SIZINGS:
                length_us = untimed.windows.length_us[link]
            waves, first_row = [_Wave(main_due_us, self.links.tolist())], count
            for end_us, first in extra:
                own = range(first_row, first_row := first_row + len(self.links) - first)
                waves.append(_Wave(end_us - self._until_end_us(length_us[own])[0], own))
            windows = Windows(np.zeros(len(link)), length_us, untimed.windows.guard_us[link])
            clock = _Clock(replace(untimed, windows=windows, link=link, loads=loads), self.packing, self.closed_us)
            table = clock.timed(self.others, sorted(waves, key=lambda wave: wave.due_us))
            if table.windows.end_us.max() > self.active_us:
                return table  # it is refused, whatever its loads
            loads = traffic_by_window(table.routes, table.slotframe_s, link, table.windows.start_us)
            if ((needed_us := self._lengths_us(link, loads)) <= length_us).all():
                break
            length_us = np.maximum(length_us, needed_us)
        return replace(table, loads=loads)


def _branches(routes: Routes) -> Ints:
    """By link: a number that is the same for all links that are joined other than through the sink."""
    inner, count = (routes.rx != routes.network.sink) & ~routes.is_backup, routes.network.count
    graph = csr_array((np.ones(inner.sum()), (routes.tx[inner], routes.rx[inner])), shape=(count, count))
    labels: Ints = connected_components(graph, directed=False)[1]
    return labels[routes.tx]


class _Clock:
    """Gives each slot its start time.

    A slot avoids the rounds of beacons, leaves each node its changeover, and waits for the sink's serial line.
    """

    def __init__(self, untimed: Timetable, packing: Packing, closed_us: list[Span]) -> None:
        self.untimed, self.packing, self.closed_us, self.sink = untimed, packing, closed_us, untimed.network.sink
        routes, link = untimed.routes, untimed.link
        self.tx, self.rx = routes.tx[link].tolist(), routes.rx[link].tolist()
        self.length_us = untimed.windows.length_us.tolist()
        sending_us, self.receiving_us, _ = changeovers_us(routes.network, untimed.traffic)
        self.sending_us = sending_us[link].tolist()

    def timed(self, slots: Slots, waves: Sequence[_Wave] = ()) -> Timetable:
        """The timetable with these slots in turn, and each wave between them as soon as it is due."""
        in_turn, starts_us = self._earliest(deque(slots), deque(waves))
        windows = replace(self.untimed.windows, start_us=self._pulled_late(in_turn, starts_us))
        count = len(self.untimed.routes.tx)
        return replace(self.untimed, slots=[slot for slot in in_turn if slot[0] < count], windows=windows)

    def _earliest(self, slots: deque[list[int]], waves: deque[_Wave]) -> tuple[Slots, list[float]]:
        untimed, tx, rx, length_us, sink = self.untimed, self.tx, self.rx, self.length_us, self.sink
        network, windows, bursts = untimed.network, untimed.windows, untimed.loads.together
        line, writing = sink_line.line_of(network), sink_line.writing_us(network, bursts)
        unused_us = sink_line.unused_us(network, bursts, untimed.by_window[1], windows.length_us - windows.guard_us)
        to_sink, room_us = (np.array(rx) == sink) & (writing > 0), 0.0
        if self.packing.short_catch_up:
            # Backlogs are times, so the queue's size is converted at the densest burst's rate.
            room_us = SINK_FILL * untimed.room_bytes[sink] / (bursts.record_bytes[to_sink] / writing[to_sink]).max()
        writing_us, changeover_us = writing.tolist(), max(self.sending_us)
        # A slot that fits between no two waves goes first, and the latency then calls for a shorter slotframe.
        widest_us = np.diff([0.0, *(wave.due_us for wave in waves), active_us(untimed.slotframe_s)]).max()
        done_us, in_turn, starts_us = [0.0] * network.count, [], []
        now_us = backlog_us = writes_from_us = 0.0
        left_of_wave = 0
        while slots or waves:
            slot, start_us, longest_us = slots[0] if slots else [], now_us, 0.0
            for window in slot:
                receiver_ready_us = done_us[rx[window]] + self.receiving_us
                if rx[window] == sink:
                    gap_us = line.gap_us(backlog_us, max(0.0, room_us - writing_us[window]))
                    receiver_ready_us = max(receiver_ready_us, ceil(writes_from_us + gap_us))
                start_us = max(start_us, done_us[tx[window]] + self.sending_us[window], receiver_ready_us)
                longest_us = max(longest_us, length_us[window])
            for closes_us, reopens_us in self.closed_us:
                if start_us < reopens_us and start_us + longest_us > closes_us:
                    start_us = reopens_us
            if left_of_wave:
                left_of_wave -= 1
            elif waves and (
                not slot or (start_us + longest_us + changeover_us > waves[0].due_us and longest_us < widest_us)
            ):
                wave = waves.popleft()
                slots.extendleft([window] for window in reversed(wave.windows))
                now_us, left_of_wave = max(now_us, ceil(wave.due_us)), len(wave.windows)
                continue
            for window in slot:
                if rx[window] == sink:
                    backlog_us -= line.drained_us(backlog_us, start_us - writes_from_us)
                    writes_from_us = start_us + length_us[window] - unused_us[window]
                    backlog_us += writing_us[window]
                done_us[tx[window]] = done_us[rx[window]] = start_us + length_us[window]
            in_turn.append(slots.popleft())
            starts_us.append(start_us)
            now_us = start_us + longest_us
        return in_turn, starts_us

    def _pulled_late(self, slots: Slots, starts_us: list[float]) -> Floats:
        """By window: its start, after moving each slot as late as possible. Slots into the sink stay where they are.

        The serial line spaces the sink's slots out, and readings that were sent early would only wait for them.
        """
        tx, rx, length_us, sink = self.tx, self.rx, self.length_us, self.sink
        by_window = [0.0] * len(tx)
        needed_us, next_us = [np.inf] * self.untimed.network.count, np.inf
        for slot, start_us in zip(slots[::-1], starts_us[::-1], strict=True):
            latest_us, longest_us = np.inf, 0.0
            for window in slot:
                if rx[window] == sink:
                    break
                ends_by_us = min(next_us, needed_us[tx[window]], needed_us[rx[window]])
                latest_us, longest_us = (
                    min(latest_us, ends_by_us - length_us[window]),
                    max(longest_us, length_us[window]),
                )
            else:
                for closes_us, reopens_us in self.closed_us[::-1]:
                    if latest_us < reopens_us and latest_us + longest_us > closes_us:
                        latest_us = closes_us - longest_us
                start_us = max(start_us, latest_us) if latest_us < np.inf else start_us
            for window in slot:
                by_window[window] = start_us
                needed_us[tx[window]] = start_us - self.sending_us[window]
                needed_us[rx[window]] = start_us - self.receiving_us
            next_us = start_us
        return np.array(by_window, dtype=float)
