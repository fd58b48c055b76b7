"""All that an emulated board reads from the bytes of the packets that pass through it."""

from motelife_protocol import frames

_CAUSES = {frames.DATA: "sending", frames.ACK: "receiving", frames.BEACON: "beacons"}


def kind_of(packet: bytes | bytearray | memoryview) -> int:
    """It needs only the first byte. No packet has kind 0."""
    return packet[0] & 15


def cause_of(sent_kind: int) -> str:
    """A radio that is on without sending data, ACKs or beacons is looking for someone."""
    return _CAUSES.get(sent_kind, "searching")


def acknowledges(received_kind: int, sent_kind: int) -> bool:
    return sent_kind == frames.DATA and received_kind == frames.ACK


def boot_count(packet: bytes) -> int:
    """The sender's, or 0 if this whole packet does not tell."""
    header = frames.read_header(packet)
    return header[4] if header else 0
