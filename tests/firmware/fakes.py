"""What the firmware's parts need of a board, and blocks as plain values."""

import struct
from typing import NamedTuple

WRAP = 1 << 30


class Board:
    """Its time moves only when a test, a sleep or a pause moves it. The ticks stop in sleep, as the Nucleo's do."""

    clock_step_us = 31

    def __init__(self, crystal_us=0, ticks=0, tick_error=0.0, files=None):
        self._crystal_us, self._ticks, self._tick_rate = crystal_us, ticks, 1 + tick_error
        self.files, self.written = dict(files or {}), b""
        self.free, self.collections, self.heap_counts = 40_000, 0, 0

    def run_us(self, duration_us):
        self._crystal_us += duration_us
        self._ticks += duration_us * self._tick_rate

    def sleep(self, duration_ms):
        self._crystal_us += 1000 * duration_ms

    def feed_watchdog(self):
        pass

    def pause(self, duration_ms):
        self.run_us(1000 * duration_ms)

    def crystal_us(self):
        return self._crystal_us % WRAP

    def ticks_us(self):
        return round(self._ticks) % WRAP

    def await_step(self):
        self.step_ticks = self.ticks_us()
        return self.crystal_us()

    def serial_write(self, data):
        self.written += data

    logbook_copies = 8

    def read_file(self, name, offset=0, size=1 << 20):
        return self.files.get(name, b"")[offset : offset + size]

    def write_file(self, name, data):
        self.files[name] = bytes(data)

    def collect_garbage(self):
        self.collections += 1

    def make_room(self):
        self.collections += 1
        return self.free

    def free_bytes(self):
        self.heap_counts += 1
        return self.free


class Record(NamedTuple):
    origin: int
    boots: int
    seq: int
    stamp: int  # the block's, plus the record's offset
    payload: bytes


def block(origin, seq, stamp, offsets, size, boots=1):
    """Each payload follows from its sequence number, so a byte that moves to the wrong place shows."""
    header = struct.pack("<BBIIIH", size, len(offsets), stamp, seq, origin, boots)
    return header + b"".join(struct.pack("<H", each) + payload_of(seq + i, size) for i, each in enumerate(offsets))


def payload_of(seq, size):
    return bytes((7 * seq + at) % 256 for at in range(size))


def records_in(data):
    """Fails unless `data` is whole blocks."""
    found, at = [], 0
    while at < len(data):
        size, count, stamp, seq, origin, boots = struct.unpack_from("<BBIIIH", data, at)
        assert count > 0
        at += 16
        for index in range(count):
            offset, payload = struct.unpack_from(f"<H{size}s", data, at)
            found.append(Record(origin, boots, seq + index, (stamp + offset) % WRAP, payload))
            at += 2 + size
    return found


def receive(queue, data, shift=0):
    queue.begin_receiving()
    queue.receive(memoryview(data))
    return queue.admit(shift)
