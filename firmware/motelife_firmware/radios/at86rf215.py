"""Driver for the AT86RF215's sub-GHz radio in MR-OFDM. See interface.py for the meaning of each method.

Deep sleep clears the chip's registers, so each wake writes them all again, from transactions that lie ready. Between
packets the chip rests in TRXOFF, which draws a ninth of TXPREP and is the only state in which power and MCS may change.
The synthesiser is off there and settles whenever it starts, so a change of channel takes no time of its own.
"""

import sys
from struct import pack_into

from motelife_firmware.radios.interface import ENDED, RadioError
from motelife_firmware.ticks import after
from motelife_protocol.phy import ofdm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Wiring

BUFFER_BYTES = ofdm.MAX_PACKET_BYTES + ofdm.FCS_BYTES

# SPI commands: a register's address, with the top bit set to write, and perhaps the data.
_READ_IRQS = b"\x00\x00"
_READ_STATE = b"\x01\x02"
_READ_EDV = b"\x01\x10"
_READ_PC_TO_RXFL = b"\x03\x01"
_READ_PHRRX = b"\x03\x0d"
_READ_RX_BUFFER = b"\x20\x00"
_WRITE_CMD = b"\x81\x03"
_WRITE_CS_TO_RXDFE = b"\x81\x04"
_WRITE_TXFL = b"\x83\x06"
_WRITE_TX_BUFFER = b"\xa8\x00"
_CLOCK_OUTPUT_OFF = b"\x80\x07\x00"
_RF24_SLEEP = b"\x82\x03\x01"
_LEVEL_OVER_960_US = b"\x81\x0f\x7a"
# Only a packet's end raises the pin. OFDM with a 16-bit FCS and no filter, so that a damaged packet also ends the wait.
_IRQM_AND_PC = b"\x83\x00\x12\x1e"
_WRITE_TXCUTC_TO_PAC = b"\x81\x12"
_WRITE_PHRTX_TO_OFDMSW = b"\x83\x0c"

_SLEEP = b"\x01"
_TRXOFF = b"\x02"
_TXPREP = _WRITE_CMD + b"\x03"
_TX = _WRITE_CMD + b"\x04"
_RX = _WRITE_CMD + b"\x05"

_CHANNEL_AT = 5  # in the transaction that tunes
_STATE_RX = 5
_STATE_TRANSITION = 6
_WAKEUP = 0x01
_RXFS = 0x01
_RXFE = 0x02
_TXFE = 0x10
_FCSOK = 0x20
_DEADLINE_US = 2500  # for waking, and past a packet's end; long enough that the board idles and does not spin


def wiring() -> "Wiring":
    """On a Nucleo's headers these are D10, D7 and D9, but only the processor's names are the same on both."""
    return (0, (18, 19, 16), 17, 20, 21) if sys.platform == "rp2" else (1, (), "PB6", "PA8", "PC7")


def open_radio(board: "Board", band: int, mode: int) -> "tuple[At86rf215, ofdm.MrOfdm]":
    option = mode or ofdm.DEFAULT_OPTION
    return At86rf215(board, band, option), ofdm.MrOfdm(option)


class At86rf215:
    def __init__(self, board: "Board", band: int, option: int = ofdm.DEFAULT_OPTION) -> None:
        # The table stands here because a board unloads constructors. The spacing and the centres count in 25 kHz.
        spacing, centre_863, centre_915, rxbwc, rxdfe, txcutc, txdfe, ofdmsw = (
            (48, 34_545, 36_128, 0x19, 0x83, 0x0A, 0x83, 0xB0),
            (32, 34_537, 36_112, 0x17, 0x43, 0x08, 0x63, 0xB0),
            (16, 34_529, 36_096, 0x04, 0x46, 0x05, 0x66, 0x90),
            (8, 34_525, 36_088, 0x12, 0x26, 0x03, 0x46, 0x70),
        )[option - 1]
        self._board, centre = board, centre_863 if band == 863 else centre_915
        # CNM applies the four registers before it. The channel, the power and the MCS are filled in later.
        self._tuning = bytearray(_WRITE_CS_TO_RXDFE + bytes((spacing, centre & 255, centre >> 8, 0, 0, rxbwc, rxdfe)))
        self._power, self._rate = self._sending = (
            bytearray(_WRITE_TXCUTC_TO_PAC + bytes((txcutc, txdfe, 0))),
            bytearray(_WRITE_PHRTX_TO_OFDMSW + bytes((0, 0, option - 1, ofdmsw))),
        )
        self._setup = (_RF24_SLEEP, self._tuning, _LEVEL_OVER_960_US, _IRQM_AND_PC) + self._sending
        self._flags = bytearray(4)
        self._byte = bytearray(1)
        self._length = bytearray(2)
        self._status = bytearray(5)
        self._setting = -1
        self._settling_checks = self.peer_mcs = 0
        self._sound = self._awake = False
        self.listening = False
        self.rested = False  # at boot the chip may be in any state

    def wake(self, mcs: int, step: int, channel: int, peer_mcs: int = 0) -> None:
        if self._awake:
            if self.listening:
                self.stop()
            if self._tuning[_CHANNEL_AT] != channel:
                self._tuning[_CHANNEL_AT] = channel
                self._board.spi_write_each((self._tuning,))
            self.tune(mcs, step)
            return
        board, self._tuning[_CHANNEL_AT] = self._board, channel
        is_sound = self._sound and not board.radio_irq()  # a sleeping chip raises the pin only after a brown-out
        if is_sound:
            board.spi_write(_WRITE_CMD, _TRXOFF)
        else:
            board.reset_radio()
        if self._setting != mcs << 8 | step:
            self._choose(mcs, step)
        if not self._await_wake():
            raise self._failed()
        if not is_sound:
            board.spi_write_each((_CLOCK_OUTPUT_OFF,))
        board.spi_write_each(self._setup)
        self._sound = self._awake = True
        self.rested = False

    def tune(self, mcs: int, step: int) -> None:
        if self._setting != mcs << 8 | step:
            self._choose(mcs, step)
            self._board.spi_write_each(self._sending)

    def sleep(self) -> None:
        if self.listening or not self._awake:
            self.wake(1, 0, 0)
        self._board.spi_write(_WRITE_CMD, _SLEEP)
        self._awake = False
        self.rested = True

    def load(self, packet: memoryview) -> None:
        pack_into("<H", self._length, 0, len(packet))
        self._board.spi_write(_WRITE_TXFL, self._length)
        self._board.spi_write(_WRITE_TX_BUFFER, packet)

    def key_at(self, ticks: int) -> int:
        return self._board.spi_write_at(ticks, _TXPREP)

    def transmit_at(self, ticks: int, airtime_us: int) -> None:
        board = self._board
        if board.radio_irq():  # it was reset, and would send at full power on another channel
            raise self._failed()
        board.spi_write_at(ticks, _TX)
        board.await_radio(after(board.ticks_us(), airtime_us + (airtime_us >> 6) + _DEADLINE_US))
        if not self.stop() & _TXFE:
            raise self._failed()

    def listen_at(self, ticks: int) -> int:
        self.listening = True
        self._settling_checks = 2
        return self._board.spi_write_at(ticks, _RX)

    def require_listening(self) -> None:
        self._board.spi_read(_READ_STATE, self._byte)
        if self._byte[0] == _STATE_TRANSITION and self._settling_checks:  # the synthesiser may not have settled yet
            self._settling_checks -= 1
        elif self._byte[0] != _STATE_RX and not self._board.radio_irq():
            raise self._failed()

    def arriving(self) -> int:
        flags = self._flags
        self._board.spi_read(_READ_IRQS, flags)
        if flags[0] & _WAKEUP:
            raise self._failed()
        return ENDED if flags[2] & _RXFE else flags[2] & _RXFS

    def stop(self) -> int:
        flags = self._flags
        self._board.spi_write(_WRITE_CMD, _TRXOFF)
        self._board.spi_read(_READ_IRQS, flags)
        self.listening = False
        if flags[0] & _WAKEUP:
            raise self._failed()
        return flags[2]

    def unload(self, into: memoryview) -> int:
        self.stop()
        status = self._status
        self._board.spi_read(_READ_PC_TO_RXFL, status)
        length = (status[3] | (status[4] & 7) << 8) - ofdm.FCS_BYTES
        if not status[0] & _FCSOK or length <= 0:
            return 0
        self._board.spi_read(_READ_RX_BUFFER, into[:length])
        return length

    def level_dbm(self) -> int:
        self._board.spi_read(_READ_EDV, self._byte)
        return (self._byte[0] ^ 128) - 128

    def mcs_heard(self) -> int:
        self._board.spi_read(_READ_PHRRX, self._byte)
        return min(6, max(1, self._byte[0] & 7))

    def _choose(self, mcs: int, step: int) -> None:
        self._setting = mcs << 8 | step
        bias, code = ofdm.amplifier(mcs, step)
        self._power[4], self._rate[2] = bias << 5 | code, mcs

    def _await_wake(self) -> bool:
        """The crystal takes up to 500 µs to start, after a reset too. Until then every register reads 0xFF."""
        board, flags = self._board, self._flags
        board.await_radio(after(board.ticks_us(), _DEADLINE_US))
        board.spi_read(_READ_IRQS, flags)
        return flags[0] != 0xFF and flags[0] & _WAKEUP > 0

    def _failed(self) -> RadioError:
        """Reset at once, as a hung chip may be transmitting, and try to leave it asleep."""
        self._board.reset_radio()
        self._await_wake()
        self._board.spi_write_each((_CLOCK_OUTPUT_OFF, _RF24_SLEEP, _WRITE_CMD + _SLEEP))
        self._sound = self._awake = self.listening = False
        self.rested = True
        return RadioError()


def fetch_anyway(board: "Board", radio: At86rf215, into: memoryview) -> None:
    board.spi_read(_READ_RX_BUFFER, into)
