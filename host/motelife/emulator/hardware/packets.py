"""All that an emulated board reads from the bytes of the packets that pass through it."""

from motelife_protocol.link import packets

_CAUSES = {packets.DATA: "sending", packets.ACK: "receiving", packets.BEACON: "beacons"}


def kind_of(packet: bytes | bytearray | memoryview) -> int:
    """It needs only the first byte. No packet has kind 0."""
    return packet[0]


def cause_of(sent_kind: int) -> str:
    """A radio that is on without sending data, ACKs or beacons is looking for someone."""
    return _CAUSES.get(sent_kind, "searching")


def is_ack(kind: int) -> bool:
    return kind == packets.ACK


def acknowledges(received_kind: int, sent_kind: int) -> bool:
    return sent_kind == packets.DATA and received_kind == packets.ACK


def boot_count(packet: bytes) -> int:
    """The sender's, or 0 if this whole packet does not tell. Every kind has it in the same place."""
    if len(packet) < packets.HEADER_BYTES or packet[0] >> 4 != packets.VERSION:
        return 0
    header = packets.Header()
    header.read(packet)
    return header.boots
