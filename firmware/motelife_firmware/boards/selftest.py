"""Raw measurements of the radio and the board, for `motelife selftest` to judge. A running node never loads this."""

import gc

from motelife_firmware.backlog import Backlog, Claim
from motelife_firmware.boards.start import open_board
from motelife_firmware.clock import RADIO, Clock, since
from motelife_firmware.radios.at86rf215 import At86rf215, RadioError
from motelife_protocol import frames, ofdm, records

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.boards.interface import Board

_READ_IRQS = b"\x00\x00"
_READ_PN_AND_VN = b"\x00\x0d"
_READ_CS_TO_CNL = b"\x01\x04"
_WRITE_CS_TO_CNL = b"\x81\x04"
_CS_TO_CNL_AFTER_RESET = b"\x08\xf8\x8c\x00"
_WRITE_TX_BUFFER = b"\xa8\x00"

_REPEATS = 16
_LONG_BYTES = 1024
_READING_BYTES = 64
_SLEEP_MS = 50
_PAUSE_US = 400_000


def measure() -> "dict[str, object]":
    """Never transmits. Leaves the watchdog running."""
    board = open_board()
    gc.collect()
    results: dict[str, object] = {"free_bytes": gc.mem_free(), "battery_mv": board.battery_mv()}
    results.update(_wiring(board))
    results.update(_handling_times(board))
    results["radio_sleeps"] = _radio_sleeps(board)
    results.update(_clock_times(board))
    return results


def _wiring(board: "Board") -> "dict[str, object]":
    identity, flags, echo = bytearray(2), bytearray(4), bytearray(4)
    board.reset_radio()
    board.pause(2000, RADIO)
    irq_rises = board.radio_irq()
    board.spi_read(_READ_IRQS, flags)
    irq_falls = not board.radio_irq()
    board.spi_read(_READ_PN_AND_VN, identity)

    wrong_bytes = 0
    for first in range(0, 256, 4):  # these registers do nothing until CNM is written
        pattern = bytes(range(first, first + 4))
        board.spi_write(_WRITE_CS_TO_CNL, pattern)
        board.spi_read(_READ_CS_TO_CNL, echo)
        wrong_bytes += sum(pattern[i] != echo[i] for i in range(4))

    board.reset_radio()
    board.pause(2000, RADIO)
    board.spi_read(_READ_CS_TO_CNL, echo)
    return {
        "part": identity[0],
        "version": identity[1],
        "wrong_bytes": wrong_bytes,
        "resets": echo == _CS_TO_CNL_AFTER_RESET,
        "irq_rises": irq_rises,
        "irq_falls": irq_falls,
    }


def _radio_sleeps(board: "Board") -> bool:
    """Whether the driver can take the chip into deep sleep and out again."""
    radio = At86rf215(board, 863, ofdm.DEFAULT_CHANNEL)
    try:
        for _ in range(2):
            for _ in radio.rest():
                pass
            board.pause(1000, 0)
    except RadioError:
        return False
    return True


def _handling_times(board: "Board") -> "dict[str, object]":
    block = memoryview(bytearray(_LONG_BYTES))
    nothing_us = _time_us(board, lambda: None)
    short, payload = block[:1], block[:_READING_BYTES]
    short_us = _time_us(board, lambda: board.spi_write(_WRITE_TX_BUFFER, short)) - nothing_us
    long_us = _time_us(board, lambda: board.spi_write(_WRITE_TX_BUFFER, block)) - nothing_us
    byte_us = (long_us - short_us) / (_LONG_BYTES - 1)

    # The planner counts hashing by the byte, so the interpreter's share is spread over the smallest frame.
    signer, frame = frames.Signer(bytes(frames.KEY_BYTES), board.new_hash), block[: frames.ACK_BYTES]
    sign_us = _time_us(board, lambda: signer.sign(frame, frames.NO_CONTEXT)) - nothing_us

    return {
        "spi_call_us": short_us - 3 * byte_us,
        "spi_byte_us": byte_us,
        "hash_byte_us": sign_us / (frames.ACK_BYTES + frames.HASHED_EXTRA_BYTES),
        "reading_us": _reading_us(board, payload),
        "collect_us": _time_us(board, board.collect_garbage) - nothing_us,
    }


def _reading_us(board: "Board", payload: memoryview) -> float:
    """Sending a reading or receiving it, whichever takes longer."""
    queue_bytes = _REPEATS * (records.QUEUED_BYTES + len(payload))
    sender, receiver, claim = Backlog(queue_bytes), Backlog(queue_bytes), Claim(1)
    frame = memoryview(bytearray(queue_bytes))
    for origin in range(_REPEATS):
        sender.add(origin, 1, 0, 0, payload)
    gc.collect()
    began_us = board.ticks_us()
    length, count = sender.pack(claim, frame, 0, _REPEATS, queue_bytes, 0)
    sender.remove(claim, count)
    sent_us = board.ticks_us()
    for origin, boots, seq, age_ms, at, size in records.unpack(frame[:length]):
        receiver.add(origin, boots, seq, age_ms, frame[at : at + size])
    return max(since(sent_us, began_us), since(board.ticks_us(), sent_us)) / count


def _time_us(board: "Board", action: "Callable[[], object]") -> float:
    board.feed_watchdog()
    gc.collect()
    began_us = board.ticks_us()
    for _ in range(_REPEATS):
        action()
    return since(board.ticks_us(), began_us) / _REPEATS


def _clock_times(board: "Board") -> "dict[str, object]":
    clock = Clock(board)
    late_us = []
    for _ in range(_REPEATS):
        _align(clock)
        began_us = clock.now_us()
        board.sleep(_SLEEP_MS)
        clock.catch_up()
        awake_us = clock.now_us()
        late_us.append(since(awake_us + _align(clock), began_us) - _SLEEP_MS * 1000)
    _align(clock)
    board.pause(_PAUSE_US, 0)
    return {
        "clock_step_us": board.clock_step_us,
        "late_us": late_us,
        "awake_clock_ppm": abs(_align(clock)) * 1_000_000 // _PAUSE_US,
    }


def _align(clock: Clock) -> int:
    """How far the ticks were behind the crystal."""
    steps = clock.align()
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value or 0
