"""Goes through the schedule's slots: says when the node must be awake for the next, and runs it."""

from motelife_firmware.ticks import after
from motelife_protocol.control import messages
from motelife_protocol.link.packets import SYNCHRONISED, TRACKING
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, Slot
from motelife_protocol.timing import SLOT_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.beacon import BeaconSlot
    from motelife_firmware.mac.interface import SlotKind
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_protocol.schedule import Schedule


class SlotRunner:
    _schedule: "Schedule"

    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        garbage: "Garbage",
        beacons: "BeaconSlot",
        step_us: int,
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._garbage = air, clock, time, garbage
        self._beacons, self._counters = beacons, counters
        self._aligning_us = 2 * step_us  # the clock is known only to a step, and aligning waits for another
        self._epoch = 0
        self._kinds: list[SlotKind | None] = [None, None, None, beacons]  # by `Slot.kind`
        self.slot = Slot()  # the next, after `look_ahead`
        self._index = self._at_us = 0
        self._is_read = False
        self.wake_at_us = 0  # when a sleep must end for the next slot

    def adopt(self, schedule: "Schedule", epoch: int) -> None:
        self._schedule, self._epoch = schedule, epoch
        self._beacons.follow(schedule, epoch)
        self.detach()
        self.rewind()

    def attach(self, kind: int, runs_it: "SlotKind") -> None:
        runs_it.follow(self._schedule, self._epoch)
        self._kinds[kind] = runs_it

    def detach(self) -> None:
        """Let go of the data slots' code. Those slots pass unused until it is attached again."""
        self._kinds[SEND] = self._kinds[RECEIVE] = None

    def rewind(self) -> None:
        self._index, self._is_read = 0, False

    def resume(self, offset_us: int) -> None:
        """Go on with the first slot that starts at or after this offset into the slotframe."""
        schedule, self._index, self._is_read = self._schedule, 0, False
        while self._index < schedule.slot_count and not self._time.rest_ms:
            if schedule.read_slot(self._index, self.slot).start_us >= offset_us:
                break
            self._index += 1

    def look_ahead(self) -> bool:
        """Set `wake_at_us`. False if this slotframe has no more slots."""
        slot = self.slot
        while not self._is_read:
            if self._index >= self._schedule.slot_count:
                return False
            self._schedule.read_slot(self._index, slot)
            # Once synchronised, nothing changes between slots, and waking to decide would be waste.
            runs_it = (slot.kind == ANNOUNCE or slot.standby) and self._kinds[slot.kind]
            if runs_it and self._time.state == SYNCHRONISED and not runs_it.is_due(slot):
                self._index += 1
            else:
                self._is_read = True
        self._garbage.expect(slot.packets)
        self._at_us = at_us = self._time.local_us(slot.start_us + slot.guard_us)
        lead_us = (self._kinds[slot.kind] or self._beacons).lead_us(slot, at_us)
        self.wake_at_us = after(at_us, -lead_us - self._air.timing.wake_us - self._aligning_us)
        return True

    def run(self) -> None:
        air, clock, slot, state = self._air, self._clock, self.slot, self._time.state
        self._index += 1
        self._is_read = False
        runs_it = self._kinds[slot.kind]
        if not runs_it or (
            state != SYNCHRONISED and not (self._beacons.is_due(slot) if slot.kind == ANNOUNCE else state == TRACKING)
        ):
            return
        clock.align()
        air.origin_ticks = clock.ticks_at(self._at_us)
        if air.now_us() > slot.guard_us:
            self._counters[messages.LATE_SLOT_START] += 1
            self._counters[messages.MISSED_SLOTS] += 1
            return
        self._garbage.made_bytes += SLOT_GARBAGE_BYTES
        stamp = 0 if slot.kind == ANNOUNCE else clock.stamp_at(clock.ms_at(self._at_us))
        runs_it.run(slot, stamp, slot.length_us - 2 * slot.guard_us)
        air.radio.sleep()
