"""Work before and between plans: surveying the links, and passing messages at once while no plan is running.

The host has one request on the air at a time and repeats what is lost, so these packets need no slots and no ACKs.
"""

import struct

from motelife_firmware.control.inbox import DIRECTLY
from motelife_firmware.radios.interface import NO_LEVEL
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages, survey
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES
from motelife_protocol.control.survey import RELAY_PAUSE_MS, UPWARD
from motelife_protocol.link import packets
from motelife_protocol.link.packets import HEADER_BYTES, SEARCHING, TAG_BYTES
from motelife_protocol.schedule import ANNOUNCE, Slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.config import Config
    from motelife_firmware.control.inbox import Inbox
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.dice import Dice
    from motelife_firmware.mac.air import Air
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime

_MAX_WAITING = 4
_SOON_US = 1 << 24
_FULL_TX_MA = 70  # for the meter
_PROBE_BYTES = HEADER_BYTES + 5 + TAG_BYTES
_REQUEST_BYTES = 7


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
        if level_dbm == NO_LEVEL or sums.get(sender, 0) & 255 == 255:
            return
        sums[sender] = sums.get(sender, 0) - (level_dbm << 8) + 1
        if len(sums) > survey.MAX_ROWS:
            del sums[max(sums, key=self.loss)]

    def rows(self, senders: list[int]) -> bytes:
        rows = senders[: survey.ROWS_PER_ANSWER]
        return b"".join(struct.pack(survey.ROW, sender, self.sums[sender] & 255, -self.loss(sender)) for sender in rows)


def survey_of(parts: "Parts", on_activity: "Callable[[], None]") -> "Survey":
    return Survey(
        parts.air, parts.clock, parts.time, parts.plans, parts.inbox,
        parts.reports, parts.dice, parts.config, on_activity, parts.counters,
    )  # fmt: skip


class Survey:
    """`on_activity` is told when a packet or a request shows that a plan may be coming."""

    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        plans: "Plans",
        inbox: "Inbox",
        reports: "Reports",
        dice: "Dice",
        config: "Config",
        on_activity: "Callable[[], None]",
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._plans, self._inbox = air, clock, time, plans, inbox
        self._reports, self._dice, self._config = reports, dice, config
        self._on_activity, self._counters = on_activity, counters
        self.is_gateway = False  # the host is on our serial port
        self._waiting: list[tuple[int, int, bytes]] = []  # what to send, in order: not before when, kind and body
        self._listen_until_ms: int | None = None
        self._step = air.phy.step_within(air.phy.sturdiest_mcs, config.limit_quarter_dbm)
        self._start(0)

    def _start(self, token: int) -> None:
        self._token = token
        self._greeted = False
        self._levels, self._callers = Levels(), Levels()
        self._probes_sent = self._probes_wanted = 0
        self._probes_heard = self._dice.below(survey.CALL_EVERY)
        self._sounded: Callable[[int, bytes], None] | None = None  # replies to the SOUND request that is under way
        self._probe_at_ms = 0

    def listen_ms(self, now_ms: int) -> int:
        """How much longer to listen, whatever the search would do. It ends when there is something to send."""
        if self._waiting or self._sounded:
            return max(1, since(self._waiting[0][0] if self._waiting else self._probe_at_ms, now_ms))
        if self._listen_until_ms is not None and since(self._listen_until_ms, now_ms) <= 0:
            self._listen_until_ms = None
        return 0 if self._listen_until_ms is None else since(self._listen_until_ms, now_ms)

    def _send(self, kind: int, body: bytes, delay_ms: int = RELAY_PAUSE_MS) -> bool:
        if body in [waiting[2] for waiting in self._waiting]:  # the duty cycle is holding up the first try
            return True
        if len(self._waiting) >= _MAX_WAITING:
            self._counters[messages.LOST_MAIL] += 1
            return False
        self._waiting.append((after(self._clock.read(), delay_ms), kind, body))
        return True

    def act(self, now_ms: int) -> bool:
        """Send a packet if one is due."""
        air, mcs = self._air, self._air.phy.sturdiest_mcs
        if self._time.state != SEARCHING:  # a plan is running, and the air is its slots'
            self._waiting, self._sounded = [], None
        if self._sounded and not self._waiting and since(now_ms, self._probe_at_ms) >= 0:
            if self._probes_sent < self._probes_wanted:
                self._probes_sent += 1
                self._waiting.append((now_ms, packets.PROBE, struct.pack(survey.PROBE_BODY, self._token, 1)))
            else:
                reply, self._sounded = self._sounded, None
                reply(messages.OK, self._callers.rows(sorted(self._callers.sums, key=self._callers.loss)))
                return True
        if not self._waiting or since(now_ms, self._waiting[0][0]) < 0:
            return False
        _, kind, body = self._waiting.pop(0)
        if air.phy.airtime_us(mcs, HEADER_BYTES + len(body) + TAG_BYTES) > air.airtime_left_us:
            self._counters[messages.DUTY_BLOCKED] += 1
            self._waiting.insert(0, (after(now_ms, 1000), kind, body))
            return True
        self._probe_at_ms = after(now_ms, survey.PROBE_MS)
        air.radio.wake(mcs, self._step)
        air.write_header(kind, self._plans.epoch)
        air.signer.bind_to_packet(0, 0, 0)
        air.origin_ticks = self._clock.ticks
        air.send(air.put(HEADER_BYTES, body), mcs, _FULL_TX_MA, 0, _SOON_US, _SOON_US)
        air.radio.listen_at(air.origin_ticks)  # at once, since a reply may come during the next chore
        return True

    def post(self, mail: bytes) -> bool:
        self.is_gateway = True
        self._on_activity()
        return self._send(packets.DIRECT, b"\x00" + mail)

    def hear(self, length: int) -> None:
        """An authentic beacon, probe or direct message is in the air's buffer."""
        air, header = self._air, self._air.header
        if header.kind == packets.BEACON:
            if self._listen_until_ms is not None:
                self._levels.note(header.sender, air.radio.level_dbm())
        elif self._time.state == SEARCHING:
            self._on_activity()
            if header.kind == packets.DIRECT:
                self._relay(bytes(air.packet[HEADER_BYTES : length - TAG_BYTES]))
            elif length >= _PROBE_BYTES:
                self._hear_probe(header.sender, *struct.unpack_from(survey.PROBE_BODY, air.packet, HEADER_BYTES))

    def _hear_probe(self, sender: int, token: int, is_probe: int) -> None:
        if token != self._token:
            self._start(token)
        if not is_probe:  # calls may collide, which would spoil a measurement
            if self._sounded:
                self._callers.note(sender, self._air.radio.level_dbm())
            return
        self._levels.note(sender, self._air.radio.level_dbm())
        self._probes_heard += 1
        if not self._greeted and self._probes_heard % survey.CALL_EVERY == 0:
            delay_ms = RELAY_PAUSE_MS + survey.TURN_MS * self._dice.below(survey.TURNS)
            self._send(packets.PROBE, struct.pack(survey.PROBE_BODY, token, 0), delay_ms)

    def _relay(self, body: bytes) -> None:
        mail, address = body[1:], self._config.address
        if not messages.is_mail(mail) or body[0] % UPWARD >= mail[0]:
            return
        hops, place = mail[0], body[0] % UPWARD
        route, message = mail[: 1 + 4 * hops], mail[1 + 4 * hops :]
        if body[0] == UPWARD:
            if self.is_gateway and len(message) <= MAX_PAYLOAD_BYTES:
                header = self._air.header
                self._reports.forward(messages.hop(mail, hops - 1), header.boots, header.count, message)
        elif body[0] > UPWARD:
            if messages.hop(mail, place - 1) == address:
                self._send(packets.DIRECT, bytes((body[0] - 1,)) + mail)
        elif messages.hop(mail, place) == address:
            if place + 1 < hops:
                self._send(packets.DIRECT, bytes((place + 1,)) + mail)
                return

            def send_back(reply: bytes) -> None:
                self._send(packets.DIRECT, bytes((UPWARD | place,)) + route + reply)

            self._inbox.put(message, send_back, DIRECTLY)

    def serve(self, arguments: bytes, reply: "Callable[[int, bytes], None]") -> None:
        """A SURVEY request. The reply to SOUND comes after its last probe."""
        if len(arguments) != _REQUEST_BYTES:
            reply(messages.MALFORMED, b"")
            return
        step, token, number = struct.unpack(survey.REQUEST, arguments)
        if token != self._token:
            self._start(token)
        self._greeted = True
        now_ms = self._clock.read()
        if step == survey.GREET:
            reply(messages.OK, self._config.name.encode()[: messages.MAX_NAME_BYTES])
        elif step == survey.READ:
            table = struct.pack(survey.TABLE, self._quarter_dbm(), self._config.channel, len(self._levels.sums))
            reply(messages.OK, table + self._levels.rows(sorted(self._levels.sums)[number:]))
        elif step == survey.LISTEN:
            self._listen_until_ms = after(now_ms, 1000 * min(number, survey.MAX_LISTEN_S))
            reply(messages.OK, b"")
        elif step != survey.SOUND:
            reply(messages.UNKNOWN, b"")
        elif self._time.state != SEARCHING:
            reply(messages.REFUSED, b"a plan is running")
        else:
            self._on_activity()
            if number > self._probes_wanted:
                self._callers = Levels()
            if not self._sounded:
                self._probe_at_ms = after(now_ms, RELAY_PAUSE_MS)
            self._probes_wanted, self._sounded = number, reply

    def _quarter_dbm(self) -> int:
        """The power at which the others have heard this node."""
        phy, schedule, slot = self._air.phy, self._plans.schedule, Slot()
        if schedule and not self._probes_sent:
            for index in range(schedule.slot_count):
                if schedule.read_slot(index, slot).kind == ANNOUNCE:
                    return phy.quarter_dbm(slot.mcs, slot.step)
        return phy.quarter_dbm(phy.sturdiest_mcs, self._step)
