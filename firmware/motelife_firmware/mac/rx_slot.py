"""The slot in which a node receives from a child, and acknowledges each packet at its planned moment."""

import struct

from motelife_firmware.mac.air import LATE, SENT, SILENCE
from motelife_firmware.mac.children import GONE_AFTER_MISSES
from motelife_firmware.mac.link_margin import boosted
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.control.records import MASK
from motelife_protocol.link import packets
from motelife_protocol.link.packets import ACK_END, DATA_BYTES, DATA_END, PAUSE_UNIT_US, TAG_BYTES
from motelife_protocol.timing import (
    BLOCK_GARBAGE_BYTES,
    MAX_AGE,
    OUTAGE_SLOTFRAMES,
    QUEUE_RESERVE_BYTES,
    SILENT_SLOTFRAMES,
    SPARE_SLOTFRAMES,
    early_us,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.downlink import Downlink
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.data.steering import Steering
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.children import Children
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.trouble import Trouble
    from motelife_protocol.schedule import Schedule, Slot

_REPORT_AFTER_MISSES = 3
_MOST_MISSES = 1000
_CHANNEL_BITS = 29  # a small integer has no more, so distant channels share one
_SEEK_AFTER_MISSES = 8  # and again at each doubling, as a child sends no beacon while it scans for us
_SEEK_EVERY = 16


def rx_slot_of(parts: "Parts", steering: "Steering | None") -> "RxSlot":
    return RxSlot(
        parts.air, parts.clock, parts.time, parts.queue, parts.children,
        parts.downlink, parts.reports, parts.trouble, parts.garbage, steering, parts.counters,
    )  # fmt: skip


class RxSlot:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        queue: "Queue",
        children: "Children",
        downlink: "Downlink",
        reports: "Reports",
        trouble: "Trouble",
        garbage: "Garbage",
        steering: "Steering | None",
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._queue, self._children = air, clock, time, queue, children
        self._downlink, self._reports, self._garbage, self._counters = downlink, reports, garbage, counters
        self._trouble, self._steering = trouble, steering
        self._data, self._ack = packets.Data(), packets.Ack()
        self._ack.network, self._ack.boots = air.network, air.boots
        self._ack.sender = air.address & packets.SHORT_ADDRESS
        self._epoch = self._reserve_bytes = self._child_stamp = self._kept_airtime_us = 0
        self._messaged_in = -1  # the last slotframe in which an ACK carried a downlink message
        self._sequences: list[bytes] = []
        self._jammed = 0  # a bit for each channel on which a child's whole slot was silent, and nothing came since

    def follow(self, schedule: "Schedule", epoch: int) -> None:
        self._epoch, self._reserve_bytes = epoch, QUEUE_RESERVE_BYTES
        self._sequences, self._kept_airtime_us = schedule.sequences, schedule.airtime_us >> 1
        if schedule.period_ms:  # keep room for our own readings: a child can hold its own, and the sensor cannot
            own = OUTAGE_SLOTFRAMES * schedule.slotframe_ms // schedule.period_ms * (schedule.payload_bytes + 4)
            self._reserve_bytes = max(QUEUE_RESERVE_BYTES, min(QUEUE_RESERVE_BYTES + own, schedule.queue_bytes >> 2))

    def is_due(self, slot: "Slot") -> bool:
        is_in_use = self._children.misses[slot.link] <= SPARE_SLOTFRAMES
        return is_in_use or not self._time.slotframe % slot.standby

    def lead_us(self, slot: "Slot", at_us: int) -> int:
        is_missed = self._children.misses[slot.link]
        return self._air.timing.rx_lead_us + (slot.guard_us if is_missed else early_us(slot.guard_us))

    def run(self, slot: "Slot", stamp: int, over_us: int) -> None:
        self._queue.begin_receiving()
        try:
            self._exchange(slot, over_us)
        finally:  # what was acknowledged must count, even if the radio fails
            blocks = self._queue.admit(since(stamp, self._child_stamp))
            self._garbage.made_bytes += blocks * BLOCK_GARBAGE_BYTES
        if self._children.misses[slot.link] or slot.standby:
            self._note_trouble(slot)

    def _note_trouble(self, slot: "Slot") -> None:
        children, link, time = self._children, slot.link, self._time
        misses, is_known = children.misses[link], children.boots[link] >= 0
        if slot.standby:
            if not misses:  # the child may be this node's own parent
                self._trouble.is_seen = True
            elif misses > SPARE_SLOTFRAMES:
                children.misses[link] = GONE_AFTER_MISSES
        elif misses == _REPORT_AFTER_MISSES and is_known:
            self._reports.send_event(messages.SILENT, struct.pack("<I", slot.peer))
        elif misses >= _SEEK_AFTER_MISSES:
            # A child that shares our phase finds us by its own scans. One that we have never heard may not. The sink,
            # whose time has no age, can afford to go on looking.
            is_turn = not is_known and not misses & (misses - 1)
            if is_turn or not (time.age or time.slotframe % _SEEK_EVERY):
                self._trouble.seeks_children = True

    def _exchange(self, slot: "Slot", over_us: int) -> None:
        air, children, link = self._air, self._children, slot.link
        channels = self._sequences[slot.channel >> 4]
        channel = channels[(self._time.slotframe + (slot.channel & 15)) % len(channels)]
        air.radio.wake(slot.mcs, slot.step, channel, slot.peer_mcs)
        misses = children.misses[link]
        children.misses[link] = misses + (misses < _MOST_MISSES)
        heard_until_us = over_us + (slot.guard_us >> 1)  # the child's clock may be behind ours
        last_start_us = heard_until_us - air.timing.ack_gap_us
        from_us = -slot.guard_us if misses else -early_us(slot.guard_us)
        # A child that has been heard lately is worth waiting for through its retries, unless the channel is jammed.
        bit = 1 << channel % _CHANNEL_BITS if len(channels) > 1 else 0
        start_by_us = last_start_us
        if misses > SPARE_SLOTFRAMES or self._jammed & bit:
            start_by_us = min(start_by_us, 2 * slot.guard_us)
        while (length := air.receive(from_us, start_by_us, heard_until_us)) != SILENCE:
            start_by_us = last_start_us
            if length and self._is_fresh(slot, length):
                if not self._acknowledge(slot, length, over_us + (slot.guard_us >> 2)):
                    break
                from_us = air.ended_us + self._data.pause * PAUSE_UNIT_US - 100
                if self._ack.flags & packets.COLLECTING:
                    self._garbage.collect()
            if air.now_us() > last_start_us:
                break
        if not children.misses[link]:
            self._jammed &= ~bit
        elif misses < SILENT_SLOTFRAMES:
            self._jammed |= bit

    def _is_fresh(self, slot: "Slot", length: int) -> bool:
        """Whether the packet is the child's, and no replay."""
        air, time, data, children, link = self._air, self._time, self._data, self._children, slot.link
        data.read(air.packet)
        if data.network != air.network or data.kind != packets.DATA:
            air.is_foreign(data.kind, data.network)
            return False
        if data.sender != slot.peer & packets.SHORT_ADDRESS:
            return False
        boots = children.boots[link]
        seen_before = data.count <= children.counts[link] if data.boots == boots else data.boots < boots
        # Blocks are bound to this boot, so none can be replayed to a node that has forgotten the child's counter.
        receiver = air.address ^ air.boots if data.records else air.address
        air.signer.bind_to_slot(time.era, time.slotframe, slot.start_us, receiver, self._epoch)
        if not air.verifies(length, DATA_BYTES + data.fields_bytes, seen_before):
            return False
        if seen_before or data.boots != boots:
            # The tag ties a packet to this slot. So an old counter in the slot's first packet means a replaced board.
            if seen_before and not children.misses[link]:
                self._counters[messages.REPLAYED_FRAMES] += 1
                return False
            children.boots[link], children.taken[link] = data.boots, -1
        children.counts[link], children.misses[link] = data.count & MASK, 0
        return True

    def _acknowledge(self, slot: "Slot", length: int, over_us: int) -> bool:
        """Returns whether another packet will follow."""
        air, time, data, ack, downlink = self._air, self._time, self._data, self._ack, self._downlink
        mcs, step, fields = slot.mcs, slot.step, downlink.plans.switch_field
        if data.fields_bytes:
            asked = packets.read_fields(air.packet[DATA_END : DATA_END + data.fields_bytes])
            if asked.get(packets.RECEIPT):
                downlink.confirm(slot.peer, asked[packets.RECEIPT][0])
            if asked.get(packets.BOOST):
                mcs, step, gain_db = boosted(air.phy, slot, asked[packets.BOOST][0], air.limit_quarter_dbm)
                fields += packets.field(packets.BOOST, bytes((gain_db,)))
        air.radio.tune(mcs, step)
        self._queue_blocks(slot.link, DATA_END + data.fields_bytes, length - TAG_BYTES)
        if self._steering:
            fields += self._steering.field(slot)
        at_us = air.ended_us + air.timing.ack_gap_us + ((length - DATA_BYTES) * air.timing.unload_byte >> 4)
        message = downlink.messages and downlink.first_for(slot.peer)
        if message:
            longer = fields + message.field()
            airtime_us = air.phy.airtime_us(mcs, packets.ACK_BYTES + len(longer))
            # The duty cycle has room for one message in a slotframe. More must leave enough for the other ACKs.
            spare_us = air.airtime_left_us - (self._kept_airtime_us if self._messaged_in == time.slotframe else 0)
            if at_us + air.timing.ack_slack_us + airtime_us < over_us and airtime_us <= spare_us:
                fields, self._messaged_in = longer, time.slotframe
            else:
                message, ack.flags = None, ack.flags | packets.MESSAGE_WAITS
        if self._garbage.made_bytes > self._garbage.spare_bytes:
            ack.flags |= packets.COLLECTING
        ack.own_us = self._clock.us_at(after(air.origin_ticks, air.ended_us))
        ack.offset_us, ack.rate = max(0, time.offset_us(ack.own_us)), time.rate
        ack.age = MAX_AGE if time.stale > SPARE_SLOTFRAMES else time.age
        ack.count, ack.below_dbm = data.count, max(0, -air.radio.level_dbm())
        ack.write(air.packet)
        air.signer.bind_to_packet(data.boots, data.count, slot.peer)
        end = air.put(ACK_END, fields) if fields else ACK_END
        outcome = air.send(end, mcs, slot.tx_ma, at_us, at_us + air.timing.ack_slack_us, over_us)
        if outcome == LATE:
            self._counters[messages.LATE_ACK] += air.late_us > 0
            self._counters[messages.MISSED_SLOTS] += 1
        return outcome == SENT and bool(message or (data.pause and ack.room))

    def _queue_blocks(self, link: int, start: int, end: int) -> None:
        """All of a packet's blocks or none, so that no Python runs for each before the ACK."""
        queue, data, children = self._queue, self._data, self._children
        used = queue.used()
        room = queue.capacity - used - self._reserve_bytes
        if room > self._trouble.allowance_bytes:
            room = min(room, max(self._trouble.allowance_bytes, data.fill * queue.capacity // 255 - used))
        self._ack.flags = packets.TAKEN
        if data.claim != children.taken[link]:
            if 0 < end - start <= room:
                queue.receive(self._air.packet[start:end])
                children.taken[link], self._child_stamp = data.claim, data.stamp
                room -= end - start
            else:
                children.taken[link], self._ack.flags = -1, 0
                self._counters[messages.WITHHELD] += data.records
        self._ack.room = max(0, min(255, room // packets.ROOM_UNIT_BYTES))
