"""The `time` module, in virtual time and with a board's period of 2^30."""

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import TICKS_MASK

HALF_PERIOD = 1 << 29


class Time:
    def __init__(self, board: EmulatedBoard) -> None:
        self.ticks_us = board.cpu.ticks_us
        self.deadline: int | None = None  # the last `ticks_diff`'s first argument
        self.left_us = 0  # and its result
        self._cpu = board.cpu
        self._idle_saves_ma = board.ledger.idle_saves_ma

    def ticks_ms(self) -> int:
        self._cpu.spend(0)  # a loop that counts milliseconds is not one to skip
        return int(self._cpu.exact_ticks() // 1000) & TICKS_MASK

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
        self._cpu.delay(duration_us, 0.0)

    def sleep_ms(self, duration_ms: int) -> None:
        """It waits for interrupts, as `machine.idle` does."""
        self._cpu.delay(1000 * duration_ms, self._idle_saves_ma)

    def sleep(self, duration_s: float) -> None:
        self.sleep_ms(int(1000 * duration_s))
