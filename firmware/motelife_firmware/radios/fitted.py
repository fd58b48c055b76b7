"""What every driver's module offers. Only type checkers read this file.

`flash` points each import of it at the driver that `radio.model` names, and so does the emulator. A node therefore
holds no code of any other radio.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Wiring
    from motelife_firmware.radios.interface import Radio
    from motelife_protocol.phy.interface import Phy

    BUFFER_BYTES: int  # the longest packet, with room for its checksum

    def wiring() -> Wiring:
        """On the board that this runs on."""

    def open_radio(board: Board, band: int, mode: int) -> tuple[Radio, Phy]:
        """`mode` is 0 if the node's settings give none. The chip is left alone until the first `wake` or `sleep`."""

    def fetch_anyway(board: Board, radio: Radio, into: memoryview) -> None:
        """For `selftest` to time: the reads that `unload` leaves out when no sound packet has come."""
