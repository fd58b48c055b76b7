"""The NUCLEO-L476RG. Its ticks stop in sleep, so it keeps time by the RTC. Asleep, it is deaf to serial."""

import sys

import stm
from machine import ADC, RTC, SPI, lightsleep
from stm import mem16, mem32

from motelife_firmware.boards.adapter import SPI_HZ, Adapter
from motelife_firmware.boards.fat_store import FatStore
from motelife_protocol.records import MASK

WATCHDOG_MS = 32_000  # it runs in sleep, and may be 5% short

_ON_CRYSTAL_MASK = 0x302  # RCC_BDCR: RTCSEL and LSERDY
_ON_CRYSTAL = 0x102
_INIT = 0x80  # RTC_ISR
_INITF = 0x40
_BYPSHAD = 0x20  # RTC_CR
_FINE_PRESCALERS = 3 << 16 | 8191  # steps of 122 µs, where the port's are 3.9 ms
_ADC = 1 << 13  # RCC_AHB2ENR and RCC_AHB2RSTR
_VREFINT_CAL = 0x1FFF75AA  # the factory's 12-bit reading of the internal reference, on a 3.0 V supply


class Nucleo(Adapter, FatStore):
    longest_sleep_ms = 28_000

    def __init__(self) -> None:
        spi = SPI(1, baudrate=SPI_HZ, polarity=0, phase=0)
        Adapter.__init__(self, WATCHDOG_MS, spi, seln="D10", rstn="D7", irq="D9")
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
        self._second = self._second_us = 0
        FatStore.__init__(self)

    def slow_us(self) -> int:
        """Must be called at least once an hour."""
        while True:
            steps_left: int = mem32[self._subseconds]
            digits: int = mem32[self._time]
            if steps_left == mem32[self._subseconds]:  # else the two may be of different seconds
                break
        second = (digits >> 12 & 7) * 600 + (digits >> 8 & 15) * 60 + (digits >> 4 & 7) * 10 + (digits & 15)
        self._second_us = (self._second_us + (second - self._second) % 3600 * 1_000_000) & MASK
        self._second = second
        steps = self._steps_per_s - 1 - steps_left
        return (self._second_us + steps * 62_500 // (self._steps_per_s >> 4)) & MASK

    def await_step(self) -> None:
        """If the crystal stops, the watchdog ends this."""
        subseconds = self._subseconds
        before = mem32[subseconds]
        while mem32[subseconds] == before:
            pass

    def sleep(self, duration_ms: int) -> None:
        lightsleep(max(1, duration_ms))
        self._rtc.wakeup(None)  # the timer would repeat

    def serial_write(self, data: bytes) -> None:
        sys.stdout.buffer.write(data)

    def battery_mv(self) -> int:
        """The battery feeds the chip directly, so the internal reference tells its voltage."""
        clocks = mem32[stm.RCC + stm.RCC_AHB2ENR]
        reference = ADC(ADC.CORE_VREF).read_u16()
        if not clocks & _ADC:  # unless the user's code has it, power the ADC down: it would draw current in sleep
            mem32[stm.RCC + stm.RCC_AHB2RSTR] |= _ADC
            mem32[stm.RCC + stm.RCC_AHB2RSTR] &= ~_ADC
            mem32[stm.RCC + stm.RCC_AHB2ENR] = clocks
        calibration: int = mem16[_VREFINT_CAL]
        return 48_000 * calibration // reference if reference else 0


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
