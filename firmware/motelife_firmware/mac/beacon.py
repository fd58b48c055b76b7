"""The join slot: a node tells the time to whoever is searching, hands down their messages, and listens for a reply."""

from motelife_firmware.mac.air import LATE, SENT
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.link import packets
from motelife_protocol.link.packets import (
    BEACON_END,
    CUT_OFF,
    HEADER_BYTES,
    PAUSE_UNIT_US,
    SYNCHRONISED,
    TAG_BYTES,
    TRACKING,
)
from motelife_protocol.timing import (
    LEAF_BEACON_EVERY,
    REPLY_EARLY_US,
    REPLY_SLACK_US,
    SPARE_SLOTFRAMES,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.downlink import Downlink, Message
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.mac.air import Air
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.trouble import Trouble
    from motelife_protocol.schedule import Schedule, Slot

_LATE_US = 150  # a beacon states when it ends, so it goes on time or not at all
_HOLDOVER_MS_PER_GUARD_US = 8  # at 125 ppm of uncorrected drift, 1 µs of guard lasts 8 ms


class BeaconSlot:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        downlink: "Downlink",
        reports: "Reports",
        trouble: "Trouble",
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time = air, clock, time
        self._downlink, self._reports, self._counters = downlink, reports, counters
        self._trouble, self._beacon = trouble, packets.Beacon()
        self._epoch = self._every = self._join_slots = self._step_ms = self._leaf_every = self._beacon.receipt = 0
        self._owes_free_beacon = False  # the last regular beacon carried a message, and its receiver did not reply

    def follow(self, schedule: "Schedule", epoch: int) -> None:
        slotframe_ms = schedule.slotframe_ms
        self._epoch, self._every = epoch, schedule.beacon_every
        self._join_slots = -(-slotframe_ms // (1000 * schedule.beacon_gap_s))
        self._step_ms = slotframe_ms // self._join_slots  # between two join slots
        self._leaf_every = 1 if self._downlink.children.has_regular else LEAF_BEACON_EVERY

    def _turn(self, slot: "Slot") -> int:
        """This beacon's place in a leaf's cycle: a leaf sends only turn 0. The address shifts the cycle."""
        regular = self._time.slotframe // self._every * self._join_slots + slot.link
        return (regular + (self._air.address & 255)) % self._leaf_every

    def is_due(self, slot: "Slot") -> bool:
        time, downlink = self._time, self._downlink
        if time.state != SYNCHRONISED:
            # Passing on unconfirmed time lets a whole network find it in one slotframe, not one for each hop.
            if self._air.airtime_left_us < self._air.phy.airtime_us(slot.mcs, BEACON_END + TAG_BYTES):
                return False  # it has only just booted, and is still earning its airtime
            held_ms = since(self._clock.ms, time.set_at_ms)
            return time.state == TRACKING or held_ms < slot.guard_us * _HOLDOVER_MS_PER_GUARD_US
        if not time.slotframe % self._every and (downlink.roused_slotframes or not self._turn(slot)):
            return True
        return (
            self._trouble.is_leader
            or downlink.children.any_silent()
            or bool(downlink.messages and downlink.for_beacon())
        )

    def lead_us(self, slot: "Slot", at_us: int) -> int:
        timing = self._air.timing
        has_fields = self._downlink.messages or self._downlink.plans.switch_field
        return timing.beacon_lead_us + timing.ack_slack_us if has_fields else timing.beacon_lead_us

    def run(self, slot: "Slot", stamp: int, over_us: int) -> None:
        air, time, beacon, downlink = self._air, self._time, self._beacon, self._downlink
        air.radio.wake(slot.mcs, slot.step, air.home_channel)
        message = self._message_for(slot) if downlink.messages and time.state == SYNCHRONISED else None
        fields = downlink.plans.switch_field + message.field() if message else downlink.plans.switch_field
        end = air.put(BEACON_END, fields) if fields else BEACON_END
        # A slower board than the plan assumed announces a later end, rather than never being on time.
        at_us = max(0, min(air.now_us() + air.timing.loading_us, slot.guard_us >> 1))
        began_us = self._clock.us_at(after(air.origin_ticks, at_us + air.timing.command_us))
        beacon.own_us = after(began_us, air.phy.airtime_us(slot.mcs, end + TAG_BYTES))  # the radio keeps its own time
        beacon.era, beacon.slotframe, beacon.offset_us = time.era, time.slotframe, time.offset_us(beacon.own_us)
        beacon.rate, beacon.age = time.rate, time.age
        beacon.state = CUT_OFF if time.stale > SPARE_SLOTFRAMES else time.state
        turn, skipped = self._turn(slot), time.slotframe % self._every
        # How many regular beacons from now this node sends its next.
        regulars = 1 if downlink.roused_slotframes > self._every else self._leaf_every - turn
        beacon.next_ms = (regulars * self._every - skipped) * self._step_ms
        beacon.pause = min(255, (air.timing.reply_gap_us + ((end - BEACON_END) * air.timing.unload_byte >> 4)) >> 8)
        beacon.write(air.packet)
        air.write_header(packets.BEACON, self._epoch)
        air.signer.bind_to_packet(0, 0, 0)
        outcome = air.send(end, slot.mcs, slot.tx_ma, at_us, at_us + _LATE_US, over_us)
        if outcome != SENT:
            self._counters[messages.LATE_BEACON] += outcome == LATE
            self._counters[messages.MISSED_SLOTS] += outcome == LATE
        elif time.state == SYNCHRONISED:
            self._await_reply(message, over_us, not (turn or skipped))

    def _message_for(self, slot: "Slot") -> "Message | None":
        """The message for this beacon. One that keeps failing gets only every second regular beacon.

        No node may ask to join in a beacon that carries another's message, so it would otherwise lock them all out.
        """
        if self._owes_free_beacon and not self._time.slotframe % self._every:
            self._owes_free_beacon = False
            if self._leaf_every == 1 or self._turn(slot):  # a leaf's turn 0 is all that some searching nodes hear
                return None
        return self._downlink.for_beacon()

    def _await_reply(self, message: "Message | None", over_us: int, is_regular: bool) -> None:
        air, replier = self._air, -1
        at_us = air.ended_us + self._beacon.pause * PAUSE_UNIT_US
        length = air.receive(at_us - REPLY_EARLY_US, at_us + REPLY_SLACK_US, over_us)
        if 0 < length <= packets.MAX_REPLY_BYTES:
            header = air.header
            header.read(air.packet)
            air.signer.bind_to_packet(air.boots, air.count, air.address)
            is_reply = not air.is_foreign(header.kind, header.network) and header.kind == packets.REPLY
            if is_reply and air.verifies(length, HEADER_BYTES + TAG_BYTES, False):
                replier, report = header.sender, air.packet[HEADER_BYTES : length - TAG_BYTES]
                if not message:
                    self._beacon.receipt = (replier ^ air.count) & 255
                self._downlink.rouse()
                if self._beacon.state == CUT_OFF:
                    self._trouble.woken_by = header.epoch
                if report:
                    self._reports.forward(replier, header.boots, header.count, report)
        if message:
            self._downlink.sent_in_beacon(message, replier == message.next_hop, is_regular)
            if not self._time.slotframe % self._every:
                self._owes_free_beacon = replier != message.next_hop
