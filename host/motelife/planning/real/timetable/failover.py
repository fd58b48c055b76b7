"""Whether the queues hold every reading after each failure: a fluid model of the network, run slot by slot.

While a node waits for its backup it fills up, and then refuses its children's blocks. Once the backup carries, that
backlog competes with other nodes' readings for the room in every queue on the way. A reading is lost only where it
finds its own node's queue full. All failures run side by side. The extra windows of urgent paths are left out, so their
links carry less here than they could.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motelife.model.node_figures import airtime_limit_us
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Flags, Floats
from motelife.planning.real.network.failures import Detour
from motelife.planning.real.network.traffic import REPORT_BYTES, own_records, packet_load_bytes
from motelife.planning.real.timetable import sink_line, slotframe
from motelife.planning.real.timetable.slotframe import AIRTIME_SPARE, SINK_FILL, Timetable
from motelife_protocol.link.blocks import HEADER_BYTES
from motelife_protocol.link.packets import DATA_BYTES, ROOM_UNIT_BYTES
from motelife_protocol.timing import OUTAGE_SLOTFRAMES, QUEUE_RESERVE_BYTES

_CATCH_UP_SLOTFRAMES = 60  # a backlog must be gone this long after the last backup was taken; a choice
_LOAD_MARGIN = 1.03  # on every node's mean load, for what the model leaves out; a choice too
_SILENT_GUARDS = 3  # for how long a parent listens to a child that does not send
_MOST_CELLS = 2_000_000  # failures × links that run at once, which bounds the memory


def overflowing(
    table: Timetable, lossy_link_losses: bool = False, poll: Callable[[], None] = lambda: None
) -> list[Detour]:
    """The failures after which a node that still reaches the sink loses readings, or does not catch up.

    `poll` is called for each slotframe that is run, and may raise.
    """
    detours, limits = table.routes.detours, _limits(table)
    step = max(1, _MOST_CELLS // len(table.routes.tx))
    return [
        detours[first + row]
        for first in range(0, len(detours), step)
        for row in np.flatnonzero(_Run(table, limits, detours[first : first + step]).overflows(lossy_link_losses, poll))
    ]


@dataclass(frozen=True)
class _Limits:
    own_bytes: Floats  # by node: made in a slotframe
    queue_bytes: Floats
    open_bytes: Floats  # it takes its children's blocks only while it holds less
    window_bytes: Floats  # by link: carried in a slotframe, with its usual retries
    byte_us: Floats  # the time that a byte takes in a full packet
    fixed_us: Floats  # the rest of a burst's time, from the window's start
    written_per_us: Floats  # by link into the sink: how fast its bytes go on to the host
    line: sink_line.SinkLine


def _limits(table: Timetable) -> _Limits:
    network, routes, tuning, peak = table.network, table.routes, table.tuning, table.traffic.after_failure
    queue_bytes = table.room_bytes + QUEUE_RESERVE_BYTES
    length_us, guard_us = table.windows.length_us[: len(routes.tx)], table.windows.guard_us[: len(routes.tx)]
    kept = np.floor(OUTAGE_SLOTFRAMES * network.readings_per_s * table.slotframe_s) * (network.payload_bytes + 4)
    reserve_bytes = np.maximum(QUEUE_RESERVE_BYTES, np.minimum(QUEUE_RESERVE_BYTES + kept, queue_bytes / 4))
    open_bytes = (queue_bytes - reserve_bytes - ROOM_UNIT_BYTES) * np.where(network.sends, 1, SINK_FILL)

    empty_us, full_us = (
        costs.exchange_us(network, tuning.data.mcs, tuning.ack.mcs, length) + costs.turnaround_us(network, length)
        for length in (np.array(float(DATA_BYTES)), np.array(float(network.phy.max_packet_bytes)))
    )
    open_us = length_us - 2 * guard_us + costs.turnaround_us(network, np.array(DATA_BYTES))
    packets, rest_us = np.divmod(open_us / costs.attempts(network, peak, tuning.data, tuning.ack), full_us)
    packets += np.maximum(0, rest_us - empty_us) / (full_us - empty_us)
    # Records are whole, and a block that is cut gets another header.
    load_bytes = network.record_room_bytes - HEADER_BYTES - network.payload_bytes[network.sends].max() / 2
    window_bytes = packets * (packet_load_bytes(network) if network.has_dear_airtime else load_bytes)
    if network.radio.duty_limit < 1:
        needed_us = slotframe.airtime_us(routes, table.traffic, tuning, table.join_slots) + slotframe.extra_airtime_us(
            table
        )
        allowed = (1 + AIRTIME_SPARE) * airtime_limit_us(network.radio.duty_limit, table.slotframe_s) / needed_us
        window_bytes = np.minimum(window_bytes, allowed[routes.tx] * peak.record_bytes)

    # With the usual bursts, the sink's times are those for which its slots were spaced.
    usual, byte_us = table.traffic.together, full_us / network.record_room_bytes
    usual_us = length_us - sink_line.unused_us(network, usual, tuning, length_us - guard_us)
    written = usual.where(routes.share > 0, peak)
    _, own_blocks, own_bytes = own_records(network, table.slotframe_s)
    return _Limits(
        _LOAD_MARGIN * (own_bytes + routes.is_relay * own_blocks * HEADER_BYTES),  # a relay's blocks are broken in two
        queue_bytes - REPORT_BYTES - HEADER_BYTES - network.payload_bytes,  # records come whole
        open_bytes,
        window_bytes,
        byte_us,
        usual_us - usual.record_bytes * byte_us,
        written.record_bytes / np.maximum(sink_line.writing_us(network, written), 1),
        sink_line.line_of(network),
    )


class _Run:
    """Arrays have a column for each failure. A node that is dead or cut off makes and sends nothing."""

    def __init__(self, table: Timetable, limits: _Limits, detours: list[Detour]) -> None:
        routes = table.routes
        self._table, self._limits = table, limits
        self._order: list[int] = np.argsort(table.windows.start_us[: len(routes.tx)], kind="stable").tolist()
        by_link, by_node = (len(routes.tx), len(detours)), (table.network.count, len(detours))
        self._opens_at = np.broadcast_to(np.where(routes.is_backup, np.inf, 0.0)[:, None], by_link).copy()
        self._closes_at, self._is_live = np.full(by_link, np.inf), np.ones(by_node, dtype=bool)
        for column, detour in enumerate(detours):
            self._closes_at[list(detour.down_at), column] = list(detour.down_at.values())
            # Far from any news of the sink a backup only calls, so none counts as carrying until the last does.
            self._opens_at[routes.backup_link[list(detour.taken_at)], column] = detour.settled_at
            self._is_live[list(detour.cut_off), column] = False
            self._is_live[detour.failure.node, column] &= not detour.failure.is_death
        self._is_death = np.array([detour.failure.is_death for detour in detours])
        self._settled_at = max(detour.settled_at for detour in detours)
        self._own_bytes = limits.own_bytes[:, None] * self._is_live
        self._held_bytes, self._is_lost = np.zeros(by_node), np.zeros(len(detours), dtype=bool)
        self._writes_from_us, self._written_per_us = np.zeros(len(detours)), np.zeros(len(detours))

    def overflows(self, lossy_link_losses: bool, poll: Callable[[], None]) -> Flags:
        """By failure."""
        must_keep_all: Flags = self._is_death | (not lossy_link_losses)
        is_behind = np.ones(len(self._is_lost), dtype=bool)
        for number in range(self._settled_at + _CATCH_UP_SLOTFRAMES):
            poll()
            if number <= self._settled_at:
                parts = self._parts(number)
            is_held_back = self._run_slotframe(parts)
            if number > self._settled_at:
                is_behind = is_held_back
                if not (is_behind & ~(self._is_lost & must_keep_all)).any():
                    break
        return is_behind | (self._is_lost & must_keep_all)

    def _parts(self, number: int) -> Floats:
        """By link: the part of its sender's queue that it takes. The last link that is up takes all."""
        routes = self._table.routes
        is_up = (self._opens_at <= number) & (number < self._closes_at)
        parts = is_up.astype(float)
        for links in routes.outbound:
            if len(links) > 1:
                links = sorted(links, key=lambda link: self._table.windows.start_us[link])
                shares = routes.share[links, None] * is_up[links]
                left = np.maximum(1 - np.cumsum(shares, axis=0) + shares, 1e-9)
                is_last = np.cumsum(is_up[links][::-1], axis=0)[::-1] == 1
                parts[links] *= np.where(is_last, 1, shares / left)
        return parts

    def _run_slotframe(self, parts: Floats) -> Flags:
        """Returns whether any link left something behind. A node's own readings come in before its children's."""
        table, limits, held = self._table, self._limits, self._held_bytes
        tx, rx, sink = table.routes.tx, table.routes.rx, table.network.sink
        held += self._own_bytes
        self._is_lost |= (held > limits.queue_bytes[:, None]).any(axis=0)
        np.minimum(held, limits.queue_bytes[:, None], out=held)
        is_held_back = np.zeros(len(self._is_lost), dtype=bool)
        for link in self._order:
            sender, receiver = tx[link], rx[link]
            if receiver == sink:
                self._write_until(table.windows.start_us[link])
            due_bytes = parts[link] * held[sender]
            room_bytes = np.maximum(0, limits.open_bytes[receiver] - held[receiver])
            sent_bytes = np.minimum(due_bytes, np.minimum(room_bytes, limits.window_bytes[link]))
            held[sender] -= sent_bytes
            held[receiver] += sent_bytes
            is_held_back |= (parts[link] == 1) & (sent_bytes < due_bytes)
            if receiver == sink:
                busy_us = limits.fixed_us[link] + sent_bytes * limits.byte_us[link]
                busy_us = np.maximum(busy_us, _SILENT_GUARDS * table.windows.guard_us[link])
                self._writes_from_us = table.windows.start_us[link] + busy_us
                self._written_per_us = np.where(sent_bytes > 0, limits.written_per_us[link], self._written_per_us)
        self._writes_from_us -= 1e6 * table.slotframe_s
        return is_held_back

    def _write_until(self, until_us: float) -> None:
        """The sink's gap between two windows, by the rule of `SinkLine.drained_us`."""
        line, held = self._limits.line, self._held_bytes[self._table.network.sink]
        free_bytes = self._written_per_us * (until_us - self._writes_from_us - line.changeover_us)
        cut_short_bytes = np.maximum(0, free_bytes - self._written_per_us * line.remainder_us)
        held -= np.where(held <= free_bytes, held, cut_short_bytes)
