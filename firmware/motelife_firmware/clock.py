"""The node's own time: as fine as the ticks, as true as the crystal, and running through sleep."""

from motelife_protocol.records import MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Task

# What can end a pause.
RADIO = 1
SERIAL = 2

_HALF = 1 << 29
_GAUGING_US = 400_000
_LONGEST_GAUGING_US = 100_000_000


def since(later: int, earlier: int) -> int:
    """The signed difference of two times that wrap at 2^30."""
    difference = (later - earlier) & MASK
    return difference - MASK - 1 if difference >= _HALF else difference


class Clock:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._step_us = board.clock_step_us if board.clock_step_us > 1 else 0
        # `align` waits for up to a step, and until then the time is known only to half a step.
        self.align_us = self._step_us + (self._step_us >> 1)
        self._offset_us = 0
        self._haste = 0  # how much faster the ticks run than the crystal, in units of 2^-18
        self._aligned_us = self._aligned_ticks = 0
        self.slept = True  # since the last `align`
        self.catch_up()
        self._ms = 0
        self._ms_at_us = self.now_us()

    def now_us(self) -> int:
        return (self._board.ticks_us() + self._offset_us) & MASK

    def now_ms(self) -> int:
        """Time since boot, which wraps after twelve days. Must be called every few minutes."""
        whole_ms = since(self.now_us(), self._ms_at_us) // 1000
        if whole_ms > 0:
            self._ms_at_us = (self._ms_at_us + whole_ms * 1000) & MASK
            self._ms = (self._ms + whole_ms) & MASK
        return self._ms

    def ms_at(self, time_us: int) -> int:
        return (self.now_ms() + since(time_us, self._ms_at_us) // 1000) & MASK

    def catch_up(self) -> None:
        """Bring the ticks within a step of the crystal, at no cost in waiting."""
        if self._step_us:
            ahead_us = since(self.now_us(), self._board.slow_us())
            if not 0 <= ahead_us <= self._step_us:
                self._offset_us = (self._offset_us - ahead_us + (self._step_us >> 1)) & MASK

    def align(self) -> "Task[int]":
        """Set the ticks exactly, by waiting for the crystal's next step. Returns how far the time moved."""
        if not self._step_us:
            return 0
        yield self._board.await_step()
        ticks, slow_us = self._board.ticks_us(), self._board.slow_us()
        behind_us = since(slow_us, ticks + self._offset_us)
        self._offset_us = (self._offset_us + behind_us) & MASK
        elapsed_us = since(slow_us, self._aligned_us)
        gained_us = since(ticks, self._aligned_ticks) - elapsed_us
        if not self.slept and _GAUGING_US >> 1 < elapsed_us < _LONGEST_GAUGING_US and abs(gained_us) < elapsed_us >> 6:
            self._haste = (gained_us << 8) // (elapsed_us >> 10)
        self._aligned_us, self._aligned_ticks, self.slept = slow_us, ticks, False
        return behind_us

    def gauge(self) -> "Task[None]":
        """Measure the ticks against the crystal. Any two alignments without a sleep between them do that again."""
        if self._step_us:
            yield from self.align()
            yield self._board.pause(_GAUGING_US, 0)
            yield from self.align()

    def stamp_us(self, time_us: int) -> int:
        """A moment since the last `align`, on the crystal. Over a long radio frame the ticks stray by a millisecond."""
        return (time_us - ((since(time_us, self._aligned_us) >> 8) * self._haste >> 10)) & MASK

    def until(self, time_us: int, wake_on: int = 0) -> object:
        """What to yield for a short wait awake."""
        return self._board.pause(max(0, since(time_us, self.now_us())), wake_on)
