"""The Nucleos, with the registers of their RTC and clocks."""

from collections.abc import Mapping

from motelife.emulator.hardware.board import EmulatedBoard, Reset
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.machine import Bound, Machine, convert
from motelife.emulator.peripherals.wires.pins import Pin

_RTC = 0x40002800
_TR, _CR, _ISR, _PRER, _WPR, _SSR = (_RTC + offset for offset in (0x00, 0x08, 0x0C, 0x10, 0x24, 0x28))
_BACKUP = range(_RTC + 0x50, _RTC + 0xD0, 4)  # every reset spares these; the Nucleo ties their VBAT to the supply
_RCC = 0x40021000
_AHB2RSTR, _AHB2ENR, _BDCR = (_RCC + offset for offset in (0x2C, 0x4C, 0x90))

_WUTE = 1 << 10  # RTC_CR
_BYPSHAD = 1 << 5
_INIT = 1 << 7  # RTC_ISR
_INITF = 1 << 6
_UNLOCKED = 0xCA53  # the last two writes to RTC_WPR
_PORT_PRESCALERS = 127 << 16 | 255
_ADC = 1 << 13  # RCC_AHB2ENR
_VREFINT_CAL = 0x1FFF75AA
_VREFINT_AT_3V = 1655
_WAKEUP_STEP_US = 61.03515625
_SPIN_READS = 4
_DIGITS = [number // 10 << 4 | number % 10 for number in range(60)]


class Stm:
    """The `stm` module. Write protection, initialisation mode and stale shadow registers act as on the chip."""

    RTC = _RTC
    RTC_TR, RTC_CR, RTC_ISR, RTC_PRER, RTC_WPR, RTC_SSR = (at - _RTC for at in (_TR, _CR, _ISR, _PRER, _WPR, _SSR))
    RCC = _RCC
    RCC_AHB2RSTR, RCC_AHB2ENR, RCC_BDCR = (at - _RCC for at in (_AHB2RSTR, _AHB2ENR, _BDCR))

    def __init__(self, board: EmulatedBoard) -> None:
        self.mem32 = self
        self.mem16 = {_VREFINT_CAL: _VREFINT_AT_3V}
        self.registers = {_CR: 0, _ISR: 0, _WPR: 0, _AHB2RSTR: 0, _AHB2ENR: 0, _BDCR: 0x8103}
        self._cpu, self._crystal, self._backup = board.cpu, board.crystal, board.retained
        self._finest_step_us = board.profile.clock_step_us
        self._stale_us = 0.0  # the crystal's time in the shadow registers, if they have not caught up since a sleep
        self._reads = 0  # of RTC_SSR, at an even pace with nothing in between
        self._read_us = self._gap_us = 0.0
        self.prescale(_PORT_PRESCALERS)

    def __getitem__(self, address: int) -> int:
        now_us = self._cpu.peek_us()
        self._cpu.acted = True
        if address == _SSR:
            gap_us = now_us - self._read_us
            self._reads = self._reads + 1 if -0.01 < gap_us - self._gap_us < 0.01 else 1
            if self._reads >= _SPIN_READS:
                now_us = self._skip_spin(now_us, gap_us)
            self._read_us, self._gap_us = now_us, gap_us
            counted_us = self._stale_us or self._crystal.reading_us(now_us)
            return self._last_step - int(counted_us % 1e6 / self._step_us)
        self._reads = 0
        if address == _TR:
            second = int((self._stale_us or self._crystal.reading_us(now_us)) / 1e6)
            return _DIGITS[second // 3600 % 24] << 16 | _DIGITS[second // 60 % 60] << 8 | _DIGITS[second % 60]
        return self._backup.get(address, 0) if address in _BACKUP else self.registers[address]

    def __setitem__(self, address: int, value: int) -> None:
        self._cpu.spend(0)
        registers = self.registers
        if address in _BACKUP:  # RTC_WPR does not guard them, and the port leaves the backup domain writable
            self._backup[address] = value & 0xFFFF_FFFF
        elif address >= _RCC:
            registers[address] = value
        elif address == _WPR:
            registers[address] = (registers[address] << 8 | value) & 0xFFFF
        elif registers[_WPR] != _UNLOCKED:
            pass
        elif address == _ISR:
            registers[address] = _INIT | _INITF if value & _INIT else 0
        elif address == _CR:
            registers[address] = value
            self._stale_us = 0.0
        elif address == _PRER and self._takes_prescalers(value):
            self.prescale(value)
            self._stale_us = 0.0

    def prescale(self, prescalers: int) -> None:
        self.registers[_PRER] = prescalers
        self._last_step = prescalers & 0x7FFF  # RTC_SSR counts down from this in each second
        self._step_us = 1e6 / (self._last_step + 1)

    def note_sleep(self) -> None:
        self.registers[_CR] |= _WUTE
        self._reads = 0
        if not self.registers[_CR] & _BYPSHAD:
            self._stale_us = self._crystal.reading_us(self._cpu.catch_up())

    def _takes_prescalers(self, value: int) -> bool:
        """A profile with coarse steps stands for a board on which finer ones do not take."""
        return bool(self.registers[_ISR] & _INITF) and 1e6 / ((value & 0x7FFF) + 1) > self._finest_step_us / 2

    def _skip_spin(self, now_us: float, gap_us: float) -> float:
        """A program that reads nothing else, at an even pace, is waiting for the next step. Returns the new time."""
        self._stale_us = 0.0
        into_step_us = self._crystal.reading_us(now_us) % self._step_us
        if not 0 < gap_us < into_step_us:  # the step has just come
            return now_us
        self._cpu.spend((self._step_us - into_step_us) // gap_us * gap_us)
        return self._cpu.now_us


class Nucleo(Machine):
    """What both have."""

    PLATFORM = "pyboard"
    ROOT = "/flash"
    CLOCK_HZ = 80_000_000
    ID_BYTES = 12
    PYB: type["Pyb"]
    LONGEST_WATCHDOG_MS = 32_760
    WATCHDOG_SHARE = 0.95  # its clock may be 5% fast
    RESET_CAUSES: Mapping[Reset, int] = {"power": 1, "pin": 2, "watchdog": 3, "program": 2}

    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        super().__init__(board, time)
        self.wires.peripheral_hz = self.CLOCK_HZ
        self.stm = self.mem32 = Stm(board)
        self.ADC, self.RTC = Bound(Adc, self), Bound(Rtc, self.stm)
        vars(self.Pin).update(OUT_PP=Pin.OUT, OUT_OD=Pin.OPEN_DRAIN, PULL_NONE=0)

    def own_modules(self) -> dict[str, object]:
        return {"stm": self.stm, "pyb": self.PYB(self)}

    def lightsleep(self, duration_ms: int) -> None:
        """The wake-up timer counts in steps that grow with the sleep."""
        step_us = _WAKEUP_STEP_US * (1 << min(3, (duration_ms // 4000).bit_length()))
        self.stm.note_sleep()
        self.board.cpu.sleep(1000 * duration_ms // step_us * step_us)


class Rtc:
    def __init__(self, stm: Stm) -> None:
        self._stm, self._registers = stm, stm.registers

    def init(self) -> None:
        """The calendar is left where it is, so that a short run can meet any time of day."""
        self._stm.prescale(_PORT_PRESCALERS)

    def wakeup(self, timeout_ms: int | None) -> None:
        self._registers[_CR] = self._registers[_CR] & ~_WUTE | (0 if timeout_ms is None else _WUTE)


class Adc:
    """A pin floats unless a test has set it. On the L4 so does CORE_VREF, for which the port converts channel 1."""

    CORE_VREF = 0x100

    def __init__(self, nucleo: Nucleo, source: object) -> None:
        self._board, channels = nucleo.board, nucleo.wires.pinout.adc
        if isinstance(source, int):
            self._pin = channels.get(source)
        elif (pin := nucleo.wires.pin(source)).id in channels.values():
            pin.take("the ADC")
            self._pin = pin.id
        else:
            raise ValueError(f"Pin({str(pin.id)[1:]}) does not have ADC capabilities")
        nucleo.stm.registers[_AHB2ENR] |= _ADC

    def read_u16(self) -> int:
        value = None if self._pin is None else convert(self._board, self._pin)
        return self._board.chance.randrange(4096) << 4 if value is None else value


class AdcAll:
    def __init__(self, nucleo: Nucleo, resolution: int, mask: int = 0xFFFFFFFF) -> None:
        self._board = nucleo.board
        nucleo.stm.registers[_AHB2ENR] |= _ADC

    def read_vref(self) -> float:
        """The supply in volts, from twelve bits of the internal reference."""
        return 3.0 * _VREFINT_AT_3V / round(_VREFINT_AT_3V * 3000 / self._board.battery_mv())


class Pyb:
    def __init__(self, nucleo: Nucleo) -> None:
        time = nucleo.time
        self.ADCAll, self.Pin = Bound(AdcAll, nucleo), nucleo.Pin
        self.delay, self.udelay, self.millis, self.micros = time.sleep_ms, time.sleep_us, time.ticks_ms, time.ticks_us


class PybWithUsb(Pyb):
    def usb_mode(self, mode: str | None) -> None:
        """The emulated board has no native USB to turn off."""


class NucleoL476(Nucleo):
    NAME = "NUCLEO-L476RG with STM32L476RG"
    FLASH_BYTES = 512 * 1024
    PYB = PybWithUsb


class NucleoL452(Nucleo):
    NAME = "NUCLEO-L452RE with STM32L452RE"
    FLASH_BYTES = 128 * 1024
    PYB = Pyb  # it has neither `usb_mode` nor `Flash`
