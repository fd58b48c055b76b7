"""Calls the user's reading function on time, but never where it would make the node late for a slot."""

from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES, REPORT
from motelife_protocol.timing import READING_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.dice import Dice
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.sync.clock import Clock
    from motelife_protocol.schedule import Schedule

_EARLY_MS = 5  # a clock with coarse steps may wake us this early, and a second wake would cost more than it is worth
_RESERVE_BYTES = 400  # reports must get through a queue that is full of readings
_OVERDUE_SLOTFRAMES = 2  # after which a reading is taken even if that costs a slot
_WEIGHING_MASK = 255  # one reading in 256 is weighed, to learn how much garbage the user's code makes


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
        counters: list[int],
    ) -> None:
        self._board, self._clock, self._queue, self._garbage = board, clock, queue, garbage
        self._dice, self._config, self._boots, self._counters = dice, config, boots, counters
        self._period_ms = self._busy_ms = self._overdue_ms = self._payload_bytes = self._garbage_bytes = 0
        self._jitter_ms = self._planned_ms = self._due_ms = self._seq = self._next_period_ms = 0
        # A slow sensor in step with the slotframe would deafen a searching node to the same beacons every time.
        self.is_searching = False

    def adopt(self, schedule: "Schedule | None", is_sampling: bool) -> None:
        """Unless it `is_sampling` already, the readings wait for `start`."""
        self._next_period_ms = schedule.period_ms if schedule else 0
        if schedule:
            sample_ms = schedule.sample_ms
            self._busy_ms = sample_ms + (sample_ms >> 6) + schedule.timing.sampling_us // 1000 + 1
            self._overdue_ms = _OVERDUE_SLOTFRAMES * (schedule.frame_us // 1000)
            self._payload_bytes = schedule.payload_bytes
            self._garbage_bytes = max(self._garbage_bytes, READING_GARBAGE_BYTES + schedule.payload_bytes)
            self._jitter_ms = min(schedule.period_ms, 4 * sample_ms)
        if is_sampling:
            self.start(self._clock.ms)

    def start(self, now_ms: int) -> None:
        if not self._period_ms or since(self._planned_ms, now_ms) > self._next_period_ms:
            self._planned_ms = self._due_ms = now_ms
        self._period_ms = self._next_period_ms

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
            self._sample(now_ms)
            wait_ms = since(self._due_ms, now_ms)
        return wait_ms if wait_ms < free_ms else NEVER_MS

    def _sample(self, now_ms: int) -> None:
        self._garbage.made_bytes += self._garbage_bytes
        try:
            reading = self._config.read() if self._seq & _WEIGHING_MASK != 1 else self._weigh()
            if reading is None:
                return
            if not (type(reading) is bytes and self._queue.append(now_ms, reading)):
                self._begin_block(now_ms, reading)
        except Exception:  # whatever the user's code does, the relay goes on
            self._counters[messages.LOST_SENSOR_ERROR] += 1
            self._queue.close()
        self._counters[messages.SAMPLED] += 1
        self._seq = (self._seq + 1) % REPORT  # a lost reading leaves a gap that the host can see

    def _weigh(self) -> "bytes | None":
        free_bytes = self._board.free_bytes()
        reading = self._config.read()
        self._garbage_bytes = max(self._garbage_bytes, free_bytes - self._board.free_bytes())
        return reading

    def _begin_block(self, now_ms: int, reading: bytes) -> None:
        if not isinstance(reading, (bytes, bytearray)) or len(reading) > MAX_PAYLOAD_BYTES:
            raise ValueError
        queue, is_oversize = self._queue, len(reading) > self._payload_bytes
        self._counters[messages.OVERSIZE_READINGS] += is_oversize
        if type(reading) is not bytes and queue.append(now_ms, bytes(reading)):
            return
        stamp = self._clock.stamp_at(now_ms)
        if not queue.add(self._config.address, self._boots, self._seq, stamp, reading, _RESERVE_BYTES):
            self._counters[messages.LOST_QUEUE_FULL] += 1
        elif not is_oversize:  # each of those must come here, to be counted
            queue.keep_open(len(reading), now_ms, _RESERVE_BYTES)
