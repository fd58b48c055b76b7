"""The host's end of the sink's stream of records. It does no I/O: messages in, records and acknowledgements out."""

import struct
from dataclasses import dataclass

from motelife_protocol import messages, records

_HEADER_BYTES = 3 + struct.calcsize(messages.RECORDS_BODY)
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
    """Passes on each record of the sink's stream once, however often the sink repeats it."""

    def __init__(self) -> None:
        self._sink_boots: int | None = None
        self._wanted = 0

    def take(self, message: bytes) -> tuple[list[Record], bytes | None]:
        """The new records in a message from the sink, and what to tell the sink once they are safe."""
        if len(message) < _HEADER_BYTES or message[0] != messages.ANSWER | messages.RECORDS:
            return [], None
        sink_boots, first = struct.unpack_from(messages.RECORDS_BODY, message, 3)
        if sink_boots != self._sink_boots:
            self._sink_boots, self._wanted = sink_boots, first
        repeats = (self._wanted - first) & records.MASK
        packed = message[_HEADER_BYTES:]
        new = []
        if repeats < _HALF:  # otherwise a message was lost, and the sink will go back to it
            for origin, boots, seq, age_ms, start, size in list(records.unpack(packed))[repeats:]:
                payload = packed[start : start + size]
                new.append(Record(origin, boots, seq % records.REPORT, age_ms, payload, seq >= records.REPORT))
        self._wanted = (self._wanted + len(new)) & records.MASK
        return new, bytes((messages.RECORDS_TAKEN, 0)) + struct.pack(messages.RECORDS_BODY, sink_boots, self._wanted)
