"""Virtual time, in microseconds: a queue of what happens next."""

import math
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any


class Timeline:
    def __init__(self) -> None:
        self.now_us = 0.0
        self.horizon_us = 0.0  # nothing outside the timeline acts before this
        self._events: list[tuple[float, int, Callable[[Any], None], Any]] = []
        self._count = 0  # breaks ties in the order of scheduling, so that runs repeat

    def at(self, time_us: float, action: Callable[[Any], None], argument: Any) -> None:
        self._count += 1
        heappush(self._events, (time_us, self._count, action, argument))

    def next_us(self) -> float:
        return self._events[0][0] if self._events else math.inf

    def run_until(self, end_us: float) -> None:
        events = self._events
        self.horizon_us = end_us
        while events and events[0][0] <= end_us:
            self.now_us, _, action, argument = heappop(events)
            action(argument)
        self.now_us = max(self.now_us, end_us)
