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
        """Follows a `read` of the clock. Returns False, and early, if the host writes or garbage is due."""
        board, clock, garbage = self._board, self._clock, self._garbage
        while (free_us := since(until_us, clock.us)) >= self.near_us:
            wait_us = 1000 * self._sampler.serve(clock.ms, free_us // 1000)
            if garbage.made_bytes > garbage.limit_bytes:
                return False
            sleep_ms = (min(wait_us, free_us) - since(board.ticks_us(), clock.ticks)) // 1000
            board.feed_watchdog()
            if sleep_ms > 0:
                clock.sleep(min(sleep_ms, self.longest_ms))
            clock.read()
            if board.serial_waiting():
                return False
        return True
