"""Holds a long job's downlink messages back, so that they go no faster than the sink's links take them.

The sink has room for a dozen, and a node gives a message up after 16 slotframes. Without a pace, one link's messages
would fill that room and expire in it, while the other links stood idle.
"""

from collections.abc import Sequence


class Pace:
    def __init__(self, link_gap_s: float, sink_gap_s: float) -> None:
        """The least time between two messages over one of the sink's links, and over any."""
        self.link_gap_s, self.sink_gap_s = link_gap_s, sink_gap_s
        self._link_free_s: dict[str, float] = {}  # by the sink's child
        self._sink_free_s = 0.0

    def allows(self, route: Sequence[str], now_s: float) -> bool:
        return now_s >= max(self._sink_free_s, self._link_free_s.get(route[1], 0.0))

    def note(self, route: Sequence[str], now_s: float) -> None:
        # The host looks only now and then, so a message counts from when it was due, if that was lately.
        since_s = now_s - self.link_gap_s / 2
        self._link_free_s[route[1]] = max(since_s, self._link_free_s.get(route[1], 0.0)) + self.link_gap_s
        self._sink_free_s = max(since_s, self._sink_free_s) + self.sink_gap_s
