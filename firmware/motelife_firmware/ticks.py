"""Arithmetic on times that wrap at 2^30, as MicroPython's ticks do. A plain sum could pass 2^30, and so allocate."""

import time as port_time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

NEVER_MS = 1 << 19  # longer than any wait between slots, and still a small integer in microseconds

_MASK = (1 << 30) - 1
_HALF = 1 << 29

# The signed difference of a later and an earlier time; a time plus less than ±2^29. CPython's `time` has neither.
since: "Callable[[int, int], int]" = getattr(port_time, "ticks_diff", lambda a, b: (a - b + _HALF & _MASK) - _HALF)
after: "Callable[[int, int], int]" = getattr(port_time, "ticks_add", lambda a, b: a + b & _MASK)
