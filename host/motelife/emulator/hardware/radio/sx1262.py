"""The SX1262 behind its SPI bus: commands, modes, the BUSY and DIO1 pins, and supply current.

It models LoRa with a header and a checksum, one packet at a time. On a Pico it is Waveshare's module, with a TCXO. On a
Nucleo it is Semtech's shield, with a crystal and an antenna switch that a pin supplies.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from random import Random
from typing import Any, ClassVar

import numpy as np

from motelife.emulator.hardware.radio import lora_signal
from motelife.emulator.hardware.radio.chip import NEVER, RX, SLEEP, RadioChip, Wiring
from motelife.emulator.hardware.radio.lora_signal import Signal
from motelife.emulator.hardware.radio.medium import Medium, Transmission
from motelife.model.radios.sx1262 import Sx1262Radio

RC_STANDBY, CRYSTAL_STANDBY, TX = 2, 3, 6  # with RX, as the status byte numbers them
WRITE_BUFFER, READ_BUFFER = 0x0E, 0x1E

_SENT, _RECEIVED, _PREAMBLE, _HEADER, _BAD_HEADER, _BAD_CRC = 0x01, 0x02, 0x04, 0x10, 0x20, 0x40
_TIMEOUT = 0x200
_CRYSTAL_ERROR = 0x20
_RETENTION_LIST, _IQ_POLARITY, _SYNC_WORD, _TX_MODULATION = 0x029F, 0x0736, 0x0740, 0x0889
_RX_GAIN, _TX_CLAMP, _CURRENT_LIMIT = 0x08AC, 0x08D8, 0x08E7
_RESET_VALUES = {
    **dict.fromkeys(range(_RETENTION_LIST, _RETENTION_LIST + 9), 0),
    **{_IQ_POLARITY: 0x0D, _SYNC_WORD: 0x14, _SYNC_WORD + 1: 0x24, _TX_MODULATION: 0x04},
    **{_RX_GAIN: 0x94, _TX_CLAMP: 0xC8, _CURRENT_LIMIT: 0x18},
}
_LOST_IN_WARM_SLEEP = (_RX_GAIN, _TX_MODULATION, _IQ_POLARITY)
_BOOSTED = 0x96

_WARM_START_US, _COLD_START_US, _CALIBRATION_US = 340, 3500, 3500
_FALLING_ASLEEP_US, _FIRST_CLOCK_US = 500, 100
_SWITCHING_US = {
    (RC_STANDBY, CRYSTAL_STANDBY): 31, (RC_STANDBY, RX): 83, (RC_STANDBY, TX): 126,
    (CRYSTAL_STANDBY, RX): 62, (CRYSTAL_STANDBY, TX): 105,
}  # fmt: skip
_TIMER_STEP_US = 15.625
_RAMPS_US = (10, 20, 40, 80, 200, 800, 1700, 3400)
_COMMAND_US = 25  # assumed: BUSY after any other command that writes
_UNSURE_US = 1000  # no source bounds these times, so a host that does not look at BUSY must wait this much longer
_IMAGE_CALIBRATION_US = 1000  # assumed
_TCXO_START_US, _TCXO_VOLTAGE = 5000, 2  # assumed: what the module's needs. The code stands for 1.8 V.

_COLD_SLEEP_SHARE = 160 / 600  # of `sleep_ma`
_SWITCH_MA = 0.009  # assumed
_RC_STANDBY_SHARE = 0.6 / 0.8  # of `idle_ma`
# Of `rx_ma`, by whether it has DC-DC and boosted gain.
_RX_SHARES = {(True, True): 1.0, (True, False): 4.6 / 5.3, (False, True): 10.1 / 5.3, (False, False): 8.9 / 5.3}
_UNBOOSTED_DB = 3  # from 2 to 4 are quoted
_HIGHEST_SNR_DB = 12  # assumed: where the reported SNR levels off


class _Forbidden(Exception):
    """A command that the chip must not be given, in words that follow "rejected"."""


@dataclass
class _Settings:
    """What a reset and cold sleep lose, and warm sleep keeps."""

    registers: dict[int, int] = field(default_factory=_RESET_VALUES.copy)
    is_lora: bool = False
    has_dc_dc: bool = False
    drives_switch: bool = False
    tcxo_us: float | None = None
    is_calibrated: bool = False
    image_mhz: tuple[int, int] = (900, 932)
    fall_back: int = RC_STANDBY
    irq_mask: int = 0
    pin_mask: int = 0
    tx_base: int = 0
    rx_base: int = 0
    amplifier: tuple[int, int] | None = None
    power: tuple[int, int] | None = None  # the value, and the ramp's µs
    modulation: bytes | None = None
    packet: bytes | None = None


class Chip(RadioChip):
    WIRINGS: ClassVar[Mapping[str, Wiring]] = {
        "rp2": Wiring(1, {"sck": 10, "mosi": 11, "miso": 12}, 3, 15, 20, {"BUSY": 2}),
        "stm32": Wiring(1, {}, "PA8", "PA0", "PB4", {"BUSY": "PB3", "ANT_SW": "PA9"}),
    }
    MAX_SPI_HZ: ClassVar[int] = 16_000_000

    def __init__(self, index: int, medium: Medium, figures: Sx1262Radio, chance: Random, port: str = "stm32") -> None:
        super().__init__(index, medium, figures, chance, port)
        self._figures, self._has_tcxo, self.steady_ma = figures, port == "rp2", figures.sleep_ma
        self._signals = lora_signal.signals_in(medium, figures)
        self._set = _Settings()
        self._switch_ma = 0.0
        self._flags = self._errors = 0
        self._buffer = bytearray(256)
        self._loaded: set[int] = set()  # the buffer's bytes that the host has written, and nothing has spoilt
        self._last_length, self._last_status = 0, bytes(3)
        self._is_warm = False
        self._slept_us = self._woke_us = self._seen_ready_us = -NEVER
        self._stale_mode = 0  # what the next status gives in place of the true mode
        self._heard_bytes: bytearray | None = None  # of the transaction under way, unless it is ignored

    # Pins

    def power_off(self, now_us: float) -> None:
        self._catch_up_to(now_us)
        self._stop(now_us)
        self._switch_ma, self._flags = 0.0, 0
        self._enter(SLEEP, 0.0, now_us)

    def reset(self, now_us: float) -> None:
        self._catch_up_to(now_us)
        self._stop(now_us)
        self.hung, self._heard_bytes = False, None
        self._start(False, now_us)

    def irq_rises_us(self, now_us: float) -> float:
        self._catch_up_to(now_us)
        if self._flags & self._set.pin_mask:
            return now_us
        flag = _SENT if self.state == TX else _TIMEOUT if self._due == self._timed_out else _RECEIVED
        return self._due_us if flag & self._set.pin_mask & self._set.irq_mask and not self.hung else NEVER

    def busy(self, now_us: float) -> bool:
        """The host looks at the pin."""
        if self.state == SLEEP or self.hung or now_us < self._ready_us:
            return True
        self._seen_ready_us = now_us
        return False

    def supply_switch(self, is_on: bool, now_us: float) -> None:
        self._catch_up_to(now_us)
        before_ma, self._switch_ma = self._switch_ma, _SWITCH_MA * is_on
        self._enter(self.state, self._current_ma + self._switch_ma - before_ma, now_us)

    # SPI

    def select(self, now_us: float) -> None:
        """NSS falls."""
        self._catch_up_to(now_us)
        self._heard_bytes = None if self.hung else bytearray()
        if self.state != SLEEP or self.hung:
            return
        if now_us < self._slept_us + _FALLING_ASLEEP_US:
            self._ignore("SPI within 500 µs of the command to sleep")
        else:
            self._woke_us = now_us
            self._start(self._is_warm, now_us)

    def transfer(self, data: bytes, from_us: float) -> bytes:
        """Bytes whose first clock is at `from_us`. Returns those that the chip sends meanwhile."""
        self._catch_up_to(from_us)
        if data and self._heard_bytes == bytearray():
            if from_us < self._woke_us + _FIRST_CLOCK_US:
                self._ignore("a clock within 100 µs of the edge that woke it")
            elif from_us < self._ready_us:
                self._ignore("a command while BUSY was high")
            elif self._seen_ready_us < self._ready_us > from_us - _UNSURE_US:
                self._ignore("a command while BUSY may have been high, as the host had not looked")
        if not data or (heard := self._heard_bytes) is None:
            return bytes(len(data))
        heard += data
        status = bytes(((self._stale_mode or self.state) << 4,))
        before, reply = _READS.get(heard[0], (len(heard), None))
        sent = status * before + (reply(self, bytes(heard)) if reply and len(heard) > before else b"")
        return sent.ljust(len(heard), b"\0")[len(heard) - len(data) : len(heard)]

    def deselect(self, now_us: float) -> None:
        """NSS rises, and the chip carries out the command."""
        self._catch_up_to(now_us)
        heard, self._heard_bytes = self._heard_bytes, None
        if not heard or self.hung:
            return
        self._stale_mode = 0
        if heard[0] in _READS:
            return
        try:
            if heard[0] not in _WRITES:
                raise _Forbidden(f"command {heard[0]:02X}, which its model lacks")
            length, modes, carry_out = _WRITES[heard[0]]
            if len(heard) <= length or (len(heard) > length + 1 and heard[0] not in _OF_ANY_LENGTH):
                raise _Forbidden(f"command {heard[0]:02X} with the wrong number of bytes")
            if self.state not in modes:
                raise _Forbidden(f"command {heard[0]:02X} in mode {self.state}")
            self._ready_us = now_us + _COMMAND_US
            carry_out(self, bytes(heard[1:]), now_us)
        except _Forbidden as reason:
            self.rejected[str(reason)] += 1

    def _ignore(self, what: str) -> None:
        self.rejected[what] += 1
        self._heard_bytes = None

    # Commands that read

    def _read_registers(self, command: bytes) -> bytes:
        start = int.from_bytes(command[1:3])
        return bytes(self._set.registers.get(start + at, 0) for at in range(len(command) - 4))

    def _read_buffer(self, command: bytes) -> bytes:
        return bytes(self._buffer[command[1] :] + self._buffer)

    # Commands that set up

    def _write_registers(self, arguments: bytes, now_us: float) -> None:
        written = dict(enumerate(arguments[2:], start=int.from_bytes(arguments[:2])))
        if written.keys() - _RESET_VALUES.keys():
            raise _Forbidden("a write to a register that its model lacks")
        self._set.registers |= written

    def _write_buffer(self, arguments: bytes, now_us: float) -> None:
        self._loaded.update(self._store(arguments[0], arguments[1:]))

    def _power_tcxo(self, arguments: bytes, now_us: float) -> None:
        delay_us = _TIMER_STEP_US * int.from_bytes(arguments[1:])
        if not self._has_tcxo:
            raise _Forbidden("a supply for a TCXO, on a board that has a crystal")
        if arguments[0] != _TCXO_VOLTAGE or delay_us < _TCXO_START_US:
            raise _Forbidden("the wrong voltage for its TCXO, or too little time for it to start")
        self._set.tcxo_us = delay_us

    def _calibrate(self, arguments: bytes, now_us: float) -> None:
        self._ready_us = now_us + self._clock_start_us() + _CALIBRATION_US
        self._set.is_calibrated |= arguments[0] == 0x7F
        if arguments[0] & 0x40:
            self._set.image_mhz = _Settings.image_mhz

    def _calibrate_image(self, arguments: bytes, now_us: float) -> None:
        self._ready_us = now_us + self._clock_start_us() + _IMAGE_CALIBRATION_US
        self._set.image_mhz = 4 * arguments[0], 4 * arguments[1]

    def _set_packet_type(self, arguments: bytes, now_us: float) -> None:
        self._set.is_lora, self._set.modulation, self._set.packet = arguments[0] == 1, None, None

    def _set_fall_back(self, arguments: bytes, now_us: float) -> None:
        if arguments[0] not in (RC_STANDBY << 4, CRYSTAL_STANDBY << 4):
            raise _Forbidden("a fall-back mode that its model lacks")
        self._set.fall_back = arguments[0] >> 4

    def _set_irq_masks(self, arguments: bytes, now_us: float) -> None:
        if int.from_bytes(arguments[2:4]) & _PREAMBLE:
            raise _Forbidden("an interrupt at the preamble, which its model lacks")
        self._set.irq_mask, self._set.pin_mask = int.from_bytes(arguments[:2]), int.from_bytes(arguments[2:4])

    def _clear_irqs(self, arguments: bytes, now_us: float) -> None:
        self._flags &= ~int.from_bytes(arguments)

    def _clear_errors(self, arguments: bytes, now_us: float) -> None:
        self._errors = 0

    def _set_bases(self, arguments: bytes, now_us: float) -> None:
        self._set.tx_base, self._set.rx_base = arguments

    def _set_frequency(self, arguments: bytes, now_us: float) -> None:
        self.frequency_khz = round(int.from_bytes(arguments) * 32_000 / 2**25)

    def _set_amplifier(self, arguments: bytes, now_us: float) -> None:
        if arguments[2:] != b"\x00\x01":
            raise _Forbidden("the low-power amplifier, which only the SX1261 has")
        self._set.amplifier, self._set.registers[_CURRENT_LIMIT] = (arguments[0], arguments[1]), 0x38

    def _set_power(self, arguments: bytes, now_us: float) -> None:
        self._set.power = int.from_bytes(arguments[:1], signed=True), _RAMPS_US[arguments[1] & 7]

    # Commands that change the mode

    def _sleep(self, arguments: bytes, now_us: float) -> None:
        self._is_warm, self._slept_us, self._flags = bool(arguments[0] & 4), now_us, 0
        self._draw(SLEEP, self.steady_ma * (1 if self._is_warm else _COLD_SLEEP_SHARE), now_us)
        self.on_deep_sleep(now_us)

    def _stand_by(self, arguments: bytes, now_us: float) -> None:
        mode = CRYSTAL_STANDBY if arguments[0] else RC_STANDBY
        ready_us = now_us + self._switching_us(mode)
        self._stop(now_us)
        self._ready_us = ready_us
        self._rest(mode, now_us)

    def _receive(self, arguments: bytes, now_us: float) -> None:
        signal, _, _ = self._checked_signal()
        settings, timeout_us = self._set, _TIMER_STEP_US * int.from_bytes(arguments)
        if timeout_us >= signal.header_us - signal.spare_preamble_us:
            raise _Forbidden("a timeout that leaves time to hear a packet, which its model lacks")
        if bool(settings.registers[_IQ_POLARITY] & 4) == signal.inverts_iq:
            raise _Forbidden("receiving without the remedy for its IQ polarity (erratum 15.4)")
        is_boosted = settings.registers[_RX_GAIN] == _BOOSTED
        self._ready_us, self._stale_mode = now_us + self._switching_us(RX), self.state
        self.modulation = self._signals.modulation(signal)
        self.hears_from_us = self._ready_us - signal.spare_preamble_us
        self.noise_factor = 1.0 if is_boosted else 10 ** (_UNBOOSTED_DB / 10)
        if timeout_us:
            self._due_us, self._due = self._ready_us + timeout_us, self._timed_out
        else:
            self.medium.listeners[self.index] = self
        self._draw(RX, self._figures.rx_ma * _RX_SHARES[settings.has_dc_dc, is_boosted], now_us)

    def _transmit(self, arguments: bytes, now_us: float) -> None:
        signal, length, coding_rate = self._checked_signal()
        registers, places = self._set.registers, [self._set.tx_base + at & 255 for at in range(length)]
        power_dbm, current_ma, ramp_us = self._checked_power()
        if bool(registers[_TX_MODULATION] & 4) == (signal.bandwidth_khz == 500):
            raise _Forbidden("sending without the remedy for its bandwidth (erratum 15.1)")
        if ~registers[_TX_CLAMP] & 0x1E:
            raise _Forbidden("sending without the remedy for its amplifier's clamp (erratum 15.2)")
        if current_ma > 2.5 * registers[_CURRENT_LIMIT] < 140:
            raise _Forbidden("sending with more current than its limit")
        if any(arguments):
            raise _Forbidden("a timeout for sending, which its model lacks")
        if not length or not self._loaded.issuperset(places):
            raise _Forbidden("a packet that is not all in its buffer")
        self._ready_us = now_us + self._switching_us(TX)
        start_us, modulation = self._ready_us + ramp_us, self._signals.modulation(signal)
        end_us, data = start_us + signal.airtime_us(length, coding_rate), bytes(self._buffer[at] for at in places)
        packet = self._sending = Transmission(
            self.index, start_us, end_us, self.frequency_khz, modulation, power_dbm, modulation.header_mcs, data
        )
        self._draw(TX, current_ma, now_us)
        self._due_us, self._due = end_us, self._sent
        self.medium.send(packet)
        self.on_send(data)

    def _checked_signal(self) -> tuple[Signal, int, int]:
        """With the packet's length and its coding rate."""
        settings, registers = self._set, self._set.registers
        if not (settings.is_lora and settings.modulation and settings.packet):
            raise _Forbidden("sending or receiving without LoRa's settings")
        sf, bandwidth, coding_rate, is_low_rate = settings.modulation
        is_implicit, length, has_crc, inverts_iq = settings.packet[2:]
        if sf not in lora_signal.SPREADING_FACTORS or bandwidth not in lora_signal.BANDWIDTHS_KHZ:
            raise _Forbidden("a spreading factor or a bandwidth that its model lacks")
        if is_implicit or not has_crc or not 1 <= coding_rate <= 4:
            raise _Forbidden("a kind of packet that its model lacks")
        if not settings.is_calibrated:
            raise _Forbidden("sending or receiving without a calibration since its TCXO was set up")
        if not settings.image_mhz[0] <= self.frequency_khz / 1000 <= settings.image_mhz[1]:
            raise _Forbidden("a frequency outside the band of its image calibration")
        if not settings.drives_switch or ("ANT_SW" in self.wiring.others and not self._switch_ma):
            raise _Forbidden("sending or receiving with an antenna switch that is not driven or has no supply")
        sync_word, preamble = bytes((registers[_SYNC_WORD], registers[_SYNC_WORD + 1])), settings.packet[:2]
        bandwidth_khz = lora_signal.BANDWIDTHS_KHZ[bandwidth]
        signal = Signal(sf, bandwidth_khz, int.from_bytes(preamble), bool(is_low_rate), sync_word, bool(inverts_iq))
        if signal.symbol_us >= 16_380 and not is_low_rate:
            raise _Forbidden("symbols of 16.38 ms or more without low-rate optimisation")
        if signal.spare_preamble_us < 0:
            raise _Forbidden("a preamble that is too short to lock on to")
        return signal, length, coding_rate

    def _checked_power(self) -> tuple[int, float, int]:
        """The dBm, the mA and the ramp's µs."""
        amplifier, power = self._set.amplifier, self._set.power
        if not (amplifier and power):
            raise _Forbidden("sending without the amplifier's settings")
        if (power_dbm := lora_signal.TUNED_DBM.get((*amplifier, power[0]))) is not None:
            currents_ma = self._figures.tx_ma
        elif amplifier == lora_signal.FULL_SIZE and -9 <= power[0] <= 22:
            power_dbm, currents_ma = power[0], lora_signal.FULL_SIZE_MA
        else:
            raise _Forbidden("a setting of the amplifier whose power is not known")
        return power_dbm, float(np.interp(power_dbm, lora_signal.MEASURED_DBM, currents_ma)), power[1]

    # The air

    def begin_packet(self, packet: Transmission, level_dbm: float) -> None:
        assert self._set.packet
        fits = len(packet.data) <= self._set.packet[3]
        self.arriving, self.arriving_dbm = packet if fits else None, level_dbm
        if not self.hung:
            self._flags |= (_PREAMBLE | (_HEADER if fits else _BAD_HEADER)) & self._set.irq_mask
            if self._flags & self._set.pin_mask:
                self.on_irq(packet.start_us + packet.modulation.header_seen_us)

    def end_packet(self, intact: bool, level_dbm: float) -> None:
        packet, self.arriving = self.arriving, None
        assert packet
        if self.hung:
            return
        del self.medium.listeners[self.index]
        modulation, signal_dbm = packet.modulation, self.arriving_dbm
        snr_db = min(_HIGHEST_SNR_DB, signal_dbm - 10 * math.log10(modulation.noise_mw))
        rssi, despread = (max(0, min(255, round(-2 * (dbm + self.level_offset_db)))) for dbm in (level_dbm, signal_dbm))
        self._last_length, self._last_status = len(packet.data), bytes((rssi, round(4 * snr_db) & 255, despread))
        received = packet.data if intact else bytes(len(packet.data))
        self._loaded.difference_update(self._store(self._set.rx_base, received))
        self._due_us = packet.end_us + modulation.header_seen_us - modulation.header_us
        self._due = lambda at_us: self._finish(_RECEIVED if intact else _RECEIVED | _BAD_CRC, at_us)
        if _RECEIVED & self._set.irq_mask & self._set.pin_mask:
            self.on_irq(self._due_us)

    def _sent(self, at_us: float) -> None:
        self._sending = None
        self._finish(_SENT, at_us)

    def _timed_out(self, at_us: float) -> None:
        self._finish(_TIMEOUT, at_us)

    def _finish(self, flags: int, at_us: float) -> None:
        self._flags |= 0 if self.hung else flags & self._set.irq_mask
        self._stale_mode = 0
        self._rest(self._set.fall_back, at_us)

    # Modes and currents

    def _start(self, is_warm: bool, now_us: float) -> None:
        """From sleep or a reset."""
        if is_warm:
            registers = self._set.registers
            count, *listed = (registers[at] for at in range(_RETENTION_LIST, _RETENTION_LIST + 9))
            kept = [int.from_bytes(listed[2 * at : 2 * at + 2]) for at in range(min(count, 4))]
            registers |= {address: _RESET_VALUES[address] for address in _LOST_IN_WARM_SLEEP if address not in kept}
        else:  # it calibrates itself, which takes a clock
            self._set, self.frequency_khz = _Settings(is_calibrated=not self._has_tcxo), 915_000
            self._errors = _CRYSTAL_ERROR * self._has_tcxo
        self._flags = self._last_length = self._stale_mode = 0
        self._buffer, self._loaded, self._last_status = bytearray(256), set(), bytes(3)
        self._ready_us = now_us + (_WARM_START_US if is_warm else _COLD_START_US)
        self._rest(RC_STANDBY, now_us)

    def _switching_us(self, mode: int) -> float:
        starts_clock = self.state == RC_STANDBY and mode != RC_STANDBY
        return _SWITCHING_US.get((self.state, mode), _COMMAND_US) + (self._clock_start_us() if starts_clock else 0)

    def _clock_start_us(self) -> float:
        if self._has_tcxo and self._set.tcxo_us is None:
            self._errors |= _CRYSTAL_ERROR
            raise _Forbidden("a command that needs its TCXO, which has no supply")
        return self._set.tcxo_us or 0

    def _store(self, start: int, data: bytes) -> list[int]:
        places = [at & 255 for at in range(start, start + len(data))]
        for at, value in zip(places, data, strict=True):
            self._buffer[at] = value
        return places

    def _catch_up_to(self, now_us: float) -> None:
        while now_us >= self._due_us:
            self._catch_up()

    def _rest(self, mode: int, now_us: float) -> None:
        self._draw(mode, self._figures.idle_ma * (_RC_STANDBY_SHARE if mode == RC_STANDBY else 1), now_us)

    def _draw(self, mode: int, current_ma: float, now_us: float) -> None:
        self._enter(mode, current_ma + self._switch_ma - self.steady_ma, now_us)


def _setter(name: str, convert: Callable[[bytes], Any] = bytes) -> Callable[[Chip, bytes, float], None]:
    return lambda chip, arguments, now_us: setattr(chip._set, name, convert(arguments))


# By opcode: the bytes before the reply, and the reply.
_READS: dict[int, tuple[int, Callable[[Chip, bytes], bytes] | None]] = {
    0xC0: (2, None),
    0x11: (2, lambda chip, _: bytes((chip._set.is_lora,))),
    0x12: (2, lambda chip, _: chip._flags.to_bytes(2)),
    0x13: (2, lambda chip, _: bytes((chip._last_length, chip._set.rx_base))),
    0x14: (2, lambda chip, _: chip._last_status),
    0x17: (2, lambda chip, _: chip._errors.to_bytes(2)),
    0x1D: (4, Chip._read_registers),
    READ_BUFFER: (3, Chip._read_buffer),
}

_RC = (RC_STANDBY,)
_STANDBY = (RC_STANDBY, CRYSTAL_STANDBY)
_AWAKE = (*_STANDBY, RX, TX)
_OF_ANY_LENGTH = (0x0D, WRITE_BUFFER)
# By opcode: the bytes of its arguments, the modes that allow it, and what it does.
_WRITES: dict[int, tuple[int, tuple[int, ...], Callable[[Chip, bytes, float], None]]] = {
    0x02: (2, _AWAKE, Chip._clear_irqs),
    0x07: (2, _AWAKE, Chip._clear_errors),
    0x08: (8, _AWAKE, Chip._set_irq_masks),
    0x0D: (3, _AWAKE, Chip._write_registers),
    WRITE_BUFFER: (2, _STANDBY, Chip._write_buffer),
    0x80: (1, _AWAKE, Chip._stand_by),
    0x82: (3, _STANDBY, Chip._receive),
    0x83: (3, _STANDBY, Chip._transmit),
    0x84: (1, _STANDBY, Chip._sleep),
    0x86: (4, _STANDBY, Chip._set_frequency),
    0x89: (1, _RC, Chip._calibrate),
    0x8A: (1, _RC, Chip._set_packet_type),
    0x8B: (4, _STANDBY, _setter("modulation")),
    0x8C: (6, _STANDBY, _setter("packet")),
    0x8E: (2, _STANDBY, Chip._set_power),
    0x8F: (2, _STANDBY, Chip._set_bases),
    0x93: (1, _STANDBY, Chip._set_fall_back),
    0x95: (4, _STANDBY, Chip._set_amplifier),
    0x96: (1, _RC, _setter("has_dc_dc", any)),
    0x97: (4, _RC, Chip._power_tcxo),
    0x98: (2, _RC, Chip._calibrate_image),
    0x9D: (1, _STANDBY, _setter("drives_switch", any)),
}
