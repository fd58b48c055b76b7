"""The sink's serial line: a leaky bucket that its slots fill, and that drains only between them."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from motelife.real.network import Floats, Network
from motelife.real.traffic import LONG_EXTRA_BYTES, Bursts
from motelife_protocol.messages import RECORDS_HEADER_BYTES
from motelife_protocol.serial_framing import MAX_MESSAGE_BYTES, framed_bytes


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
    """How long each burst takes to reach the host."""
    size = bursts.record_bytes / np.maximum(bursts.records, 1e-9)
    per_message = np.maximum(
        1, np.floor((MAX_MESSAGE_BYTES - RECORDS_HEADER_BYTES - LONG_EXTRA_BYTES) / np.maximum(size, 1))
    )
    messages = np.ceil(bursts.records / per_message)
    envelope_bytes = framed_bytes(RECORDS_HEADER_BYTES + LONG_EXTRA_BYTES) + 4
    line_bytes = bursts.record_bytes * 4 / 3 + messages * envelope_bytes
    total_us: Floats = line_bytes * network.timing.serial_byte / 16 + bursts.records * network.timing.reading_us
    return total_us


def _message_us(network: Network) -> float:
    records = MAX_MESSAGE_BYTES / (network.payload_bytes[network.on_battery].mean() + 3)
    return float(
        framed_bytes(MAX_MESSAGE_BYTES) * network.timing.serial_byte / 16 + records * network.timing.reading_us
    )
