"""A node's sensor, made up or the user's. It remembers each reading, so that its fate can be checked."""

import hashlib
import math
import zlib
from array import array
from collections import deque
from dataclasses import dataclass, field

_KEPT_CALLS = 100
_KEPT_FAILURES = 8
_FAILED = -1  # which is no checksum


@dataclass(frozen=True)
class Call:
    """One of the user's `read()`, or an import of it that failed."""

    duration_ms: float
    size_bytes: int | None  # None if it returned no bytes
    failure: str | None  # the board's traceback, or what else was wrong


@dataclass
class Life:
    """From a boot to the next reset or loss of power."""

    start_us: float
    end_us: float = math.inf
    boots: int = 0  # the count by which its packets name this life; 0 until it has sent one
    taken_us: "array[float]" = field(default_factory=lambda: array("d"))
    # The user's code may return None, which the firmware does not number. These are by number.
    places: "array[int]" = field(default_factory=lambda: array("q"))  # in `taken_us`
    checksums: "array[int]" = field(default_factory=lambda: array("q"))
    silent: "array[int]" = field(default_factory=lambda: array("q"))  # the places in `taken_us` of those with None
    has_imported: bool = False  # or tried to


class Sensor:
    def __init__(self, name: str, payload_bytes: int, sample_ms: float, sample_ma: float, most_bytes: int) -> None:
        self.most_bytes = most_bytes  # of a reading
        self.sample_us = 1000 * sample_ms
        self.sample_ma = sample_ma
        self.broken = False  # the reading function raises
        self.hangs = False  # it never returns
        self.lives: list[Life] = []
        # Of the user's code:
        self.calls: deque[Call] = deque(maxlen=_KEPT_CALLS)
        self.failures: deque[str] = deque(maxlen=_KEPT_FAILURES)  # all different, and the latest last
        self.handler_failure = ""  # the first traceback from a pin's handler, which costs no reading
        self.call_count = 0
        self.largest_bytes: int | None = None  # even if it was too long to send
        self._name = name.encode()
        self._payload_bytes = payload_bytes

    def restart(self, now_us: float) -> None:
        self.lives.append(Life(now_us))

    def stop(self, now_us: float) -> None:
        self.lives[-1].end_us = now_us

    def when_taken_us(self, boots: int, seq: int, payload: bytes) -> float | None:
        """None if this sensor never gave such a reading."""
        found = self.find(boots, seq, payload)
        return found[0].taken_us[found[1]] if found else None

    def find(self, boots: int, seq: int, payload: bytes) -> tuple[Life, int] | None:
        """The life that gave this reading, and its place in `taken_us`."""
        for life in self.lives:
            if life.boots != boots:
                continue
            if life.has_imported:
                if seq < len(life.places) and life.checksums[seq] == zlib.crc32(payload):
                    return life, life.places[seq]
            elif seq < len(life.taken_us) and payload == self._payload(seq):
                return life, seq
        return None

    def note_reading(self, started_us: float, payload: bytes | None, has_failed: bool) -> None:
        """The firmware has asked the user's code for one."""
        life = self.lives[-1]
        if payload is None and not has_failed:
            life.silent.append(len(life.taken_us))
        else:
            life.places.append(len(life.taken_us))
            life.checksums.append(_FAILED if has_failed or payload is None else zlib.crc32(payload))
        life.taken_us.append(started_us)

    def note_call(self, call: Call) -> None:
        self.calls.append(call)
        self.call_count += 1
        if call.size_bytes is not None:
            self.largest_bytes = max(call.size_bytes, self.largest_bytes or 0)
        if call.failure:
            self.note_failure(call.failure)

    def note_failure(self, text: str) -> None:
        if text in self.failures:
            self.failures.remove(text)
        self.failures.append(text)

    def read(self, now_us: float) -> bytes:
        """A made-up reading."""
        taken_us = self.lives[-1].taken_us
        taken_us.append(now_us)
        if self.broken:
            raise OSError("the sensor does not answer")
        return self._payload(len(taken_us) - 1)

    def _payload(self, seq: int) -> bytes:
        """Bytes of all values, which differ from node to node and from reading to reading."""
        return hashlib.shake_128(b"%s %d" % (self._name, seq)).digest(self._payload_bytes)
