"""Records: the readings and reports that travel to the host, as the sink writes them on its serial line.

A record names its origin, the origin's boot count and a sequence number. It carries its age rather than a time, so it
needs no common clock. The next reading of the same origin, boot and size takes a short header.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

LONG = "<BIHII"  # size, origin, boots, sequence number, age in ms
LONG_BYTES = 15
SHORT = "<BH"  # FOLLOWS, ms after the record before
SHORT_BYTES = 3
FOLLOWS = 255
MAX_PAYLOAD_BYTES = 240
MAX_FOLLOWING_MS = 0xFFFF
REPORT = 1 << 29  # set in the sequence number of a record that holds a message instead of a reading
MASK = (1 << 30) - 1  # addresses and times stay within MicroPython's small integers


def address_of(name: str) -> int:
    """A node's address follows from its id, so it outlasts every plan."""
    return crc32(name.encode()) & MASK


def unpack(data: "bytes | memoryview") -> "Iterator[tuple[int, int, int, int, int, int]]":
    """Origin, boots, sequence number, age in ms, and the payload's start and size. Stops at anything malformed."""
    at, end = 0, len(data)
    size = origin = boots = seq = age_ms = -1
    while at < end:
        if data[at] == FOLLOWS and size >= 0 and at + SHORT_BYTES <= end:
            age_ms = max(0, age_ms - (data[at + 1] | data[at + 2] << 8))
            seq += 1
            at += SHORT_BYTES
        elif data[at] <= MAX_PAYLOAD_BYTES and at + LONG_BYTES <= end:
            size, origin, boots, seq, age_ms = struct.unpack_from(LONG, data, at)
            at += LONG_BYTES
        else:
            return
        if at + size > end:
            return
        yield origin, boots, seq, age_ms, at, size
        at += size
