"""A board's console: standard input and output, and `select.poll` on them."""

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Console:
    """The binary streams. As on a board, a read blocks until it is full."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def is_ready(self, event: int) -> bool:
        link = self._link
        if event == Poll.POLLOUT or link.taken < len(link.input):
            return True
        if link.taken:  # there may be more than the state had room for
            link.catch_up()
        link.look()
        return bool(link.input)

    def read(self, size: int) -> bytes:
        link, data = self._link, b""
        while len(data) < size:
            if link.taken == len(link.input):
                link.ask(wire.AWAIT_INPUT)
            piece = link.input[link.taken : link.taken + size - len(data)]
            link.taken += len(piece)
            data += piece
        return data

    def readinto(self, into: bytearray, size: "int | None" = None) -> int:
        data = self.read(len(into) if size is None else min(size, len(into)))
        into[: len(data)] = data
        return len(data)

    def write(self, data: "bytes | bytearray") -> int:
        self._link.write_console(data)
        return len(data)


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
    """`select.poll` for one stream, without waiting."""

    POLLIN = 1
    POLLOUT = 4

    def register(self, stream: "Any", event: int = POLLIN) -> None:
        if not isinstance(stream, TextStream):
            raise NotImplementedError("an emulated board polls only its console; a UART has any() and timeouts")
        self._stream, self._event = stream, event

    def ipoll(self, timeout_ms: int) -> "list[tuple[Any, int]]":
        if timeout_ms:
            raise NotImplementedError("an emulated board polls only without waiting")
        return [(self._stream, self._event)] if self._stream.buffer.is_ready(self._event) else []

    poll = ipoll
