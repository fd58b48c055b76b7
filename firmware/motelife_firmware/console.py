"""The serial port: requests from the host and, at the sink, records for it."""

import struct

from motelife_firmware.backlog import Claim
from motelife_firmware.clock import since
from motelife_firmware.sampler import NEVER_MS
from motelife_protocol import messages, serial_framing
from motelife_protocol.messages import RECORDS_HEADER_BYTES
from motelife_protocol.records import MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.node import Node

_ATTEND_MS = 3000  # how long a request keeps the node awake, since some boards are deaf asleep
_GLANCE_MS = 150  # and how long any other byte does
_RESEND_MS = 2000
_WINDOW_RECORDS = 96


class Console:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._decoder = serial_framing.Decoder(serial_framing.MAX_REQUEST_BYTES)
        self._awake_until_ms = 0
        self._claim = Claim(1)
        self._sent = 0  # of the claimed records
        self._sent_at_ms = 0
        self._host_reads = False

    def awake_ms(self, now_ms: int) -> int:
        """How much longer to stay awake for the host."""
        left_ms = since(self._awake_until_ms, now_ms)
        return left_ms if 0 < left_ms <= _ATTEND_MS else 0

    def poll(self, now_ms: int) -> None:
        node = self._node
        data = node.board.serial_read()
        if not data:
            return
        if self.awake_ms(now_ms) < _GLANCE_MS:
            self._awake_until_ms = (now_ms + _GLANCE_MS) & MASK
        for message in self._decoder.feed(data):
            if len(message) < 2 or message[0] & messages.ANSWER:  # a host's terminal may echo our own output
                continue
            self._awake_until_ms = (now_ms + _ATTEND_MS) & MASK
            if message[0] != messages.RECORDS_TAKEN:
                node.requests.take(message, self.write, True)
            elif len(message) == 2:  # a new host, which has seen none of those that are under way
                self._sent = 0
            elif len(message) == 8:
                boots, wanted = struct.unpack_from(messages.TAKEN_BODY, message, 2)
                count = (wanted - self._claim.first) & MASK
                if boots == node.boots and 0 < count <= self._claim.count:
                    node.backlog.remove(self._claim, count)
                    self._sent = max(0, self._sent - count)
                    self._sent_at_ms = now_ms
                    self._host_reads = True

    def write(self, message: "bytes | memoryview") -> None:
        self._node.board.serial_write(serial_framing.encode(message))

    def release(self) -> None:
        """This node is no longer the sink, so its parents must take what the host has not."""
        self._node.backlog.abandon(self._claim)
        self._sent = 0

    def forward(self, now_ms: int, free_us: int) -> int:
        """Send the host what fits before the next slot. Returns in how many ms there may be more to do."""
        node = self._node
        if not node.backlog.count:
            return NEVER_MS
        resend_in_ms = _RESEND_MS - since(now_ms, self._sent_at_ms)
        if self._sent and resend_in_ms <= 0:
            self._sent, self._host_reads = 0, False
        # Until a host answers, one message now and then is enough to find out whether there is one.
        if self._sent >= min(node.backlog.count, _WINDOW_RECORDS if self._host_reads else 1):
            return resend_in_ms
        out = node.air.buffer[: serial_framing.MAX_MESSAGE_BYTES]
        byte = node.timing.serial_byte * 4 // 3 + 1
        budget = min(free_us - 500, 1_000_000) * 16 // byte - RECORDS_HEADER_BYTES - 10
        record_cost = 16 * node.timing.reading_us // byte + 1
        body = out[RECORDS_HEADER_BYTES:]
        length, count = node.backlog.pack(self._claim, body, now_ms, _WINDOW_RECORDS, budget, record_cost, self._sent)
        if not count:
            return NEVER_MS
        out[:3] = bytes((messages.ANSWER | messages.RECORDS, 0, messages.OK))
        struct.pack_into(messages.RECORDS_BODY, out, 3, node.boots, self._claim.first, self._sent, now_ms)
        self.write(out[: RECORDS_HEADER_BYTES + length])
        if not self._sent:
            self._sent_at_ms = now_ms
        self._sent += count
        return 0
