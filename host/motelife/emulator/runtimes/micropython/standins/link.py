"""The process's end of the pipe to the emulator. It batches calls without a result until it needs the board's state."""

import builtins
import gc
import io
import struct
import sys

from . import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_MAX_BATCH_BYTES = 4096
_FREE_LOOKS = 8  # reads of the state with no opcode counted between them; one metered statement makes fewer
_LOOK_OPCODES = 10  # charged for each read beyond those


class Link:
    """Sends calls and holds the board's last state. The twins (../twins.py) add their opcodes to its `count`."""

    def __init__(self, pipe: int) -> None:
        self.count = 0  # opcodes since the last call
        self.flags = 0
        self.input = b""  # what waited at the console when the state was taken
        self.taken = 0  # of those bytes
        self.handlers: dict[int, Callable[[], object]] = {}  # by their pins' handles
        self.remotes: dict[int, Any] = {}  # by their handles
        self.is_prompt = False  # it batches nothing, so that an error shows at the line that caused it
        self._ticks = self._ticks_per_opcode = 0.0
        self._valid_opcodes = 0
        self._batch = b""
        self._text = bytearray()
        self._looked_at = self._free_looks = 0
        self._read, self._write = sys.stdin.buffer.read, open(pipe, "wb").write  # noqa: SIM115

    def post(self, call: int, number: int = 0, data: "bytes | bytearray | memoryview" = b"") -> None:
        self._append(call, number, data)
        if self.is_prompt or len(self._batch) > _MAX_BATCH_BYTES:
            self.catch_up()

    def ask(self, call: int, number: int = 0, data: "bytes | bytearray | memoryview" = b"") -> bytes:
        self._append(call, number, data)
        while True:
            self._write(struct.pack(wire.BATCH, len(self._batch), self.taken) + self._batch)
            self._batch = b""
            state = self._read(wire.STATE_BYTES)
            if len(state) < wire.STATE_BYTES:
                raise SystemExit  # the emulator has gone
            self._ticks, self._ticks_per_opcode, self._valid_opcodes, self.flags, outcome, waiting, length = (
                struct.unpack(wire.STATE, state)
            )
            self.input, self.taken = self._read(waiting) if waiting else b"", 0
            result = self._read(length) if length else b""
            if outcome == wire.RETURNED:
                return result
            if outcome == wire.RAISED:
                name, _, message = result.decode().partition(" ")
                if name == "OSError" and message.isdigit():
                    raise OSError(int(message))
                raise getattr(builtins, name)(message) if message else getattr(builtins, name)
            self.handlers[int(result)]()
            self._append(wire.HANDLED, 0, b"")

    def catch_up(self) -> None:
        self.ask(wire.CATCH_UP)

    def watch(self, opcodes: int) -> None:
        """For the twins of the user's code."""
        self.count += opcodes
        if self.count >= self._valid_opcodes:
            self.catch_up()

    def traceback(self, error: BaseException) -> str:
        text = io.StringIO()
        sys.print_exception(error, text)  # type: ignore[attr-defined]
        return self.ask(wire.TRACEBACK, 0, text.getvalue().encode()).decode()

    def write_console(self, data: "bytes | bytearray | memoryview") -> None:
        """Gathers output, and sends it at the end of a line."""
        self._text.extend(data)
        self._valid_opcodes = 0
        if (data and data[-1] == 10) or len(self._text) > _MAX_BATCH_BYTES:
            self.catch_up()

    def count_look(self) -> None:
        """Charges time for repeated reads of the state, or a busy loop in code without a twin would never end."""
        self._free_looks = self._free_looks + 1 if self.count == self._looked_at else 0
        if self._free_looks > _FREE_LOOKS:
            self.count += _LOOK_OPCODES
        self._looked_at = self.count

    def look(self) -> int:
        """Bring the state up to date, and return the ticks."""
        self.count_look()
        if self.count >= self._valid_opcodes:
            self.catch_up()
        return int(self._ticks + self.count * self._ticks_per_opcode)

    def report_heap(self, call: int) -> None:
        if self.flags & wire.HEAP:
            self.catch_up()  # so that the batch is not counted
            gc.collect()
            self.post(call, gc.mem_alloc())  # type: ignore[attr-defined]

    def _append(self, call: int, number: int, data: "bytes | bytearray | memoryview") -> None:
        count = self.count
        if self._text:
            self._batch += struct.pack(wire.CALL, wire.WRITE_CONSOLE, count, 0, len(self._text)) + self._text
            self._text, count = bytearray(), 0
        self._batch += struct.pack(wire.CALL, call, count, number, len(data)) + data
        self.count = self._valid_opcodes = self._looked_at = 0
