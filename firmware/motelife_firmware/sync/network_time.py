"""The sink's time, as this node knows it.

Rates are measured between neighbours' own free-running clocks and summed along the path from the sink, as in
IEEE 802.1AS. A node that followed its parent's corrected time instead would amplify its parent's errors at every hop.

Microseconds wrap too soon for a long slotframe. So after its slots, the node rests: it moves the slotframe's start
forward in strides, and sleeps until each. Only then does it look for its next slot.
"""

from motelife_firmware.sync.state import ACKNOWLEDGED, TRANSITIONS
from motelife_firmware.ticks import after, since
from motelife_protocol.link.packets import SEARCHING, SYNCHRONISED
from motelife_protocol.timing import MAX_AGE, SPARE_SLOTFRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.link.packets import Ack

# Rates are in units of 2^-27, about 7 parts in 10^9. The shifts that apply them keep every product below 2^30.
_RATE_OF_1_US_PER_MS = (1 << 27) // 1000
_MAX_RATE = 32767
_LONGEST_LEAP_MS = 240_000  # a slotframe up to this long needs no rest
_STRIDE_MS = 420_000  # whole numbers of each board's longest sleep
_LAST_STRIDE_MS = 20_000  # with ACTIVE_S, it keeps the next slot within reach of the microseconds
_MAX_NEIGHBOURS = 8
_FORGET_MS = 1_800_000
_FORGET_SLOTFRAMES = 5  # if that is longer
_GAUGING_SLOTFRAMES = 3  # a neighbour's rate is a mean over this long


class _Neighbour:
    """How much faster a neighbour's clock runs than ours."""

    def __init__(self, boots: int, ahead_us: int, at_ms: int, by_ack: bool) -> None:
        self.boots = boots
        self.by_ack = by_ack
        self.ahead_us = ahead_us
        self.at_ms = at_ms
        self.ratio = self.watched_ms = 0


class NetworkTime:
    def __init__(self) -> None:
        self.state = SEARCHING  # see state.py
        self.era = 0  # the sink's boot count
        self.slotframe = 0
        self.slotframe_ms = 0
        self.beacon_gap_s = 0  # of its plan, if it has one
        self.rest_ms = 0  # how much later than `local_us(0)` the slotframe really starts
        self.age = 0  # slotframes since the newest time that this node has had left the sink
        self.stale = 0  # slotframes since that time came
        self.has_news = False  # it is joining because a scan has heard a neighbour that reaches the sink
        self.rate = 0  # how much faster the sink's clock runs
        self.set_at_ms = 0
        self._start_us = 0  # of this slotframe
        self._neighbours: dict[int, _Neighbour] = {}

    def note(self, event: int) -> None:
        self.state = TRANSITIONS[event][self.state]

    def local_us(self, offset_us: int) -> int:
        """Our own time at an offset into the slotframe."""
        return after(self._start_us, offset_us - ((offset_us >> 13) * self.rate >> 14))

    def offset_us(self, local_us: int) -> int:
        elapsed_us = since(local_us, self._start_us)
        return elapsed_us + ((elapsed_us >> 13) * self.rate >> 14)

    def offset_ms(self, local_us: int) -> int:
        """Unlike `offset_us`, it holds during a rest too."""
        return self.offset_us(local_us) // 1000 - self.rest_ms

    def next_slotframe(self, length_ms: int) -> None:
        if length_ms > _LONGEST_LEAP_MS:
            self.rest_ms += length_ms
        else:
            self._start_us = self.local_us(1000 * length_ms)
        self.slotframe += 1

    def stride(self) -> None:
        """Call it during a rest, once `local_us(0)` has come."""
        stride_ms = min(_STRIDE_MS, self.rest_ms - _LAST_STRIDE_MS) if self.rest_ms > _LAST_STRIDE_MS else self.rest_ms
        self._start_us = self.local_us(1000 * stride_ms)
        self.rest_ms -= stride_ms

    def set(self, offset_us: int, local_us: int, now_ms: int) -> None:
        self._start_us = after(local_us, ((offset_us >> 13) * self.rate >> 14) - offset_us)
        self.set_at_ms, self.rest_ms = now_ms, 0

    def set_rate(self, rate: int) -> None:
        self.rate = max(-_MAX_RATE, min(_MAX_RATE, rate))

    def take_ack(self, parent: int, ack: "Ack", at_us: int, at_ms: int) -> None:
        """The acknowledged packet ended at `at_us`. Of several parents, the freshest time wins.

        While none has a newer one, any will do, so that a subtree that is cut off stays together.
        """
        ratio = self.compare(parent, ack.boots, since(ack.own_us, at_us), at_ms, True, True)
        if ack.age < self.age or self.state != SYNCHRONISED:
            if ack.age < MAX_AGE:
                self.age, self.stale = ack.age, 0
            elif self.has_news:  # this parent is cut off, and would draw the node away from a neighbour that is not
                return
            else:
                self.stale = SPARE_SLOTFRAMES + 1
            self.state = TRANSITIONS[ACKNOWLEDGED][self.state]
        elif self.stale <= 1:
            return
        if ratio is not None:
            self.set_rate(ack.rate + ratio)
        self.set(ack.offset_us, at_us, at_ms)

    def compare(
        self, peer: int, boots: int, ahead_us: int, at_ms: int, is_parent: bool, by_ack: bool = False
    ) -> "int | None":
        """Take note of how far a neighbour's own clock is ahead. Returns its ratio to ours, once that is known."""
        neighbour = self._neighbours.get(peer)
        if neighbour is None or neighbour.boots != boots:
            self._meet(peer, _Neighbour(boots, ahead_us, at_ms, by_ack), is_parent)
            return None
        elapsed_ms = since(at_ms, neighbour.at_ms)
        gained_us = since(ahead_us, neighbour.ahead_us)
        neighbour.ahead_us, neighbour.at_ms = ahead_us, at_ms
        watched_ms = neighbour.watched_ms
        if elapsed_ms >= _FORGET_MS and elapsed_ms > _FORGET_SLOTFRAMES * self.slotframe_ms:
            watched_ms = 0
        elif by_ack != neighbour.by_ack:  # a receiver's delay shifts a beacon's stamp one way, and an ACK's the other
            neighbour.by_ack = by_ack
        elif elapsed_ms > 0 and abs(gained_us) < 2000 + (elapsed_ms >> 2):  # no two crystals differ by 250 ppm
            watched_ms = max(elapsed_ms, min(watched_ms + elapsed_ms, _GAUGING_SLOTFRAMES * self.slotframe_ms))
            neighbour.ratio += (gained_us * _RATE_OF_1_US_PER_MS - neighbour.ratio * elapsed_ms) // watched_ms
        neighbour.watched_ms = watched_ms
        return neighbour.ratio if 2 * watched_ms >= self.slotframe_ms else None

    def _meet(self, peer: int, neighbour: _Neighbour, is_parent: bool) -> None:
        """In a full table, only a parent gets a place: that of the neighbour who was last heard longest ago."""
        known = self._neighbours
        if peer not in known and len(known) >= _MAX_NEIGHBOURS:
            if not is_parent:
                return
            del known[max((since(neighbour.at_ms, each.at_ms), other) for other, each in known.items())[1]]
        known[peer] = neighbour
