"""Messages for the host: replies to its requests, and events. They travel in the queue, as readings do."""

from motelife_protocol.control import messages
from motelife_protocol.control.records import REPORT
from motelife_protocol.link.blocks import URGENT
from motelife_protocol.link.packets import DATA_BYTES, MAX_REPLY_BYTES, SYNCHRONISED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime

_NUMBER_MASK = (1 << 28) - 1


class Reports:
    def __init__(
        self,
        clock: "Clock",
        time: "NetworkTime",
        queue: "Queue",
        address: int,
        boots: int,
        most_bytes: int,
        counters: list[int],
    ) -> None:
        self._clock, self._time, self._queue = clock, time, queue
        self._address, self._boots, self._counters = address, boots, counters
        self._count, self._most_bytes = 0, most_bytes
        # A joining node has no slots. It holds its latest report for a beacon, as the host waits for one at a time.
        self.held = b""
        self.is_held_new = False

    def send_event(self, kind: int, data: bytes) -> None:
        self.send(bytes((messages.REPLY_FLAG | kind, 0, messages.OK)) + data)

    def send(self, message: bytes) -> None:
        if self._time.state == SYNCHRONISED and len(message) <= self._most_bytes:
            self._count += 1
            self.forward(self._address, self._boots, self._count, message)
        elif len(message) <= MAX_REPLY_BYTES - DATA_BYTES:
            self.held, self.is_held_new = message, True
        else:
            self._counters[messages.LOST_MAIL] += 1

    def send_held(self) -> None:
        held, self.held, self.is_held_new = self.held, b"", False
        if held:
            self.send(held)

    def forward(self, origin: int, boots: int, number: int, message: "bytes | memoryview") -> None:
        """Queue any node's message. The host is waiting for all but health reports, so those pass the readings."""
        seq = number & _NUMBER_MASK | (REPORT if message[0] == messages.REPLY_FLAG | messages.HEALTH else URGENT)
        if not self._queue.add(origin, boots, seq, self._clock.stamp_at(self._clock.ms), message, 0):
            self._counters[messages.LOST_MAIL] += 1
