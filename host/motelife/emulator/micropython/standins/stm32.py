"""The NUCLEO-L476RG, with the registers of its RTC and clocks."""

import vfs

from . import wire
from .flash import Flash
from .link import Link
from .peripherals import Machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, BinaryIO

_SECTOR_BYTES = 512
_PAGE_BYTES = 2048
_SECTORS = 1024

_WUTE = 1 << 10  # RTC_CR
_BYPSHAD = 1 << 5
_INIT = 1 << 7  # RTC_ISR
_INITF = 1 << 6
_PORT_PRESCALERS = 127 << 16 | 255
_ADC = 1 << 13  # RCC_AHB2ENR
_VREFINT_CAL = 0x1FFF75AA
_VREFINT_AT_3V = 1655
_SPIN_READS = 4


class Stm:
    """The `stm` module. Write protection, initialisation mode and stale shadow registers act as on the chip."""

    RTC = 0x40002800
    RTC_TR, RTC_CR, RTC_ISR, RTC_PRER, RTC_WPR, RTC_SSR = 0x00, 0x08, 0x0C, 0x10, 0x24, 0x28
    RCC = 0x40021000
    RCC_AHB2RSTR, RCC_AHB2ENR, RCC_BDCR = 0x2C, 0x4C, 0x90

    def __init__(self, link: Link, finest_step_us: float) -> None:
        self.mem32 = self
        self.mem16 = {_VREFINT_CAL: _VREFINT_AT_3V}
        self.rtc = {self.RTC_CR: 0, self.RTC_ISR: 0, self.RTC_PRER: _PORT_PRESCALERS, self.RTC_WPR: 0}
        self.rcc = {self.RCC_AHB2RSTR: 0, self.RCC_AHB2ENR: 0, self.RCC_BDCR: 0x8103}
        self.slept_at_us: float | None = None
        self._link = link
        self._finest_step_us = finest_step_us
        self._reads = self._reads_at_call = 0

    def __getitem__(self, address: int) -> int:
        offset = address - self.RTC
        if offset == self.RTC_SSR:
            return self._steps_left()
        self._reads = 0
        if offset == self.RTC_TR:
            second = int(self._counted_us() // 1e6)
            return int(f"{second // 3600 % 24:02d}{second // 60 % 60:02d}{second % 60:02d}", 16)
        return self.rtc[offset] if offset in self.rtc else self.rcc[address - self.RCC]

    def __setitem__(self, address: int, value: int) -> None:
        rtc, offset = self.rtc, address - self.RTC
        if offset not in rtc:
            self.rcc[address - self.RCC] = value
        elif offset == self.RTC_WPR:
            rtc[offset] = (rtc[offset] << 8 | value) & 0xFFFF
        elif rtc[self.RTC_WPR] != 0xCA53:
            pass
        elif offset == self.RTC_ISR:
            rtc[offset] = _INIT | _INITF if value & _INIT else 0
        elif offset == self.RTC_CR or self._takes_prescalers(value):
            rtc[offset] = value

    def _takes_prescalers(self, value: int) -> bool:
        """A profile with coarse steps stands for a board on which finer ones do not take."""
        return bool(self.rtc[self.RTC_ISR] & _INITF) and 1e6 / ((value & 0x7FFF) + 1) > self._finest_step_us / 2

    def _counted_us(self) -> float:
        self._link.poll()
        is_stale = self.slept_at_us is not None and not self.rtc[self.RTC_CR] & _BYPSHAD
        return self.slept_at_us if is_stale else self._link.crystal_us  # type: ignore[return-value]

    def _steps_left(self) -> int:
        """A program that reads nothing else, again and again, is waiting for the next step."""
        link = self._link
        steps_per_s = (self.rtc[self.RTC_PRER] & 0x7FFF) + 1
        step_us = 1e6 / steps_per_s
        counted_us = self._counted_us()
        self._reads = self._reads + 1 if self._reads_at_call == link.calls else 1
        self._reads_at_call = link.calls
        if self._reads >= _SPIN_READS:
            link.wait(wire.PAUSE_EXACTLY, int(step_us - link.crystal_us % step_us) + 1)
            self.slept_at_us = None
            counted_us = link.crystal_us
        return steps_per_s - 1 - int(counted_us % 1e6 // step_us)


class Nucleo(Machine):
    PLATFORM = "pyboard"
    NAME = "NUCLEO-L476RG with STM32L476RG"
    HAS_USB_CONSOLE = False
    ROOT = "/flash"
    SELN, RSTN, IRQ = "D10", "D7", "D9"
    LONGEST_WATCHDOG_MS = 32_760

    def __init__(self, link: Link, reset_cause: int, finest_step_us: float) -> None:
        super().__init__(link, reset_cause)
        self.stm = Stm(link, finest_step_us)
        self.ADC = type("ADC", (Adc,), {"nucleo": self})

    def own_modules(self) -> "dict[str, object]":
        return {"stm": self.stm, "pyb": Pyb()}

    def lightsleep(self, duration_ms: int) -> None:
        self.link.poll()
        self.stm.slept_at_us = self.link.crystal_us
        self.stm.rtc[Stm.RTC_CR] |= _WUTE
        super().lightsleep(duration_ms)

    def reaches_radio(self, bus: int, pins: "dict[str, Any]") -> bool:
        return bus == 1 and not pins

    def peripheral_hz(self) -> int:
        return 80_000_000

    def RTC(self) -> "Rtc":
        return Rtc(self.stm)


class Rtc:
    def __init__(self, stm: Stm) -> None:
        self._registers = stm.rtc

    def init(self) -> None:
        """The calendar is left where it is, so that a short run can meet any time of day."""
        self._registers[Stm.RTC_PRER] = _PORT_PRESCALERS

    def wakeup(self, timeout_ms: "int | None") -> None:
        self._registers[Stm.RTC_CR] = self._registers[Stm.RTC_CR] & ~_WUTE | (0 if timeout_ms is None else _WUTE)


class Adc:
    CORE_VREF = 0x100

    nucleo: Nucleo

    def __init__(self, channel: object) -> None:
        self._channel = channel
        self.nucleo.stm.rcc[Stm.RCC_AHB2ENR] |= _ADC

    def read_u16(self) -> int:
        if self._channel != self.CORE_VREF:
            return 0
        return round(_VREFINT_AT_3V * 3000 / self.nucleo.battery_mv()) << 4


class Pyb:
    def usb_mode(self, mode: "str | None") -> None:
        """The emulated board has no native USB to turn off."""


class FatFlash(Flash):
    """The stm32 port's block device. It caches one page of four sectors, and erases that page to write it back."""

    def __init__(self, image: "BinaryIO") -> None:
        super().__init__(image)
        self._page = bytearray(_PAGE_BYTES)
        self._dirty_address = -1

    def file_system(self, is_new: bool) -> object:
        if is_new:
            vfs.VfsFat.mkfs(self)
        return vfs.VfsFat(self)

    def readblocks(self, sector: int, into: bytearray) -> None:
        for at in range(0, len(into), _SECTOR_BYTES):
            address = sector * _SECTOR_BYTES + at
            offset = address % _PAGE_BYTES
            if address - offset == self._dirty_address:
                into[at : at + _SECTOR_BYTES] = self._page[offset : offset + _SECTOR_BYTES]
            else:
                self.read(address, memoryview(into)[at : at + _SECTOR_BYTES])

    def writeblocks(self, sector: int, data: bytes) -> None:
        for at in range(0, len(data), _SECTOR_BYTES):
            address = sector * _SECTOR_BYTES + at
            offset = address % _PAGE_BYTES
            if address - offset != self._dirty_address:
                self._write_back()
                self._dirty_address = address - offset
                self.read(self._dirty_address, self._page)
            self._page[offset : offset + _SECTOR_BYTES] = data[at : at + _SECTOR_BYTES]

    def ioctl(self, request: int, _: int) -> int:
        if request == self.SYNC:
            self.sync()
        return {self.BLOCK_COUNT: _SECTORS, self.BLOCK_SIZE: _SECTOR_BYTES}.get(request, 0)

    def sync(self) -> None:
        self._write_back()
        super().sync()

    def _write_back(self) -> None:
        address, self._dirty_address = self._dirty_address, -1
        if address >= 0:
            self.erase(address, _PAGE_BYTES)
            self.program(address, self._page)
