"""Raw measurements of the radio and the board, for `motelife selftest` to judge. A running node never loads this."""

import gc
import os
import sys
from struct import pack_into, unpack_from

from motelife_firmware.boards.start import open_board
from motelife_firmware.control.logbook import Logbook
from motelife_firmware.data.queue import Queue
from motelife_firmware.radios.fitted import open_radio
from motelife_firmware.radios.fitted_check import HARMLESS_COMMAND, check_wiring
from motelife_firmware.radios.interface import RadioError
from motelife_firmware.ticks import after, since
from motelife_protocol.link.auth import KEY_BYTES, Signer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.boards.interface import Board

# What CPython 3.11 executes, beyond a function that does nothing. Tests hold both to the emulator's meter.
REFERENCE_OPCODES = 356  # in a round of the reference workload
SPI_WRITE_OPCODES = 33  # in calling the adapter's `spi_write`

_REPEATS = 16
_FALLING_ASLEEP_MS = 2
_LONG_BYTES = 1024
_READING_BYTES = 64
_QUEUE_BYTES = 4096
_SLEEP_MS = 50
_PAUSE_MS = 400
_FLASH_WRITES = 3
_LITTLEFS_BLOCK_BYTES = 4096
_PAGE_BYTES = 2048
_SCRATCH = "motelife/draft"  # if a power cut leaves it, `flash` removes it
_SMALL_FILE = "note.0"  # the host makes a new one if a power cut spoils it


def measure(nursery: list[bytearray], mode: int) -> "dict[str, object]":
    """Never transmits. Leaves the watchdog running."""
    board = open_board()
    Logbook(board).next_boots()  # which says why, if the node will not start
    nursery.clear()
    results: dict[str, object] = {"battery_mv": board.battery_mv()}
    results.update(check_wiring(board, mode))
    results.update(_handling_times(board))
    results["radio_sleeps"] = _radio_sleeps(board, mode)
    results.update(_clock_times(board))
    results["flash_page_us"] = _flash_page_us(board)
    return results


# The radio


def _radio_sleeps(board: "Board", mode: int) -> bool:
    """Whether the driver can take the chip into deep sleep and out again."""
    radio = open_radio(board, 863, mode)[0]
    try:
        for _ in range(2):
            radio.sleep()
            board.pause(_FALLING_ASLEEP_MS)
    except RadioError:
        return False
    return True


# The interpreter, and the work that it leaves to C


class Reference:
    """A fixed workload with a slot's mix: attributes, calls with frames on the heap, a codec, and some garbage.

    Like a slot, it names few built-ins. Finding one takes longer the fuller its module's table happens to be.
    """

    def __init__(self) -> None:
        self._view = memoryview(bytearray(32))
        self._serial = self._moment_us = self._budget_us = self._length = self._marks = 0

    def go_round(self) -> None:
        view = self._view
        self._serial = self._serial + 1 & 0xFFFF
        for budget_us in (9000, 6000, 3000):
            self._budget_us = budget_us
            self._length = self._room(view, self._budget_us, 8, 2, 32)
            if self._length and not self._is_late():
                view[16:24][:] = view[:8]
        pack_into("<BHIH", view, 0, 2, self._serial, self._moment_us, min(self._length, 32))
        self._marks, self._serial, self._moment_us, self._length = unpack_from("<BHIH6B", view)[:4]

    def _room(self, view: memoryview, budget_us: int, first: int, shift: int, most: int) -> int:
        header, body = view[:first], view[first:]
        header[:], room = body[:first], budget_us >> shift
        return most if room > most else room

    def _is_late(self) -> bool:
        end_us = after(self._moment_us, self._length)
        self._budget_us -= since(end_us, self._moment_us)
        self._moment_us = end_us
        return self._budget_us < 0


def _handling_times(board: "Board") -> "dict[str, object]":
    # First, while the nursery is free for its garbage, as it is in a slot.
    nothing_us = _time_us(board, lambda: None)
    opcode_us = (_time_us(board, Reference().go_round) - nothing_us) / REFERENCE_OPCODES

    signer, queue = Signer(bytes(KEY_BYTES), _LONG_BYTES + 4), Queue(bytearray(_QUEUE_BYTES))
    block, short, reading = signer.packet[:_LONG_BYTES], signer.packet[:1], bytes(_READING_BYTES)
    queue.add(1, 1, 0, 0, reading, 0)
    queue.keep_open(_READING_BYTES, 0, 0)
    short_us = _time_us(board, lambda: board.spi_write(HARMLESS_COMMAND, short)) - nothing_us
    long_us = _time_us(board, lambda: board.spi_write(HARMLESS_COMMAND, block)) - nothing_us
    byte_us = (long_us - short_us) / (_LONG_BYTES - 1)
    hash_us = _time_us(board, lambda: signer.sign(_LONG_BYTES)) - _time_us(board, lambda: signer.sign(0))
    return {
        "opcode_us": opcode_us,
        "spi_call_us": short_us - 3 * byte_us,
        "spi_call_opcodes": SPI_WRITE_OPCODES,
        "spi_byte_us": byte_us,
        "hash_byte_us": hash_us / _LONG_BYTES,
        "reading_us": _time_us(board, lambda: queue.append(0, reading)) - nothing_us,
    }


def _time_us(board: "Board", action: "Callable[[], object]") -> float:
    board.feed_watchdog()
    gc.collect()
    began_us = board.ticks_us()
    for _ in range(_REPEATS):
        action()
    return since(board.ticks_us(), began_us) / _REPEATS


# Clocks and flash


def _clock_times(board: "Board") -> "dict[str, object]":
    board.feed_watchdog()
    own_us = _crystal_time_us(board, lambda duration_ms: None, 0)
    late_us = [_crystal_time_us(board, board.sleep, _SLEEP_MS) - own_us - 1000 * _SLEEP_MS for _ in range(_REPEATS)]
    began_us, began_ticks = _next_step_us(board), board.step_ticks
    board.pause(_PAUSE_MS)
    gained_us = since(_next_step_us(board), began_us) - since(board.step_ticks, began_ticks)
    return {
        "clock_step_us": board.clock_step_us,
        "late_us": late_us,
        "awake_clock_ppm": abs(gained_us) * 1000 // _PAUSE_MS,
    }


def _next_step_us(board: "Board") -> int:
    board.crystal_us()
    return board.await_step()


def _crystal_time_us(board: "Board", action: "Callable[[int], object]", argument: int) -> int:
    """For what may stop the ticks, as sleep and a write to flash do. They only fill in from the crystal's steps."""
    began_us = after(_next_step_us(board), since(board.ticks_us(), board.step_ticks))
    action(argument)
    ended_ticks = board.ticks_us()
    return since(_next_step_us(board), began_us) - since(board.step_ticks, ended_ticks)


def _flash_page_us(board: "Board") -> float:
    def median_us(action: "Callable[[int], object]", argument: int) -> int:
        board.feed_watchdog()
        return sorted(_crystal_time_us(board, action, argument) for _ in range(_FLASH_WRITES))[_FLASH_WRITES // 2]

    def write_scratch(size: int) -> None:
        board.write_file(_SCRATCH, bytes(size))

    if sys.platform == "rp2":  # littlefs keeps a small file in its folder's record, and erases nothing for it
        block_us = median_us(write_scratch, _LITTLEFS_BLOCK_BYTES) - median_us(write_scratch, 1)
        os.remove(_SCRATCH)
        return block_us * _PAGE_BYTES / _LITTLEFS_BLOCK_BYTES
    # A new file would put FAT's tables at risk. A page of the store is rewritten with what it holds.
    note = board.read_file(_SMALL_FILE)
    saving_us = median_us(lambda _: board.write_file(_SMALL_FILE, note), 0)
    return saving_us - median_us(lambda _: len(board.read_file(_SMALL_FILE)), 0)
