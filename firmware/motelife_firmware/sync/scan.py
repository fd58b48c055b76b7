"""One spell of listening by a synchronised node: for a way back to the sink, or for children that keep another time.

outage.py says when. Loaded only for the scan.
"""

from motelife_firmware.mac.uplinks import CARRYING
from motelife_firmware.sync.outage import CHILDREN, PARENT
from motelife_firmware.sync.state import PARENTS_LOST, TIME_LOST
from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.link.packets import BEACON_BYTES, CUT_OFF, SYNCHRONISED, Beacon
from motelife_protocol.timing import MAX_AGE, SILENT_SLOTFRAMES, SPARE_SLOTFRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.listener import Listener

_FRESH_MS = 500
_DRIFT_SHIFT = 13  # no two crystals part faster than by 1 ms in 2^13


class Scan:
    def __init__(self, parts: "Parts", listener: "Listener", target: int, offset_ms: int, duration_ms: int) -> None:
        self._parts, self._listener, self._target, self._beacon = parts, listener, target, Beacon()
        now_ms = parts.clock.read()
        wait_ms = offset_ms - parts.time.offset_ms(parts.clock.us)
        self._from_ms = after(now_ms, 0 if target == CHILDREN else max(0, wait_ms))
        self._until_ms = after(self._from_ms, duration_ms)
        self.is_over = False
        if target == CHILDREN:  # whoever this wakes will listen for our beacons
            parts.downlink.rouse()

    def window_ms(self, now_ms: int) -> tuple[int, int]:
        """In how long the listening starts and ends."""
        start_ms, end_ms = since(self._from_ms, now_ms), since(self._until_ms, now_ms)
        self.is_over = self.is_over or end_ms <= 0
        if self.is_over:
            return NEVER_MS, NEVER_MS
        if start_ms <= 0 and self._target != CHILDREN:  # the beacon may have drifted into one of our own slots
            self._skip_slots(1000 * min(end_ms, NEVER_MS))
        return start_ms, end_ms

    def hear_beacon(self, length: int) -> None:
        parts, beacon, header = self._parts, self._beacon, self._parts.air.header
        beacon.read(parts.air.packet)
        if length < BEACON_BYTES or self.is_over:
            return
        if self._target == CHILDREN:
            time, schedule = parts.time, parts.plans.schedule
            is_ahead = (beacon.era, beacon.slotframe) > (time.era, time.slotframe + 1)
            if is_ahead and header.epoch == parts.plans.epoch and schedule and not schedule.depth:
                # The sink has taken its phase from a replayed beacon, or from none. Nodes never go back in time.
                time.era, time.slotframe = beacon.era, beacon.slotframe
                time.set(beacon.offset_us, self._ended_us(), 0)
                self._skip_slots(0)
            elif beacon.state == CUT_OFF and (
                header.epoch < parts.plans.epoch or parts.children.misses_of(header.sender) >= 0
            ):
                self._listener.reply(b"", beacon.pause, parts.plans.epoch)
        elif header.epoch > parts.plans.epoch:
            parts.time.note(TIME_LOST)
        elif header.epoch == parts.plans.epoch and beacon.era >= parts.time.era:
            self._consider(header.sender, header.boots)

    def _consider(self, sender: int, boots: int) -> None:
        """Take a silent parent's time, and call it again. Take another's only if it has news of the sink."""
        parts, beacon = self._parts, self._beacon
        time, clock, link = parts.time, parts.clock, parts.uplinks.links.get(sender)
        is_same_era = beacon.era == time.era
        if link and (link.slot.standby or not (is_same_era and parts.trouble.is_leader)):
            link = None
        if not link and is_same_era and (beacon.state != SYNCHRONISED or beacon.age + SPARE_SLOTFRAMES > time.age):
            return
        if is_same_era and not (parts.trouble.is_leader or parts.trouble.has_heard_news):
            self.is_over = parts.trouble.has_heard_news = True  # the parent may be about to bring the same news
            return
        ended_us = self._ended_us()
        behind_ms = time.offset_ms(ended_us) - beacon.offset_us // 1000
        behind_ms += (time.slotframe - beacon.slotframe) * time.slotframe_ms
        if is_same_era and behind_ms > _FRESH_MS + (time.stale * time.slotframe_ms >> _DRIFT_SHIFT):
            parts.counters[messages.REPLAYED_FRAMES] += 1
            return
        at_ms = clock.ms_at(ended_us)
        ratio = time.compare(sender, boots, since(beacon.own_us, ended_us), at_ms, True)
        if ratio is not None:
            time.set_rate(beacon.rate + ratio)
        time.era, time.slotframe = beacon.era, beacon.slotframe
        time.set(beacon.offset_us, ended_us, at_ms)
        if link:
            link.misses, link.role = SILENT_SLOTFRAMES, CARRYING
            self.is_over = self._target == PARENT or beacon.state == SYNCHRONISED
        else:
            time.age, time.stale = min(MAX_AGE, beacon.age + 1), 0
            time.note(PARENTS_LOST)
        self._skip_slots(0)

    def _ended_us(self) -> int:
        air = self._parts.air
        return self._listener.crystal_us_at(after(air.origin_ticks, air.ended_us))

    def _skip_slots(self, duration_us: int) -> None:
        parts = self._parts
        parts.runner.resume(parts.time.offset_us(parts.clock.us) + duration_us + parts.air.timing.chore_us)
