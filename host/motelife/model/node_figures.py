"""A scenario's figures in the units that nodes use."""

import math

from motelife.model.figures import Board
from motelife_protocol import schedule
from motelife_protocol.timing import MAX_BEACON_GAP_S, Timing


def timing_of(board: Board) -> Timing:
    return Timing(
        wake_us=math.ceil(board.wake_us + board.wake_jitter_us),
        call_us=math.ceil(board.spi_call_us),
        spi_byte=math.ceil(16 * board.spi_byte_us),
        hash_byte=math.ceil(16 * board.hash_byte_us),
        reading_us=math.ceil(board.reading_us),
        serial_byte=math.ceil(16e6 / board.serial_bytes_per_s),
    )


def queue_bytes(board: Board, slot_count: int) -> int:
    """The board's memory for readings, less what the node's slots take."""
    return board.queue_bytes - schedule.SLOT_RAM_BYTES * slot_count


def beacon_every(frame_s: float) -> int:
    """A node uses its join slots in one frame of this many."""
    return max(1, int(MAX_BEACON_GAP_S / frame_s))


def airtime_limit_us(duty_cycle: float, frame_s: float) -> int:
    """Per frame, and short enough that no hour breaks the duty cycle, wherever that hour starts."""
    if duty_cycle >= 1:
        return round(frame_s * 1e6)
    return int(duty_cycle * 3600e6 / (math.ceil(3600 / frame_s) + 2))
