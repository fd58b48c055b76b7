"""Work before and between plans: surveying the links, and passing mail at once while no plan is running.

The host has one request on the air at a time and repeats what is lost, so these frames need no slots and no
acknowledgements.
"""

import struct

from motelife_firmware.clock import since
from motelife_firmware.search import UNPLANNED_EAGER_MS
from motelife_protocol import frames, messages, ofdm, survey
from motelife_protocol.records import MASK, MAX_PAYLOAD_BYTES
from motelife_protocol.schedule import ANNOUNCE
from motelife_protocol.survey import DIRECT_MCS, RELAY_PAUSE_MS, UPWARD

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.boards.interface import Task
    from motelife_firmware.node import Node

_MAX_WAITING = 4
_SOON_US = 1 << 24
_NO_LEVEL = 127


class Levels:
    """The mean level of each sender. One integer holds the sum of -dBm, times 256, plus the count."""

    def __init__(self) -> None:
        self.sums: dict[int, int] = {}

    def loss(self, sender: int) -> int:
        """In tenths of a dB below 0 dBm."""
        total, count = self.sums[sender] >> 8, self.sums[sender] & 255
        return (10 * total + count // 2) // count

    def note(self, sender: int, level_dbm: int) -> None:
        sums = self.sums
        if level_dbm == _NO_LEVEL or sums.get(sender, 0) & 255 == 255:
            return
        sums[sender] = sums.get(sender, 0) - (level_dbm << 8) + 1
        if len(sums) > survey.MAX_ROWS:
            del sums[max(sums, key=self.loss)]

    def rows(self, senders: list[int]) -> bytes:
        rows = senders[: survey.ROWS_PER_ANSWER]
        return b"".join(struct.pack(survey.ROW, sender, self.sums[sender] & 255, -self.loss(sender)) for sender in rows)


class Commissioning:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self.is_gateway = False  # the host is on our serial port
        self._waiting: list[tuple[int, int, bytes]] = []  # what to send, in order: not before when, kind and body
        self._listen_until_ms: int | None = None
        self._start(0)

    def _start(self, token: int) -> None:
        self._token = token
        self._greeted = False
        self._levels, self._callers = Levels(), Levels()
        self._probes_sent = self._probes_wanted = 0
        self._probes_heard = self._node.chance(survey.CALL_EVERY)
        self._sounded: Callable[[int, bytes], None] | None = None  # answers the SOUND request that is under way
        self._probe_at_ms = 0

    def listen_ms(self, now_ms: int) -> int:
        """How much longer to listen, whatever the search would do. It ends when there is something to send."""
        if self._waiting or self._sounded:
            return max(1, since(self._waiting[0][0] if self._waiting else self._probe_at_ms, now_ms))
        if self._listen_until_ms is not None and since(self._listen_until_ms, now_ms) <= 0:
            self._listen_until_ms = None
        return 0 if self._listen_until_ms is None else since(self._listen_until_ms, now_ms)

    def _send(self, kind: int, body: bytes, delay_ms: int = RELAY_PAUSE_MS) -> bool:
        if any(body == waiting[2] for waiting in self._waiting):  # the duty cycle is holding up the first try
            return True
        if len(self._waiting) >= _MAX_WAITING:
            self._node.counters[messages.LOST_MAIL] += 1
            return False
        self._waiting.append(((self._node.clock.now_ms() + delay_ms) & MASK, kind, body))
        return True

    def act(self) -> "Task[bool]":
        """Send a frame if one is due."""
        node = self._node
        air, now_ms = node.air, node.clock.now_ms()
        if node.time.known:  # a plan is running, and the air is its slots'
            self._waiting, self._sounded = [], None
        if self._sounded and not self._waiting and since(now_ms, self._probe_at_ms) >= 0:
            if self._probes_sent < self._probes_wanted:
                self._probes_sent += 1
                self._send(frames.PROBE, struct.pack(survey.PROBE_BODY, self._token, 1), 0)
            else:
                answer, self._sounded = self._sounded, None
                answer(messages.OK, self._callers.rows(sorted(self._callers.sums, key=self._callers.loss)))
                return True
        if not self._waiting or since(now_ms, self._waiting[0][0]) < 0:
            return False
        _, kind, body = self._waiting.pop(0)
        if ofdm.airtime_us(DIRECT_MCS, len(body) + frames.DATA_BYTES) > air.airtime_left_us():
            node.counters[messages.DUTY_BLOCKED] += 1
            self._waiting.insert(0, ((now_ms + 1000) & MASK, kind, body))
            return True
        self._probe_at_ms = (now_ms + survey.PROBE_MS) & MASK
        yield from air.radio.wake(DIRECT_MCS, ofdm.step_within(DIRECT_MCS, node.config.limit_quarter_dbm))
        now_us = node.clock.now_us()
        end = air.put(frames.HEADER_BYTES, body)
        yield from air.send(kind, end, frames.NO_CONTEXT, DIRECT_MCS, node.FULL_TX_MA, now_us, now_us + _SOON_US)
        return True

    def post(self, mail: bytes) -> bool:
        self.is_gateway = True
        self._node.search.stay_eager(UNPLANNED_EAGER_MS)
        return self._send(frames.DIRECT, b"\x00" + mail)

    def hear(self, header: "tuple[int, ...]", length: int) -> None:
        """An authentic beacon, probe or piece of direct mail is in the buffer."""
        node = self._node
        frame = node.air.buffer[:length]
        if header[0] == frames.BEACON:
            if self._listen_until_ms is not None:
                self._levels.note(header[3], node.air.level_dbm)
        elif not node.time.known:
            node.search.stay_eager(UNPLANNED_EAGER_MS)  # someone is at work, and a plan may be coming
            if header[0] == frames.DIRECT:
                self._relay(header, bytes(frame[frames.HEADER_BYTES : length - frames.TAG_BYTES]))
                return
            body = frames.read_body(survey.PROBE_BODY, frame)
            if body:
                self._hear_probe(header[3], *body)

    def _hear_probe(self, sender: int, token: int, is_probe: int) -> None:
        node = self._node
        if token != self._token:
            self._start(token)
        if not is_probe:  # calls may collide, which would spoil a measurement
            if self._sounded:
                self._callers.note(sender, node.air.level_dbm)
            return
        self._levels.note(sender, node.air.level_dbm)
        self._probes_heard += 1
        if not self._greeted and self._probes_heard % survey.CALL_EVERY == 0:
            delay_ms = RELAY_PAUSE_MS + survey.TURN_MS * node.chance(survey.TURNS)
            self._send(frames.PROBE, struct.pack(survey.PROBE_BODY, token, 0), delay_ms)

    def _relay(self, header: "tuple[int, ...]", body: bytes) -> None:
        node = self._node
        mail = body[1:]
        if not messages.is_mail(mail) or body[0] % UPWARD >= mail[0]:
            return
        hops, place = mail[0], body[0] % UPWARD
        route, message = mail[: 1 + 4 * hops], mail[1 + 4 * hops :]
        if body[0] == UPWARD:
            if self.is_gateway and len(message) <= MAX_PAYLOAD_BYTES:
                node.forward_report((0, 0, 0, messages.hop(mail, hops - 1), header[4], header[5]), message)
        elif body[0] > UPWARD:
            if messages.hop(mail, place - 1) == node.config.address:
                self._send(frames.DIRECT, bytes((body[0] - 1,)) + mail)
        elif messages.hop(mail, place) == node.config.address:
            if place + 1 < hops:
                self._send(frames.DIRECT, bytes((place + 1,)) + mail)
                return

            def answer(reply: bytes) -> None:
                self._send(frames.DIRECT, bytes((UPWARD | place,)) + route + reply)

            node.requests.take(message, answer, False, True)

    def serve(self, arguments: bytes, answer: "Callable[[int, bytes], None]") -> None:
        """A SURVEY request. The answer to SOUND comes after its last probe."""
        node = self._node
        if len(arguments) != struct.calcsize(survey.REQUEST):
            answer(messages.MALFORMED, b"")
            return
        step, token, number = struct.unpack(survey.REQUEST, arguments)
        if token != self._token:
            self._start(token)
        self._greeted = True
        now_ms = node.clock.now_ms()
        if step == survey.GREET:
            answer(messages.OK, node.config.name.encode()[: messages.MAX_NAME_BYTES])
        elif step == survey.READ:
            table = struct.pack(survey.TABLE, self._quarter_dbm(), node.config.channel, len(self._levels.sums))
            answer(messages.OK, table + self._levels.rows(sorted(self._levels.sums)[number:]))
        elif step == survey.LISTEN:
            self._listen_until_ms = (now_ms + 1000 * min(number, survey.MAX_LISTEN_S)) & MASK
            answer(messages.OK, b"")
        elif step != survey.SOUND:
            answer(messages.UNKNOWN, b"")
        elif node.time.known:
            answer(messages.REFUSED, b"a plan is running")
        else:
            node.search.stay_eager(UNPLANNED_EAGER_MS)
            if number > self._probes_wanted:
                self._callers = Levels()
            if not self._sounded:
                self._probe_at_ms = (now_ms + RELAY_PAUSE_MS) & MASK
            self._probes_wanted, self._sounded = number, answer

    def _quarter_dbm(self) -> int:
        """The power at which the others have heard this node."""
        schedule = self._node.plans.schedule
        if schedule and not self._probes_sent:
            for i in range(schedule.slot_count):
                slot = schedule.slot(i)
                if slot.kind == ANNOUNCE:
                    return ofdm.quarter_dbm(slot.mcs, slot.step)
        return ofdm.quarter_dbm(DIRECT_MCS, ofdm.step_within(DIRECT_MCS, self._node.config.limit_quarter_dbm))
