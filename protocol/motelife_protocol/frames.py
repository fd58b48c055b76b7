"""Radio frames: a header, a body by kind, optional fields, and an authentication tag.

The tag is HMAC-SHA256, cut to four bytes, over a context and the frame. The context is never sent: it ties a data
frame to its moment and its receiver, and an answer to the frame that it answers, so neither can be replayed.
"""

import struct
from hashlib import sha256

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

VERSION = 1

DATA = 1  # readings, from child to parent
ACK = 2  # its answer, with the time
BEACON = 3  # the time, for nodes that are searching
REPLY = 4  # a searching node's answer to a beacon
DIRECT = 5  # mail passed on at once, while no plan is running
PROBE = 6  # a survey's sounding

HEADER = "<BHHIHI"  # version and kind, network, plan epoch, sender, and the sender's counter: boots and frames
HEADER_BYTES = 15
TAG_BYTES = 4
KEY_BYTES = 32
CONTEXT = "<HII"
NO_CONTEXT = bytes(10)
HASHED_EXTRA_BYTES = 64 + 10 + 64 + 32 - TAG_BYTES  # what HMAC hashes besides the frame

# The link's number of the first record, records, pause before the next frame (0: none follows), bytes of fields.
DATA_BODY = "<HBBB"
DATA_BYTES = HEADER_BYTES + 5 + TAG_BYTES
PAUSE_UNIT_US = 256
# Records taken, level in dBm, and at the data frame's end: network time, own clock; then clock rate, age of the time.
ACK_BODY = "<BbIIhB"
ACK_BYTES = HEADER_BYTES + 13 + TAG_BYTES
# Era, frame, and at the beacon's end: network time, own clock; clock rate, age, flags, ms to the next, pause to reply.
BEACON_BODY = "<HIIIhBBHB"
BEACON_BYTES = HEADER_BYTES + 21 + TAG_BYTES
HAS_RATE = 1
IN_STEP = 2

# Optional fields are a type, a length and that many bytes. Unknown types are passed over.
MAIL = 1  # a number, then mail on its way down
MAIL_TAKEN = 2  # the number of the mail that arrived
SWITCH = 3  # the epoch of the next plan and the frame in which it starts
SWITCH_BODY = "<HI"
BOOST = 4  # in data, the dB by which the answer should be sturdier than planned; in the answer, the dB that it is
PRICE = 5  # in every answer of a plan with spare links: what one more reading would cost, as a 32-bit float
PRICE_BYTES = 6
MAX_MAIL_BYTES = 160
MAX_FIELDS_BYTES = 200  # in one frame, mail included
MAX_REPLY_BYTES = 200


def field(kind: int, value: bytes) -> bytes:
    return bytes((kind, len(value))) + value


def read_fields(data: "bytes | memoryview") -> dict[int, bytes]:
    """The whole fields in `data`; a cut one is dropped."""
    fields = {}
    at = 0
    while at + 2 <= len(data) and at + 2 + data[at + 1] <= len(data):
        end = at + 2 + data[at + 1]
        fields[data[at]] = bytes(data[at + 2 : end])
        at = end
    return fields


def read_header(frame: "bytes | memoryview") -> "tuple[int, int, int, int, int, int] | None":
    """Kind, network, epoch, sender, boots and count; None if this is no frame of our version."""
    if len(frame) < HEADER_BYTES + TAG_BYTES or frame[0] >> 4 != VERSION:
        return None
    first, network, epoch, sender, boots, count = struct.unpack_from(HEADER, frame)
    return first & 15, network, epoch, sender, boots, count


def read_body(layout: str, frame: "bytes | memoryview") -> "tuple[Any, ...] | None":
    if len(frame) < HEADER_BYTES + struct.calcsize(layout) + TAG_BYTES:
        return None
    return struct.unpack_from(layout, frame, HEADER_BYTES)


def records_in(frame: "bytes | memoryview") -> int:
    return frame[HEADER_BYTES + 2] if len(frame) >= DATA_BYTES and frame[0] == VERSION << 4 | DATA else 0


def context(first: int, second: int, address: int) -> bytes:
    """For data: the era, the frame and the receiver. For an answer: the counter and sender of what it answers."""
    return struct.pack(CONTEXT, first, second, address)


class Signer:
    """HMAC (RFC 2104) under the network key. MicroPython has no hmac module."""

    def __init__(self, key: bytes, new_hash: "Callable[[bytes], Any]" = sha256) -> None:
        block = key + bytes(64 - len(key))
        self._inner = bytes(byte ^ 0x36 for byte in block)
        self._outer = bytes(byte ^ 0x5C for byte in block)
        self._new_hash = new_hash
        # These name the network without telling anything of its key.
        self.fingerprint = self.digest(NO_CONTEXT, b"network")[:8]
        self.network = self.fingerprint[0] | self.fingerprint[1] << 8

    def digest(self, bound_to: bytes, message: "bytes | memoryview") -> bytes:
        inner = self._new_hash(self._inner)
        inner.update(bound_to)
        inner.update(message)
        outer = self._new_hash(self._outer)
        outer.update(inner.digest())
        result: bytes = outer.digest()
        return result

    def sign(self, frame: memoryview, bound_to: bytes) -> None:
        """Fill the frame's last bytes with its tag."""
        end = len(frame) - TAG_BYTES
        frame[end:] = self.digest(bound_to, frame[:end])[:TAG_BYTES]

    def verifies(self, frame: memoryview, bound_to: bytes) -> bool:
        end = len(frame) - TAG_BYTES
        expected = self.digest(bound_to, frame[:end])
        difference = 0
        for i in range(TAG_BYTES):  # no early exit, so that timing tells nothing
            difference |= expected[i] ^ frame[end + i]
        return not difference
