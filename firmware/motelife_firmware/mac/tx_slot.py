"""The slot in which a node sends to a parent: data packets, each acknowledged or repeated."""

from motelife_firmware.mac.air import BLOCKED, DAMAGED, SENT, SILENCE
from motelife_firmware.mac.link_margin import ACK_ROW, CHANNEL_ROWS, boosted, note_level
from motelife_firmware.mac.uplinks import CARRYING
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.link import packets
from motelife_protocol.link.blocks import HEADER_BYTES
from motelife_protocol.link.packets import ACK_BYTES, DATA_BYTES, DATA_END, PAUSE_UNIT_US, SYNCHRONISED, TAG_BYTES
from motelife_protocol.timing import MAX_FAILURES, SILENT_SLOTFRAMES, SPARE_SLOTFRAMES, USUAL_ACK_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.downlink import Downlink
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.data.steering import Steering
    from motelife_firmware.garbage import Garbage
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.uplinks import Uplink, Uplinks
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.trouble import Trouble
    from motelife_protocol.schedule import Schedule, Slot

_ACKNOWLEDGED = 1  # besides DAMAGED and SILENCE
_MOST_HALVINGS = 2
_LEAST_HALVED_BYTES = 300  # which holds the longest record
_CALM_AFTER_ACKS = 8  # a lost packet lets the margins raise the power for this many ACKs
_BLIND_STEP_DB = 3  # without ACKs there are no levels to go by
_BLIND_STEPS = 5
_REPORT_BYTES = 100  # a health report may join the queue before the slot


def tx_slot_of(parts: "Parts", steering: "Steering | None") -> "TxSlot":
    return TxSlot(
        parts.air, parts.clock, parts.time, parts.queue, parts.uplinks,
        parts.downlink, parts.trouble, parts.garbage, steering, parts.counters,
    )  # fmt: skip


class TxSlot:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        queue: "Queue",
        uplinks: "Uplinks",
        downlink: "Downlink",
        trouble: "Trouble",
        garbage: "Garbage",
        steering: "Steering | None",
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._queue = air, clock, time, queue
        self._uplinks, self._downlink, self._counters = uplinks, downlink, counters
        self._trouble, self._garbage, self._steering = trouble, garbage, steering
        self._data, self._ack = packets.Data(), packets.Ack()
        self._data.network, self._data.boots = air.network, air.boots
        self._data.sender = air.address & packets.SHORT_ADDRESS
        self._epoch = self._period_ms = self._reading_bytes = 0
        self._mcs = self._ack_mcs = self._gain_db = 0  # of the exchange under way
        self._planned_margin = 0
        self._channel = self._row = 0  # this slot's, and its row in the link's margins

    def follow(self, schedule: "Schedule", epoch: int) -> None:
        self._epoch, self._period_ms, self._reading_bytes = epoch, schedule.period_ms, schedule.payload_bytes + 2
        self._planned_margin = 16 * schedule.margin_db

    def is_due(self, slot: "Slot") -> bool:
        return self._uplinks.links[slot.peer].role > 0

    def lead_us(self, slot: "Slot", at_us: int) -> int:
        """How long the first packet takes to get ready, with the readings that will be taken until then."""
        air, size = self._air, self._uplinks.quota_bytes(self._uplinks.links[slot.peer]) + _REPORT_BYTES
        if self._period_ms:
            size += (since(at_us, self._clock.us) // 1000 // self._period_ms + 1) * self._reading_bytes
        return air.timing.tx_lead_us + (min(size, air.phy.max_packet_bytes) * air.timing.load_byte >> 4)

    def run(self, slot: "Slot", stamp: int, over_us: int) -> None:
        queue, uplinks = self._queue, self._uplinks
        link, removed_bytes = uplinks.links[slot.peer], queue.removed_bytes
        if not link.role:
            return
        self._data.stamp, self._data.fill = stamp, min(255, 255 * queue.used() // queue.capacity)
        turn = (self._time.slotframe + (slot.channel & 15)) % len(link.channels)
        self._channel, self._row = link.channels[turn], CHANNEL_ROWS * turn
        # A parent that is silent on only some channels is jammed there, and neither retries nor power would help.
        is_jammed = link.silent_turns and link.silent_turns >> turn & 1 and link.misses < SILENT_SLOTFRAMES
        try:
            has_tried = self._exchange(slot, link, over_us, is_jammed)
        finally:
            queue.tidy()
        if link.misses and len(link.channels) > 1:
            link.silent_turns |= 1 << turn
        elif link.silent_turns:
            link.silent_turns &= ~(1 << turn)
        sent_bytes = since(queue.removed_bytes, removed_bytes)
        link.slots_without_progress = 0 if sent_bytes else link.slots_without_progress + has_tried
        if link.misses >= SILENT_SLOTFRAMES or slot.standby or (link.calls_first and not sent_bytes):
            self._trouble.is_seen = True
            if link.misses == SPARE_SLOTFRAMES and len(uplinks.links) > 1:  # let the other parents have its blocks
                queue.release(link.claim)
        uplinks.settle(link, sent_bytes)

    def _exchange(self, slot: "Slot", link: "Uplink", over_us: int, is_jammed: int) -> bool:
        """Send packets until the quota or the slot runs out. True if blocks went to a parent that may have had room."""
        air, queue, data, claim = self._air, self._queue, self._data, link.claim
        left = self._uplinks.quota_bytes(link) if link.role == CARRYING else 0
        # Until a parent acknowledges, an empty packet is enough to find out whether it is there.
        is_calling = link.misses >= SILENT_SLOTFRAMES or link.calls_first or self._time.state != SYNCHRONISED
        is_calling = is_calling or link.failures >= MAX_FAILURES
        parent_room = 0 if is_calling or is_jammed else left
        link.misses += 1
        at_us = failures = 0
        has_tried = False
        while failures < MAX_FAILURES:
            if at_us and self._garbage.made_bytes > self._garbage.spare_bytes:
                self._garbage.collect()
            end = self._choose_setting(slot, link)
            room = self._room_bytes(link, at_us, over_us) - (end - DATA_END)
            if room < 0 and at_us:
                break
            room = min(room, parent_room)
            if not claim.size:
                claim.number = air.count & 0xFFFF
                queue.fill_claim(claim, min(left, room))
            # A claim that no longer fits stays behind, and an empty packet asks whether it has arrived.
            size = claim.size if claim.size <= room else 0
            data.claim, data.fields_bytes, data.records = claim.number, end - DATA_END, min(255, size and claim.count)
            data.pause = 0
            if left > max(room, 0) and (size or claim.size or not at_us or not parent_room):
                next_bytes = min(left - size, air.phy.max_packet_bytes)
                data.pause = min(255, (air.timing.pause_us + (next_bytes * air.timing.pause_byte >> 4)) >> 8)
            if size:
                end, has_tried = air.put(end, queue.claimed(claim)), True
            if not self._send(slot, size and link.parent_boots, end, at_us, over_us):
                break
            outcome = self._await_ack(slot, link, end, over_us)
            at_us = air.ended_us + data.pause * PAUSE_UNIT_US
            if outcome != _ACKNOWLEDGED:
                if (is_jammed and link.misses) or not self._may_retry(link, outcome, is_calling):
                    break
                # On a lossy link silence says little, so the short calls get twice the tries.
                failures += not (is_calling and link.was_lossy) or link.failures & 1
                continue
            failures, is_calling, parent_room = 0, False, self._ack.room * packets.ROOM_UNIT_BYTES
            if claim.size and self._ack.flags & packets.TAKEN:
                left = self._uplinks.quota_bytes(link) if link is self._uplinks.last else left
                left -= claim.size
                queue.remove_claim(claim)
            elif claim.size:
                queue.release(claim)
                has_tried = has_tried and not size
            if self._ack.flags & packets.COLLECTING:
                at_us += air.timing.collect_us
            is_parent_full = parent_room < left and parent_room < air.phy.max_packet_bytes
            link.calls_first = is_parent_full or self._ack.flags & packets.MESSAGE_WAITS > 0
            if not (link.receipt or (data.pause and parent_room)):
                break
        if left > 0 and at_us:  # packets shrink to fit the duty cycle, so `Air.send` never sees what it holds back
            needed_us = air.phy.airtime_us(self._mcs, DATA_BYTES + (claim.size or HEADER_BYTES + self._reading_bytes))
            self._counters[messages.DUTY_BLOCKED] += air.airtime_left_us < needed_us
        return has_tried

    def _choose_setting(self, slot: "Slot", link: "Uplink") -> int:
        """Tune the radio, and write the packet's fields. Returns where they end."""
        air, fields = self._air, link.receipt
        self._mcs, self._ack_mcs, self._gain_db, step = slot.mcs, slot.peer_mcs, 0, slot.step
        boost_db, ack_boost_db = link.margins[self._row], link.margins[self._row + ACK_ROW]
        if link.failures > 2 or boost_db or ack_boost_db:
            # A parent that stays silent is called with every setting in turn, as it may only be off.
            blind_db = _BLIND_STEP_DB * (max(0, link.failures - 2) % _BLIND_STEPS)
            self._mcs, step, self._gain_db = boosted(air.phy, slot, boost_db + blind_db, air.limit_quarter_dbm)
            if ack_boost_db + blind_db:
                fields += packets.field(packets.BOOST, bytes((ack_boost_db + blind_db,)))
                self._ack_mcs = min(slot.peer_mcs, slot.slowest_mcs)
        air.radio.wake(self._mcs, step, self._channel, slot.peer_mcs)
        return air.put(DATA_END, fields) if fields else DATA_END

    def _room_bytes(self, link: "Uplink", at_us: int, over_us: int) -> int:
        """How many bytes of blocks the window and the duty cycle leave time for. Below zero if not even an ACK."""
        air = self._air
        phy, timing = air.phy, air.timing
        air_byte, empty_us = phy.byte_time[self._mcs], phy.airtime_us(self._mcs, DATA_BYTES) + phy.padding_us[self._mcs]
        # The last term is for the ticks of both ends, which stray.
        over_us -= empty_us + timing.ack_gap_us + phy.airtime_us(self._ack_mcs, USUAL_ACK_BYTES) + (over_us >> 7)
        byte = air_byte + timing.unload_byte
        room = phy.max_packet_bytes - DATA_BYTES
        if link.slots_without_progress > 1:  # shorter packets survive more, and fit even if the figures are wrong
            room = min(room, max(_LEAST_HALVED_BYTES, room >> min(link.slots_without_progress - 1, _MOST_HALVINGS)))
        return min(
            room,
            (over_us - at_us) * 16 // byte,  # if the packet has to wait for its moment
            (over_us - air.now_us() - timing.loading_us) * 16 // (byte + timing.load_byte),  # or goes once it is loaded
            (min(air.airtime_left_us, over_us) - empty_us) * 16 // air_byte,
        )

    def _send(self, slot: "Slot", parent_boots: int, end: int, at_us: int, over_us: int) -> bool:
        air, time = self._air, self._time
        self._data.count = air.count = air.count + 1
        self._data.write(air.packet)
        air.signer.bind_to_slot(time.era, time.slotframe, slot.start_us, slot.peer ^ parent_boots, self._epoch)
        outcome = air.send(end, self._mcs, slot.tx_ma, at_us, over_us, over_us)
        if not at_us and outcome != BLOCKED:  # the parent waits for a late first packet, but that costs it charge
            self._counters[messages.LATE_FIRST_PACKET] += air.late_us > slot.guard_us
            self._counters[messages.MISSED_SLOTS] += outcome != SENT
        return outcome == SENT

    def _await_ack(self, slot: "Slot", link: "Uplink", end: int, over_us: int) -> int:
        air, ack = self._air, self._ack
        sent_us, gap_us = air.ended_us, air.timing.ack_gap_us + ((end - DATA_END) * air.timing.unload_byte >> 4)
        from_us = sent_us + gap_us - (gap_us >> 7) - 50  # both clocks may be a quarter of a percent out
        start_by_us = sent_us + gap_us + air.timing.ack_slack_us
        air.signer.bind_to_packet(air.boots, air.count, air.address)
        length = air.receive(from_us, start_by_us, over_us)
        late_us = air.late_us
        while length > 0:
            ack.read(air.packet)
            if ack.network != air.network or ack.kind != packets.ACK:
                air.is_foreign(ack.kind, ack.network)
            elif ack.sender == slot.peer & packets.SHORT_ADDRESS and air.verifies(
                length, ACK_BYTES, ack.count != air.count
            ):
                self._take_ack(slot, link, sent_us, length)
                return _ACKNOWLEDGED
            length = air.receive(from_us, start_by_us, over_us) if air.now_us() < start_by_us else SILENCE
        # A wait may end a little late on a slow board, which harms nothing until the ACK is due.
        self._counters[messages.LATE_ACK_LISTEN] += from_us + late_us > sent_us + gap_us
        return length

    def _take_ack(self, slot: "Slot", link: "Uplink", sent_us: int, length: int) -> None:
        air, ack = self._air, self._ack
        if link.misses:  # the slot's first ACK has the best time stamp, as the ticks have had least time to stray
            at_us = self._clock.us_at(after(air.origin_ticks, sent_us))
            self._time.take_ack(slot.peer, ack, at_us, self._clock.ms_at(at_us))
        link.misses = link.failures = 0
        link.level_dbm, link.parent_boots, link.receipt = -ack.below_dbm, ack.boots, b""
        ack_mcs, ack_gain_db = slot.peer_mcs, 0
        if length > ACK_BYTES:
            fields = packets.read_fields(air.packet[packets.ACK_END : length - TAG_BYTES])
            link.receipt = self._downlink.take(fields)
            if self._steering:
                self._steering.hear(slot.peer, fields.get(packets.PRICE, b""))
            if fields.get(packets.BOOST):
                ack_mcs, ack_gain_db = air.radio.mcs_heard(), fields[packets.BOOST][0]
        sensitivity_dbm, lost_lately = air.phy.sensitivity_dbm, link.acks_until_calm > 0
        surplus_db = link.level_dbm - sensitivity_dbm[self._mcs] - self._gain_db
        note_level(link.margins, self._row, self._planned_margin, surplus_db, lost_lately)
        surplus_db = air.radio.level_dbm() - sensitivity_dbm[ack_mcs] - ack_gain_db
        note_level(link.margins, self._row + ACK_ROW, self._planned_margin, surplus_db, lost_lately)
        link.acks_until_calm -= lost_lately

    def _may_retry(self, link: "Uplink", outcome: int, is_calling: bool) -> bool:
        if not link.failures:
            link.was_lossy = link.acks_until_calm > 0
        link.failures += 1
        if (is_calling and link.misses > SPARE_SLOTFRAMES + 1) or not (
            self._time.state == SYNCHRONISED and link.parent_boots >= 0
        ):
            return False
        link.acks_until_calm = _CALM_AFTER_ACKS
        self._counters[messages.RETRIES] += 1
        # A damaged ACK to the slot's last packet means that the parent is asleep again, so a retry is useless.
        # The next slot opens with an empty packet, which asks whether the blocks arrived.
        link.calls_first = outcome == DAMAGED and not self._data.pause
        return not link.calls_first
