"""Laying out a slotframe: when each slot starts."""

import numpy as np

from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.guards import link_guards_us
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic
from motelife.planning.real.timetable import beacons, sink_line, slot_sharing
from motelife.planning.real.timetable.slot_sharing import Slots
from motelife.planning.real.timetable.slotframe import (
    SINK_FILL,
    SLOTFRAME_EDGE_US,
    Timetable,
    Windows,
    changeovers_us,
    queue_room_bytes,
)
from motelife.planning.real.timetable.window_sizes import Packing, busy_us


def lay_out(
    routes: Routes, slotframe_s: float, traffic: Traffic, tuning: Tuning, packing: Packing, rounds: list[list[int]]
) -> Timetable:
    """The timetable: beacons, backup links, then data from the leaves to the sink. It may overrun the slotframe."""
    network = routes.network
    open_us = busy_us(routes, traffic, tuning, packing)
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
        slots, tuning = slot_sharing.shared_slots(routes, tuning, length_us, changeovers_us(network, traffic)[0])
    else:
        slots = [[link] for link in slot_sharing.leaves_first(routes)]

    beacon_guards_us = beacons.guards_us(routes, slotframe_s)
    beacon_length_us = beacons.busy_us(network) + 2 * beacon_guards_us
    within_round_us = beacons.start_times_us(routes, rounds, beacon_length_us)
    repeats = costs.beacons_per_slotframe(slotframe_s)
    round_starts_us = SLOTFRAME_EDGE_US + np.arange(repeats) * (round(1e6 * slotframe_s) // repeats)
    round_us = float((within_round_us + beacon_length_us).max())
    beacon_windows = Windows(
        np.add.outer(round_starts_us, within_round_us).ravel(),
        np.tile(beacon_length_us, repeats),
        np.tile(beacon_guards_us, repeats),
    )

    clock = _Clock(routes, traffic, slots, length_us, [(float(at), at + round_us) for at in round_starts_us])
    unused_us = sink_line.unused_us(network, traffic.together, tuning, length_us - guards_us)
    start_us = clock.pulled_late(clock.earliest_starts_us(packing.short_catch_up, repeats, unused_us))
    windows = Windows(start_us, length_us, guards_us)
    nodes = np.tile(np.arange(network.count), repeats)
    return Timetable(routes, slotframe_s, traffic, tuning, slots, windows, nodes, beacon_windows)


class _Clock:
    """Gives each slot its start time.

    A slot avoids the rounds of beacons, leaves each node its changeover, and waits for the sink's serial line.
    """

    def __init__(
        self, routes: Routes, traffic: Traffic, slots: Slots, length_us: Floats, rounds_us: list[tuple[float, float]]
    ) -> None:
        self.routes, self.traffic, self.slots = routes, traffic, slots
        self.tx, self.rx, self.length_us = routes.tx.tolist(), routes.rx.tolist(), length_us.tolist()
        sending_us, self.receiving_us, announcing_us = changeovers_us(routes.network, traffic)
        self.sending_us = sending_us.tolist()
        self.closed_us = [(start - announcing_us, end + float(sending_us.max())) for start, end in rounds_us]

    def earliest_starts_us(self, short_catch_up: bool, join_slots: int, unused_us: Floats) -> list[float]:
        network = self.routes.network
        line, sink = sink_line.line_of(network), network.sink
        writing_us = sink_line.writing_us(network, self.traffic.together)
        to_sink = (self.routes.rx == sink) & (writing_us > 0)
        # Backlogs are times, so the queue's size is converted at the densest burst's rate.
        bytes_per_us = (self.traffic.together.record_bytes[to_sink] / writing_us[to_sink]).max()
        room_us = SINK_FILL * queue_room_bytes(self.routes, join_slots)[sink] / bytes_per_us if short_catch_up else 0.0
        done_us, starts_us = [0.0] * network.count, []
        now_us = backlog_us = writes_from_us = 0.0
        for slot in self.slots:
            for link in slot:
                receiver_ready_us = done_us[self.rx[link]] + self.receiving_us
                if self.rx[link] == sink:
                    gap_us = line.gap_us(backlog_us, max(0.0, room_us - writing_us[link]))
                    receiver_ready_us = max(receiver_ready_us, writes_from_us + gap_us)
                now_us = max(now_us, done_us[self.tx[link]] + self.sending_us[link], float(np.ceil(receiver_ready_us)))
            longest_us = max(self.length_us[link] for link in slot)
            for closes_us, reopens_us in self.closed_us:
                if now_us < reopens_us and now_us + longest_us > closes_us:
                    now_us = reopens_us
            for link in slot:
                if self.rx[link] == sink:
                    backlog_us -= line.drained_us(backlog_us, now_us - writes_from_us)
                    writes_from_us = now_us + self.length_us[link] - unused_us[link]
                    backlog_us += writing_us[link]
                done_us[self.tx[link]] = done_us[self.rx[link]] = now_us + self.length_us[link]
            starts_us.append(now_us)
            now_us += longest_us
        return starts_us

    def pulled_late(self, starts_us: list[float]) -> Floats:
        """By link: its start, after moving each slot as late as possible. Slots into the sink stay where they are.

        The serial line spaces the sink's slots out, and readings that were sent early would only wait for them.
        """
        network = self.routes.network
        by_link = np.zeros(len(self.tx))
        needed_us, next_us = [np.inf] * network.count, np.inf
        for slot, start_us in zip(self.slots[::-1], starts_us[::-1], strict=True):
            if all(self.rx[link] != network.sink for link in slot):
                longest_us = max(self.length_us[link] for link in slot)
                latest_us = min(
                    min(next_us, needed_us[self.tx[link]], needed_us[self.rx[link]]) - self.length_us[link]
                    for link in slot
                )
                for closes_us, reopens_us in self.closed_us[::-1]:
                    if latest_us < reopens_us and latest_us + longest_us > closes_us:
                        latest_us = closes_us - longest_us
                start_us = max(start_us, latest_us) if latest_us < np.inf else start_us
            for link in slot:
                by_link[link] = start_us
                needed_us[self.tx[link]] = start_us - self.sending_us[link]
                needed_us[self.rx[link]] = start_us - self.receiving_us
            next_us = start_us
        return by_link
