"""The host's end of the sink's stream of records. It does no I/O: messages in, records and acknowledgements out."""

import struct
from dataclasses import dataclass

from motelife_protocol.control import messages, records

_HALF = (records.MASK + 1) // 2


@dataclass(frozen=True, slots=True)
class Record:
    origin: int  # the node's address
    boots: int
    seq: int
    age_ms: int  # when the sink wrote it
    payload: bytes
    is_report: bool  # the payload is a message from the node, not a reading


class Collector:
    """Passes on each record of the sink's stream once, however often the sink repeats it.

    A later collector that is given this one's `sink_boots` and `wanted` goes on where it stopped.
    """

    def __init__(self, sink_boots: int | None = None, wanted: int = 0) -> None:
        self.sink_boots = sink_boots
        self.wanted = wanted
        self.sink_ms = 0  # the sink's clock when it wrote the last message

    def take(self, message: bytes) -> tuple[list[Record], bytes | None]:
        """The new records in a message from the sink, and what to tell the sink once they are safe."""
        if len(message) < messages.RECORDS_HEADER_BYTES or message[0] != messages.REPLY_FLAG | messages.RECORDS:
            return [], None
        sink_boots, oldest, skipped, self.sink_ms = struct.unpack_from(messages.RECORDS_BODY, message, 3)
        # If the sink no longer holds the record that we want, another host took it: go on from the oldest.
        if sink_boots != self.sink_boots or (self.wanted - oldest) & records.MASK >= _HALF:
            self.sink_boots, self.wanted = sink_boots, oldest
        repeats = ((self.wanted - oldest) & records.MASK) - skipped
        packed = message[messages.RECORDS_HEADER_BYTES :]
        new = []
        if repeats >= 0:  # otherwise a message was lost, and the sink will go back to it
            for origin, boots, seq, age_ms, start, size in list(records.unpack(packed))[repeats:]:
                payload = packed[start : start + size]
                new.append(Record(origin, boots, seq % records.REPORT, age_ms, payload, seq >= records.REPORT))
        self.wanted = (self.wanted + len(new)) & records.MASK
        return new, bytes((messages.RECORDS_TAKEN, 0)) + struct.pack(messages.TAKEN_BODY, sink_boots, self.wanted)
