"""How a sink gets its slotframes: from its network if that has kept them, or else afresh. Loaded only until then."""

from motelife_firmware.sync.state import BECAME_SINK
from motelife_firmware.ticks import after, since
from motelife_protocol.link.packets import CUT_OFF
from motelife_protocol.timing import LEAF_BEACON_EVERY, join_slot_gap_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.children import Children
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.listener import Listener
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.trouble import Trouble
    from motelife_protocol.link.packets import Beacon

_FIRST_SLOTFRAME_CHORES = 40  # time for a new sink to load its code
_NOTICING_SLOTFRAMES = 3  # by then a child whose parent is silent sends a beacon in every join slot


class SinkStart:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        children: "Children",
        trouble: "Trouble",
        listener: "Listener",
    ) -> None:
        self._air, self._clock, self._time = air, clock, time
        self._children, self._trouble, self._listener = children, trouble, listener
        # Its children have kept the time, and it can afford to listen for them.
        wait_ms = join_slot_gap_ms(time.beacon_gap_s, time.slotframe_ms) + _NOTICING_SLOTFRAMES * time.slotframe_ms
        wait_ms = min(wait_ms, LEAF_BEACON_EVERY * (1000 * time.beacon_gap_s + 1000))
        self._waits_until_ms = after(clock.ms, wait_ms)

    def window_ms(self, now_ms: int) -> tuple[int, int]:
        if (left_ms := since(self._waits_until_ms, now_ms)) > 0:
            return 0, left_ms
        self.begin_era()
        return 1, 1

    def begin_era(self) -> None:
        """Start slotframes of its own."""
        air, time = self._air, self._time
        time.slotframe = time.slotframe + 1 if time.era == air.boots else 0
        time.era = air.boots
        self._become_sink(0, after(self._clock.us, _FIRST_SLOTFRAME_CHORES * air.timing.chore_us))

    def take_phase(self, beacon: "Beacon", epoch: int, ended_ticks: int) -> None:
        """Go on with the slotframes of the beacon that was just heard."""
        time = self._time
        if beacon.state == CUT_OFF:
            if self._children.misses_of(self._air.header.sender) >= 0:
                self._listener.reply(b"", beacon.pause, epoch)
            self._trouble.seeks_children = True
        time.era, time.slotframe = beacon.era, beacon.slotframe
        self._become_sink(beacon.offset_us, self._listener.crystal_us_at(ended_ticks))

    def _become_sink(self, offset_us: int, local_us: int) -> None:
        time = self._time
        time.age = time.stale = time.rate = 0
        time.set(offset_us, local_us, 0)
        time.note(BECAME_SINK)
