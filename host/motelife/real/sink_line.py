"""The sink's serial line: a leaky bucket that its slots fill, and that drains only between them."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from motelife.real import costs
from motelife.real.network import Floats, Network
from motelife.real.traffic import Bursts
from motelife_protocol import timing
from motelife_protocol.control import records
from motelife_protocol.control.messages import RECORDS_HEADER_BYTES
from motelife_protocol.control.serial_framing import MAX_MESSAGE_BYTES, framed_bytes
from motelife_protocol.link import blocks

_LONG_EXTRA_BYTES = records.LONG_BYTES - records.SHORT_BYTES
_CONFIRMING_WORK = 2200  # opcodes to read the host's confirmation of a message, and drop its records
_MESSAGE_GARBAGE_BYTES = 2700  # with that confirmation's
_RECORD_GARBAGE_BYTES = 130


@dataclass(frozen=True)
class SinkLine:
    """Backlogs are in microseconds of writing."""

    message_us: float  # the longest message

    def drained_us(self, backlog_us: float, gap_us: float) -> float:
        """A message is written whole, and only if it ends before the next slot."""
        return backlog_us if backlog_us <= gap_us else max(0.0, gap_us // self.message_us * self.message_us)

    def gap_us(self, backlog_us: float, left_us: float) -> float:
        """The shortest gap that brings the backlog down to `left_us`."""
        if backlog_us <= left_us:
            return 0.0
        return min(backlog_us, ceil((backlog_us - left_us) / self.message_us) * self.message_us) + 1


def line_of(network: Network) -> SinkLine:
    return SinkLine(_message_us(network))


def writing_us(network: Network, bursts: Bursts) -> Floats:
    """How long each burst takes to reach the host. On the line, a block's first record has a long header."""
    payload_bytes = bursts.record_bytes - bursts.blocks * blocks.HEADER_BYTES - bursts.records * blocks.OFFSET_BYTES
    record_bytes = payload_bytes + bursts.records * records.SHORT_BYTES + bursts.blocks * _LONG_EXTRA_BYTES
    size = np.maximum(record_bytes / np.maximum(bursts.records, 1e-9), 1)
    per_message = np.clip((MAX_MESSAGE_BYTES - RECORDS_HEADER_BYTES - _LONG_EXTRA_BYTES) // size, 1, 96)
    return _sending_us(network, np.ceil(bursts.records / per_message), bursts.records, record_bytes)


def _message_us(network: Network) -> float:
    count = MAX_MESSAGE_BYTES / (network.payload_bytes[network.on_battery].mean() + records.SHORT_BYTES)
    return float(_sending_us(network, np.array(1.0), np.array(min(count, 96)), np.array(float(MAX_MESSAGE_BYTES))))


def _sending_us(network: Network, messages: Floats, count: Floats, record_bytes: Floats) -> Floats:
    """The line and the interpreter take turns, and the collections too."""
    board, phases = network.board, costs.phases_of(network)
    line_bytes = record_bytes * 4 / 3 + messages * (framed_bytes(RECORDS_HEADER_BYTES + _LONG_EXTRA_BYTES) + 4)
    garbage_bytes = messages * _MESSAGE_GARBAGE_BYTES + count * _RECORD_GARBAGE_BYTES
    return np.asarray(
        line_bytes * network.timing.serial_byte / 16
        + messages * phases.code_us(timing.SERIAL_MESSAGE_WORK + _CONFIRMING_WORK)
        + count * max(board.reading_us, float(phases.code_us(timing.SERIAL_RECORD_WORK)))
        + garbage_bytes / timing.COLLECT_BYTES * board.collect_us / board.cpu_speed
    )
