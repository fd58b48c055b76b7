"""The `time` module, in virtual time and with a board's period of 2^30."""

from .link import TICKS_MASK, Link

_HALF = 1 << 29
_CTRL_C_DELAY_US = 20_000


class Time:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._last_comparison = (0, -1)

    def ticks_us(self) -> int:
        self._link.poll()
        return self._link.ticks_us & TICKS_MASK

    def ticks_ms(self) -> int:
        self._link.poll()
        return self._link.ticks_us // 1000 & TICKS_MASK

    def ticks_add(self, ticks: int, delta: int) -> int:
        if not -_HALF < delta < _HALF:
            raise OverflowError("ticks interval overflow")
        return (ticks + delta) & TICKS_MASK

    def ticks_diff(self, later: int, earlier: int) -> int:
        """A program that twice compares the same deadline with the same present is spinning.

        It is moved straight on to the deadline, or to a change in whatever it polled in between.
        """
        link = self._link
        left = _difference(later, earlier)
        if left > 0 and earlier == link.ticks_us & TICKS_MASK and self._last_comparison == (later, link.calls):
            link.pause(left, link.polled)
            left = _difference(later, link.ticks_us)
        self._last_comparison = (later, link.calls)
        link.polled = 0
        return left

    def sleep_us(self, duration_us: int) -> None:
        self._link.pause(max(0, duration_us))

    def sleep_ms(self, duration_ms: int) -> None:
        """Ctrl-C can end it."""
        link = self._link
        link.poll()
        end_us = link.ticks_us + 1000 * duration_ms
        while link.ticks_us < end_us:
            link.pause(min(end_us - link.ticks_us, _CTRL_C_DELAY_US))

    def sleep(self, duration_s: float) -> None:
        self.sleep_ms(int(1000 * duration_s))


def _difference(later: int, earlier: int) -> int:
    return ((later - earlier + _HALF) & TICKS_MASK) - _HALF
