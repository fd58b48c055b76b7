"""Enough of a board's REPL for mpremote: raw mode with its paste protocol, and a friendly mode that only prompts."""

from . import wire
from .console import Console, TextStream
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_RAW, _FRIENDLY, _INTERRUPT, _END, _PASTE = b"\x01", b"\x02", b"\x03", b"\x04", b"\x05"
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_PROMPT = b"\r\n>>> "
_WINDOW_BYTES = 128
_MAX_SOURCE_BYTES = 65_536


class Repl:
    def __init__(self, link: Link, console: Console, kbd_intr: "Callable[[int], None]") -> None:
        self._kbd_intr = kbd_intr
        self._link = link
        self._console = console
        self._names: dict[str, object] = {"__name__": "__main__"}

    def run(self, source: "str | bytes") -> "BaseException | None":
        """Runs code with Ctrl-C enabled, and returns what it raised. At the prompt Ctrl-C is disabled."""
        outcome = None
        try:
            self._kbd_intr(_INTERRUPT[0])
            exec(source, self._names)
        except BaseException as error:
            outcome = error
        while True:
            try:
                self._kbd_intr(-1)
                return outcome
            except KeyboardInterrupt as error:  # in code whose time had yet to be charged
                outcome = error

    def report(self, error: BaseException) -> str:
        traceback = self._link.traceback(error)
        TextStream(self._console).write(traceback)
        return traceback

    def serve(self, is_raw: bool) -> None:
        """Serves the REPL until a reset."""
        console = self._console
        self._link.post(wire.AT_REPL, is_raw)
        console.write(_RAW_BANNER if is_raw else _PROMPT)
        source = bytearray()
        while True:
            char = console.read(1)
            if char == _RAW and is_raw and source == _PASTE + b"A":
                self._execute(self._take_paste())
            elif char == _RAW:
                is_raw = True
                self._link.post(wire.AT_REPL, is_raw)
                console.write(b"\r\n" + _RAW_BANNER)
            elif char == _END and not source:
                console.write(b"OK\r\nMPY: soft reboot\r\n" if is_raw else b"\r\nMPY: soft reboot\r\n")
                self._link.ask(wire.SOFT_RESET, is_raw)
            elif char == _END and is_raw:
                console.write(b"OK")
                self._execute(source)
            elif char == _FRIENDLY or (char in (_INTERRUPT, b"\r") and not is_raw):
                is_raw = False
                console.write(_PROMPT)
            elif char != _INTERRUPT:
                source.extend(char if len(source) < _MAX_SOURCE_BYTES else b"")
                continue
            source = bytearray()

    def _take_paste(self) -> bytearray:
        console = self._console
        console.write(b"R\x01" + _WINDOW_BYTES.to_bytes(2, "little") + b"\x01")
        source = bytearray()
        while len(source) < _MAX_SOURCE_BYTES:
            char = console.read(1)
            if char in (_END, _INTERRUPT):
                console.write(_END)
                return source if char == _END else bytearray(b"raise KeyboardInterrupt")
            source.extend(char)
            if len(source) % _WINDOW_BYTES == 0:
                console.write(b"\x01")
        console.write(_END)
        return bytearray(b"raise MemoryError")

    def _execute(self, source: bytearray) -> None:
        error = self.run(bytes(source))
        self._console.write(_END)
        if error:
            self.report(error)
        self._console.write(_END + b">")
