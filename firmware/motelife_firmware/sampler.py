"""Calls the user's reading function on time, but never where it would make the node late for a slot."""

from motelife_firmware.clock import since
from motelife_protocol import messages
from motelife_protocol.records import MASK, MAX_PAYLOAD_BYTES, REPORT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.node import Node
    from motelife_protocol.schedule import Schedule

NEVER_MS = 1 << 28
_EARLY_MS = 5  # a clock with coarse steps may wake us this early, and a second wake would cost more than it is worth
_RESERVE_BYTES = 400  # reports must get through a queue that is full of readings


class Sampler:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.started = False
        self._due_ms = 0
        self._delay_ms = 0
        self._seq = 0

    def start(self) -> None:
        if not self.started:
            self.started = True
            self._due_ms = self._node.clock.now_ms()

    def due_in_ms(self, now_ms: int, free_us: int) -> int:
        """Zero if it is time; NEVER_MS if the next reading must wait until after the next slot."""
        schedule = self._node.plans.schedule
        if not (self.started and schedule and schedule.period_ms):
            self._due_ms = now_ms
            return NEVER_MS
        wait_ms = since(self._due_ms, now_ms) + self._delay_ms
        if wait_ms > schedule.period_ms + self._delay_ms + _EARLY_MS:  # a new plan has a shorter period
            self._due_ms, wait_ms = now_ms, 0
        fits = max(0, wait_ms) + schedule.sample_ms + (schedule.sample_ms >> 6) + 3 < free_us // 1000
        if not fits and -wait_ms < schedule.frame_us // 500:
            return NEVER_MS
        return wait_ms if wait_ms > _EARLY_MS else 0

    def sample(self, schedule: "Schedule", now_ms: int) -> None:
        node = self._node
        counters = node.counters
        self._due_ms = (self._due_ms + schedule.period_ms) & MASK
        # A slow sensor in step with the frame would deafen a searching node to the same beacons every time.
        searching = schedule.sample_ms and not node.time.confirmed
        self._delay_ms = node.chance(min(schedule.period_ms, 4 * schedule.sample_ms)) if searching else 0
        node.meter.add(schedule.sample_ms * 1000, schedule.sample_ua)
        try:
            reading = node.config.read()
            if reading is None:
                return
            if not isinstance(reading, (bytes, bytearray)) or len(reading) > MAX_PAYLOAD_BYTES:
                raise ValueError
        except Exception:  # whatever the user's code does, the relay goes on
            counters[messages.LOST_SENSOR_ERROR] += 1
        else:
            if len(reading) > schedule.payload_bytes:
                counters[messages.OVERSIZE_READINGS] += 1
            if not node.backlog.add(node.config.address, node.boots, self._seq, now_ms, reading, _RESERVE_BYTES):
                counters[messages.LOST_QUEUE_FULL] += 1
        counters[messages.SAMPLED] += 1
        self._seq = (self._seq + 1) % REPORT  # a lost reading leaves a gap that the host can see
