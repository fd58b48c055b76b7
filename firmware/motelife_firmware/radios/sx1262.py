"""Driver for the SX1262 in LoRa. See interface.py for the meaning of each method.

Warm sleep keeps the chip's settings, so it is set up once, and a wake sends only what has changed. Between packets it
rests in standby with its crystal running, since a TCXO would take 5 ms to start again. Every command waits for BUSY.
"""

import sys
from struct import pack_into

from motelife_firmware.radios.interface import ENDED, NOTHING, ON_AIR, RadioError
from motelife_firmware.ticks import after, since
from motelife_protocol.phy import lora

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Buffer, Wiring

BUFFER_BYTES = lora.MAX_PACKET_BYTES

# Commands: an opcode and its arguments. Those that read end with a byte during which the chip sends its status.
_STANDBY = b"\x80\x01"  # with the crystal running
_WARM_SLEEP = b"\x84\x04"
_COLD_SLEEP = b"\x84\x00"
_TX = b"\x83\x00\x00\x00"
_RX = b"\x82\x00\x00\x00"  # for one packet, with no timeout
_CLEAR_IRQS = b"\x02\x03\xff"
_WRITE_BUFFER = b"\x0e\x00"
_LIMIT_TO_140_MA = b"\x0d\x08\xe7\x38"
_READ_STATUS = b"\xc0"
_READ_PACKET_TYPE = b"\x11\x00"
_READ_IRQS = b"\x12\x00"
_READ_LENGTH_AND_OFFSET = b"\x13\x00"
_READ_RSSI_AND_SNR = b"\x14\x00"
_READ_ERRORS = b"\x17\x00"

# The set-up, in hex, with a space between commands.
_POWER_TCXO = "9702000140 070000 897f "  # 1.8 V and 5 ms. Without its clock, the chip failed to calibrate at reset.
_CALIBRATE_IMAGE_863 = "98d7db "
_CALIBRATE_IMAGE_915 = "98e1e9 "
_SETUP = (
    "9601 "  # DC-DC
    "9d01 "  # DIO2 drives the antenna switch
    "8a01 "  # LoRa
    "9330 "  # after a packet, standby with the crystal running
    "8f0000 "  # packets start at the buffer's start
    "080073002300000000 "  # five flags, of which sent, received and a bad header raise the pin
    "0d07401424 "  # the sync word of private networks
    "0d08ac96 "  # boosted gain
    "0d029f0308ac08890736"  # the three registers that warm sleep would lose
)
# The errata's registers.
_TX_MODULATION = 0x0889
_TX_CLAMP = 0x08D8
_IQ_POLARITY = 0x0736

# By power step, from -9 dBm: the amplifier's duty and size, a digit each, and the signed power value. Of the settings
# that give each power, these drew the least current in the RadioLib project's measurements.
_DUTY_AND_SIZE = (
    b"\x22\x21\x11\x12\x11\x12\x22\x41\x11\x21\x11\x21\x11\x11\x22\x31"
    b"\x12\x42\x12\x12\x22\x32\x14\x14\x33\x25\x16\x25\x35\x36\x46\x47"
)
_POWER_VALUE = (
    b"\xfb\x00\x03\x00\x06\x03\x02\x06\x0b\x0b\x0e\x0e\x14\x16\x0b\x15"
    b"\x11\x0d\x14\x16\x15\x15\x13\x14\x14\x13\x16\x16\x16\x16\x16\x16"
)

_SENT = 0x01
_RECEIVED = 0x02
_HEADER = 0x10
_BAD_HEADER = 0x20
_BAD_CRC = 0x40
_LORA = 1
_MODE_MASK = 0x70
_MODE_RX = 0x50
_TCXO_MS = 5
_FALLING_ASLEEP_US = 550
_BUSY_DEADLINE_US = 50_000  # a calibration has been seen to take 18 ms, after the TCXO's start
_SENT_DEADLINE_US = 2500  # past a packet's end; long enough that the board idles and does not spin
_UNFED_US = 4_000_000  # well within any watchdog


def wiring() -> "Wiring":
    """Waveshare's Pico-LoRa-SX1262 on a Pico, and Semtech's SX1262MB2CAS on a Nucleo, at D7, A0 and D5."""
    return (1, (10, 11, 12), 3, 15, 20) if sys.platform == "rp2" else (1, (), "PA8", "PA0", "PB4")


def open_radio(board: "Board", band: int, mode: int) -> "tuple[Sx1262, lora.Lora]":
    phy = lora.Lora(mode)
    return Sx1262(board, band, phy), phy


class Sx1262:
    def __init__(self, board: "Board", band: int, phy: lora.Lora) -> None:
        self._board = board
        self._has_tcxo = is_waveshare = sys.platform == "rp2"
        self._busy = board.input_pin(2 if is_waveshare else "PB3")  # D3
        self._switch_supply = None if is_waveshare else board.output_pin("PA9")  # D8
        # By MCS, four bytes: the spreading factor, the bandwidth's code, low-rate optimisation and the preamble.
        self._rates = b""
        for mcs in range(phy.fastest_mcs + 1):
            sf, khz = lora.setting(phy.mode, mcs)
            self._rates += bytes((sf, 4 + khz // 250, lora.is_low_rate(sf, khz), lora.preamble_symbols(sf)))
        # The fastest rate is also the widest, and so sets the channels.
        self._spacing_khz, in_863, in_915 = (
            (200, 863_125, 902_200), (400, 863_225, 902_400), (800, 863_425, 902_800)
        )[khz // 250]  # fmt: skip
        self._first_khz = in_863 if band == 863 else in_915
        # Commands that are filled in later.
        self._frequency = bytearray(b"\x86\x00\x00\x00\x00")
        self._amplifier = bytearray(b"\x95\x00\x00\x00\x01")
        self._power = bytearray(b"\x8e\x00\x02")  # with a ramp of 40 µs
        self._modulation = bytearray(b"\x8b\x00\x00\x01\x00")  # at coding rate 4/5
        self._packet = bytearray(b"\x8c\x00\x00\x00\x00\x01\x00")  # with a header, a checksum and normal IQ
        self._read_buffer = bytearray(b"\x1e\x00\x00")
        self._reply = bytearray(2)
        self._channel = self._step = self._chip_mcs = -1  # what the chip is set to
        self._mcs = self.peer_mcs = self._slept_ticks = 0
        self._sound = self._awake = False
        self.listening = False
        self.rested = False  # at boot the chip may be in any state

    def wake(self, mcs: int, step: int, channel: int, peer_mcs: int = 0) -> None:
        if self.listening:
            self.stop()
        elif not self._awake:
            self._rouse()
        if channel != self._channel:
            self._channel, khz = channel, self._first_khz + channel * self._spacing_khz
            pack_into(">I", self._frequency, 1, 1048 * khz + (576 * khz + 500) // 1000)  # in steps of 32 MHz / 2^25
            self._send(self._frequency)
        self.peer_mcs = peer_mcs or mcs
        self.tune(mcs, step)

    def tune(self, mcs: int, step: int) -> None:
        self._mcs = mcs
        if step != self._step:
            self._step, self._power[1] = step, _POWER_VALUE[step]
            self._amplifier[1], self._amplifier[2] = _DUTY_AND_SIZE[step] >> 4, _DUTY_AND_SIZE[step] & 15
            self._send(self._amplifier)
            self._send(_LIMIT_TO_140_MA)
            self._send(self._power)

    def sleep(self) -> None:
        if self.listening:
            self.stop()
        elif not self._awake:
            self._rouse()
        self._send(_WARM_SLEEP)
        self._note_sleep()

    def load(self, packet: memoryview) -> None:
        self._prepare(self._mcs, len(packet))
        self._await_ready()
        self._board.spi_write(_WRITE_BUFFER, packet)

    def key_at(self, ticks: int) -> int:
        """The TX command starts the synthesiser, in 105 µs. So there is nothing to do ahead of it."""
        self._await_ready()
        return since(self._board.ticks_us(), ticks)

    def transmit_at(self, ticks: int, airtime_us: int) -> None:
        board = self._board
        board.spi_write_at(ticks, _TX)
        left_us = airtime_us + (airtime_us >> 6) + _SENT_DEADLINE_US
        while left_us > 0:
            board.feed_watchdog()
            if board.await_radio(after(board.ticks_us(), min(left_us, _UNFED_US))):
                break
            left_us -= _UNFED_US
        if not self.stop() & _SENT:
            raise self._failed()

    def listen_at(self, ticks: int) -> int:
        self._prepare(self.peer_mcs, lora.MAX_PACKET_BYTES)
        self._await_ready()
        self.listening = True
        return self._board.spi_write_at(ticks, _RX)

    def require_listening(self) -> None:
        for _ in range(2):  # the first status after the RX command may be stale
            if self._read(_READ_STATUS) & _MODE_MASK == _MODE_RX or self._board.radio_irq():
                return
        raise self._failed()

    def arriving(self) -> int:
        self._read(_READ_IRQS)
        flags = self._reply[1]
        return ENDED if flags & (_RECEIVED | _BAD_HEADER) else ON_AIR if flags & _HEADER else NOTHING

    def stop(self) -> int:
        self.listening = False
        self._require_set_up()
        self._send(_STANDBY)
        self._read(_READ_IRQS)
        self._send(_CLEAR_IRQS)
        return self._reply[1]

    def unload(self, into: memoryview) -> int:
        if self.stop() & (_RECEIVED | _BAD_HEADER | _BAD_CRC) != _RECEIVED:
            return 0
        length = self._read(_READ_LENGTH_AND_OFFSET)
        if length:
            self._read_buffer[1] = self._reply[1]
            self._await_ready()
            self._board.spi_read(self._read_buffer, into[:length])
        return length

    def level_dbm(self) -> int:
        """The RSSI includes the noise, which may be 20 dB above the signal. The SNR tells how much to take off."""
        quarter_dbm = -2 * self._read(_READ_RSSI_AND_SNR)
        snr = (self._reply[1] ^ 128) - 128  # in quarters of a dB
        # Near an SNR of zero, both are up to 3 dB below their sum.
        return quarter_dbm + min(0, snr) - max(0, 12 - abs(snr) // 3) + 2 >> 2

    def mcs_heard(self) -> int:
        return self.peer_mcs

    def _prepare(self, mcs: int, length: int) -> None:
        """For one packet. A receiver takes `length` as the most that it accepts."""
        self._require_set_up()
        if mcs != self._chip_mcs:
            rates, modulation, at = self._rates, self._modulation, 4 * mcs
            modulation[1], modulation[2], modulation[4] = rates[at], rates[at + 1], rates[at + 2]
            self._chip_mcs, self._packet[2] = mcs, rates[at + 3]
            self._send(modulation)
        self._packet[4] = length
        self._send(self._packet)

    def _require_set_up(self) -> None:
        """A brown-out resets the chip with no other sign, and it would then send on another channel."""
        if self._read(_READ_PACKET_TYPE) != _LORA:
            raise self._failed()

    def _rouse(self) -> None:
        board = self._board
        if self._sound:
            if 0 <= since(board.ticks_us(), self._slept_ticks) < _FALLING_ASLEEP_US:
                board.await_radio(after(self._slept_ticks, _FALLING_ASLEEP_US))
            board.select_radio(0)  # BUSY stays high for longer than the 100 µs that must pass before the first clock
            self._await_ready()
            board.select_radio(1)
        if not self._sound or self._read(_READ_PACKET_TYPE) != _LORA:
            self._set_up()
        self._send(_STANDBY)
        if self._switch_supply:
            self._switch_supply(1)
        if self._has_tcxo:
            board.pause(_TCXO_MS)  # which draws less than watching BUSY
        self._sound = self._awake = True
        self.rested = False

    def _set_up(self) -> None:
        self._board.reset_radio()
        self._channel = self._step = self._chip_mcs = -1
        image = _CALIBRATE_IMAGE_863 if self._first_khz < 900_000 else _CALIBRATE_IMAGE_915
        for command in (_POWER_TCXO * self._has_tcxo + image + _SETUP).split():
            self._send(bytes.fromhex(command))
        self._change_bits(_TX_CLAMP, 0x1E, 0x1E)
        self._change_bits(_TX_MODULATION, 4, 0 if self._spacing_khz == 800 else 4)  # cleared only at 500 kHz
        self._change_bits(_IQ_POLARITY, 4, 4)
        if self._read(_READ_ERRORS) or self._reply[1]:
            raise self._failed()
        self._require_set_up()

    def _change_bits(self, address: int, mask: int, bits: int) -> None:
        value = self._read(bytes((0x1D, address >> 8, address & 255, 0)))
        self._send(bytes((0x0D, address >> 8, address & 255, value & ~mask | bits)))

    def _send(self, command: "Buffer") -> None:
        if self._busy():
            self._await_ready()
        self._board.spi_send(command)

    def _read(self, command: bytes) -> int:
        """Returns the reply's first byte. The second stays in `_reply`."""
        if self._busy():
            self._await_ready()
        self._board.spi_read(command, self._reply)
        return self._reply[0]

    def _await_ready(self) -> None:
        if self._busy() and self._stays_busy():
            raise self._failed()

    def _stays_busy(self) -> int:
        busy, ticks_us = self._busy, self._board.ticks_us
        deadline = after(ticks_us(), _BUSY_DEADLINE_US)
        while busy() and since(deadline, ticks_us()) > 0:
            pass
        return busy()

    def _note_sleep(self) -> None:
        if self._switch_supply:  # the switch would draw about as much as the sleeping board
            self._switch_supply(0)
        self._slept_ticks = self._board.ticks_us()
        self._awake = self.listening = False
        self.rested = True

    def _failed(self) -> RadioError:
        """Reset at once, as a hung chip may be transmitting, and try to leave it asleep."""
        self._board.select_radio(1)
        self._board.reset_radio()
        if not self._stays_busy():
            self._board.spi_send(_COLD_SLEEP)
        self._sound = False
        self._note_sleep()
        return RadioError()


def fetch_anyway(board: "Board", radio: Sx1262, into: memoryview) -> None:
    radio._read(_READ_LENGTH_AND_OFFSET)
    radio._await_ready()
    board.spi_read(radio._read_buffer, into)
