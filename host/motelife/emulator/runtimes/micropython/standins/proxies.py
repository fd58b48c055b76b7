"""The board's peripherals, as handles on those in the emulator. The most frequent calls have short cuts."""

import json
import struct

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WITHOUT_RESULT = ("collect", "feed", "init", "wakeup")
_WAITS = ("lightsleep", "sleep", "sleep_ms", "sleep_us")


class Remote:
    def __init__(self, link: Link, handle: int, name: str = "") -> None:
        self._link, self._handle, self._name = link, handle, name

    def __getattr__(self, name: str) -> "Any":
        """Fetches an attribute and keeps it, since peripherals have only constants and methods."""
        value = self._decode(self._link.ask(wire.GET, self._handle, name.encode()), name)
        setattr(self, name, value)
        return value

    def __call__(self, *arguments: object, **options: object) -> "Any":
        link, data = self._link, b""
        if arguments or options:
            keywords = {name: _encode(value) for name, value in options.items()}
            data = json.dumps(([_encode(value) for value in arguments], keywords)).encode()
        if self._name in _WITHOUT_RESULT:
            return link.post(wire.INVOKE, self._handle, data)
        if self._name in _WAITS:
            link.report_heap(wire.HEAP_LIVE)
        elif self._name == "WDT":  # the firmware starts it straight after its imports
            link.report_heap(wire.HEAP_IMPORTED)
        link.count_look()
        return self._decode(link.ask(wire.INVOKE, self._handle, data), "")

    def __getitem__(self, key: int) -> "Any":
        return self.get_item(key)

    def __setitem__(self, key: int, value: int) -> None:
        self.set_item(key, value)

    def _decode(self, result: bytes, name: str) -> "Any":
        value = json.loads(result) if result else None
        if isinstance(value, dict):
            return _PROXIES.get(value["kind"], Remote)(self._link, value["handle"], name)
        return value


def _encode(value: object) -> object:
    return {"handle": value._handle} if isinstance(value, Remote) else value


class Pin(Remote):
    def __call__(self, level: "int | None" = None) -> "int | None":  # type: ignore[override]
        link = self._link
        if level is not None:
            link.post(wire.SET_PIN, self._handle << 1 | bool(level))
            return None
        if not self.is_irq:
            return super().__call__()  # type: ignore[no-any-return]
        link.look()
        return link.flags & wire.IRQ_HIGH

    value = __call__

    def irq(self, handler: "Callable[[Pin], object] | None" = None, *arguments: object, **options: object) -> None:
        if handler and self.is_irq:
            self._link.handler = lambda: handler(self)
        attach = self._decode(self._link.ask(wire.GET, self._handle, b"irq"), "")
        attach({"handle": None} if handler else None, *arguments, **options)


class Spi(Remote):
    def write(self, data: bytes) -> None:
        self._link.post(wire.SPI_WRITE, self._handle, data)

    def readinto(self, into: bytearray, write: int = 0) -> None:
        self.write_readinto(bytes((write,)) * len(into), into)

    def write_readinto(self, data: bytes, into: bytearray) -> None:
        if len(data) != len(into):
            raise ValueError("buffers must be the same length")
        into[:] = self._link.ask(wire.SPI_EXCHANGE, self._handle, data)


class Stm(Remote):
    """The `stm` module. The same object serves as its `mem32`."""

    def __getitem__(self, address: int) -> int:
        self._link.count_look()
        return int.from_bytes(self._link.ask(wire.READ_MEM32, 0, struct.pack("<I", address)), "little")


_PROXIES = {"Pin": Pin, "SPI": Spi, "Stm": Stm}
