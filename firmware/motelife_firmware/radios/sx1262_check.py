"""The SX1262's part of `motelife selftest`. See fitted_check.py.

Until BUSY is known to work, each command follows a pause in place of a wait for it.
"""

from motelife_firmware.radios.interface import RadioError
from motelife_firmware.radios.sx1262 import open_radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.radios.sx1262 import Sx1262

HARMLESS_COMMAND = b"\x1e\x00"  # read the buffer

_RC_STANDBY = b"\x80\x00"
_COLD_SLEEP = b"\x84\x00"
_READ_SYNC_WORD = b"\x1d\x07\x40\x00"
_SPOIL_SYNC_WORD = b"\x0d\x07\x40\x34\x44"
_WRITE_BUFFER = b"\x0e\x00"
_READ_BUFFER = b"\x1e\x00\x00"
_INTERRUPT_AT_TIMEOUT = b"\x08\x02\x00\x02\x00\x00\x00\x00\x00"
_RX_FOR_1_MS = b"\x82\x00\x00\x40"
_SETTLE_MS = 30  # a calibration has been seen to take 18 ms
_BUFFER_BYTES = 256


def check_wiring(board: "Board", mode: int) -> "dict[str, object]":
    radio, phy = open_radio(board, 863, mode)
    board.reset_radio()
    _send(board, _RC_STANDBY)  # in case the reset line is broken
    _send(board, _COLD_SLEEP)
    busy_rises = bool(radio._busy())
    _send(board, _RC_STANDBY)
    busy_falls = not radio._busy()
    sync_word = _read(board, _READ_SYNC_WORD, 2)

    pattern = bytes(range(_BUFFER_BYTES))
    _send(board, _WRITE_BUFFER + pattern)
    echo = _read(board, _READ_BUFFER, _BUFFER_BYTES)

    _send(board, _SPOIL_SYNC_WORD)
    board.reset_radio()
    results: dict[str, object] = {
        "busy_rises": busy_rises,
        "busy_falls": busy_falls,
        "sync_word": sync_word,
        "wrong_bytes": sum(pattern[at] != echo[at] for at in range(_BUFFER_BYTES)),
        "resets": _read(board, _READ_SYNC_WORD, 2) == sync_word,
    }
    if busy_rises and busy_falls and results["resets"]:
        try:
            radio.wake(phy.sturdiest_mcs, 0, 0)
            results.update(_interrupt_levels(board, radio))
        except RadioError:
            pass
    _send(board, _RC_STANDBY)
    return results


def _interrupt_levels(board: "Board", radio: "Sx1262") -> "dict[str, object]":
    """Listening that times out raises the pin, with no packet on the air."""
    radio.listen_at(board.ticks_us())
    radio.stop()
    _send(board, _INTERRUPT_AT_TIMEOUT)
    _send(board, _RX_FOR_1_MS)
    irq_rises = bool(board.radio_irq())
    radio.stop()
    board.pause(_SETTLE_MS)
    return {"irq_rises": irq_rises, "irq_falls": not board.radio_irq()}


def _send(board: "Board", command: bytes) -> None:
    """The select line falls well ahead, as that wakes a chip that sleeps."""
    board.pause(_SETTLE_MS)
    board.select_radio(0)
    board.pause(_SETTLE_MS)
    board.spi_send(command)
    board.pause(_SETTLE_MS)


def _read(board: "Board", command: bytes, length: int) -> bytes:
    reply = bytearray(length)
    board.pause(_SETTLE_MS)
    board.spi_read(command, reply)
    return bytes(reply)
