"""Plays the host on the sink's serial line, and works out which of the readings that were due arrived, and when."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from motelife.emulator.hardware.sensor import Life
from motelife.emulator.real.site import Site
from motelife.fleet.gateway.collector import Collector
from motelife_protocol.control import serial_framing
from motelife_protocol.control.records import address_of


@dataclass
class Delivery:
    """How many of one node's readings were due, and how long they took."""

    due: int = 0
    latencies_s: list[float] = field(default_factory=list)  # of those that arrived, from when they were due


class Readings:
    def __init__(self, site: Site, sink: str) -> None:
        self.duplicates = 0  # readings that the sink passed on a second time
        self.altered = 0  # readings that no sensor gave
        self.worst_stamp_error_s = 0.0  # of the sampling times that readings carry
        self.reading = True  # a test can make the host stop
        self._site = site
        self._sink = site.boards[sink]
        self._names = {address_of(name): name for name in site.boards}
        self._arrivals_us: dict[tuple[str, int], dict[int, float]] = {}  # by node and boot count, then call
        self._decoder, self._collector = serial_framing.Decoder(), Collector()
        self._sink.line.on_output = self._read

    def deliveries(self, periods_s: dict[str, float], start_s: float, end_s: float) -> dict[str, Delivery]:
        """By node, the readings due from `start_s` to `end_s`, taken or not. None is due while a node is dead."""
        deliveries = {name: Delivery() for name in periods_s}
        for name, delivery in deliveries.items():
            board = self._site.boards[name]
            period_us = 1e6 * periods_s[name] / board.crystal.rate(5e5 * (start_s + end_s))
            for life in board.sensor.lives:
                arrivals_us = self._arrivals_us.get((name, life.boots), {})
                _add_life(delivery, life, arrivals_us, period_us, 1e6 * start_s, 1e6 * end_s)
        return deliveries

    def first_arrival_s(self, name: str, after_s: float) -> float:
        """When the first of a node's readings arrived after that moment, or infinity."""
        lives = [arrivals_us for (origin, _), arrivals_us in self._arrivals_us.items() if origin == name]
        moments_s = (arrival_us / 1e6 for arrivals_us in lives for arrival_us in arrivals_us.values())
        return min((moment_s for moment_s in moments_s if moment_s > after_s), default=math.inf)

    def last_arrival_s(self, taken_before_s: float) -> float:
        """When the last arrived of the readings that were taken before that moment, or 0."""
        last_us = 0.0
        for name, board in self._site.boards.items():
            for life in board.sensor.lives:
                count = bisect_left(life.taken_us, 1e6 * taken_before_s)
                arrivals_us = self._arrivals_us.get((name, life.boots), {})
                last_us = max([last_us, *(at_us for seq, at_us in arrivals_us.items() if seq < count)])
        return last_us / 1e6

    def missing(self, end_s: float) -> set[tuple[str, int]]:
        """The node and call of each reading that a sensor gave before `end_s`, and that has not arrived."""
        return {
            (name, seq)
            for name, board in self._site.boards.items()
            for life in board.sensor.lives
            for seq in set(range(bisect_left(life.taken_us, 1e6 * end_s))).difference(
                self._arrivals_us.get((name, life.boots), ()), life.silent
            )
        }

    def _read(self) -> None:
        data, now_us = self._sink.host_read(), self._site.timeline.now_us
        for message in self._decoder.feed(data) if self.reading and not self._site.host_is_away else ():
            new, acknowledgement = self._collector.take(message)
            if acknowledgement:
                self._sink.host_write(serial_framing.encode(acknowledgement))
            for record in new:
                if not record.is_report:
                    self._note(record.origin, record.boots, record.seq, record.payload, now_us - 1000 * record.age_ms)

    def _note(self, origin: int, boots: int, seq: int, payload: bytes, stamp_us: float) -> None:
        name = self._names.get(origin)
        found = None if name is None else self._site.boards[name].sensor.find(boots, seq, payload)
        if name is None or found is None:
            self.altered += 1
            return
        life, place = found
        arrivals_us, taken_us = self._arrivals_us.setdefault((name, boots), {}), life.taken_us[place]
        self.duplicates += place in arrivals_us
        arrivals_us.setdefault(place, self._site.timeline.now_us)
        self.worst_stamp_error_s = max(self.worst_stamp_error_s, abs(stamp_us - taken_us) / 1e6)


def _add_life(
    delivery: Delivery, life: Life, arrivals_us: dict[int, float], period_us: float, start_us: float, end_us: float
) -> None:
    """Adds the readings of one boot. A call that returned None owes none.

    A node may take a reading late, to keep clear of a slot. So the due times are counted from its most punctual one.
    """
    from_us, to_us = max(start_us, life.start_us), min(end_us, life.end_us)
    if to_us <= from_us:
        return
    taken_us = np.array(life.taken_us)
    first_due_us = float((taken_us - period_us * np.arange(len(taken_us))).min()) if len(taken_us) else from_us
    first, last = (math.ceil((moment_us - first_due_us) / period_us) for moment_us in (from_us, to_us))
    if life.start_us > start_us and first == -1:  # a reading that fell due while the node was booting does not count
        first = 0
    delivery.due += last - first - (bisect_left(life.silent, last) - bisect_left(life.silent, first))
    delivery.latencies_s += [
        (arrivals_us[seq] - first_due_us - seq * period_us) / 1e6 for seq in range(first, last) if seq in arrivals_us
    ]
