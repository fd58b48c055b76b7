"""The slots in which a node sends to its parents."""

import struct

from motelife_firmware.backlog import Claim
from motelife_firmware.clock import since
from motelife_protocol import frames, messages, ofdm, records
from motelife_protocol.schedule import SEND, WHOLE_SHARE
from motelife_protocol.timing import MAX_FAILURES, SILENT_FRAMES, SPARE_FRAMES, answer_slack_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Task
    from motelife_firmware.node import Node
    from motelife_protocol.schedule import Schedule, Slot

_BODY_END = frames.DATA_BYTES - frames.TAG_BYTES
_ACK_BODY_END = frames.ACK_BYTES - frames.TAG_BYTES
_MOST_RECORDS = 255


class Uplink:
    def __init__(self, mark: int, added: int, misses: int) -> None:
        self.claim = Claim(mark)
        self.misses = misses  # frames in a row without an answer
        self.credit = 0  # records that are this link's to send, in parts of WHOLE_SHARE
        self.counted = added  # the backlog's count of records when credit was last given
        self.level_dbm = 0  # of our last frame, at the parent
        self.mail_taken = b""  # a field that the parent has yet to get
        self.heard = (0, 0)  # the parent's counter


class Uplinks:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.links: dict[int, Uplink] = {}
        self._last_peer = -1
        self._left_over = 0  # records that the last frame could not carry

    def adopt(self, schedule: "Schedule | None") -> None:
        """A link that both plans have keeps its state, so that a change of plan repeats no record."""
        node = self._node
        peers = []
        for i in range(schedule.slot_count if schedule else 0):
            assert schedule
            slot = schedule.slot(i)
            if slot.kind == SEND:
                peers.append(slot.peer)
        for peer in list(self.links):
            if peer not in peers:
                node.backlog.abandon(self.links.pop(peer).claim)
        for peer in peers:
            if peer not in self.links:
                marks = [link.claim.mark for link in self.links.values()]
                mark = min(mark for mark in range(2, len(marks) + 3) if mark not in marks)  # 1 is the host's
                self.links[peer] = Uplink(mark, node.backlog.added, 0 if node.time.confirmed else SILENT_FRAMES)
            self._last_peer = peer

    def _credit(self, slot: "Slot", link: Uplink) -> int:
        return link.credit + slot.share * ((self._node.backlog.added - link.counted) & records.MASK)

    def _quota(self, slot: "Slot", link: Uplink) -> int:
        """Each link takes its share of what has come in. The last takes the rest, so that nothing waits a frame."""
        count = self._node.backlog.count
        if slot.peer == self._last_peer:
            return count - sum(other.claim.count for other in self.links.values() if other is not link)
        return min(count, max(link.claim.count, self._credit(slot, link) // WHOLE_SHARE + self._left_over))

    def _load_us(self, count: int) -> int:
        """About how long the next frame takes to load, when `count` records are to go."""
        backlog = self._node.backlog
        if count <= 0 or not backlog.count:
            return self._node.timing.load_us(frames.DATA_BYTES, 0)
        each = backlog.used // backlog.count - records.QUEUED_BYTES + records.SHORT_BYTES
        count = min(count, _MOST_RECORDS, ofdm.MAX_FRAME_BYTES // each)
        length = frames.DATA_BYTES + count * (each - records.SHORT_BYTES + records.LONG_BYTES)
        return self._node.timing.load_us(min(length, ofdm.MAX_FRAME_BYTES), count)

    def lead_us(self, slot: "Slot") -> int:
        link = self.links[slot.peer]
        return self._load_us(self._quota(slot, link)) + self._node.timing.key_us

    def send(self, slot: "Slot", at_us: int, over_us: int) -> "Task[None]":
        node = self._node
        link = self.links[slot.peer]
        left = self._quota(slot, link)
        link.credit = self._credit(slot, link) % WHOLE_SHARE
        link.counted = node.backlog.added
        # Until a parent answers, an empty frame is enough to find out whether it is there.
        calling = link.misses >= SILENT_FRAMES or not node.time.confirmed
        link.misses += 1
        first_us = at_us
        latest_us = at_us + slot.guard_us
        failures = 0
        while failures < MAX_FAILURES:
            fields = link.mail_taken
            start = node.air.put(_BODY_END, fields)
            length, count = self._pack(slot, link, start, 0 if calling else left, first_us, at_us, over_us)
            if length < 0:
                break
            # The parent idles its receiver for as long as we promise that the next frame will take to load.
            more = left > count and (count or calling)
            pause = min(255, 1 + self._load_us(left - count) * 7 // 8 // frames.PAUSE_UNIT_US) if more else 0
            body = (link.claim.first & 0xFFFF, count, pause, len(fields))
            struct.pack_into(frames.DATA_BODY, node.air.buffer, frames.HEADER_BYTES, *body)
            end = start + length
            limit_us = node.air.latest_us(slot.mcs, end, over_us)
            if at_us == first_us and since(latest_us, limit_us) < 0:
                limit_us = latest_us
            bound_to = frames.context(node.time.era, node.time.frame, slot.peer)
            if not (yield from node.air.send(frames.DATA, end, bound_to, slot.mcs, slot.tx_ma, at_us, limit_us)):
                if at_us == first_us:
                    node.counters[messages.MISSED_SLOTS] += 1
                break
            taken = yield from self._await_ack(slot, link, end + frames.TAG_BYTES, count, over_us)
            at_us = node.air.ended_us + pause * frames.PAUSE_UNIT_US
            if taken < 0:
                if calling:
                    break
                failures += 1
                node.counters[messages.RETRIES] += 1
                continue
            failures, calling = 0, False
            left -= taken
            if taken < count:  # the parent's queue is full
                node.backlog.release(link.claim)
                break
            if not more and not link.mail_taken:
                break
        if link.misses == SPARE_FRAMES and len(self.links) > 1:
            node.backlog.abandon(link.claim)
        if slot.peer == self._last_peer:
            self._left_over = node.backlog.count

    def _pack(
        self, slot: "Slot", link: Uplink, start: int, most: int, first_us: int, at_us: int, over_us: int
    ) -> tuple[int, int]:
        """As many records as the slot and the duty cycle have time for. The length is -1 if no frame is worth it."""
        node = self._node
        timing = node.timing
        empty = start + frames.TAG_BYTES
        now_us = node.clock.now_us()
        air_byte = 8 * 16 * ofdm.SYMBOL_US // ofdm.BITS_PER_SYMBOL[slot.mcs] + 1  # in sixteenths of a microsecond
        byte = air_byte + 2 * (timing.spi_byte + timing.hash_byte)
        spare_us = since(over_us, now_us) - timing.exchange_us(slot.mcs, slot.peer_mcs, empty, 0) - ofdm.SYMBOL_US
        spare_us -= max(0, since(at_us, now_us) - self._load_us(most) - timing.key_us)
        if spare_us < 0 and at_us != first_us:
            return -1, 0
        allowed_us = node.air.airtime_left_us() - ofdm.airtime_us(slot.mcs, empty) - ofdm.SYMBOL_US
        out = node.air.buffer[
            start : min(ofdm.MAX_FRAME_BYTES - frames.TAG_BYTES, start + max(0, allowed_us * 16 // air_byte))
        ]
        record_cost = 32 * timing.reading_us // byte + 1
        ms = node.clock.ms_at(first_us)
        return node.backlog.pack(link.claim, out, ms, min(most, _MOST_RECORDS), spare_us * 16 // byte, record_cost)

    def _await_ack(self, slot: "Slot", link: Uplink, length: int, count: int, over_us: int) -> "Task[int]":
        """How many records the parent took, or -1 without an answer."""
        node = self._node
        air = node.air
        sent_us = air.ended_us
        bound_to = air.answer_context()
        wait_us = node.timing.turnaround_us(length, count)
        from_us = sent_us + wait_us - (wait_us >> 7) - 50  # both clocks may be a quarter of a percent out
        start_by_us = sent_us + wait_us + answer_slack_us(wait_us)
        while True:
            length = yield from air.receive(from_us, start_by_us, over_us)
            if length <= 0:
                air.ended_us = node.clock.now_us()
                return -1
            header = air.header(length)
            body = frames.read_body(frames.ACK_BODY, air.buffer[:length])
            ours = header and body and header[0] == frames.ACK and header[3] == slot.peer
            if ours and header and body and air.verifies(length, bound_to, header[4:] <= link.heard):
                break
            if since(node.clock.now_us(), start_by_us) > 0:
                return -1
        taken: int = min(body[0], count)
        node.backlog.remove(link.claim, taken)
        link.level_dbm = body[1]
        link.heard = header[4:]
        if link.misses:  # the slot's first answer has the best time stamp, as the ticks have had least time to stray
            link.misses = 0
            node.take_time(slot.peer, header[4], sent_us, body[2], body[3], body[4], body[5])
        link.mail_taken = b""
        if length > frames.ACK_BYTES:
            number = node.take_fields(air.fields(_ACK_BODY_END, length))
            if number:
                link.mail_taken = frames.field(frames.MAIL_TAKEN, number)
        return taken
