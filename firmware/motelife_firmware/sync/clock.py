"""The node's own time. Between slots it is read from the crystal; within one, the finer ticks are tied to it."""

from motelife_firmware.ticks import after, since
from motelife_protocol.link.blocks import STAMP_SHIFT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

_GAUGING_US = 400_000
_LONGEST_GAUGING_US = 100_000_000


class Clock:
    """`us` is the crystal's time at the last `read`, `ms` the time since boot then, and `ticks` the board's ticks."""

    def __init__(self, board: "Board") -> None:
        self._board = board
        self.us = self._ms_at_us = board.crystal_us()
        self.ms = self._stamp = self._stamp_at_ms = 0
        self.ticks = board.ticks_us()
        self.awake_us = self.sleeps = 0  # the meter empties the first, before it can outgrow a small integer
        self._tick_error = 0  # how much faster the ticks run than the crystal, in units of 2^-18
        self._aligned_us = self._aligned_ticks = 0
        self._aligned_sleeps = -1

    def read(self) -> int:
        """Returns `ms`, which wraps after twelve days."""
        ticks = self._board.ticks_us()
        self.awake_us += since(ticks, self.ticks)
        self.ticks, self.us = ticks, self._board.crystal_us()
        return self.count_ms()

    def count_ms(self) -> int:
        """Bring `ms` up to `us`."""
        whole_ms = since(self.us, self._ms_at_us) // 1000
        self._ms_at_us = after(self._ms_at_us, whole_ms * 1000)
        self.ms = now_ms = after(self.ms, whole_ms)
        return now_ms

    def sleep(self, duration_us: int) -> int:
        """Sleep until at most this long after `us`. Returns the new `us`; `count_ms` brings `ms` up to it."""
        board = self._board
        busy_us = since(board.ticks_us(), self.ticks)
        self.awake_us += busy_us
        if duration_us - busy_us >= 1000:
            self.sleeps += 1
            board.feed_watchdog()
            board.sleep((duration_us - busy_us) // 1000)
        self.ticks = board.ticks_us()
        self.us = now_us = board.crystal_us()
        return now_us

    def ms_at(self, time_us: int) -> int:
        return after(self.ms, since(time_us, self._ms_at_us) // 1000)

    def stamp_at(self, time_ms: int) -> int:
        """A time in the units of a block's stamp. Must be called every few days."""
        units = since(time_ms, self._stamp_at_ms) >> STAMP_SHIFT
        self._stamp_at_ms = after(self._stamp_at_ms, units << STAMP_SHIFT)
        self._stamp = after(self._stamp, units)
        return self._stamp

    def align(self) -> None:
        """Tie the ticks to the crystal's next step, soon after a `read`. That holds until the next sleep."""
        now_us, ticks = self._board.await_step(), self._board.step_ticks
        if self.sleeps == self._aligned_sleeps:  # the ticks have run since the last time, so they can be measured
            elapsed_us = since(now_us, self._aligned_us)
            gained_us = since(ticks, self._aligned_ticks) - elapsed_us
            if _GAUGING_US >> 1 < elapsed_us < _LONGEST_GAUGING_US and abs(gained_us) < elapsed_us >> 6:
                self._tick_error = (gained_us << 8) // (elapsed_us >> 10)
        self._aligned_us, self._aligned_ticks, self._aligned_sleeps = now_us, ticks, self.sleeps

    def gauge(self) -> None:
        """Measure the ticks against the crystal."""
        if self._board.clock_step_us:
            self.read()
            self.align()
            self._board.pause(_GAUGING_US // 1000)
            self.read()
            self.align()

    def ticks_at(self, time_us: int) -> int:
        """For a moment within some milliseconds of the last `align`."""
        return after(self._aligned_ticks, since(time_us, self._aligned_us))

    def us_at(self, ticks: int) -> int:
        """Over a long packet the ticks stray by a millisecond, which this takes out."""
        elapsed_us = since(ticks, self._aligned_ticks)
        return after(self._aligned_us, elapsed_us - ((elapsed_us >> 8) * self._tick_error >> 10))
