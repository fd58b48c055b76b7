"""The AT86RF215 behind its SPI bus: registers, state machine, interrupt pin and supply current.

It models the sub-GHz radio in MR-OFDM, in the option that its registers select.
"""

import math
from collections.abc import Mapping
from functools import cache
from random import Random
from typing import ClassVar

from motelife.emulator.hardware.radio import at86rf215_registers as reg
from motelife.emulator.hardware.radio.at86rf215_registers import RX, SLEEP, TRXOFF, TX, TXPREP
from motelife.emulator.hardware.radio.chip import NEVER, RadioChip, Wiring
from motelife.emulator.hardware.radio.medium import Medium, Transmission
from motelife.emulator.hardware.radio.ofdm_options import OPTIONS, SYMBOL_US
from motelife.model.figures import SUPPLY_V
from motelife.model.radios.at86rf215 import At86rf215Radio

_HIGHEST_TXPWR = (31, 31, 31, 31, 31, 30, 28)  # by MCS
_TXPWR_DBM = [code - 18.0 for code in range(28)] + [9.5, 10.0, 10.75, 11.5]
_DEEP_SLEEP_MA = 30e-6
_CLOCK_OUTPUT_MA = 1.0  # assumed: the datasheet's currents hold with that output off
_WAKE_US = 500
_SETTLE_US = (90, 200)
_RAMP_US = (14, 32)
_PACKET_END_US = 100
_NO_FLAGS = bytes(4)
_FORGOTTEN = reg.RESET_VALUES[reg.IRQM :]  # all but the common registers
_TOO_SOON = "SPI after a reset, before the crystal has started"
_ACTING = sorted((reg.RF_RST, reg.CMD, reg.RF24_CMD, reg.CNM, reg.TXFLL, reg.PC, *reg.READ_ONLY))


@cache
def _needs_care(start: int, end: int) -> tuple[bool, list[int]]:
    """Whether these addresses hold what only TRXOFF may change, and those where a write does more than store."""
    return any(start <= at < end for at in reg.SET_IN_TRXOFF), [at for at in _ACTING if start <= at < end]


class Chip(RadioChip):
    WIRINGS: ClassVar[Mapping[str, Wiring]] = {
        "rp2": Wiring(0, {"sck": 18, "mosi": 19, "miso": 16}, 17, 20, 21),
        "stm32": Wiring(1, {}, "PB6", "PA8", "PC7"),
    }
    MAX_SPI_HZ: ClassVar[int] = 8_000_000  # for a burst without gaps

    def __init__(self, index: int, medium: Medium, figures: At86rf215Radio, chance: Random, port: str = "rp2") -> None:
        super().__init__(index, medium, figures, chance, port)
        self.modulation = OPTIONS[0].modulation
        self._figures = figures
        self._chance = chance
        self._registers = bytearray(reg.RESET_VALUES)
        self._other_sleeps = True  # the 2.4 GHz radio
        self._to_send = b""
        self._received = b""
        self._in_reset_until_us = 0.0

    # Pins

    def power_off(self, now_us: float) -> None:
        self._stop(now_us)
        self._other_sleeps = True
        self._enter(SLEEP, 0.0, now_us)

    def reset(self, now_us: float) -> None:
        while now_us >= self._due_us:
            self._catch_up()
        self._stop(now_us)
        self.hung = False
        self._registers[:] = reg.RESET_VALUES
        self._forget()
        if self.state == SLEEP and self._other_sleeps:  # its crystal has to start
            self._enter(SLEEP, self._idle_ma(), now_us)
            self._due_us, self._due = now_us + _WAKE_US, self._wake
            self._in_reset_until_us = self._due_us
        else:
            self._wake(now_us)

    def irq_rises_us(self, now_us: float) -> float:
        while now_us >= self._due_us:
            self._catch_up()
        values = self._registers
        if values[0] & values[reg.IRQM] or values[2] & values[reg.BBC0_IRQM] or values[1]:
            return now_us
        if self.state == SLEEP:
            return self._due_us
        flag = reg.TXFE if self.state == TX else reg.RXFE
        return self._due_us if values[reg.BBC0_IRQM] & flag else NEVER

    # SPI

    def read(self, address: int, length: int, now_us: float) -> bytes | bytearray:
        while now_us >= self._due_us:
            self._catch_up()
        values = self._registers
        if self.state == SLEEP and self._other_sleeps:
            if now_us < self._in_reset_until_us:
                self.rejected[_TOO_SOON] += 1
            return b"\xff" * length
        if reg.RX_BUFFER <= address < reg.TX_BUFFER:
            return self._received[address - reg.RX_BUFFER :][:length].ljust(length, b"\0")
        if address + length > reg.END:
            self.rejected["a read outside the registers"] += 1
            return bytes(length)
        values[reg.STATE] = reg.RESET if self.state == SLEEP else self.state
        if now_us < self._ready_us or self.hung:
            values[reg.STATE] = reg.TRANSITION
        values[reg.RF24_STATE] = reg.RESET if self._other_sleeps else TRXOFF
        data = values[address : address + length]
        if address < 4:  # reading clears the flags
            values[address : min(4, address + length)] = _NO_FLAGS[address : address + length]
        return data

    def write(self, address: int, data: bytes | bytearray | memoryview, now_us: float) -> None:
        while now_us >= self._due_us:
            self._catch_up()
        end = address + len(data)
        if now_us < self._in_reset_until_us:
            self.rejected[_TOO_SOON] += 1
        elif address == reg.CMD and end == reg.CS:
            self._command(data[0] & 7, now_us)
        elif self.state == SLEEP and (self._other_sleeps or address >= reg.IRQM) and address != reg.RF24_CMD:
            self.rejected["a write while asleep"] += 1
        elif address >= reg.TX_BUFFER and end <= reg.TX_BUFFER + reg.BUFFER_BYTES:
            self._to_send = self._to_send[: address - reg.TX_BUFFER] + bytes(data)
        elif end > reg.END:
            self.rejected["a write outside the registers"] += 1
        else:
            calibrated, acting = _needs_care(address, end)
            if calibrated and self.state != TRXOFF:
                self.rejected["a change of power, MCS or front end outside TRXOFF"] += 1
                return
            plain = address  # the first register that is still to be written
            for at in acting:
                self._registers[plain:at] = data[plain - address : at - address]
                self._write_acting(at, data[at - address], now_us)
                plain = at + 1
            self._registers[plain:end] = data[plain - address :]

    def _write_acting(self, address: int, value: int, now_us: float) -> None:
        if address == reg.TXFLL:
            self._registers[address], self._to_send = value, b""  # the chip tracks underruns from here
        elif address == reg.PC:
            self._registers[address] = value & ~reg.FCSOK
        elif address == reg.RF24_CMD:
            self._command_other(value & 7, now_us)
        elif address == reg.CMD:
            self._command(value & 7, now_us)
        elif address == reg.CNM and self.state in (TRXOFF, TXPREP):
            self._registers[address] = value
            self._tune()
        elif address == reg.CNM:
            self.rejected["a change of channel while sending or receiving"] += 1
        elif address == reg.RF_RST and value == 7:
            self.reset(now_us)

    # The state machine

    def _command(self, command: int, now_us: float) -> None:
        state = self.state
        if self.hung or command == reg.NOP:
            return
        if state == SLEEP:
            if command != TRXOFF:
                self.rejected["a command other than TRXOFF while asleep"] += 1
            elif self._other_sleeps:
                self._enter(SLEEP, self._idle_ma(), now_us)
                self._due_us, self._due = now_us + _WAKE_US, self._wake
            else:
                self._registers[reg.RF09_IRQS] |= reg.WAKEUP
                self._enter(TRXOFF, self._idle_ma(), now_us)
        elif command == TRXOFF:
            self._stop(now_us)
            self._enter(TRXOFF, self._idle_ma(), now_us)
        elif command == TXPREP or (command == RX and state != TX):
            self._start_synthesiser(command, now_us)
        elif command == TX and state == TXPREP:
            self._transmit(max(now_us, self._ready_us))
        elif command == SLEEP and state == TRXOFF:
            self._forget()
            self._rest(now_us)
        elif command == reg.RESET:
            self._stop(now_us)
            self._forget()
            self._enter(TRXOFF, self._idle_ma(), now_us)
        else:
            self.rejected[f"command {command} in state {state}"] += 1

    def _command_other(self, command: int, now_us: float) -> None:
        if command == SLEEP:
            self._other_sleeps = True
            if self.state == SLEEP:
                self._rest(now_us)
        elif command == TRXOFF and self.state == SLEEP and self._other_sleeps:
            self._command(TRXOFF, now_us)
        else:
            self.rejected["a command that the 2.4 GHz radio's model lacks"] += 1

    def _start_synthesiser(self, command: int, now_us: float) -> None:
        values = self._registers
        option = OPTIONS[values[reg.OFDMC] & 3]
        ready_us = max(now_us, self._ready_us)
        if self.state == TRXOFF:
            ready_us = now_us + _SETTLE_US[0] + (_SETTLE_US[1] - _SETTLE_US[0]) * self._chance.random() ** 4
        self._stop(now_us)
        self._ready_us = ready_us
        self._enter(command, self._figures.rx_ma, now_us)
        if command == TXPREP:
            values[reg.RF09_IRQS] |= reg.TRXRDY
        elif self._is_set_up() and (values[reg.RXBWC], values[reg.RXDFE]) == option.receiving:
            self.modulation = option.modulation
            self.hears_from_us, self.restarts = ready_us, bool(values[reg.OFDMSW] & reg.RXO)
            self.medium.listeners[self.index] = self
        else:
            self.rejected["receiving without the settings of its option"] += 1

    def _transmit(self, now_us: float) -> None:
        values = self._registers
        option = OPTIONS[values[reg.OFDMC] & 3]
        length = values[reg.TXFLL] | (values[reg.TXFLH] & 7) << 8
        mcs, bias, code = values[reg.OFDMPHRTX] & 7, values[reg.PAC] >> 5 & 3, values[reg.PAC] & 31
        if not self._is_set_up() or (values[reg.TXCUTC] & 15, values[reg.TXDFE]) != option.sending:
            self.rejected["sending without the settings of its option"] += 1
        elif mcs not in option.bits_per_symbol or code > _HIGHEST_TXPWR[mcs]:
            self.rejected["an MCS that its option lacks, or more power than it permits"] += 1
        elif not 3 <= length <= len(self._to_send) or not values[reg.PC] & reg.TXAFCS:
            self.rejected["a packet that is shorter than its length, or has no FCS"] += 1
        else:
            power_dbm = _TXPWR_DBM[code] - (3 - bias)
            start_us = now_us + self._chance.uniform(*_RAMP_US)
            symbols = math.ceil((8 * length + 6) / option.bits_per_symbol[mcs])
            end_us = start_us + option.modulation.header_us + SYMBOL_US * symbols
            data = self._to_send[: length - 2]
            packet = self._sending = Transmission(
                self.index, start_us, end_us, self.frequency_khz, option.modulation, power_dbm, mcs, data
            )
            figures = self._figures
            self._enter(TX, figures.tx_ma[bias] + figures.amplifier_factor * 10 ** (power_dbm / 10) / SUPPLY_V, now_us)
            self._due_us, self._due = end_us, self._sent
            self.medium.send(packet)
            self.on_send(data)

    def begin_packet(self, packet: Transmission, level_dbm: float) -> None:
        values = self._registers
        self.arriving, self.arriving_dbm = packet, level_dbm
        values[reg.BBC0_IRQS] |= reg.RXFS
        values[reg.PC] &= ~reg.FCSOK
        values[reg.RXFLH], values[reg.RXFLL] = divmod(len(packet.data) + 2, 256)
        values[reg.OFDMPHRRX] = packet.mcs
        if values[reg.BBC0_IRQM] & reg.RXFS:
            self.on_irq(packet.start_us + packet.modulation.header_seen_us)

    def end_packet(self, intact: bool, level_dbm: float) -> None:
        packet, values = self.arriving, self._registers
        assert packet
        self.arriving = None
        if self.hung or (not intact and values[reg.PC] & reg.FCSFE):
            return
        values[reg.EDV] = max(-127, min(4, round(level_dbm + self.level_offset_db))) & 255
        values[reg.PC] |= reg.FCSOK if intact else 0
        self._received = packet.data if intact else bytes(len(packet.data))
        del self.medium.listeners[self.index]
        self._due_us, self._due = packet.end_us + _PACKET_END_US * self._chance.random(), self._heard
        if values[reg.BBC0_IRQM] & reg.RXFE:
            self.on_irq(self._due_us)

    def _wake(self, at_us: float) -> None:
        self._other_sleeps = False
        self._registers[reg.RF09_IRQS] = self._registers[reg.RF24_IRQS] = reg.WAKEUP
        self._enter(TRXOFF, self._idle_ma(), at_us)

    def _sent(self, at_us: float) -> None:
        self._sending = None
        self._registers[reg.BBC0_IRQS] |= 0 if self.hung else reg.TXFE
        self._enter(TXPREP, self._figures.rx_ma, at_us)

    def _heard(self, at_us: float) -> None:
        self._registers[reg.BBC0_IRQS] |= reg.RXFE
        self.state = TXPREP

    def _rest(self, now_us: float) -> None:
        self._enter(SLEEP, _DEEP_SLEEP_MA if self._other_sleeps else self._idle_ma(), now_us)
        if self._other_sleeps:
            self._registers[:4] = _NO_FLAGS
            self.on_deep_sleep(now_us)

    def _forget(self) -> None:
        self._registers[reg.IRQM :] = _FORGOTTEN
        self._to_send = self._received = b""
        self._tune()

    def _tune(self) -> None:
        values = self._registers
        channel = values[reg.CNL] | (values[reg.CNM] & 1) << 8
        self.frequency_khz = 25 * ((values[reg.CCF0L] | values[reg.CCF0H] << 8) + channel * values[reg.CS])

    def _is_set_up(self) -> bool:
        values = self._registers
        return values[reg.PC] & 0x0F == reg.OFDM_ON | reg.FCS_16 and not values[reg.OFDMC] & reg.POI

    def _idle_ma(self) -> float:
        return self._figures.idle_ma + (_CLOCK_OUTPUT_MA if self._registers[reg.RF_CLKO] & 7 else 0.0)
