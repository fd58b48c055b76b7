"""The board's peripherals, as handles on those in the emulator. The most frequent calls have short cuts."""

import io
import json
import struct
from array import array

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WITHOUT_RESULT = ("collect", "feed", "wakeup")
_ONE_EACH = ("Pin", "SPI", "I2C", "UART")  # a board has one object for each pin or bus, and collects any other
_WAITS = ("lightsleep", "sleep", "sleep_ms", "sleep_us")


class Remote:
    def __init__(self, link: Link, handle: int, name: str = "") -> None:
        self._link, self._handle, self._name = link, handle, name

    def __getattr__(self, name: str) -> "Any":
        """Fetches an attribute and keeps it, since peripherals have only constants and methods."""
        value = self._fetch(name)
        setattr(self, name, value)
        return value

    def __call__(self, *arguments: object, **options: object) -> "Any":
        link, data = self._link, b""
        if arguments or options:
            keywords = {name: _encode(value) for name, value in options.items()}
            data = json.dumps(([_encode(value) for value in arguments], keywords)).encode()
        if self._name in _WITHOUT_RESULT or self._name == "Spi.init":
            return link.post(wire.INVOKE, self._handle, data)
        if self._name in _WAITS:
            link.report_heap(wire.HEAP_LIVE)
        elif self._name == "WDT":  # the firmware starts it straight after its imports
            link.report_heap(wire.HEAP_IMPORTED)
        link.count_look()
        value = _loaded(link.ask(wire.INVOKE, self._handle, data))
        if isinstance(value, dict) and "filled" in value:
            io.BytesIO(bytes.fromhex(value["hex"])).readinto(arguments[value["filled"]])  # type: ignore[arg-type]
            value = value["value"]
        return self._decode(value, "")

    def __getitem__(self, key: int) -> "Any":
        return self.get_item(key)

    def __setitem__(self, key: int, value: int) -> None:
        self.set_item(key, value)

    def _fetch(self, name: str) -> "Any":
        value = _loaded(self._link.ask(wire.GET, self._handle, name.encode()))
        return self._decode(value, "Spi.init" if name == "init" and isinstance(self, Spi) else name)

    def _decode(self, value: "Any", name: str) -> "Any":
        if not isinstance(value, dict):
            return value
        if "hex" in value:
            return bytes.fromhex(value["hex"])
        remotes, handle = self._link.remotes, value["handle"]
        remote = remotes.get(handle) or _PROXIES.get(value["kind"], Remote)(self._link, handle, name)
        if value["kind"] in _ONE_EACH:
            remotes[handle] = remote
        return remote


def _loaded(result: bytes) -> "Any":
    return json.loads(result) if result else None


def _encode(value: object) -> object:
    if isinstance(value, Remote):
        return {"handle": value._handle}
    if isinstance(value, (bytes, bytearray, memoryview, array)):
        return {"hex": bytes(value).hex(), "is_fixed": isinstance(value, bytes)}
    if isinstance(value, (list, tuple)):
        return [_encode(item) for item in value]
    if value is None or isinstance(value, (bool, int, float, str, dict)):
        return value
    return repr(value)  # for the peripheral to refuse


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
        if handler:
            self._link.handlers[self._handle] = lambda: self._run(handler)
        self._fetch("irq")({"handler": self._handle} if handler else None, *arguments, **options)

    def _run(self, handler: "Callable[[Pin], object]") -> None:
        """What a sensor's handler raises does not reach the code that it broke into."""
        try:
            handler(self)
        except Exception as error:
            if self.is_irq:
                raise
            self._link.remotes[0].watch.fail_in_handler(self._link.traceback(error))


class Spi(Remote):
    def write(self, data: bytes) -> None:
        self._link.post(wire.SPI_WRITE, self._handle, _buffer(data))

    def readinto(self, into: bytearray, write: int = 0) -> None:
        self._exchange(bytes((write & 255,)) * len(bytes(into)), into, True)

    def write_readinto(self, data: bytes, into: bytearray) -> None:
        if len(_buffer(data)) != len(bytes(into)):
            raise ValueError("buffers must be the same length")
        self._exchange(_buffer(data), into, False)

    def _exchange(self, data: bytes, into: bytearray, only_reads: bool) -> None:
        io.BytesIO(self._link.ask(wire.SPI_EXCHANGE, self._handle << 1 | only_reads, data)).readinto(into)


def _buffer(data: bytes) -> bytes:
    """The bytes of any buffer, and a TypeError for anything else."""
    return b"" + data


class Stm(Remote):
    """The `stm` module. The same object serves as its `mem32`."""

    def __getitem__(self, address: int) -> int:
        self._link.count_look()
        return int.from_bytes(self._link.ask(wire.READ_MEM32, 0, struct.pack("<I", address)), "little")


_PROXIES = {"Pin": Pin, "SPI": Spi, "Stm": Stm}
