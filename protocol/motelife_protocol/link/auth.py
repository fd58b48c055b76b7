"""A packet's tag: HMAC-SHA256 (RFC 2104) under the network key, over a context and the packet, cut to four bytes.

The context is never sent. It ties data to its slot and its receiver, and an ACK or a reply to the packet that it
follows, so none of them can be replayed.
"""

from hashlib import sha256
from struct import pack_into

KEY_BYTES = 32
_BLOCK_BYTES = 64
_CONTEXT = "<HIIIH"
CONTEXT_BYTES = 16
CODE_BYTES = 36  # what `tag_of_code` needs of the buffer
_PACKET_AT = _BLOCK_BYTES + CONTEXT_BYTES


def buffer_for_packets(packet_bytes: int) -> bytearray:
    return bytearray(_PACKET_AT + packet_bytes)


class Signer:
    """It owns the buffer `packet`. The padded key and the context lie just before it, so one call hashes all three."""

    def __init__(self, key: bytes, packet_bytes: int = 1, reserved: "bytearray | None" = None) -> None:
        """`reserved` comes from `buffer_for_packets`, and may have been used before."""
        self._inner = memoryview(reserved or buffer_for_packets(packet_bytes))
        self._outer = bytearray(_BLOCK_BYTES + 32)
        for i, byte in enumerate(key + bytes(_BLOCK_BYTES - len(key))):
            self._inner[i], self._outer[i] = byte ^ 0x36, byte ^ 0x5C
        self.packet = self._inner[_PACKET_AT:]
        # These name the network without telling anything of its key: the HMAC of ten zeros and a word.
        self.bind_to_packet(0, 0, 0)
        pack_into("7s", self._inner, _BLOCK_BYTES + 10, b"network")
        self.fingerprint = self._digest(1)[:8]
        self.network = self.fingerprint[0] | self.fingerprint[1] << 8

    def bind_to_slot(self, era: int, slotframe: int, start_us: int, receiver: int, epoch: int) -> None:
        pack_into(_CONTEXT, self._inner, _BLOCK_BYTES, era, slotframe, start_us, receiver, epoch)

    def bind_to_packet(self, boots: int, count: int, sender: int) -> None:
        """With three zeros, this binds to nothing."""
        pack_into(_CONTEXT, self._inner, _BLOCK_BYTES, boots, count, 0, sender, 0)

    def sign(self, end: int) -> None:
        """Put the tag of the packet's first `end` bytes after them."""
        pack_into("4s", self.packet, end, self._digest(end))

    def verifies(self, end: int) -> bool:
        tag, packet = self._digest(end), self.packet
        # No early exit, so that timing tells nothing.
        return not (
            tag[0] ^ packet[end] | tag[1] ^ packet[end + 1] | tag[2] ^ packet[end + 2] | tag[3] ^ packet[end + 3]
        )

    def tag_of_code(self, address: int, boots: int, turn: int, digest: bytes) -> bytes:
        """All 32 bytes, for the update with this SHA-256 at one turn of one node. No packet starts as this does."""
        self.bind_to_packet(boots, turn, address)
        self.packet[:CODE_BYTES] = b"code" + digest
        return self._digest(CODE_BYTES)

    def _digest(self, end: int) -> bytes:
        pack_into("32s", self._outer, _BLOCK_BYTES, sha256(self._inner[: _PACKET_AT + end]).digest())
        return sha256(self._outer).digest()
