"""The part of the `time` module that needs no call to the emulator, and `machine.idle`."""

import struct

from . import wire
from .link import Link

_MASK = (1 << 30) - 1
_HALF = 1 << 29


class Clock:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._deadline: int | None = None
        self._left_us = 0

    def ticks_us(self) -> int:
        return self._link.look() & _MASK

    def ticks_add(self, ticks: int, delta: int) -> int:
        if not -_HALF < delta < _HALF:
            raise OverflowError("ticks interval overflow")
        return (ticks + delta) & _MASK

    def ticks_diff(self, later: int, earlier: int) -> int:
        self._deadline = later
        self._left_us = ((later - earlier + _HALF) & _MASK) - _HALF
        return self._left_us

    def idle(self) -> None:
        link, deadline, self._deadline = self._link, self._deadline, None
        link.report_heap(wire.HEAP_LIVE)
        link.ask(wire.IDLE, 0, b"" if deadline is None else struct.pack(wire.WAIT, deadline & _MASK, self._left_us))
