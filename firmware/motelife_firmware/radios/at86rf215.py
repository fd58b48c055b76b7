"""Driver for the AT86RF215's sub-GHz radio in MR-OFDM option 3.

Deep sleep clears the chip's registers, so each wake writes them all again, in as few transactions as their addresses
allow. Between frames the chip rests in TRXOFF, which draws a ninth of TXPREP and is the only state in which power and
MCS may change.
"""

from motelife_firmware.clock import RADIO
from motelife_protocol import ofdm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Task

# SPI commands: a register's address, with the top bit set to write.
_READ_IRQS = b"\x00\x00"
_WRITE_CLKO = b"\x80\x07"
_READ_STATE = b"\x01\x02"
_WRITE_CMD = b"\x81\x03"
_WRITE_CS_TO_RXDFE = b"\x81\x04"
_WRITE_EDD = b"\x81\x0f"
_READ_EDV = b"\x01\x10"
_WRITE_TXCUTC_TO_PAC = b"\x81\x12"
_WRITE_RF24_CMD = b"\x82\x03"
_WRITE_IRQM_AND_PC = b"\x83\x00"
_READ_PC_TO_RXFL = b"\x03\x01"
_WRITE_TXFL = b"\x83\x06"
_WRITE_PHRTX_TO_OFDMSW = b"\x83\x0c"
_READ_PHRRX = b"\x03\x0d"
_READ_RX_BUFFER = b"\x20\x00"
_WRITE_TX_BUFFER = b"\xa8\x00"

_SLEEP = b"\x01"
_TRXOFF = b"\x02"
_TXPREP = b"\x03"
_TX = b"\x04"
_RX = b"\x05"

_TRANSITION = 6
_WAKEUP = 0x01
_RXFS = 0x01
_RXFE = 0x02
_TXFE = 0x10
_FCSOK = 0x20
# Only a frame's end raises the pin. OFDM with a 16-bit FCS and no filter, so that a damaged frame also ends the wait.
_IRQM_AND_PC = bytes((_RXFE | _TXFE, 0x1E))
_WAKE_DEADLINE_US = 2000


class RadioError(Exception):
    """The chip hung or was reset. The next `wake` resets it."""


class At86rf215:
    def __init__(self, board: "Board", band: int, channel: int) -> None:
        self._board = board
        centre = ofdm.BANDS[band][0] // 25
        # CNM applies the four registers before it; RXBWC and RXDFE follow.
        self._channel = bytes((ofdm.SPACING_KHZ // 25, centre & 255, centre >> 8, channel, 0, 0x04, 0x46))
        self._flags = bytearray(4)
        self._byte = bytearray(1)
        self._status = bytearray(5)
        self._sound = False
        self._setting = -1
        self._settling_checks = 0
        self.awake = False
        self.listening = False
        self.rested = False  # at boot the chip may be in any state

    def wake(self, mcs: int, step: int) -> "Task[None]":
        """Leave the chip in TRXOFF, set to send with this MCS and power step."""
        board = self._board
        if self.listening:
            self.stop()
        if not self.awake:
            reset = not self._sound or board.radio_irq()  # a sleeping chip raises the pin only after a brown-out
            if reset:
                board.reset_radio()
            else:
                board.spi_write(_WRITE_CMD, _TRXOFF)
            yield board.pause(_WAKE_DEADLINE_US, RADIO)
            board.spi_read(_READ_IRQS, self._flags)
            if self._flags[0] == 0xFF or not self._flags[0] & _WAKEUP:
                raise self._failed()
            if reset:
                board.spi_write(_WRITE_CLKO, b"\x00")
            board.spi_write(_WRITE_RF24_CMD, _SLEEP)
            board.spi_write(_WRITE_CS_TO_RXDFE, self._channel)
            board.spi_write(_WRITE_EDD, b"\x7a")
            board.spi_write(_WRITE_IRQM_AND_PC, _IRQM_AND_PC)
            self._sound = self.awake = True
            self.rested = False
            self._setting = -1
        self.tune(mcs, step)

    def tune(self, mcs: int, step: int) -> None:
        if self._setting != mcs << 8 | step:
            self._setting = mcs << 8 | step
            bias, code = ofdm.amplifier(mcs, step)
            self._board.spi_write(_WRITE_TXCUTC_TO_PAC, bytes((0x05, 0x66, bias << 5 | code)))
            self._board.spi_write(_WRITE_PHRTX_TO_OFDMSW, bytes((mcs, 0, 0x02, 0x90)))

    def sleep(self) -> None:
        if self.listening:
            self.stop()
        if self.awake:
            self._board.spi_write(_WRITE_CMD, _SLEEP)
            self.awake = False
            self.rested = True

    def rest(self) -> "Task[None]":
        """Reach deep sleep from any state."""
        if not self.awake:
            yield from self.wake(1, 0)
        self.sleep()

    def load(self, frame: memoryview) -> None:
        """`frame` ends with two spare bytes, which the chip replaces with the FCS."""
        self._board.spi_write(_WRITE_TXFL, bytes((len(frame) & 255, len(frame) >> 8)))
        self._board.spi_write(_WRITE_TX_BUFFER, frame)

    def key(self) -> None:
        """Start the synthesiser, so that `transmit` takes effect at once."""
        if self._board.radio_irq():  # it was reset, and would send at full power on another channel
            raise self._failed()
        self._board.spi_write(_WRITE_CMD, _TXPREP)

    def transmit(self) -> None:
        self._board.spi_write(_WRITE_CMD, _TX)

    def finish_transmit(self) -> None:
        if not self.stop() & _TXFE:
            raise self._failed()

    def listen(self) -> None:
        self._board.spi_write(_WRITE_CMD, _RX)
        self.listening = True
        self._settling_checks = 2

    def require_listening(self) -> None:
        """A hung chip is as silent as an empty channel, so a long listener has to ask."""
        self._board.spi_read(_READ_STATE, self._byte)
        if self._byte[0] == _TRANSITION and self._settling_checks:  # the synthesiser takes up to two transactions
            self._settling_checks -= 1
        elif self._byte[0] != _RX[0] and not self._board.radio_irq():
            raise self._failed()

    def arriving(self) -> int:
        """While listening: 0 if no frame has begun, 1 if one is on the air, and 2 if it has just ended."""
        flags = self._read_flags()
        return 2 if flags & _RXFE else flags & _RXFS

    def stop(self) -> int:
        self._board.spi_write(_WRITE_CMD, _TRXOFF)
        self.listening = False
        return self._read_flags()

    def unload(self, into: memoryview) -> int:
        """After a frame's end: its length without the FCS, or 0 if it is damaged."""
        self.stop()
        status = self._status
        self._board.spi_read(_READ_PC_TO_RXFL, status)
        length = (status[3] | (status[4] & 7) << 8) - ofdm.FCS_BYTES
        if not status[0] & _FCSOK or length <= 0:
            return 0
        self._board.spi_read(_READ_RX_BUFFER, into[:length])
        return length

    def level_dbm(self) -> int:
        """Of the last frame; 127 if the chip has none."""
        self._board.spi_read(_READ_EDV, self._byte)
        return self._byte[0] - 256 if self._byte[0] > 127 else self._byte[0]

    def mcs_heard(self) -> int:
        """Of the last frame."""
        self._board.spi_read(_READ_PHRRX, self._byte)
        return min(6, max(1, self._byte[0] & 7))

    def _read_flags(self) -> int:
        self._board.spi_read(_READ_IRQS, self._flags)
        if self._flags[0] & _WAKEUP:
            raise self._failed()
        return self._flags[2]

    def _failed(self) -> RadioError:
        """Reset at once, as a hung chip may be transmitting, and try to leave it asleep."""
        board = self._board
        board.reset_radio()
        board.spi_read(_READ_IRQS, self._flags)
        board.spi_write(_WRITE_CLKO, b"\x00")
        board.spi_write(_WRITE_RF24_CMD, _SLEEP)
        board.spi_write(_WRITE_CMD, _SLEEP)
        self._sound = self.awake = self.listening = False
        self.rested = True
        return RadioError()
