"""The sink's serial line: a leaky bucket that its slots fill, and that drains only between them."""

from dataclasses import dataclass

import numpy as np

from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats, Network
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol import timing
from motelife_protocol.control import records
from motelife_protocol.control.messages import RECORDS_HEADER_BYTES, WINDOW_RECORDS
from motelife_protocol.control.serial_framing import MAX_MESSAGE_BYTES, framed_bytes
from motelife_protocol.link import blocks

_LONG_EXTRA_BYTES = records.LONG_BYTES - records.SHORT_BYTES
_CONFIRMING_WORK = 2200  # opcodes to read the host's confirmation of a message, and drop its records
_MESSAGE_GARBAGE_BYTES = 2700  # for a message and its confirmation
_RECORD_GARBAGE_BYTES = 130


@dataclass(frozen=True)
class SinkLine:
    """How much of its backlog the sink can write in a gap between slots. Backlogs are in microseconds of writing."""

    changeover_us: float  # lost in each gap to ending one slot and starting the next, at the planned speed
    remainder_us: float  # the most that is lost because a gap's last message is cut short to fit

    def drained_us(self, backlog_us: float, gap_us: float) -> float:
        """The backlog that is written in a gap between two windows."""
        free_us = gap_us - self.changeover_us
        return backlog_us if backlog_us <= free_us else max(0.0, free_us - self.remainder_us)

    def gap_us(self, backlog_us: float, left_us: float) -> float:
        """The shortest gap that brings the backlog down to `left_us`."""
        if backlog_us <= left_us:
            return 0.0
        return self.changeover_us + min(backlog_us, backlog_us - left_us + self.remainder_us) + 1


def line_of(network: Network) -> SinkLine:
    phases, record_bytes = costs.phases_of(network), float(network.payload_bytes.max() + records.LONG_BYTES)
    ending_us = phases.code_us(phases.work.after_receiving + phases.work.to_next_sleep)
    slot_bytes = timing.SLOT_GARBAGE_BYTES + 2 * timing.PACKET_GARBAGE_BYTES
    return SinkLine(
        float(ending_us + _collecting_us(network, slot_bytes) + costs.lead_us(network) + network.timing.rx_lead_us),
        float(_sending_us(network, np.array(1.0), np.array(1.0), np.array(record_bytes))),
    )


def unused_us(network: Network, bursts: Bursts, tuning: Tuning, after_guard_us: Floats) -> Floats:
    """By link: the time at the end of its window that a usual burst leaves unused, in which the sink can write."""
    tries = costs.attempts(network, bursts, tuning.data, tuning.ack)
    return np.maximum(0.0, after_guard_us - tries * costs.burst_us(network, bursts, tuning.data.mcs, tuning.ack.mcs))


def writing_us(network: Network, bursts: Bursts) -> Floats:
    """How long each burst takes to reach the host. On the line, a block's first record has a long header."""
    payload_bytes = bursts.record_bytes - bursts.blocks * blocks.HEADER_BYTES - bursts.records * blocks.OFFSET_BYTES
    record_bytes = payload_bytes + bursts.records * records.SHORT_BYTES + bursts.blocks * _LONG_EXTRA_BYTES
    size = np.maximum(record_bytes / np.maximum(bursts.records, 1e-9), 1)
    per_message = np.clip((MAX_MESSAGE_BYTES - RECORDS_HEADER_BYTES - _LONG_EXTRA_BYTES) // size, 1, WINDOW_RECORDS)
    phases = costs.phases_of(network)
    admitting_us = phases.code_us(phases.work.block) + _collecting_us(network, timing.BLOCK_GARBAGE_BYTES)
    messages = np.ceil(bursts.records / per_message)
    return _sending_us(network, messages, bursts.records, record_bytes) + bursts.blocks * admitting_us


def _sending_us(network: Network, messages: Floats, count: Floats, record_bytes: Floats) -> Floats:
    """The time to send these messages. The line, the interpreter and collections never overlap, so their times add."""
    board, phases = network.board, costs.phases_of(network)
    line_bytes = record_bytes * 4 / 3 + messages * (framed_bytes(RECORDS_HEADER_BYTES + _LONG_EXTRA_BYTES) + 4)
    garbage_bytes = messages * _MESSAGE_GARBAGE_BYTES + count * _RECORD_GARBAGE_BYTES
    return np.asarray(
        line_bytes * network.timing.serial_byte / 16
        + messages * phases.code_us(timing.SERIAL_MESSAGE_WORK + _CONFIRMING_WORK)
        + count * max(board.reading_us, float(phases.code_us(timing.SERIAL_RECORD_WORK)))
        + _collecting_us(network, 1) * garbage_bytes
    )


def _collecting_us(network: Network, garbage_bytes: float) -> float:
    return garbage_bytes / timing.COLLECT_BYTES * network.board.collect_us / network.board.cpu_speed
