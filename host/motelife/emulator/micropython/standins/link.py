"""The process's end of the pipe to the emulator. Calls without a result wait here until the board's state is needed."""

import gc
import struct
import sys

from . import wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

TICKS_MASK = (1 << 30) - 1
_MAX_BATCH_BYTES = 4096
_IDLE_POLLS = 1000
_IDLE_STEP_US = 100


class Link:
    def __init__(self, pipe: int) -> None:
        self.ticks_us = 0  # unlike the board's, these do not wrap
        self.crystal_us = 0.0
        self.attention = 0
        self.calls = 0  # while this stands still, so does the time
        self.polled = 0  # RADIO and SERIAL, if the program has looked at them
        self.after_wait: Callable[[], None] = lambda: None
        self._batch = b""
        self._text = bytearray()
        self._idle_polls = 0
        self._read, self._write = sys.stdin.buffer.read, open(pipe, "wb").write  # noqa: SIM115
        self._take_state()

    def post(self, call: int, number: int = 0, data: "bytes | bytearray" = b"") -> None:
        self._post_text()
        self._append(call, number, data)
        if len(self._batch) > _MAX_BATCH_BYTES:
            self._exchange()

    def write_serial(self, data: bytes) -> None:
        """Bytes written one by one reach the emulator as the line that they form."""
        self._text.extend(data)
        if data.endswith(b"\n") or len(self._text) > _MAX_BATCH_BYTES:
            self._post_text()

    def ask(self, call: int, number: int = 0, data: "bytes | bytearray" = b"") -> bytes:
        self._post_text()
        self._append(call, number, data)
        return self._exchange()

    def wait(self, call: int, number: int) -> None:
        if self.attention & wire.HEAP:
            self._post_text()
            self._exchange()  # so that the batch is not counted
            self.report_heap(wire.HEAP_LIVE)
        self.ask(call, number)
        self.after_wait()

    def pause(self, duration_us: int, wake_on: int = 0) -> None:
        self.wait(wire.PAUSE, min(duration_us, TICKS_MASK) << 2 | wake_on)

    def poll(self, what: int = 0) -> None:
        """Bring the state up to date. A program that does nothing but poll is moved on in small steps."""
        self.polled |= what
        self._idle_polls += 1
        if self._idle_polls > _IDLE_POLLS:
            self.pause(_IDLE_STEP_US)
            self._idle_polls = _IDLE_POLLS - 4
        elif self._batch or self._text:
            self._post_text()
            self._exchange()

    def report_heap(self, call: int) -> None:
        gc.collect()
        self.post(call, gc.mem_alloc())  # type: ignore[attr-defined]

    def _append(self, call: int, number: int, data: "bytes | bytearray") -> None:
        self._batch += struct.pack(wire.CALL, call, number, len(data)) + data
        self.calls += 1
        self._idle_polls = 0

    def _post_text(self) -> None:
        if self._text:
            text, self._text = self._text, bytearray()
            self.post(wire.SERIAL_WRITE, 0, text)

    def _exchange(self) -> bytes:
        self._write(struct.pack(wire.BATCH, len(self._batch)) + self._batch)
        self._batch = b""
        return self._take_state()

    def _take_state(self) -> bytes:
        state = self._read(wire.STATE_BYTES)
        if len(state) < wire.STATE_BYTES:
            raise SystemExit  # the emulator has gone
        ticks_us, self.crystal_us, self.attention, length = struct.unpack(wire.STATE, state)
        self.ticks_us += (ticks_us - self.ticks_us) & TICKS_MASK
        return self._read(length) if length else b""
