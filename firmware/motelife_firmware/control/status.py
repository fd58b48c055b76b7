"""What a node says of itself, when asked and in its health reports. messages.py names the numbers."""

import struct

from motelife_firmware.boards.interface import CHARGE_WORD
from motelife_firmware.mac.link_margin import most_boost_db
from motelife_protocol.control import messages
from motelife_protocol.link.packets import SYNCHRONISED
from motelife_protocol.timing import SPARE_SLOTFRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.data.meter import Meter
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.uplinks import Uplinks
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime


class Status:
    def __init__(
        self,
        board: "Board",
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        plans: "Plans",
        queue: "Queue",
        uplinks: "Uplinks",
        meter: "Meter",
        name: str,
        counters: list[int],
    ) -> None:
        self._board, self._air, self._clock, self._time, self._plans = board, air, clock, time, plans
        self._queue, self._uplinks, self._meter, self._name, self._counters = queue, uplinks, meter, name, counters

    def packed(self, with_code: bool = False) -> bytes:
        plans, schedule, time, counters = self._plans, self._plans.schedule, self._time, self._counters
        is_running = time.state == SYNCHRONISED and time.stale <= SPARE_SLOTFRAMES
        state = messages.RUNNING if is_running else messages.SEARCHING if schedule else messages.IDLE
        # Of several parents that acknowledge, the one whose link has faded most, and otherwise the busiest.
        links = [
            (-link.misses, most_boost_db(link.margins), link.share, peer, link.level_dbm)
            for peer, link in self._uplinks.links.items()
        ]
        _, faded_db, _, parent, level_dbm = max(links) if links else (0, 0, 0, 0, 0)
        numbers = [state, self._air.boots, plans.epoch, plans.staged_epoch, plans.committed_epoch]
        numbers += [schedule.depth, time.slotframe, schedule.slotframe_ms] if schedule else [0, 0, 0]
        numbers += [parent, max(0, -level_dbm), faded_db, self._queue.count]
        numbers.append(schedule.queue_bytes - self._queue.capacity if schedule else 0)
        gauges = self._meter.gauges()
        self._board.retain(CHARGE_WORD, gauges[1])
        numbers += gauges + [self._board.battery_mv()]
        released = messages.LATE_SLOT_START  # the counters of the first firmware come before the version
        end = messages.COUNTER_COUNT if with_code or counters[messages.CODE_FAULT] else messages.CODE
        numbers += counters[:released] + [messages.FIRMWARE_VERSION] + counters[released:end]
        return (schedule.plan_id if schedule else bytes(8)) + messages.pack_numbers(numbers)

    def with_names(self) -> bytes:
        """Over serial, the network's fingerprint comes first and the node's id last."""
        return self._air.signer.fingerprint + self.packed(True) + self._name.encode()

    def uptime(self) -> bytes:
        return struct.pack(messages.CLOCK_BODY, self._air.boots, self._clock.read())
