"""The slots in which a node sends to its parents."""

import struct

from motelife_firmware.backlog import Claim
from motelife_firmware.clock import since
from motelife_firmware.margins import Margin, boosted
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
_CARRIED_BYTES = 512
_MOST_BARREN = 3  # a quarter of a frame still holds the longest record
_SILENCE = -1
_DAMAGED = -2
_WARY_ANSWERS = 8
_BLIND_STEP_DB = 3  # without answers there are no levels to go by
_BLIND_STEPS = 5


class Uplink:
    def __init__(self, mark: int, added: int, misses: int, slot: "Slot") -> None:
        self.claim = Claim(mark)
        self.misses = misses  # frames in a row without an answer
        self.credit = 0  # queued bytes that are this link's to send
        self.counted = added  # the backlog's count of bytes when credit was last given
        self.barren = 0  # slots in a row in which readings went out and none was taken
        self.level_dbm = 0  # of our last frame, at the parent
        self.mail_taken = b""  # a field that the parent has yet to get
        self.mail_waits = False  # the parent had no room for it after our readings
        self.heard = (0, 0)  # the parent's counter
        self.use(slot)

    def use(self, slot: "Slot") -> None:
        self.slot = slot
        self.share = slot.share
        self.margin, self.answer_margin = Margin(), Margin()
        self.failures = 0  # unanswered radio frames in a row
        self.wary = 0  # answers until the last loss is forgotten


class Uplinks:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.links: dict[int, Uplink] = {}
        self._last_peer = -1
        self.left_over = 0  # records that the last frame could not carry

    def adopt(self, schedule: "Schedule | None") -> None:
        """A link that both plans have keeps its state, so that a change of plan repeats no record."""
        node = self._node
        slots = []
        for i in range(schedule.slot_count if schedule else 0):
            assert schedule
            slot = schedule.slot(i)
            if slot.kind == SEND:
                slots.append(slot)
        for peer in list(self.links):
            if peer not in [slot.peer for slot in slots]:
                node.backlog.abandon(self.links.pop(peer).claim)
        for slot in slots:
            peer = slot.peer
            if peer in self.links:
                self.links[peer].use(slot)
            else:
                marks = [link.claim.mark for link in self.links.values()]
                mark = min(mark for mark in range(2, len(marks) + 3) if mark not in marks)  # 1 is the host's
                self.links[peer] = Uplink(
                    mark, node.backlog.added_bytes, 0 if node.time.confirmed else SILENT_FRAMES, slot
                )
            self._last_peer = peer

    def _credit(self, link: Uplink) -> int:
        return link.credit + link.share * ((self._node.backlog.added_bytes - link.counted) & 0x1FFFF) // WHOLE_SHARE

    def _quota(self, slot: "Slot", link: Uplink) -> int:
        """Each link takes its share of the bytes that came in. The last takes the rest, so that nothing waits."""
        count, used = self._node.backlog.count, self._node.backlog.used
        if slot.peer == self._last_peer:
            return count - sum(other.claim.count for other in self.links.values() if other is not link)
        return min(count, max(link.claim.count, self._credit(link) * count // (used or 1) + self.left_over))

    def _record_bytes(self) -> int:
        """The mean of those queued, if each follows the one before."""
        backlog = self._node.backlog
        return (backlog.used // backlog.count - records.QUEUED_BYTES if backlog.count else 0) + records.SHORT_BYTES

    def _load_us(self, count: int) -> int:
        """About how long the next frame takes to load, when `count` records are to go."""
        each = self._record_bytes()
        count = max(0, min(count, _MOST_RECORDS, ofdm.MAX_FRAME_BYTES // each))
        length = frames.DATA_BYTES + count * (each - records.SHORT_BYTES + records.LONG_BYTES)
        return self._node.timing.load_us(min(length, ofdm.MAX_FRAME_BYTES), count)

    def lead_us(self, slot: "Slot") -> int:
        link = self.links[slot.peer]
        return self._load_us(self._quota(slot, link)) + self._node.timing.key_us

    def send(self, slot: "Slot", at_us: int, over_us: int) -> "Task[None]":
        node = self._node
        link = self.links[slot.peer]
        left = self._quota(slot, link)
        credit, used = self._credit(link), node.backlog.used
        earned, link.counted = credit - link.credit, node.backlog.added_bytes
        tried = False
        # Until a parent answers, an empty frame is enough to find out whether it is there.
        # It also leaves room for mail.
        calling = link.misses >= SILENT_FRAMES or not node.time.confirmed or link.mail_waits
        link.misses += 1
        first_us = at_us
        latest_us = at_us + slot.guard_us
        failures = 0
        while failures < MAX_FAILURES:
            # A parent that stays silent is called with every setting in turn, as it may only be off.
            blind_db = _BLIND_STEP_DB * (max(0, link.failures - 2) % _BLIND_STEPS)
            mcs, step, gain_db = boosted(slot, link.margin.boost_db + blind_db, node.config.limit_quarter_dbm)
            node.air.radio.tune(mcs, step)
            answer_boost_db = link.answer_margin.boost_db + blind_db
            fields = link.mail_taken
            if answer_boost_db:
                fields += frames.field(frames.BOOST, bytes((answer_boost_db,)))
            start = node.air.put(_BODY_END, fields)
            answer_mcs = min(slot.peer_mcs, slot.slowest_mcs) if answer_boost_db else slot.peer_mcs
            length, count = self._pack(link, mcs, answer_mcs, start, 0 if calling else left, first_us, at_us, over_us)
            if length < 0:
                break
            # The parent idles its receiver for as long as we promise that the next frame will take to load.
            more = left > count and (count or calling or at_us == first_us)
            pause = min(255, 1 + self._load_us(left - count) * 7 // 8 // frames.PAUSE_UNIT_US) if more else 0
            body = (link.claim.first & 0xFFFF, count, pause, len(fields))
            struct.pack_into(frames.DATA_BODY, node.air.buffer, frames.HEADER_BYTES, *body)
            end = start + length
            limit_us = node.air.latest_us(mcs, end, over_us)
            if at_us == first_us and since(latest_us, limit_us) < 0:
                limit_us = latest_us
            bound_to = frames.context(node.time.era, node.time.frame, slot.peer)
            tried = tried or (left > 0 and not calling)
            if not (yield from node.air.send(frames.DATA, end, bound_to, mcs, slot.tx_ma, at_us, limit_us)):
                if at_us == first_us:
                    node.counters[messages.MISSED_SLOTS] += 1
                break
            taken = yield from self._await_ack(slot, link, end + frames.TAG_BYTES, count, over_us, mcs, gain_db)
            at_us = node.air.ended_us + pause * frames.PAUSE_UNIT_US
            if taken < 0:
                link.failures += 1
                if (calling and link.misses > SPARE_FRAMES + 1) or not (node.time.confirmed and link.heard[1]):
                    break
                link.wary = _WARY_ANSWERS
                node.counters[messages.RETRIES] += 1
                if taken == _DAMAGED and not more:  # the parent did answer, so it has stopped listening
                    break
                failures += 1
                continue
            failures, calling = 0, False
            left -= taken
            if taken < count:  # the parent's queue is full
                tried = False
                node.backlog.release(link.claim)
                break
            if not more and not link.mail_taken:
                break
        sent_bytes = used - node.backlog.used
        # Readings differ in size, so a quota may miss the share. The next frames make up for that, but not for outages.
        link.credit = 0 if link.misses else max(-_CARRIED_BYTES, min(credit - sent_bytes, earned + _CARRIED_BYTES))
        link.barren = 0 if sent_bytes else min(link.barren + tried, _MOST_BARREN)
        if link.misses == SPARE_FRAMES and len(self.links) > 1:
            node.backlog.abandon(link.claim)
        if slot.peer == self._last_peer:
            self.left_over = node.backlog.count

    def _pack(
        self, link: Uplink, mcs: int, answer_mcs: int, start: int, most: int, first_us: int, at_us: int, over_us: int
    ) -> tuple[int, int]:
        """As many records as the slot and the duty cycle have time for. The length is -1 if no frame is worth it."""
        node = self._node
        timing, empty, now_us = node.timing, start + frames.TAG_BYTES, node.clock.now_us()
        # Costs per byte are in sixteenths of a microsecond.
        air_byte, handled_byte = (
            8 * 16 * ofdm.SYMBOL_US // ofdm.BITS_PER_SYMBOL[mcs] + 1,
            timing.spi_byte + timing.hash_byte,
        )
        spare_us = since(over_us, now_us) - timing.exchange_us(mcs, answer_mcs, empty, 0) - ofdm.SYMBOL_US
        spare_us -= (since(over_us, first_us) >> 7) + 200  # both ends' ticks stray, and each frame starts a little late
        early_us = since(at_us, now_us) - timing.load_us(empty, 0) - timing.key_us
        if spare_us < max(0, early_us) and at_us != first_us:
            return -1, 0
        # Each limit is a time, and what a byte and a record take of it: the window's end if the frame goes as soon as
        # it is loaded, the same if it has to wait, the duty cycle, and the guard within which a slot must begin.
        limits = (
            (spare_us, air_byte + 2 * handled_byte, 2 * timing.reading_us),
            (spare_us - early_us, air_byte + handled_byte, timing.reading_us),
            (node.air.airtime_left_us() - ofdm.airtime_us(mcs, empty) - ofdm.SYMBOL_US, air_byte, 0),
            (early_us + link.slot.guard_us - 100 if at_us == first_us else spare_us, handled_byte, timing.reading_us),
        )
        # Shorter frames survive more, and fit even if the timing figures are wrong.
        room = (ofdm.MAX_FRAME_BYTES - empty) >> max(0, link.barren - 1)
        each, most = self._record_bytes(), min(most, _MOST_RECORDS)
        for time_us, byte, record_us in limits:
            most = max(0, min(most, 16 * time_us // (each * byte + 16 * record_us)))
        for time_us, byte, record_us in limits:
            room = max(0, min(room, 16 * (time_us - most * record_us) // byte))
        out = node.air.buffer[start : start + room]
        return node.backlog.pack(link.claim, out, node.clock.ms_at(first_us), most, room, 0)

    def _await_ack(
        self, slot: "Slot", link: Uplink, length: int, count: int, over_us: int, mcs: int, gain_db: int
    ) -> "Task[int]":
        """How many records the parent took, or else _SILENCE or _DAMAGED."""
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
                return _SILENCE if length else _DAMAGED
            header = air.header(length)
            body = frames.read_body(frames.ACK_BODY, air.buffer[:length])
            ours = header and body and header[0] == frames.ACK and header[3] == slot.peer
            if ours and header and body and air.verifies(length, bound_to, header[4:] <= link.heard):
                break
            if since(node.clock.now_us(), start_by_us) > 0:
                return _SILENCE
        taken: int = min(body[0], count)
        node.backlog.remove(link.claim, taken)
        link.level_dbm = body[1]
        link.heard = header[4:]
        link.mail_waits, age = body[5] >= messages.MAIL_WAITS, body[5] % messages.MAIL_WAITS
        if link.misses:  # the slot's first answer has the best time stamp, as the ticks have had least time to stray
            link.misses = 0
            node.take_time(slot.peer, header[4], node.clock.stamp_us(sent_us), body[2], body[3], body[4], age)
        link.mail_taken = b""
        fields = air.fields(_ACK_BODY_END, length)
        answer_mcs, answer_gain_db = slot.peer_mcs, 0
        if fields:
            number = node.take_fields(fields)
            if number:
                link.mail_taken = frames.field(frames.MAIL_TAKEN, number)
            if node.steering:
                node.steering.hear(slot.peer, fields.get(frames.PRICE, b""))
            if fields.get(frames.BOOST):
                answer_mcs, answer_gain_db = air.radio.mcs_heard(), fields[frames.BOOST][0]
        assert node.plans.schedule
        margin_db, wary = node.plans.schedule.margin_db, link.wary > 0
        link.margin.note(body[1] - ofdm.SENSITIVITY_DBM[mcs] - gain_db, margin_db, wary)
        link.answer_margin.note(air.level_dbm - ofdm.SENSITIVITY_DBM[answer_mcs] - answer_gain_db, margin_db, wary)
        link.failures, link.wary = 0, link.wary - wary
        return taken
