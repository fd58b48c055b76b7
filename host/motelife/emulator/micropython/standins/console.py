"""A board's console: standard input and output, `select.poll` on them, and Ctrl-C."""

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_IDLE_US = 1_000_000
_BUFFER_BYTES = 512


class Console:
    """The binary streams. As on a board, a read blocks until it is full."""

    def __init__(self, link: Link, is_usb: bool, unread: bytes) -> None:
        self.unread = unread
        self._link = link
        self._is_usb = is_usb
        self._interrupt = b""
        link.after_wait = self._look_for_interrupt

    def kbd_intr(self, char: int) -> None:
        self._interrupt = bytes((char,)) if char >= 0 else b""

    def is_ready(self, event: int) -> bool:
        if event == Poll.POLLOUT or self.unread:
            return True
        self._link.poll(wire.SERIAL)
        self._receive()
        return bool(self.unread)

    def read(self, size: int) -> bytes:
        while len(self.unread) < size:
            if not self._link.attention & wire.SERIAL:
                self._link.pause(_IDLE_US, wire.SERIAL)
            self._receive()
        data, self.unread = self.unread[:size], self.unread[size:]
        return data

    def readinto(self, into: bytearray) -> int:
        into[:] = self.read(len(into))
        return len(into)

    def write(self, data: "bytes | bytearray") -> int:
        self._link.write_serial(bytes(data))
        return len(data)

    def _look_for_interrupt(self) -> None:
        if self._interrupt:
            self._receive()

    def _receive(self) -> None:
        if not self._link.attention & wire.SERIAL:
            return
        data = self._link.ask(wire.SERIAL_READ)
        interrupted = self._interrupt and self._interrupt in data
        if interrupted and self._is_usb:  # there it also empties the buffer
            self.unread, data = b"", data.rsplit(self._interrupt, 1)[1]
        elif interrupted:
            data = data.replace(self._interrupt, b"")
        self.unread = (self.unread + data)[: 2 * _BUFFER_BYTES]
        if interrupted:
            raise KeyboardInterrupt


class TextStream:
    """`sys.stdin` and `sys.stdout`, which translate line ends."""

    def __init__(self, console: Console) -> None:
        self.buffer = console

    def read(self, size: int) -> str:
        return self.buffer.read(size).replace(b"\r", b"\n").decode()

    def write(self, text: "str | bytes") -> int:
        self.buffer.write((text.encode() if isinstance(text, str) else text).replace(b"\n", b"\r\n"))
        return len(text)


class Poll:
    """For one stream, without waiting."""

    POLLIN = 1
    POLLOUT = 4

    def register(self, stream: "Any", event: int) -> None:
        self._stream, self._event = stream, event

    def ipoll(self, timeout_ms: int) -> "list[tuple[Any, int]]":
        if timeout_ms:
            raise NotImplementedError("an emulated board polls only without waiting")
        return [(self._stream, self._event)] if self._stream.buffer.is_ready(self._event) else []

    poll = ipoll
