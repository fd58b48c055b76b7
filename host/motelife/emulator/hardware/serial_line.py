"""A board's console, between the board and whoever plays the host."""

import math
from collections.abc import Callable
from heapq import heappop, heappush

from motelife.emulator.hardware.timeline import Timeline
from motelife.model.figures import Board

_PIECE_BYTES = 64
_UART_BUFFER_BYTES = 260
_MAX_BYTES = 65_536  # what the host's side holds, in each direction


class SerialLine:
    """Bytes reach the board at the line's pace. `arrive` returns what it keeps of a piece; None if it is deaf."""

    def __init__(self, timeline: Timeline, profile: Board, arrive: Callable[[bytes], bytes | None]) -> None:
        self.byte_us = 1e6 / profile.serial_bytes_per_s
        self.received = bytearray()  # what the board has yet to read
        self.unread_since_us = 0.0
        self.awaited = False  # the board does nothing but wait for input
        self.due_us = [math.inf]  # a heap of the moments at which bytes arrive, at either end
        self.on_output: Callable[[], None] = lambda: None
        self.held_open = False  # stands for a host that keeps the line busy until a deaf board notices
        self._timeline = timeline
        self._arrive = arrive
        # A UART drops what its buffer cannot hold, where USB makes the host wait.
        self._capacity = _UART_BUFFER_BYTES if profile.deaf_in_sleep else _MAX_BYTES
        self._free_us = 0.0
        self._missed = b""
        self._output = bytearray()
        self._unsent = bytearray()

    def host_write(self, data: bytes) -> None:
        now_us = self._timeline.now_us
        for start in range(0, len(data), _PIECE_BYTES):
            if self._free_us - now_us > _MAX_BYTES * self.byte_us:
                return
            piece = data[start : start + _PIECE_BYTES]
            self._free_us = max(self._free_us, now_us) + len(piece) * self.byte_us
            self._timeline.at(self._free_us, self._deliver, piece)
            heappush(self.due_us, self._free_us)

    def host_read(self) -> bytes:
        data = bytes(self._output)
        self._output.clear()
        return data

    def board_write(self, data: bytes | bytearray | memoryview, done_us: float) -> bool:
        """Bytes written one by one reach the host together, at a line's end or a `flush`. True if they now do."""
        self._unsent += data
        return self._unsent.endswith(b"\n") and self.flush(done_us)

    def flush(self, done_us: float) -> bool:
        if not self._unsent:
            return False
        done_us = max(done_us, self._timeline.now_us)
        self._timeline.at(done_us, self._emit, bytes(self._unsent))
        heappush(self.due_us, done_us)
        self._unsent.clear()
        return True

    def _deliver(self, piece: bytes) -> None:
        heappop(self.due_us)
        if (kept := self._arrive(piece)) is None:
            self._missed = piece
            return
        if not self.received:
            self.unread_since_us = self._timeline.now_us
        self.received += kept[: self._capacity - len(self.received)]

    def overhear(self, duration_us: float) -> None:
        """A board that was deaf has been awake this long. Pieces are coarse, so it gets a part of the one it missed."""
        if self._free_us > self._timeline.now_us:
            self.received += self._missed[-1 - int(duration_us / self.byte_us) :]
        self._missed = b""

    def _emit(self, data: bytes) -> None:
        heappop(self.due_us)
        self._output += data
        del self._output[:-_MAX_BYTES]
        self.on_output()
