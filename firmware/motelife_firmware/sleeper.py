"""How a synchronised node spends nearly all its life: asleep, and waking only for readings and the watchdog."""

from motelife_firmware.ticks import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.data.sampler import Sampler
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.sync.clock import Clock


class Sleeper:
    def __init__(self, board: "Board", clock: "Clock", sampler: "Sampler", garbage: "Garbage") -> None:
        self._board, self._clock, self._sampler, self._garbage = board, clock, sampler, garbage
        self.longest_ms = board.longest_sleep_ms
        self.near_us = 1000 + board.clock_step_us  # sleeps are whole milliseconds, and the clock may be a step behind

    def sleep_until(self, until_us: int) -> bool:
        """Call it just after `Clock.read`. Returns False early if the host writes or a collection is due."""
        clock, sampler, garbage = self._clock, self._sampler, self._garbage
        while (free_us := since(until_us, clock.us)) >= self.near_us:
            wait_ms = sampler.serve(clock.ms, free_us // 1000)
            if garbage.made_bytes > garbage.limit_bytes:
                return False
            if wait_ms > self.longest_ms:
                clock.sleep(min(free_us, 1000 * self.longest_ms))
            else:
                sampler.take_series(wait_ms, free_us // 1000, self.longest_ms)
            clock.count_ms()
            if self._board.serial_waiting():
                return False
        return True
