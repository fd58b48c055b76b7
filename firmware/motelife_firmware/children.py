"""The slots in which a node receives from its children."""

import struct
from array import array

from motelife_firmware.clock import since
from motelife_firmware.margins import boosted
from motelife_protocol import frames, messages, ofdm, records
from motelife_protocol.schedule import RECEIVE
from motelife_protocol.timing import QUEUE_RESERVE_BYTES, SILENT_FRAMES, SPARE_FRAMES, early_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from motelife_firmware.boards.interface import Task
    from motelife_firmware.node import Node
    from motelife_protocol.schedule import Schedule, Slot

# Each slot has a row of integers rather than an object, as a sink may have hundreds.
_PEER = 0
_BOOTS = 1  # the child's counter; -1 until it has been heard
_COUNT = 2
_EXPECTED = 3  # the link's number of the next record
_MISSES = 4  # frames in a row without a word
_ROW = 5

_BODY_END = frames.DATA_BYTES - frames.TAG_BYTES
_ACK_BODY_END = frames.ACK_BYTES - frames.TAG_BYTES
_REPORT_AFTER_FRAMES = 3
_OUTAGE_FRAMES = 12


class Children:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._rows = array("i")
        self._reserve_bytes = QUEUE_RESERVE_BYTES

    def adopt(self, schedule: "Schedule | None") -> None:
        """A node that was out of step may have missed a plan, and so can trust no numbers from before."""
        in_step = self._node.time.confirmed
        self._reserve_bytes = QUEUE_RESERVE_BYTES
        if schedule and schedule.period_ms:  # children can keep their readings through an outage, and our sensor cannot
            own = _OUTAGE_FRAMES * (schedule.frame_us // 1000) // schedule.period_ms
            own *= records.QUEUED_BYTES + schedule.payload_bytes
            self._reserve_bytes = max(QUEUE_RESERVE_BYTES, min(QUEUE_RESERVE_BYTES + own, schedule.queue_bytes >> 2))
        old = self._rows
        known = {old[row]: row for row in range(0, len(old), _ROW)} if in_step else {}
        self._rows = array("i")
        for i in range(schedule.slot_count if schedule else 0):
            assert schedule
            slot = schedule.slot(i)
            peer = slot.peer & records.MASK if slot.kind == RECEIVE else -1
            fresh = array("i", (peer, -1, 0, 0, 0 if in_step or peer < 0 else SPARE_FRAMES + 1))
            self._rows.extend(old[known[peer] : known[peer] + _ROW] if peer in known else fresh)

    def any_silent(self) -> bool:
        rows = self._rows
        return any(0 < rows[row] < 100 for row in range(_MISSES, len(rows), _ROW))  # after that long, it is gone

    def is_heard(self, address: int) -> bool:
        rows = self._rows
        return any(rows[row] == address and rows[row + _MISSES] < SILENT_FRAMES for row in range(0, len(rows), _ROW))

    def lead_us(self, slot: "Slot", index: int) -> int:
        return self._early_us(slot, index) + self._node.timing.listen_us

    def _early_us(self, slot: "Slot", index: int) -> int:
        return slot.guard_us if self._rows[index * _ROW + _MISSES] else early_us(slot.guard_us)

    def receive(self, slot: "Slot", index: int, at_us: int, over_us: int) -> "Task[None]":
        node, rows, row = self._node, self._rows, index * _ROW
        air = node.air
        over_us += slot.guard_us >> 1  # the child's clock may be behind ours
        last_start_us = over_us - ofdm.airtime_us(slot.peer_mcs, frames.DATA_BYTES) - ofdm.HEADER_US
        from_us = at_us - self._early_us(slot, index)
        # A child that has been heard lately is worth waiting for through its retries.
        start_by_us = at_us + 2 * slot.guard_us if rows[row + _MISSES] > SPARE_FRAMES else last_start_us
        rows[row + _MISSES] = min(rows[row + _MISSES] + 1, 1000)
        bound_to = frames.context(node.time.era, node.time.frame, node.config.address)
        while since(node.clock.now_us(), start_by_us) < 0:
            length = yield from air.receive(from_us, start_by_us, over_us)
            if length < 0:
                break
            start_by_us = last_start_us
            header = air.header(length)
            body = frames.read_body(frames.DATA_BODY, air.buffer[:length])
            if not (header and body and header[0] == frames.DATA and header[3] == slot.peer):
                continue
            seen_before = header[4:] <= (rows[row + _BOOTS], rows[row + _COUNT])
            if not air.verifies(length, bound_to, seen_before) or header[2] != node.plans.epoch:
                continue
            # The tag ties a frame to this slot. So an old counter in its first frame is a board that has been replaced.
            if seen_before and not rows[row + _MISSES]:
                node.counters[messages.REPLAYED_FRAMES] += 1
                continue
            if seen_before or header[4] != rows[row + _BOOTS]:
                rows[row + _EXPECTED] = body[0]
            rows[row + _BOOTS], rows[row + _COUNT], rows[row + _MISSES] = header[4], header[5] & records.MASK, 0
            if not (yield from self._answer(slot, row, header, body, length, at_us, over_us - (slot.guard_us >> 1))):
                break
            from_us = air.ended_us + body[2] * frames.PAUSE_UNIT_US - 100
        if rows[row + _MISSES] == _REPORT_AFTER_FRAMES and rows[row + _BOOTS] >= 0:
            node.report(bytes((messages.ANSWER | messages.SILENT, 0, messages.OK)) + struct.pack("<I", slot.peer))

    def _answer(
        self,
        slot: "Slot",
        row: int,
        header: "tuple[int, ...]",
        body: "tuple[Any, ...]",
        length: int,
        at_us: int,
        over_us: int,
    ) -> "Task[bool]":
        """Queue the frame's records and acknowledge them. Returns whether another frame will follow."""
        node = self._node
        air, time = node.air, node.time
        first, count, pause, fields_bytes = body
        fields = frames.read_fields(air.buffer[_BODY_END : _BODY_END + fields_bytes])
        if fields.get(frames.MAIL_TAKEN):
            node.mailbox.taken(slot.peer, fields[frames.MAIL_TAKEN][0])
        boost = fields.get(frames.BOOST)
        mcs, step, gain_db = boosted(slot, boost[0] if boost else 0, node.config.limit_quarter_dbm)
        air.radio.tune(mcs, step)
        taken = self._queue(row, first, count, air.buffer[_BODY_END + fields_bytes : length - frames.TAG_BYTES], at_us)
        heard_us = air.ended_us & records.MASK
        stamp_us = node.clock.stamp_us(heard_us)
        end = air.put(_ACK_BODY_END, node.switch_field())
        if boost:
            end = air.put(end, frames.field(frames.BOOST, bytes((gain_db,))))
        if node.steering:
            end = air.put(end, node.steering.field(slot))
        answer_at_us = heard_us + node.timing.turnaround_us(length, count)
        letter, age = node.mailbox.first_for(slot.peer), time.age
        if letter:
            with_mail = air.put(end, letter.field())
            if since(air.latest_us(mcs, with_mail, over_us), answer_at_us) > 1000:
                end = with_mail
            else:
                letter, age = None, age | messages.MAIL_WAITS
        answer = (taken, air.level_dbm, max(0, time.offset_us(stamp_us)), stamp_us, time.rate, age)
        struct.pack_into(frames.ACK_BODY, air.buffer, frames.HEADER_BYTES, *answer)
        bound_to = frames.context(header[4], header[5], slot.peer)
        latest_us = air.latest_us(mcs, end, over_us + (slot.guard_us >> 2))
        sent = yield from air.send(frames.ACK, end, bound_to, mcs, slot.tx_ma, answer_at_us, latest_us)
        node.counters[messages.MISSED_SLOTS] += not sent
        return sent and taken == count and bool(pause or letter)

    def _queue(self, row: int, first: int, count: int, packed: memoryview, at_us: int) -> int:
        """How many of the records we now have, those from an earlier try included."""
        node, rows = self._node, self._rows
        repeats = (rows[row + _EXPECTED] - first) & 0xFFFF
        if repeats >= 0x8000:  # the child gave up on some
            repeats = 0
        at_ms = node.clock.ms_at(at_us)
        taken = 0
        for origin, boots, seq, age_ms, start, size in records.unpack(packed):
            payload = packed[start : start + size]
            if taken >= repeats and not node.backlog.add(
                origin, boots, seq, at_ms - age_ms, payload, self._reserve_bytes
            ):
                node.counters[messages.WITHHELD] += count - taken
                break
            taken += 1
        rows[row + _EXPECTED] = (first + max(taken, repeats)) & 0xFFFF
        return taken
