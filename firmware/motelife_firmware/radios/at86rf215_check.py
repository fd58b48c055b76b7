"""The AT86RF215's part of `motelife selftest`. See fitted_check.py."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

HARMLESS_COMMAND = b"\xa8\x00"  # write the transmit buffer

_READ_IRQS = b"\x00\x00"
_READ_PN_AND_VN = b"\x00\x0d"
_READ_CS_TO_CNL = b"\x01\x04"
_WRITE_CS_TO_CNL = b"\x81\x04"
_CS_TO_CNL_AFTER_RESET = b"\x08\xf8\x8c\x00"
_RESET_MS = 2  # the chip takes up to 500 µs


def check_wiring(board: "Board", mode: int) -> "dict[str, object]":
    identity, flags, echo = bytearray(2), bytearray(4), bytearray(4)
    board.reset_radio()
    board.pause(_RESET_MS)
    irq_rises = bool(board.radio_irq())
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
    board.pause(_RESET_MS)
    board.spi_read(_READ_CS_TO_CNL, echo)
    return {
        "part": identity[0],
        "version": identity[1],
        "wrong_bytes": wrong_bytes,
        "resets": echo == _CS_TO_CNL_AFTER_RESET,
        "irq_rises": irq_rises,
        "irq_falls": irq_falls,
    }
