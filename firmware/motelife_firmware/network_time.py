"""The sink's time, as this node knows it.

Rates are measured between neighbours' own free-running clocks and summed along the path from the sink, as in
IEEE 802.1AS. A node that followed its parent's corrected time instead would amplify its parent's errors at every hop.
"""

from motelife_firmware.clock import since
from motelife_protocol.records import MASK

_RATE_BITS = 27  # rates are in units of 2^-27, about 7 parts in 10^9
_MAX_RATE = 32767
_MAX_NEIGHBOURS = 8
_FORGET_MS = 1_800_000


class _Neighbour:
    """How much faster a neighbour's clock runs than ours."""

    def __init__(self, boots: int) -> None:
        self.boots = boots
        self.ahead_us = 0
        self.at_ms = -1
        self.ratio = 0
        self.watched_ms = 0


class NetworkTime:
    def __init__(self) -> None:
        self.known = False
        self.has_rate = False
        self.confirmed = False  # by a parent's answer to a fresh frame; time from a beacon could be a replay
        self.era = 0  # the sink's boot count
        self.frame = 0
        self.age = 0  # frames since this time left the sink
        self.rate = 0  # how much faster the sink's clock runs
        self.set_at_ms = 0
        self._frame_start_us = 0
        self._neighbours: dict[int, _Neighbour] = {}

    def local_us(self, offset_us: int) -> int:
        """Our own time at an offset into the frame."""
        return (self._frame_start_us + offset_us - ((offset_us >> 10) * self.rate >> _RATE_BITS - 10)) & MASK

    def offset_us(self, local_us: int) -> int:
        elapsed_us = since(local_us, self._frame_start_us)
        return elapsed_us + ((elapsed_us >> 10) * self.rate >> _RATE_BITS - 10)

    def next_frame(self, frame_us: int) -> None:
        self._frame_start_us = self.local_us(frame_us)
        self.frame += 1

    def set(self, offset_us: int, local_us: int, age: int, now_ms: int) -> None:
        self._frame_start_us = (self._frame_start_us + since(local_us, self.local_us(offset_us))) & MASK
        self.age = age
        self.set_at_ms = now_ms
        self.known = True

    def set_rate(self, rate: int) -> None:
        self.rate = max(-_MAX_RATE, min(_MAX_RATE, rate))
        self.has_rate = True

    def forget(self) -> None:
        self.known = self.has_rate = self.confirmed = False

    def compare(self, peer: int, boots: int, ahead_us: int, at_ms: int, frame_ms: int, is_parent: bool) -> "int | None":
        """Take note of how far a neighbour's own clock is ahead. Returns its ratio to ours, once that is known."""
        neighbour = self._neighbours.get(peer)
        if neighbour is None and len(self._neighbours) >= _MAX_NEIGHBOURS:
            if not is_parent:
                return None
            stalest = max(self._neighbours, key=lambda other: (at_ms - self._neighbours[other].at_ms) & MASK)
            del self._neighbours[stalest]
        if neighbour is None or neighbour.boots != boots:
            neighbour = self._neighbours[peer] = _Neighbour(boots)
        elapsed_ms = since(at_ms, neighbour.at_ms)
        gained_us = since(ahead_us, neighbour.ahead_us)
        # No two crystals differ by 250 ppm, so more than that is a stall between the event and its time stamp.
        if neighbour.at_ms >= 0 and 0 < elapsed_ms < _FORGET_MS and abs(gained_us) < 2000 + (elapsed_ms >> 2):
            neighbour.watched_ms = max(elapsed_ms, min(neighbour.watched_ms + elapsed_ms, 3 * frame_ms))
            surprise = (gained_us << _RATE_BITS) // 1000 - neighbour.ratio * elapsed_ms
            neighbour.ratio += surprise // neighbour.watched_ms
        elif elapsed_ms >= _FORGET_MS:
            neighbour.watched_ms = 0
        neighbour.ahead_us = ahead_us
        neighbour.at_ms = at_ms
        return neighbour.ratio if 2 * neighbour.watched_ms >= frame_ms else None
