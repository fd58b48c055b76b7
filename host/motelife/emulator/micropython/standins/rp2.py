"""The Raspberry Pi Pico."""

import vfs

from .flash import Flash
from .link import Link
from .peripherals import Machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BLOCK_BYTES = 4096
_BLOCKS = 352
_VSYS_PIN = 29


class Pico(Machine):
    PLATFORM = "rp2"
    NAME = "Raspberry Pi Pico with RP2040"
    HAS_USB_CONSOLE = True
    ROOT = "/"
    SELN, RSTN, IRQ = 17, 20, 21
    SPI_PINS = {"sck": 18, "mosi": 19, "miso": 16}  # noqa: RUF012
    LONGEST_WATCHDOG_MS = 8388

    def __init__(self, link: Link, reset_cause: int) -> None:
        super().__init__(link, reset_cause)
        self._peripheral_hz = 48_000_000

    def own_modules(self) -> "dict[str, object]":
        return {}

    def lightsleep(self, duration_ms: int) -> None:
        self._peripheral_hz = 125_000_000  # waking ties it to the system clock
        super().lightsleep(duration_ms)

    def reaches_radio(self, bus: int, pins: "dict[str, Any]") -> bool:
        return bus == 0 and {role: pin.name for role, pin in pins.items()} == self.SPI_PINS

    def peripheral_hz(self) -> int:
        return self._peripheral_hz

    def ADC(self, pin: "Any") -> "Adc":
        return Adc(self if getattr(pin, "name", pin) == _VSYS_PIN else None)


class Adc:
    def __init__(self, supplied: "Pico | None") -> None:
        self._supplied = supplied

    def read_u16(self) -> int:
        """Twelve bits of a third of the supply, against 3.3 V."""
        return min(4095, round(self._supplied.battery_mv() * 4096 / 9900)) << 4 if self._supplied else 0


class LittleFsFlash(Flash):
    """NOR flash as the rp2 port offers it."""

    def file_system(self, is_new: bool) -> object:
        if is_new:
            vfs.VfsLfs2.mkfs(self, progsize=256)
        return vfs.VfsLfs2(self, progsize=256)

    def readblocks(self, block: int, into: bytearray, offset: int = 0) -> None:
        self.read(block * _BLOCK_BYTES + offset, into)

    def writeblocks(self, block: int, data: bytes, offset: int) -> None:
        self.program(block * _BLOCK_BYTES + offset, data)

    def ioctl(self, request: int, block: int) -> int:
        if request == self.SYNC:
            self.sync()
        elif request == self.ERASE:
            self.erase(block * _BLOCK_BYTES, _BLOCK_BYTES)
        return {self.BLOCK_COUNT: _BLOCKS, self.BLOCK_SIZE: _BLOCK_BYTES}.get(request, 0)
