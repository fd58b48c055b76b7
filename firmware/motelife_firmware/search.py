"""A node without confirmed time: when it listens, what it makes of beacons, and how it asks to be let in.

It listens without a break at first. Later it wakes only for the beacons of one neighbour, its anchor, and for windows
that are long enough to hear any: every five minutes in its first hour alone, and then one in almost two hours, which
averages under half a milliamp.
"""

import struct

from motelife_firmware import beacons
from motelife_firmware.clock import since
from motelife_protocol import frames, messages, ofdm
from motelife_protocol.records import MASK
from motelife_protocol.timing import MAX_BEACON_GAP_S, SPARE_FRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from motelife_firmware.boards.interface import Task
    from motelife_firmware.node import Node

UNPLANNED_EAGER_MS = 55 * 60_000  # time to power a site's nodes and survey it
EAGER_MS = 10 * 60_000
WINDOW_MS = MAX_BEACON_GAP_S * 1000 + 1000
WINDOW_PERIOD_MS = 6_800_000
_EARLY_WINDOWS = 9
_ANCHOR_MARGIN_MS = 30
_ANCHOR_MISSES = 3
_JOIN_GAP_MS = 20_000
_FOUND_GAP_MS = 90_000  # the host knows the way, so others may have the beacons
_SPREADS = (1, 1, 2, 4)
_LOUD_DB = 8  # below the anchor
_NO_ANCHOR = -1
_NOT_SOON_MS = 1 << 28


class Search:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._answer = b""  # the latest, as the host waits for only one at a time
        self._is_answer_new = False
        self._heard: dict[int, tuple[int, ...]] = {}  # senders' counters
        self._anchor_level_dbm = self._anchor_at_ms = self._anchor_period_ms = self._anchor_misses = 0
        self._parent_frame = 0
        self._round_ms = -WINDOW_MS  # a round lasts until each neighbour has sent its regular beacon
        self._turns = self._join_turn = 0  # its loud beacons so far, and in which of them to ask to join
        self.begin()

    def begin(self) -> None:
        node = self._node
        time, schedule, switch_frame = node.time, node.plans.schedule, node.plans.switch_frame
        self._anchor = _NO_ANCHOR
        self._eager_until_ms = node.clock.now_ms()
        is_lost = time.confirmed and not node.is_sink
        patience_frames = schedule.depth + SPARE_FRAMES + 2 if schedule else 0
        if not time.confirmed or (is_lost and switch_frame and time.frame <= switch_frame + patience_frames):
            time.era = time.frame = 0  # a new plan may have a new sink, which counts afresh
        # Confirmed time comes one hop a frame. Until it is overdue, there is no need to trouble the host.
        patience_ms = patience_frames * (schedule.frame_us // 1000) if schedule else 0
        # Below zero until the first beacon. An orphan has no such hope, and must hear every neighbour.
        self._hopeful_until_frame = 0 if is_lost else -1
        self._early_windows = _EARLY_WINDOWS
        self._hush(0 if is_lost else patience_ms)
        self.stay_eager(max(EAGER_MS, 2 * patience_ms) if schedule else UNPLANNED_EAGER_MS)

    def stay_eager(self, duration_ms: int = EAGER_MS) -> None:
        now_ms = self._node.clock.now_ms()
        if since(self._eager_until_ms, now_ms) < duration_ms:
            self._eager_until_ms = (now_ms + duration_ms) & MASK
        if duration_ms > EAGER_MS:
            self._early_windows = 0

    def window_ms(self, now_ms: int) -> tuple[int, int]:
        """In how long the next spell of listening starts and ends."""
        is_early = self._early_windows and self._anchor == _NO_ANCHOR
        period_ms = 1000 * messages.EARLY_WINDOW_PERIOD_S if is_early else WINDOW_PERIOD_MS
        if since(now_ms, self._eager_until_ms) >= period_ms:
            self._eager_until_ms = (self._eager_until_ms + period_ms) & MASK
            if is_early:
                self._early_windows -= 1
                return self.window_ms(now_ms)
            self._heard = {}
            if not self._node.time.known:
                self._node.time.era = self._node.time.frame = 0  # the sink may have been replaced
        window = self._parent_window_ms()
        if window:
            return window
        rested_ms = since(now_ms, self._eager_until_ms)
        if rested_ms < 0:
            return 0, -rested_ms
        window = period_ms - WINDOW_MS - rested_ms, period_ms - rested_ms
        while self._anchor != _NO_ANCHOR:
            due_ms = since(self._anchor_at_ms, now_ms)
            if due_ms > -2 * _ANCHOR_MARGIN_MS:
                return window if window[0] < due_ms else (due_ms - _ANCHOR_MARGIN_MS, due_ms + 2 * _ANCHOR_MARGIN_MS)
            self._anchor_at_ms = (self._anchor_at_ms + self._anchor_period_ms) & MASK
            self._anchor_misses += 1
            if self._anchor_misses >= _ANCHOR_MISSES:
                self._anchor, self._early_windows = _NO_ANCHOR, _EARLY_WINDOWS
                self.stay_eager(WINDOW_MS)
                return 0, WINDOW_MS
        return window

    def _parent_window_ms(self) -> "tuple[int, int] | None":
        """While a parent's beacon comes in every frame, and confirmation is not overdue, nothing else is needed."""
        node = self._node
        time, schedule = node.time, node.plans.schedule
        if not (schedule and time.known and self._parent_frame + 1 >= time.frame < self._hopeful_until_frame):
            return None
        if self._parent_frame >= time.frame:
            return _NOT_SOON_MS, _NOT_SOON_MS
        due_ms = since(time.local_us(schedule.parent_beacon_us), node.clock.now_us()) // 1000
        return (due_ms - _ANCHOR_MARGIN_MS, due_ms + 2 * _ANCHOR_MARGIN_MS) if due_ms > -2 * _ANCHOR_MARGIN_MS else None

    def post(self, message: bytes) -> None:
        if len(message) <= frames.MAX_REPLY_BYTES - frames.DATA_BYTES:
            self._answer, self._is_answer_new = message, True
        else:
            self._node.counters[messages.LOST_MAIL] += 1

    def is_fresh(self, header: "tuple[int, ...]", length: int) -> bool:
        """Whether a frame that is bound to no context is authentic, and newer than any heard from its sender."""
        node = self._node
        if not node.air.verifies(length, frames.NO_CONTEXT):
            return False
        if header[4:] <= self._heard.get(header[3], (0, 0)):
            node.counters[messages.REPLAYED_FRAMES] += 1
            return False
        if len(self._heard) < 32 or header[3] in self._heard:
            self._heard[header[3]] = header[4:]
        return True

    def end(self) -> None:
        """The node is in step, and its reports can take the usual way."""
        self._heard = {}
        if self._answer:
            self._node.report(self._answer)
        self._answer, self._is_answer_new = b"", False

    def hear_beacon(self, header: "tuple[int, ...]", length: int, timed: bool) -> "Task[None]":
        """`timed` is false if the frame had ended before we looked, so that its time stamp is worthless."""
        node = self._node
        air, time = node.air, node.time
        body = frames.read_body(frames.BEACON_BODY, air.buffer[:length])
        if not body:
            return
        if header[2] <= node.plans.epoch and body[:2] < (time.era, time.frame - 1):
            node.counters[messages.REPLAYED_FRAMES] += 1
            return
        fields = air.fields(beacons.BODY_END, length)
        ended_us, level_dbm = air.ended_us, air.level_dbm
        if timed and body[6] & frames.IN_STEP:
            mcs = air.radio.mcs_heard()
            self._choose_anchor(
                header[3], level_dbm, node.clock.ms_at(ended_us - ofdm.airtime_us(mcs, length)), body[7]
            )
            message = self._message_for(header, level_dbm, fields.get(frames.MAIL, b"")[1:])
            if message is not None:
                yield from self._reply(header, message, mcs, ended_us + body[8] * frames.PAUSE_UNIT_US)
        ended_us += yield from node.clock.align()
        if node.take_fields(fields):
            self.stay_eager()
        if header[2] > node.plans.epoch:
            if node.plans.commit(header[2]):
                node.start_plan()
            else:
                time.forget()  # its slots are other nodes' now
        if timed and header[2] == node.plans.epoch:
            self._take_time(header, body, ended_us & MASK)

    def _take_time(self, header: "tuple[int, ...]", body: "tuple[Any, ...]", ended_us: int) -> None:
        node = self._node
        time, schedule = node.time, node.plans.schedule
        era, frame, offset_us, own_us, rate, age, flags = body[:7]
        if not schedule or age >= schedule.depth + SPARE_FRAMES:
            return
        at_ms = node.clock.ms_at(ended_us)
        is_parent = header[3] in node.uplinks.links
        ratio = time.compare(header[3], header[4], since(own_us, ended_us), at_ms, schedule.frame_us // 1000, is_parent)
        if (era, frame) > (time.era, time.frame):
            time.forget()
        if not time.known:
            self._parent_frame = frame - 1
            if self._hopeful_until_frame < 0:
                self._hopeful_until_frame = frame + schedule.depth + SPARE_FRAMES
        if is_parent:
            self._parent_frame = frame
        better = not time.known or (frame == time.frame and age + 1 < time.age + is_parent)
        if ratio is not None and flags & frames.HAS_RATE and (better or not time.has_rate):
            time.set_rate(rate + ratio)
            better = better or frame == time.frame
        if better:
            time.era, time.frame = era, frame
            time.set(offset_us, ended_us, age + 1, at_ms)
            node.resume_frame(offset_us)

    def _choose_anchor(self, sender: int, level_dbm: int, at_ms: int, next_ms: int) -> None:
        parents = self._node.uplinks.links
        if sender != self._anchor:
            if self._anchor == _NO_ANCHOR:
                self.stay_eager()
            elif self._anchor_misses == 0 and (
                (sender in parents, level_dbm) <= (self._anchor in parents, self._anchor_level_dbm + 4)
            ):
                return
            self._anchor, self._anchor_period_ms = sender, 1
        self._anchor_level_dbm = level_dbm
        self._anchor_at_ms = (at_ms + next_ms) & MASK
        self._anchor_period_ms = max(self._anchor_period_ms, next_ms)
        self._anchor_misses = 0

    def _message_for(self, header: "tuple[int, ...]", level_dbm: int, mail: bytes) -> "bytes | None":
        """What to say in reply to this beacon, if anything. A beacon with mail belongs to the mail's receiver."""
        node = self._node
        now_ms = node.clock.now_ms()
        if header[3] == self._anchor and not 0 <= since(now_ms, self._round_ms) < self._anchor_period_ms - 500:
            self._round_ms = now_ms
            # Neighbours who search too would collide, so each picks one of the round's beacons. Where there are few,
            # the beacon's counter tells all alike in which rounds most of them must keep quiet.
            spread = _SPREADS[header[5] * 205 >> 6 & 3]
            self._join_turn, self._turns = node.chance(max(self._turns, spread)), 0
        is_loud = level_dbm >= self._anchor_level_dbm - _LOUD_DB or header[3] == self._anchor
        self._turns += is_loud
        if mail:
            if not messages.is_mail(mail) or messages.hop(mail) != node.config.address:
                return None
            self._hush(_FOUND_GAP_MS)
            return self._answer if mail[5:] == messages.POLL else b""
        if is_loud and self._is_answer_new:  # sooner than the poll, but it may collide
            self._is_answer_new = False
            return self._answer
        if not is_loud or self._turns <= self._join_turn or 0 < since(self._join_at_ms, now_ms) <= self._hush_ms:
            return None
        self._join_turn = _NOT_SOON_MS
        self._hush(_JOIN_GAP_MS)
        join = bytes((messages.ANSWER | messages.JOIN, 0, messages.OK)) + struct.pack("<I", header[3])
        return join + node.config.name.encode()[: messages.MAX_NAME_BYTES]

    def _hush(self, duration_ms: int) -> None:
        self._hush_ms, self._join_at_ms = duration_ms, (self._node.clock.now_ms() + duration_ms) & MASK

    def _reply(self, header: "tuple[int, ...]", message: bytes, mcs: int, at_us: int) -> "Task[None]":
        node = self._node
        air = node.air
        air.radio.tune(mcs, ofdm.step_within(mcs, node.config.limit_quarter_dbm))
        end = air.put(frames.HEADER_BYTES, message)
        bound_to = frames.context(header[4], header[5], header[3])
        yield from air.send(frames.REPLY, end, bound_to, mcs, node.FULL_TX_MA, at_us, at_us + beacons.REPLY_SLACK_US)
