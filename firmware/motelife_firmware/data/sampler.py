"""Calls the user's reading function on time, but never where it would make the node late for a slot."""

from motelife_firmware.config import import_and_read
from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.control.records import REPORT
from motelife_protocol.timing import READING_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.dice import Dice
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.sync.clock import Clock
    from motelife_protocol.schedule import Schedule

_EARLY_MS = 5  # a clock with coarse steps may wake us this early, and a second wake would cost more than it is worth
_EARLY_US = 1000 * _EARLY_MS
_RESERVE_BYTES = 400  # reports must get through a queue that is full of readings
_OVERDUE_SLOTFRAMES = 2  # a reading this late is taken even if that costs a slot
_WEIGH_EVERY = 256  # readings, to learn how much garbage the user's code makes


class Sampler:
    def __init__(
        self,
        board: "Board",
        clock: "Clock",
        queue: "Queue",
        garbage: "Garbage",
        dice: "Dice",
        config: "Config",
        boots: int,
        most_bytes: int,
        counters: list[int],
    ) -> None:
        self._board, self._clock, self._queue, self._garbage = board, clock, queue, garbage
        self._dice, self._config, self._boots, self._counters = dice, config, boots, counters
        self._most_bytes = most_bytes  # of a reading. A longer one would block the queue for good.
        self._period_ms = self._busy_ms = self._overdue_ms = self._payload_bytes = self._garbage_bytes = 0
        self._jitter_ms = self._planned_ms = self._due_ms = self._next_period_ms = 0
        self._weigh_at = 1  # the first may still be setting its sensor up
        # If a slow sensor's period matched the slotframe's, a searching node would miss the same beacons every time.
        self.is_searching = False

    def adopt(self, schedule: "Schedule | None", is_sampling: bool) -> None:
        """Unless it `is_sampling` already, the readings wait for `start`."""
        self._next_period_ms = schedule.period_ms if schedule else 0
        if schedule:
            sample_ms = schedule.sample_ms
            self._busy_ms = sample_ms + (sample_ms >> 6) + schedule.timing.sampling_us // 1000 + 1
            self._overdue_ms = _OVERDUE_SLOTFRAMES * schedule.slotframe_ms
            self._payload_bytes = schedule.payload_bytes
            self._garbage_bytes = max(self._garbage_bytes, READING_GARBAGE_BYTES + schedule.payload_bytes)
            self._jitter_ms = min(schedule.period_ms, 4 * sample_ms)
        if is_sampling:
            self.start(self._clock.ms)

    def start(self, now_ms: int) -> None:
        if not self._period_ms or since(self._planned_ms, now_ms) > self._next_period_ms:
            self._planned_ms = self._due_ms = now_ms
        self._period_ms = self._next_period_ms

    def hurry(self, now_ms: int) -> None:
        """Take the next reading at once, and learn again how much garbage one makes."""
        self._planned_ms = self._due_ms = now_ms
        self._weigh_at = self._counters[messages.SAMPLED] + 1

    def serve(self, now_ms: int, free_ms: int) -> int:
        """Take a reading if one is due. Returns the ms from `now_ms` to the next, or NEVER_MS if a slot comes first."""
        if not self._period_ms:
            return NEVER_MS
        wait_ms, free_ms = since(self._due_ms, now_ms), free_ms - self._busy_ms
        if wait_ms <= _EARLY_MS:
            if free_ms < 0 and -wait_ms < self._overdue_ms:
                return NEVER_MS
            self._due_ms = self._planned_ms = after(self._planned_ms, self._period_ms)
            if self.is_searching:
                self._due_ms = after(self._due_ms, self._dice.below(self._jitter_ms))
            self._garbage.made_bytes += self._garbage_bytes
            self._sample(
                now_ms, self._weigh if self._counters[messages.SAMPLED] >= self._weigh_at else self._config.read
            )
            wait_ms = since(self._due_ms, now_ms)
        return wait_ms if wait_ms < free_ms else NEVER_MS

    def take_series(self, wait_ms: int, free_ms: int, longest_sleep_ms: int) -> None:
        """The short path: sleep until the next reading, take it, and go on like that while nothing else is due.

        `wait_ms` is what `serve` returned. Leaves the clock's `ms` behind.
        """
        clock, garbage, period_ms, read = self._clock, self._garbage, self._period_ms, self._config.read
        count = 1
        if period_ms <= longest_sleep_ms:
            room = (garbage.limit_bytes - garbage.made_bytes) // self._garbage_bytes
            count += min(room, (free_ms - self._busy_ms - wait_ms - 1) // period_ms)
        due_us, is_interrupted, taken = after(clock.us, 1000 * wait_ms), self._board.serial_waiting, 0
        if self._counters[messages.SAMPLED] >= self._weigh_at:
            read = self._weigh
        # A wake that is not on time is left to `serve`, which minds the next slot.
        while abs(since(due_us, clock.sleep(since(due_us, clock.us)))) <= _EARLY_US:
            self._sample(clock.ms_at(clock.us), read)
            taken += 1
            if taken == count or is_interrupted():
                break
            due_us, read = after(due_us, 1000 * period_ms), self._config.read
        garbage.made_bytes += taken * self._garbage_bytes
        self._due_ms = self._planned_ms = after(self._planned_ms, taken * period_ms)

    def _sample(self, now_ms: int, read: "Callable[[], bytes | None]") -> None:
        self._board.feed_watchdog()  # the sleep before may have left it less time than a slow sensor takes
        try:
            reading = read()
            if reading is None:
                return
            if not (type(reading) is bytes and self._queue.append(now_ms, reading)):
                self._begin_block(now_ms, reading)
        except Exception:  # whatever the user's code does, the relay goes on
            self._counters[messages.LOST_SENSOR_ERROR] += 1
            self._queue.close()
            self._config.read, self._config.upkeep_ms = import_and_read, now_ms  # which calls for the sensor's guard
        self._counters[messages.SAMPLED] += 1  # which numbers the readings, so the host can see a gap for a lost one

    def _weigh(self) -> "bytes | None":
        self._weigh_at = self._counters[messages.SAMPLED] + _WEIGH_EVERY
        free_bytes = self._board.free_bytes()
        reading = self._config.read()
        self._garbage_bytes = max(self._garbage_bytes, free_bytes - self._board.free_bytes())
        return reading

    def _begin_block(self, now_ms: int, reading: bytes) -> None:
        if not isinstance(reading, (bytes, bytearray)) or len(reading) > self._most_bytes:
            raise ValueError
        queue, is_oversize = self._queue, len(reading) > self._payload_bytes
        self._counters[messages.OVERSIZE_READINGS] += is_oversize
        if type(reading) is not bytes and queue.append(now_ms, bytes(reading)):
            return
        stamp, seq = self._clock.stamp_at(now_ms), self._counters[messages.SAMPLED] % REPORT
        if not queue.add(self._config.address, self._boots, seq, stamp, reading, _RESERVE_BYTES):
            self._counters[messages.LOST_QUEUE_FULL] += 1
        elif not is_oversize:  # each of those must come here, to be counted
            queue.keep_open(len(reading), now_ms, _RESERVE_BYTES)
