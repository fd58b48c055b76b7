"""The `time` module, in virtual time and with a board's period of 2^30."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from operator import index

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import TICKS_MASK

HALF_PERIOD = 1 << 29


class Time:
    def __init__(self, board: EmulatedBoard) -> None:
        self.ticks_us = self.ticks_cpu = board.cpu.ticks_us
        self.deadline: int | None = None  # the last `ticks_diff`'s first argument
        self.left_us = 0  # and its result
        self._board, self._cpu = board, board.cpu
        self._epoch = datetime(1970 if board.profile.spec.port == "rp2" else 2000, 1, 1)
        self._idle_saves_ma = board.ledger.idle_saves_ma

    def ticks_ms(self) -> int:
        self._cpu.spend(0)  # a loop that counts milliseconds is not one to skip
        return int(self._cpu.exact_ticks() // 1000) & TICKS_MASK

    def time(self) -> int:
        """No one sets a node's calendar, so only differences mean anything."""
        return self.time_ns() // 10**9

    def gmtime(self, since_epoch_s: int | None = None) -> tuple[int, ...]:
        moment = self._epoch + timedelta(seconds=self.time() if since_epoch_s is None else index(since_epoch_s))
        return moment.timetuple()[:8]

    localtime = gmtime

    def mktime(self, fields: Sequence[int]) -> int:
        year, month, day, hours, minutes, seconds = fields[:6]
        since = datetime(year, month, 1) - self._epoch + timedelta(day - 1, seconds, hours=hours, minutes=minutes)
        return int(since.total_seconds())

    def time_ns(self) -> int:
        self._cpu.spend(0)
        return int(1000 * self._cpu.now_us)

    @staticmethod
    def ticks_add(ticks: int, delta: int) -> int:
        if abs(delta) < HALF_PERIOD:
            return (ticks + delta) & TICKS_MASK
        raise OverflowError("ticks interval overflow")

    def ticks_diff(self, later: int, earlier: int) -> int:
        self.deadline = later
        self.left_us = left_us = ((later - earlier + HALF_PERIOD) & TICKS_MASK) - HALF_PERIOD
        return left_us

    def sleep_us(self, duration_us: int) -> None:
        """It spins."""
        self._cpu.delay(index(duration_us), 0.0)

    def sleep_ms(self, duration_ms: int) -> None:
        """It waits for interrupts, as `machine.idle` does.

        What that saves is assumed, and would be most of a slow sensor's cost. So the user's code gets no such credit.
        """
        self._cpu.delay(1000 * index(duration_ms), 0.0 if self._board.runs_user_code else self._idle_saves_ma)

    def sleep(self, duration_s: float) -> None:
        self.sleep_ms(int(1000 * duration_s))
