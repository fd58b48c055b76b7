"""A node's part in a survey: it notes how loud its neighbours are, and reads that table out to the host.

In a running network it listens for their beacons. With no plan running, sounding.py sends and hears probes instead.
"""

import struct

from motelife_firmware.radios.interface import NO_LEVEL
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages, survey
from motelife_protocol.link.packets import SYNCHRONISED, Beacon
from motelife_protocol.schedule import ANNOUNCE, Slot

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator
    from typing import Protocol

    from motelife_firmware.config import Config
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.mac.air import Air
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.network_time import NetworkTime

    class Prober(Protocol):
        """The sounder, which is loaded only while no plan is running."""

        def sound(self, step: int, probes: int, reply: "Callable[[int, bytes], None]") -> None: ...


_REQUEST_BYTES = 7
_FRESH_MS = 500  # a beacon states its time, and may have waited for a chore
_BUCKETS = 8
_BUCKET_SHIFT = 27  # an address has 30 bits, and its top three choose, so the buckets are in order


class Levels:
    """The mean level of each sender. One integer holds the sum of -dBm, times 256, plus the count.

    The table grows while the receiver is on. As one dictionary, it would need a larger hole than a busy heap has.
    """

    def __init__(self) -> None:
        self._buckets: list[dict[int, int]] = [{} for _ in range(_BUCKETS)]
        self.count = 0

    def _bucket_of(self, sender: int) -> dict[int, int]:
        return self._buckets[(sender >> _BUCKET_SHIFT) % _BUCKETS]

    def senders(self) -> "Iterator[int]":
        """In the order of their addresses."""
        for bucket in self._buckets:
            yield from sorted(bucket)

    def loss(self, sender: int) -> int:
        """In tenths of a dB below 0 dBm."""
        packed = self._bucket_of(sender)[sender]
        total, count = packed >> 8, packed & 255
        return (10 * total + count // 2) // count

    def add_level(self, sender: int, level_dbm: int) -> None:
        bucket = self._bucket_of(sender)
        packed = bucket.get(sender, 0)
        if level_dbm == NO_LEVEL or packed & 255 == 255:
            return
        bucket[sender] = packed - (level_dbm << 8) + 1
        self.count += not packed
        if self.count > survey.MAX_ROWS:
            faintest = max(self.senders(), key=self.loss)
            del self._bucket_of(faintest)[faintest]
            self.count -= 1

    def as_rows(self, senders: "Iterable[int]", first: int) -> bytes:
        """Written in place: adding row to row would leave more garbage than a request is allowed."""
        rows, at = bytearray(survey.ROWS_PER_REPLY * survey.ROW_BYTES), -first * survey.ROW_BYTES
        for sender in senders:
            if 0 <= at < len(rows):
                struct.pack_into(
                    survey.ROW, rows, at, sender, self._bucket_of(sender)[sender] & 255, -self.loss(sender)
                )
            at += survey.ROW_BYTES
        return bytes(memoryview(rows)[: max(0, at)])


def survey_of(parts: "Parts") -> "Survey":
    return Survey(parts.air, parts.clock, parts.time, parts.plans, parts.config, parts.counters)


class Survey:
    def __init__(
        self, air: "Air", clock: "Clock", time: "NetworkTime", plans: "Plans", config: "Config", counters: list[int]
    ) -> None:
        self._time, self._counters, self._beacon = time, counters, Beacon()
        self._air, self._clock, self._plans, self._config = air, clock, plans, config
        self._listen_until_ms: int | None = None
        self.token = -1
        self.take_token(0)

    def take_token(self, token: int) -> None:
        """A new one starts another survey."""
        if token != self.token:
            self.token, self.levels = token, Levels()
            self.is_greeted = self.has_probed = False

    def listen_ms(self, now_ms: int) -> int:
        """How much longer to listen for beacons. In a long slotframe's rest, none comes after the first round."""
        if self._listen_until_ms is not None and since(self._listen_until_ms, now_ms) <= 0:
            self._listen_until_ms = None
        left_ms = 0 if self._listen_until_ms is None else since(self._listen_until_ms, now_ms)
        time, schedule = self._time, self._plans.schedule
        if schedule and time.rest_ms and time.state == SYNCHRONISED:
            passed_ms = time.offset_ms(self._clock.us) + time.slotframe_ms
            return max(0, min(left_ms, schedule.round_end_us // 1000 + _FRESH_MS - passed_ms))
        return left_ms

    def hear_beacon(self) -> None:
        if self._listen_until_ms is None:
            return
        time, beacon = self._time, self._beacon
        if time.state == SYNCHRONISED:
            beacon.read(self._air.packet)
            self._clock.read()
            ahead_ms = beacon.offset_us // 1000 - time.offset_ms(self._clock.us)
            ahead_ms += (beacon.slotframe - time.slotframe) * time.slotframe_ms
            if beacon.era != time.era or abs(ahead_ms) > _FRESH_MS:
                self._counters[messages.REPLAYED_FRAMES] += 1
                return
        self.levels.add_level(self._air.header.sender, self._air.radio.level_dbm())

    def serve(
        self, arguments: bytes, reply: "Callable[[int, bytes], None]", load_sounder: "Callable[[bool], Prober | None]"
    ) -> None:
        if len(arguments) != _REQUEST_BYTES:
            reply(messages.MALFORMED, b"")
            return
        step, token, number = struct.unpack(survey.REQUEST, arguments)
        self.take_token(token)
        self.is_greeted = True
        if step != survey.SOUND and step != survey.SOUND_AWAY:
            reply(*self._take_step(step, number))
        elif sounder := load_sounder(False):
            sounder.sound(step, number, reply)
        else:
            reply(messages.REFUSED, b"a plan is running")

    def _take_step(self, step: int, number: int) -> tuple[int, bytes]:
        """Any that sends no probes. Returns the reply."""
        if step == survey.GREET:
            return messages.OK, self._config.name.encode()[: messages.MAX_NAME_BYTES]
        if step == survey.READ:
            table = struct.pack(survey.TABLE, self._quarter_dbm(), self._config.channel, self.levels.count)
            return messages.OK, table + self.levels.as_rows(self.levels.senders(), number)
        if step == survey.CHANNELS:
            config = self._config
            flashed = struct.pack(survey.FLASHED, config.band, config.option, config.duty_ppm)
            return messages.OK, flashed + config.channels
        if step == survey.LISTEN:
            self._listen_until_ms = after(self._clock.read(), 1000 * min(number, survey.MAX_LISTEN_S))
            return messages.OK, b""
        return messages.UNKNOWN, b""

    def _quarter_dbm(self) -> int:
        """The power at which the others have heard this node."""
        phy, schedule, slot = self._air.phy, self._plans.schedule, Slot()
        if schedule and not self.has_probed:
            for index in range(schedule.slot_count):
                if schedule.read_slot(index, slot).kind == ANNOUNCE:
                    return phy.quarter_dbm(slot.mcs, slot.step)
        return phy.quarter_dbm(phy.sturdiest_mcs, phy.step_within(phy.sturdiest_mcs, self._config.limit_quarter_dbm))
