"""Work while no plan is running: a survey's probes, and passing the host's messages on at once.

The host has one request on the air at a time and repeats what is lost, so these packets need no slots and no ACKs.
"""

import struct

from motelife_firmware.control.inbox import DIRECTLY
from motelife_firmware.control.survey import Levels
from motelife_firmware.mac.air import FULL_TX_MA
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages, survey
from motelife_protocol.control.records import MAX_PAYLOAD_BYTES
from motelife_protocol.control.survey import PROBE_BYTES, RELAY_PAUSE_MS, UPWARD
from motelife_protocol.link import packets
from motelife_protocol.link.packets import HEADER_BYTES, SEARCHING, TAG_BYTES
from motelife_protocol.timing import saved_airtime_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.control.inbox import Inbox
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.control.survey import Survey
    from motelife_firmware.dice import Dice
    from motelife_firmware.mac.air import Air
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime

_MAX_WAITING = 4
_SOON_US = 1 << 24
_AWAY_SLACK_US = 2000
_SURVEY_REPLY = messages.REPLY_FLAG | messages.SURVEY
_ONE_ROW_BYTES = 14  # a reply with a table's head and one row


def sounder_of(parts: "Parts", table: "Survey") -> "Sounder":
    return Sounder(
        parts.air, parts.clock, parts.time, parts.plans, parts.inbox, parts.reports, parts.dice, table,
        parts.config.channels, parts.config.duty_ppm, parts.counters,
    )  # fmt: skip


class Sounder:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        plans: "Plans",
        inbox: "Inbox",
        reports: "Reports",
        dice: "Dice",
        table: "Survey",
        channels: bytes,
        duty_ppm: int,
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._plans, self._inbox = air, clock, time, plans, inbox
        self._reports, self._dice, self._survey, self._counters = reports, dice, table, counters
        self._is_gateway = False  # the host is on our serial port
        self._waiting: list[tuple[int, int, bytes]] = []  # what to send, in order: not before when, kind and body
        self._blocked = b""  # the last that the duty cycle held back
        self._channels, self._token = channels, -1
        self._probe_flag, self._duty_ppm = 1, duty_ppm
        self._probe_us = air.phy.airtime_us(air.phy.sturdiest_mcs, PROBE_BYTES)
        self._turn_ms = survey.turn_ms(self._probe_us)
        self._follow_survey()

    def _follow_survey(self) -> None:
        if self._token != self._survey.token:
            self._token, self._callers = self._survey.token, Levels()
            self._probes_sent = self._probes_wanted = self._probe_at_ms = 0
            self._probes_heard = self._dice.below(survey.CALL_EVERY)
            self._sounded: Callable[[int, bytes], None] | None = None  # replies to the SOUND request under way

    def sends_in_ms(self, now_ms: int) -> int:
        """The time to its next packet, or zero if it has none. The node listens until then."""
        if self._waiting or self._sounded:
            return max(1, since(self._waiting[0][0] if self._waiting else self._probe_at_ms, now_ms))
        return 0

    def act(self, now_ms: int) -> bool:
        """Send a packet if one is due."""
        air, mcs = self._air, self._air.phy.sturdiest_mcs
        self._follow_survey()
        if self._time.state != SEARCHING:  # a plan is running, so nothing may be sent outside its slots
            self._waiting, self._sounded = [], None
        if self._sounded and not self._waiting and since(now_ms, self._probe_at_ms) >= 0:
            if self._probes_sent < self._probes_wanted:
                self._probes_sent += 1
                self._survey.has_probed = True
                self._waiting.append(
                    (now_ms, packets.PROBE, struct.pack(survey.PROBE_BODY, self._token, self._probe_flag))
                )
            else:
                reply, self._sounded = self._sounded, None
                reply(messages.OK, self._callers.as_rows(sorted(self._callers.senders(), key=self._callers.loss), 0))
                return True
        if not self._waiting or since(now_ms, self._waiting[0][0]) < 0:
            return False
        _, kind, body = self._waiting.pop(0)
        away = body[-1] - survey.AWAY if kind == packets.PROBE else -1
        if air.phy.airtime_us(mcs, HEADER_BYTES + len(body) + TAG_BYTES) << (away >= 0) > air.airtime_left_us:
            self._counters[messages.DUTY_BLOCKED] += body is not self._blocked
            self._blocked = body
            if kind != packets.PROBE or body[-1]:  # a call would miss its turn, and spoil another's
                self._waiting.insert(0, (after(now_ms, 1000), kind, body))
            return True
        self._probe_at_ms = after(now_ms, survey.PROBE_TURNS * self._turn_ms)
        air.origin_ticks = self._clock.ticks
        self._transmit(kind, body, air.home_channel, 0)
        if away >= 0:
            self._transmit(kind, body, away, air.ended_us + survey.AWAY_GAP_US + self._lag_us())
            air.radio.wake(mcs, 0, air.home_channel)
        air.radio.listen_at(air.origin_ticks)  # at once, since a reply may come during the next chore
        return True

    def _lag_us(self) -> int:
        """More than a packet's end can be noticed late."""
        return self._air.phy.padding_us[self._air.phy.sturdiest_mcs] >> 2

    def _fits(self, body: bytes) -> bool:
        """Whether a packet holds this body, and the node can ever save up its airtime."""
        phy, schedule, length = self._air.phy, self._plans.schedule, HEADER_BYTES + len(body) + TAG_BYTES
        duty_ppm = schedule.airtime_us * 1000 // schedule.slotframe_ms if schedule else self._duty_ppm
        airtime_us = phy.airtime_us(phy.sturdiest_mcs, length)
        return length <= phy.max_packet_bytes and airtime_us <= saved_airtime_us(phy, duty_ppm)

    def _transmit(self, kind: int, body: bytes, channel: int, at_us: int) -> None:
        air, mcs = self._air, self._air.phy.sturdiest_mcs
        air.radio.wake(mcs, air.phy.step_within(mcs, air.limit_quarter_dbm), channel)
        air.write_header(kind, self._plans.epoch)
        air.signer.bind_to_packet(0, 0, 0)
        air.send(air.put(HEADER_BYTES, body), mcs, FULL_TX_MA, at_us, _SOON_US, _SOON_US)

    def send_down(self, routed: bytes) -> bool:
        self._is_gateway = True
        return self._send(packets.DIRECT, b"\x00" + routed)

    def sound(self, step: int, probes: int, reply: "Callable[[int, bytes], None]") -> None:
        """Send probes until this many have gone, and then reply with the nodes that called back."""
        self._follow_survey()
        flag = 1
        if step == survey.SOUND_AWAY:
            if bytes((probes >> 8,)) not in self._channels:
                reply(messages.REFUSED, b"it was not flashed for that channel")
                return
            flag, probes = survey.AWAY + (probes >> 8), probes & 255
        self._probe_flag = flag
        if probes > self._probes_wanted:
            self._callers = Levels()
        if not self._sounded:
            self._probe_at_ms = after(self._clock.read(), RELAY_PAUSE_MS)
        self._probes_wanted, self._sounded = probes, reply

    def hear(self, length: int) -> None:
        """An authentic probe or direct message is in the air's buffer."""
        air = self._air
        if air.header.kind == packets.DIRECT:
            self._relay(bytes(air.packet[HEADER_BYTES : length - TAG_BYTES]))
        elif length >= PROBE_BYTES:
            self._hear_probe(air.header.sender, *struct.unpack_from(survey.PROBE_BODY, air.packet, HEADER_BYTES))

    def _send(self, kind: int, body: bytes, delay_ms: int = RELAY_PAUSE_MS) -> bool:
        if body in [waiting[2] for waiting in self._waiting]:  # the duty cycle is holding up the first try
            return True
        if len(self._waiting) >= _MAX_WAITING or not self._fits(body):
            self._counters[messages.LOST_MAIL] += 1
            return False
        self._waiting.append((after(self._clock.read(), delay_ms), kind, body))
        return True

    def _hear_probe(self, sender: int, token: int, is_probe: int) -> None:
        self._survey.take_token(token)
        self._follow_survey()
        if is_probe >= survey.AWAY:
            self._follow_away(sender, is_probe - survey.AWAY)
            return
        if not is_probe:  # calls may collide, which would spoil a measurement
            if self._sounded:
                self._callers.add_level(sender, self._air.radio.level_dbm())
            return
        self._survey.levels.add_level(sender, self._air.radio.level_dbm())
        self._probes_heard += 1
        if not self._survey.is_greeted and self._probes_heard % survey.CALL_EVERY == 0:
            delay_ms = RELAY_PAUSE_MS + self._turn_ms * self._dice.below(survey.TURNS)
            self._send(packets.PROBE, struct.pack(survey.PROBE_BODY, token, 0), delay_ms)

    def _follow_away(self, sender: int, channel: int) -> None:
        """Listen on another channel for the sender's next packet, and come back."""
        air, header = self._air, self._air.header
        at_us, count = air.ended_us + survey.AWAY_GAP_US, header.count + 1
        air.radio.wake(air.phy.sturdiest_mcs, 0, channel)
        by_us = at_us + _AWAY_SLACK_US + 2 * self._lag_us()
        length = air.receive(at_us - _AWAY_SLACK_US, by_us, by_us + self._probe_us + survey.AWAY_GAP_US)
        header.read(air.packet)
        if (
            length > 0
            and header.sender == sender
            and header.count == count
            and air.verifies(length, PROBE_BYTES, False)
        ):
            self._survey.levels.add_level(sender, air.radio.level_dbm())
        air.radio.wake(air.phy.sturdiest_mcs, 0, air.home_channel)

    def _relay(self, body: bytes) -> None:
        routed, address = body[1:], self._air.address
        if not messages.is_downlink_message(routed) or body[0] % UPWARD >= routed[0]:
            return
        hops, place = routed[0], body[0] % UPWARD
        route, message = routed[: 1 + 4 * hops], routed[1 + 4 * hops :]
        if body[0] == UPWARD:
            if self._is_gateway and len(message) <= MAX_PAYLOAD_BYTES:
                header = self._air.header
                self._reports.forward(messages.hop(routed, hops - 1), header.boots, header.count, message)
        elif body[0] > UPWARD:
            if messages.hop(routed, place - 1) == address:
                self._send(packets.DIRECT, bytes((body[0] - 1,)) + routed)
        elif messages.hop(routed, place) == address:
            if place + 1 < hops:
                self._send(packets.DIRECT, bytes((place + 1,)) + routed)
                return

            def send_back(reply: bytes) -> None:
                back = bytes((UPWARD | place,)) + route
                # Rows come last, and the host asks again for those that a table's reply lacks.
                while reply[0] == _SURVEY_REPLY and len(reply) > _ONE_ROW_BYTES and not self._fits(back + reply):
                    reply = reply[: -survey.ROW_BYTES]
                self._send(packets.DIRECT, back + reply)

            self._inbox.put(message, send_back, DIRECTLY)
