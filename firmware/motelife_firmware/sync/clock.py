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
        self.ticks = self._awake_from_ticks = board.ticks_us()
        self._awake_us = self.sleeps = 0
        self._tick_error = 0  # how much faster the ticks run than the crystal, in units of 2^-18
        self._aligned_us = self._aligned_ticks = 0
        self._aligned_sleeps = -1

    def read(self) -> int:
        """Returns `ms`, which wraps after twelve days."""
        self.ticks = self._board.ticks_us()
        self.us = now_us = self._board.crystal_us()
        whole_ms = since(now_us, self._ms_at_us) // 1000
        self._ms_at_us = after(self._ms_at_us, whole_ms * 1000)
        self.ms = now_ms = after(self.ms, whole_ms)
        return now_ms

    def ms_at(self, time_us: int) -> int:
        return after(self.ms, since(time_us, self._ms_at_us) // 1000)

    def stamp_at(self, time_ms: int) -> int:
        """A time in the units of a block's stamp. Must be called every few days."""
        units = since(time_ms, self._stamp_at_ms) >> STAMP_SHIFT
        self._stamp_at_ms = after(self._stamp_at_ms, units << STAMP_SHIFT)
        self._stamp = after(self._stamp, units)
        return self._stamp

    def sleep(self, duration_ms: int) -> None:
        board = self._board
        self._awake_us += since(board.ticks_us(), self._awake_from_ticks)
        self.sleeps += 1
        board.sleep(duration_ms)
        self._awake_from_ticks = board.ticks_us()

    def take_awake_us(self) -> int:
        """The time awake since the last call, which a node that does not sleep must make every few minutes."""
        ticks = self._board.ticks_us()
        awake_us = self._awake_us + since(ticks, self._awake_from_ticks)
        self._awake_us, self._awake_from_ticks = 0, ticks
        return awake_us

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
