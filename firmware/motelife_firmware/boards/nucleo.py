"""Either Nucleo. Its ticks stop in sleep, so it keeps time by the RTC. Asleep, it is deaf to serial."""

import sys

import pyb
import stm
from machine import RTC, SPI, lightsleep, mem32

from motelife_firmware.boards.adapter import SPI_HZ, Adapter
from motelife_firmware.boards.fitted_store import Store
from motelife_firmware.ticks import after
from motelife_protocol.board_limits import NUCLEO_LONGEST_SLEEP_MS, NUCLEO_RETAINED_AT, NUCLEO_WATCHDOG_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Wiring

_ON_CRYSTAL_MASK = 0x302  # RCC_BDCR: RTCSEL and LSERDY
_ON_CRYSTAL = 0x102
_INIT = 0x80  # RTC_ISR
_INITF = 0x40
_BYPSHAD = 0x20  # RTC_CR
_FINE_PRESCALERS = 3 << 16 | 8191  # steps of 122 µs, where the port's are 3.9 ms
_ADC = 1 << 13  # RCC_AHB2ENR and RCC_AHB2RSTR
_INTERNAL_CHANNELS = 0x70000  # of the ADC, so that it takes over no pin
_MOST_STEPS_APART = 16  # two readings of the RTC, a line of Python apart


class Nucleo(Adapter, Store):
    longest_sleep_ms = NUCLEO_LONGEST_SLEEP_MS

    def __init__(self, wiring: "Wiring") -> None:
        spi = SPI(wiring[0], baudrate=SPI_HZ, polarity=0, phase=0)
        Adapter.__init__(self, NUCLEO_WATCHDOG_MS, NUCLEO_RETAINED_AT, spi, wiring)
        self._rtc = RTC()
        self._rtc.init()
        if mem32[stm.RCC + stm.RCC_BDCR] & _ON_CRYSTAL_MASK != _ON_CRYSTAL:  # the port falls back to a ±5% clock
            raise OSError("the 32 kHz crystal did not start; boards before revision C-02 have none")
        _refine_rtc()
        # Addresses are too large for small integers, so each sum would allocate.
        self._subseconds = stm.RTC + stm.RTC_SSR
        self._time = stm.RTC + stm.RTC_TR
        self._steps_per_s: int = (mem32[stm.RTC + stm.RTC_PRER] & 0x7FFF) + 1
        self.clock_step_us = -(-1_000_000 // self._steps_per_s)
        self._second = self._second_end_us = self._steps_left = 0
        Store.__init__(self)

    def crystal_us(self) -> int:
        while True:
            earlier: int = mem32[self._subseconds]
            digits: int = mem32[self._time]
            self._steps_left = steps_left = mem32[self._subseconds]
            if 0 <= earlier - steps_left < _MOST_STEPS_APART:  # else a second has begun, or a step spoilt a reading
                break
        second = (digits & 127) - 6 * (digits >> 4 & 7)
        self._second_end_us = end_us = after(self._second_end_us, (second - self._second) % 60 * 1_000_000)
        self._second = second
        return after(end_us, steps_left * -62_500 // (self._steps_per_s >> 4))

    def await_step(self) -> int:
        """If the crystal stops, the watchdog ends this."""
        subseconds = self._subseconds
        before = mem32[subseconds]
        while (steps_left := mem32[subseconds]) == before:
            pass
        self.step_ticks = self.ticks_us()
        if steps_left > self._steps_left:  # the next second has begun
            steps_left -= self._steps_per_s
        return after(self._second_end_us, steps_left * -62_500 // (self._steps_per_s >> 4))

    def sleep(self, duration_ms: int) -> None:
        lightsleep(duration_ms)
        self._rtc.wakeup(None)  # the timer would repeat

    def serial_write(self, data: bytes) -> None:
        sys.stdout.buffer.write(data)

    def battery_mv(self) -> int:
        """The battery feeds the chip directly, so the internal reference tells its voltage.

        `machine.ADC` would read a floating pin in its place on this chip.
        """
        clocks = mem32[stm.RCC + stm.RCC_AHB2ENR]
        supply_v: float = pyb.ADCAll(12, _INTERNAL_CHANNELS).read_vref()
        if not clocks & _ADC:  # unless the user's code has it, power the ADC down: it would draw current in sleep
            mem32[stm.RCC + stm.RCC_AHB2RSTR] |= _ADC
            mem32[stm.RCC + stm.RCC_AHB2RSTR] &= ~_ADC
            mem32[stm.RCC + stm.RCC_AHB2ENR] = clocks
        return int(1000 * supply_v)


def _refine_rtc() -> None:
    """Finer steps, read straight from the counters: their shadow copies are stale after sleep. Resets undo this."""
    mem32[stm.RTC + stm.RTC_WPR] = 0xCA
    mem32[stm.RTC + stm.RTC_WPR] = 0x53
    mem32[stm.RTC + stm.RTC_ISR] |= _INIT
    while not mem32[stm.RTC + stm.RTC_ISR] & _INITF:
        pass
    mem32[stm.RTC + stm.RTC_PRER] = _FINE_PRESCALERS & 0x7FFF  # the two prescalers need a write each
    mem32[stm.RTC + stm.RTC_PRER] = _FINE_PRESCALERS
    mem32[stm.RTC + stm.RTC_CR] |= _BYPSHAD
    mem32[stm.RTC + stm.RTC_ISR] &= ~_INIT
    mem32[stm.RTC + stm.RTC_WPR] = 0xFF
