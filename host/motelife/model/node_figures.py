"""A scenario's figures in the units that nodes use."""

import math
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from motelife.model.figures import Board
from motelife.model.scenario import RealScenario
from motelife_protocol import schedule
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES
from motelife_protocol.link import blocks
from motelife_protocol.timing import ACTIVE_S, SHORTEST_BEACON_GAP_S, Timing

if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

BLOCK_SPAN_S = (blocks.MAX_OFFSET + 1 << blocks.STAMP_SHIFT) / 1000  # a reading this much later starts another block

_SLOTFRAMES_PER_BEACON = 8  # where airtime is dear. More would save little, and make joining slower.

_Counts = TypeVar("_Counts", int, NDArray[np.intp])


def timing_of(scenario: RealScenario) -> Timing:
    board = scenario.board
    # A block holds the readings since the node's last slot, which is rarely less than half its latency limit ago.
    limits_s = scenario.latency_limits_s()
    span_s = np.minimum(limits_s, scenario.radio.LONGEST_SLOTFRAME_S) / 2
    if length_s := scenario.frame.length_s:
        span_s = np.where(limits_s < min(length_s, scenario.max_latency_s), span_s, length_s)
    readings = (np.minimum(span_s, BLOCK_SPAN_S) / scenario.column("period_s")).clip(1, blocks.MAX_RECORDS)
    block_bytes = blocks.HEADER_BYTES + readings * (blocks.OFFSET_BYTES + scenario.column("payload_bytes"))
    block_bytes = block_bytes[scenario.column("senses") > 0]
    return Timing(
        sleep_end_us=math.ceil(board.wake_us + board.wake_jitter_us),
        longest_sleep_ms=int(1000 * board.longest_sleep_s),
        opcode=math.ceil(16 * board.opcode_us),
        spi_extra_us=math.ceil(board.spi_extra_us),
        spi_byte=math.ceil(16 * board.spi_byte_us),
        hash_byte=math.ceil(16 * board.hash_byte_us / board.cpu_speed),
        serial_byte=math.ceil(16e6 / board.serial_bytes_per_s),
        collect_ms=math.ceil(board.collect_us / board.cpu_speed / 1000),
        flash_page_ms=math.ceil(board.flash_page_us / 1000),
        block_bytes=int(min(block_bytes.min(), scenario.radio.phy.max_packet_bytes)),
        radio_wake_us=scenario.radio.WAKE_US[board.model],
        driver_work=scenario.radio.DRIVER_WORK,
    )


def queue_bytes(board: Board, slot_count: _Counts) -> _Counts:
    """The board's memory for readings, less what the node's slots take."""
    return board.queue_bytes - schedule.SLOT_RAM_BYTES * slot_count


def most_payload_bytes(phy: "Phy") -> int:
    """A reading must fit one packet, beside the headers, a receipt and a request for a boost."""
    return phy.max_packet_bytes - blocks.AROUND_PAYLOAD_BYTES


def largest_reading_bytes(phy: "Phy") -> int:
    """What a node takes from `read()`: it must fit a packet, and a record for the host."""
    return min(MAX_PAYLOAD_BYTES, most_payload_bytes(phy))


def beacon_gap_s(phy: "Phy", slotframe_s: float) -> int:
    """The longest time between two regular beacons of a relay."""
    return min(phy.longest_beacon_gap_s, max(SHORTEST_BEACON_GAP_S, math.ceil(_SLOTFRAMES_PER_BEACON * slotframe_s)))


def beacon_every(phy: "Phy", slotframe_s: float) -> int:
    """A node uses its join slots in one slotframe of this many."""
    return max(1, int(beacon_gap_s(phy, slotframe_s) / slotframe_s))


def sleep_ma(scenario: RealScenario) -> float:
    """Of board and radio together."""
    return scenario.board.sleep_ma + scenario.radio.sleeping_ma()


def airtime_limit_us(duty_cycle: float, slotframe_s: float) -> int:
    """The airtime allowed in each slotframe: so short that no hour breaks the duty cycle, wherever that hour starts."""
    if duty_cycle >= 1:
        return round(slotframe_s * 1e6)
    if slotframe_s > ACTIVE_S:  # so few fit an hour that each one counts
        return int(duty_cycle * 3600e6 / (3600 // slotframe_s + 2))
    return int(duty_cycle * 3600e6 / (math.ceil(3600 / slotframe_s) + 2))
