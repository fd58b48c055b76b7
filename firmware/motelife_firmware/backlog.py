"""The queue of records that wait for the next hop, in one buffer of fixed size.

A record that has been sent but not acknowledged stays claimed by that link, and goes first in the link's next frame.
So the receiver can tell repeats by counting, and no other parent gets a second copy.
"""

import struct

from motelife_firmware.clock import since
from motelife_protocol.messages import ANSWER, HEALTH
from motelife_protocol.records import FOLLOWS, LONG, LONG_BYTES, MASK, QUEUED_BYTES, REPORT, SHORT, SHORT_BYTES

_HEADER = "<BBIHII"  # size, claim, origin, boots, sequence number, our clock in ms at its sampling
_FREE = 0
_GONE = 255
_IDLE_BYTES = 1024


class Claim:
    """A link's hold on the records that it has sent."""

    def __init__(self, mark: int) -> None:
        self.mark = mark  # 1 to 254, unique within the node
        self.count = 0
        self.first = 0  # the link's number for the first of them


class Backlog:
    def __init__(self, capacity: int, buffer: "bytearray | None" = None) -> None:
        self._data = memoryview(buffer or bytearray(capacity))
        self._head = self._tail = 0
        self.capacity = capacity
        self.used = 0  # bytes
        self.count = 0
        self.added = self.added_bytes = 0  # since boot; both wrap

    def resize(self, capacity: int) -> None:
        """Nothing that is queued is lost. A heap that cannot give this much gives what it can."""
        had = len(self._data)
        # The buffer is kept unless the difference matters, because a heap in use may have no other hole so large.
        if capacity > had or (capacity < had - _IDLE_BYTES and self.used < 4 * _IDLE_BYTES):
            self._compact()
            kept = bytes(self._data[: self._tail])
            self._data = memoryview(bytearray(0))  # both buffers would not fit
            while not len(self._data):
                try:
                    self._data = memoryview(bytearray(max(capacity, len(kept))))
                except MemoryError:
                    if capacity <= len(kept):
                        raise
                    capacity -= (capacity >> 4) + 1
            self._data[: len(kept)] = kept
        self.capacity = capacity

    def add(
        self, origin: int, boots: int, seq: int, at_ms: int, payload: "bytes | memoryview", reserve: int = 0
    ) -> bool:
        """False if that would leave fewer than `reserve` bytes."""
        size = QUEUED_BYTES + len(payload)
        # The host is waiting for any report but health, so those go first, and may use the reserve.
        is_urgent = seq >= REPORT and len(payload) > 0 and payload[0] != ANSWER | HEALTH
        if self.used + size + (0 if is_urgent else reserve) > self.capacity:
            return False
        data = self._data
        if self._head < size if is_urgent else self._tail + size > len(data):
            self._compact()
            if is_urgent:
                data[size : size + self.used] = data[: self.used]
                self._head, self._tail = size, size + self.used
        if is_urgent:
            at = self._head = self._head - size
        else:
            at, self._tail = self._tail, self._tail + size
        struct.pack_into(_HEADER, data, at, len(payload), _FREE, origin, boots, seq, at_ms & MASK)
        data[at + QUEUED_BYTES : at + size] = payload
        self.used += size
        self.count += 1
        self.added = (self.added + 1) & MASK
        self.added_bytes = (self.added_bytes + size) & MASK
        return True

    def pack(
        self, claim: Claim, out: memoryview, now_ms: int, most: int, budget: int, record_cost: int, skip: int = 0
    ) -> tuple[int, int]:
        """Claim up to `most` records and write them to `out`, passing over the first `skip` that are claimed.

        Each costs its bytes and `record_cost`, out of `budget`. Returns the bytes and the records written.
        """
        data = self._data
        at, length, count, held = self._head, 0, 0, claim.count
        last_origin = last_boots = last_seq = last_size = last_age_ms = -1
        while at < self._tail and count < most:
            here = at
            size, mark = data[at], data[at + 1]
            at += QUEUED_BYTES + size
            if mark == claim.mark:
                held -= 1
                if skip:
                    skip -= 1
                    continue
            elif mark != _FREE or held:  # the claimed ones must keep their order
                continue
            _, _, origin, boots, seq, at_ms = struct.unpack_from(_HEADER, data, here)
            age_ms = max(0, since(now_ms, at_ms))
            follows = origin == last_origin and seq == last_seq + 1 and size == last_size and boots == last_boots
            follows = follows and 0 <= last_age_ms - age_ms <= 0xFFFF
            end = length + size + (SHORT_BYTES if follows else LONG_BYTES)
            if end > len(out) or end + (count + 1) * record_cost > budget:
                break
            if follows:
                struct.pack_into(SHORT, out, length, FOLLOWS, last_age_ms - age_ms)
            else:
                struct.pack_into(LONG, out, length, size, origin, boots, seq, age_ms)
            out[end - size : end] = data[here + QUEUED_BYTES : at]
            if mark == _FREE:
                data[here + 1] = claim.mark
                claim.count += 1
            last_origin, last_boots, last_seq, last_size, last_age_ms = origin, boots, seq, size, age_ms
            length = end
            count += 1
        return length, count

    def remove(self, claim: Claim, count: int) -> None:
        """The next hop has the first `count` of these records."""
        self.used -= self._remark(claim, count, _GONE)
        self.count -= count
        claim.first = (claim.first + count) & MASK
        data = self._data
        while self._head < self._tail and data[self._head + 1] == _GONE:
            self._head += QUEUED_BYTES + data[self._head]
        if self._head == self._tail:
            self._head = self._tail = 0

    def release(self, claim: Claim) -> None:
        """The next hop has none of these records, so any link may take them."""
        self._remark(claim, claim.count, _FREE)

    def abandon(self, claim: Claim) -> None:
        """Give up on learning whether they arrived. The host drops any that arrive twice."""
        claim.first = (claim.first + claim.count) & MASK
        self.release(claim)

    def _remark(self, claim: Claim, count: int, mark: int) -> int:
        data, at, marked_bytes = self._data, self._head, 0
        claim.count -= count
        while count:
            size = QUEUED_BYTES + data[at]
            if data[at + 1] == claim.mark:
                data[at + 1] = mark
                marked_bytes += size
                count -= 1
            at += size
        return marked_bytes

    def _compact(self) -> None:
        data, at, kept = self._data, self._head, 0
        if self.used == self._tail - at:  # no holes, so one move does it
            data[: self.used] = data[at : self._tail]
        else:
            while at < self._tail:
                size = QUEUED_BYTES + data[at]
                if data[at + 1] != _GONE:
                    data[kept : kept + size] = data[at : at + size]
                    kept += size
                at += size
        self._head, self._tail = 0, self.used
