"""What every radio's part of `motelife selftest` offers. Only type checkers read this file; see fitted.py."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

    HARMLESS_COMMAND: bytes  # two bytes, which any data may follow without effect on the air

    def check_wiring(board: Board, mode: int) -> dict[str, object]:
        """Raw findings, for the host to judge. It never transmits, and leaves the chip awake."""
