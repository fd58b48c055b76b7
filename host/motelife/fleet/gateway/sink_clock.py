"""The sink's clock as the host sees it. Timeouts over the air use it, so they hold at any speed of emulation."""

from motelife_protocol.control.records import MASK

_SLEW = 200e-6  # more than a crystal drifts


class SinkClock:
    def __init__(self, host_s: float, boots: int, sink_ms: int) -> None:
        self.now_s = 0.0  # runs on through the sink's reboots and its clock's wrapping
        self.boots = boots
        self._sink_ms = sink_ms
        self._seen_s = self._lead_s = host_s  # when the clock was last seen, and how far the host's is ahead of it
        self._pace = 1.0
        self._paced = (host_s, 0.0)

    def note(self, host_s: float, boots: int, sink_ms: int) -> None:
        elapsed_s = host_s - self._seen_s
        passed_ms = (sink_ms - self._sink_ms) & MASK
        if boots != self.boots:
            self.now_s += elapsed_s
        elif passed_ms < MASK // 2:
            self.now_s += passed_ms / 1000
        else:
            return
        # Messages come late by varying amounts, so follow the host's clock only as fast as two crystals can drift.
        self._lead_s += max(-_SLEW * elapsed_s, min(_SLEW * elapsed_s, host_s - self.now_s - self._lead_s))
        self.boots, self._sink_ms, self._seen_s = boots, sink_ms, host_s
        if host_s - self._paced[0] > 0.05:
            self._pace = max(1.0, (self.now_s - self._paced[1]) / (host_s - self._paced[0]))
            self._paced = (host_s, self.now_s)

    def host_s_at(self, sink_s: float) -> float:
        """The earliest moment, on the host's clock, at which this one is likely to show `sink_s`."""
        return self._seen_s + (sink_s - self.now_s) / self._pace

    def as_host_s(self, sink_s: float) -> float:
        """Converts a time to the host's clock. It keeps the sink's rate, so emulated readings stay a period apart."""
        return self._lead_s + sink_s
