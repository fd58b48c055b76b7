"""The join slot: a node tells the time to whoever is searching, hands down their mail, and listens for a reply."""

import struct

from motelife_firmware.clock import since
from motelife_protocol import frames, messages, ofdm, records
from motelife_protocol.timing import MAX_BEACON_GAP_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Task
    from motelife_firmware.mailbox import Letter
    from motelife_firmware.node import Node
    from motelife_protocol.schedule import Schedule, Slot

BODY_END = frames.BEACON_BYTES - frames.TAG_BYTES
REPLY_SLACK_US = 400
_LATE_US = 150  # a beacon states when it ends, so it goes on time or not at all


def _letter(node: "Node") -> "Letter | None":
    for letter in node.mailbox.letters:
        if letter.mail[0] == 1 and not node.children.is_heard(letter.next_hop):
            return letter
    return None


def is_due(node: "Node", schedule: "Schedule", slot: "Slot") -> bool:
    time = node.time
    if not time.confirmed:
        # Passing on time that is not yet confirmed lets a whole network find it in one frame, not one for each hop.
        return time.has_rate or since(node.clock.now_ms(), time.set_at_ms) < 8 * slot.guard_us
    return time.frame % schedule.beacon_every == 0 or node.children.any_silent() or _letter(node) is not None


def lead_us(node: "Node") -> int:
    extra = frames.MAX_FIELDS_BYTES if node.mailbox.letters or node.plans.next_epoch else 0
    return node.timing.load_us(frames.BEACON_BYTES + extra, 0) + node.timing.key_us


def announce(node: "Node", schedule: "Schedule", slot: "Slot", at_us: int, over_us: int) -> "Task[None]":
    air, time, timing = node.air, node.time, node.timing
    end = air.put(BODY_END, node.switch_field())
    letter = _letter(node) if time.confirmed else None
    if letter:
        end = air.put(end, letter.field())
    length = end + frames.TAG_BYTES
    # A slower board than the plan assumed announces a later end, rather than never being on time.
    ready_us = node.clock.now_us() + timing.load_us(length, 0) + timing.key_us
    if 0 < since(ready_us, at_us) < slot.guard_us >> 1:
        at_us = ready_us
    end_us = (at_us + timing.command_us + ofdm.airtime_us(slot.mcs, length)) & records.MASK
    frame_ms = schedule.frame_us // 1000
    per_frame = -(-frame_ms // (MAX_BEACON_GAP_S * 1000))
    next_ms = (schedule.beacon_every - time.frame % schedule.beacon_every) * frame_ms // per_frame
    pause = min(255, timing.reply_us(length) // frames.PAUSE_UNIT_US + 1)
    flags = (frames.HAS_RATE if time.has_rate else 0) | (frames.IN_STEP if time.confirmed else 0)
    body = (time.era, time.frame, time.offset_us(end_us), end_us, time.rate, time.age, flags, next_ms, pause)
    struct.pack_into(frames.BEACON_BODY, air.buffer, frames.HEADER_BYTES, *body)
    if not (yield from air.send(frames.BEACON, end, frames.NO_CONTEXT, slot.mcs, slot.tx_ma, at_us, at_us + _LATE_US)):
        node.counters[messages.MISSED_SLOTS] += 1
        return
    if not time.confirmed:
        return
    bound_to = air.answer_context()
    reply_at_us = air.ended_us + pause * frames.PAUSE_UNIT_US
    length = yield from air.receive(reply_at_us - 100, reply_at_us + REPLY_SLACK_US, over_us)
    header = air.header(length) if length > 0 else None
    replier = -1
    if header and header[0] == frames.REPLY and length <= frames.MAX_REPLY_BYTES and air.verifies(length, bound_to):
        replier = header[3]
        if length > frames.HEADER_BYTES + frames.TAG_BYTES:
            node.forward_report(header, air.buffer[frames.HEADER_BYTES : length - frames.TAG_BYTES])
    if letter:
        node.mailbox.sent_in_beacon(letter, replier == letter.next_hop, time.frame % schedule.beacon_every == 0)
