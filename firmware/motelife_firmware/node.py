"""The node's one loop: run the next slot when it is near, do a chore if there is time, and otherwise wait."""

import struct
import sys

from motelife_firmware import beacons, requests, store
from motelife_firmware.air import Air
from motelife_firmware.backlog import Backlog
from motelife_firmware.children import Children
from motelife_firmware.clock import RADIO, SERIAL, Clock, since
from motelife_firmware.console import Console
from motelife_firmware.mailbox import Mailbox
from motelife_firmware.meter import Meter
from motelife_firmware.network_time import NetworkTime
from motelife_firmware.plans import Plans
from motelife_firmware.radios.at86rf215 import RadioError
from motelife_firmware.sampler import NEVER_MS, Sampler
from motelife_firmware.search import Search
from motelife_firmware.uplinks import Uplinks
from motelife_protocol import frames, messages, ofdm
from motelife_protocol.records import MASK, REPORT
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, STEERING
from motelife_protocol.timing import HEALTH_PERIOD_S, SPARE_FRAMES, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Task
    from motelife_firmware.commissioning import Commissioning
    from motelife_firmware.config import Config
    from motelife_firmware.steering import Steering
    from motelife_protocol.schedule import Schedule, Slot

_FOREVER_US = 1 << 28
_MARGIN_US = 100
_UNPLANNED_QUEUE_BYTES = 2048
_IDLE_RADIO_UA = 3000


class Node:
    FULL_TX_MA = 75  # for the meter, outside the schedule

    def __init__(self, board: "Board", config: "Config", reserved: "list[bytearray] | None" = None) -> None:
        """`reserved` may hold a buffer for the queue. It is taken out, so that no other reference keeps it alive."""
        self.backlog = Backlog(_UNPLANNED_QUEUE_BYTES, reserved.pop() if reserved else None)
        self.board = board
        self.config = config
        self.counters = [0] * len(messages.COUNTERS)
        self.boots = store.count_boot(board)
        self._random = (config.address ^ self.boots << 12) % 65521 + 1
        self.clock = Clock(board)
        self.time = NetworkTime()
        self.timing = Timing()
        self.meter = Meter()
        self.plans = Plans(board, config)
        self.mailbox = Mailbox()
        self.air = Air(self)
        self.uplinks = Uplinks(self)
        self.children = Children(self)
        self.search = Search(self)
        self.sampler = Sampler(self)
        self.console = Console(self)
        self.requests = requests.Requests(self)
        self.is_sink = False
        self.steering: Steering | None = None
        self._commissioning: Commissioning | None = None
        self._index = 0
        self._slot: Slot | None = None
        self._reports = 0
        self._health_at_ms = self.chance(HEALTH_PERIOD_S) * 1000  # spread out, so that no frame carries them all
        self._counted_us = self.clock.now_us()
        self._adopt()
        if self.plans.schedule:
            self.sampler.start()  # a reboot should cost no readings beyond the queue

    def run(self) -> "Task[None]":
        yield from self.clock.gauge()
        while True:
            self.board.feed_watchdog()
            self.clock.catch_up()
            try:
                yield from self._step()
            except RadioError:
                self.counters[messages.RADIO_FAULTS] += 1
                if not self.time.confirmed:
                    yield from self._sleep(200)

    def _step(self) -> "Task[None]":
        schedule, slot = self._upcoming()
        free_us = _FOREVER_US
        if schedule and slot:
            at_us = self.time.local_us(slot.start_us + slot.guard_us)
            ready_us = at_us - self._lead_us(slot)
            free_us = since(ready_us, self.clock.now_us()) - self.clock.align_us
            if free_us < self.timing.wake_us + 1000:
                try:
                    yield from self._run_slot(schedule, slot, ready_us, at_us)
                finally:
                    self._index += 1
                    self._slot = None
                return
        elif schedule:
            free_us = since(self.time.local_us(schedule.frame_us), self.clock.now_us())
        now_ms = self.clock.now_ms()
        idle_ms = self._do_chore(now_ms, free_us)
        helper = self._commissioning
        if idle_ms and helper and (yield from helper.act()):
            return
        yield from self._wait(now_ms, idle_ms, free_us)

    # The frame

    def _upcoming(self) -> "tuple[Schedule | None, Slot | None]":
        """The running schedule, if the time is known, and its next slot, if this frame has one."""
        time = self.time
        while True:
            schedule = self.plans.schedule
            if not (schedule and time.known):
                return None, None
            if self._index < schedule.slot_count:
                slot = self._slot
                if not slot:
                    slot = self._slot = schedule.slot(self._index)
                    # In step, nothing changes between slots, and waking to decide would be waste.
                    if time.confirmed and not self._uses(schedule, slot):
                        self._index += 1
                        self._slot = None
                        continue
                return schedule, slot
            if not time.confirmed and since(time.local_us(schedule.frame_us), self.clock.now_us()) > 0:
                return schedule, None
            self._next_frame(schedule)

    def _uses(self, schedule: "Schedule", slot: "Slot") -> bool:
        if slot.kind == ANNOUNCE:
            return beacons.is_due(self, schedule, slot)
        return self.time.confirmed or (slot.kind == SEND and self.time.has_rate)

    def _next_frame(self, schedule: "Schedule") -> None:
        time, plans = self.time, self.plans
        if self.steering and time.confirmed:
            self.steering.update()
        time.next_frame(schedule.frame_us)
        self._index = 0
        if self.mailbox.letters:
            self.counters[messages.LOST_MAIL] += self.mailbox.expire(self.children.is_heard)
        if not self.is_sink:
            time.age += 1
        if time.age > schedule.depth + SPARE_FRAMES:
            self._lose_time()
        elif plans.next_epoch and time.frame >= plans.switch_frame:
            self._switch()
        if time.confirmed and plans.schedule:
            self.air.start_frame(plans.schedule.airtime_us)

    def resume_frame(self, offset_us: int) -> None:
        """The time has just been set: go on with the first slot that is still to come."""
        schedule = self.plans.schedule
        self._index, self._slot = 0, None
        while schedule and self._index < schedule.slot_count and schedule.slot(self._index).start_us < offset_us:
            self._index += 1

    def _lead_us(self, slot: "Slot") -> int:
        """How long before the slot's first TX command the radio must start to wake."""
        if slot.kind == SEND:
            lead_us = self.uplinks.lead_us(slot)
        elif slot.kind == RECEIVE:
            lead_us = self.children.lead_us(slot, self._index)
        else:
            lead_us = beacons.lead_us(self)
        return lead_us + self.timing.setup_us + _MARGIN_US

    def _run_slot(self, schedule: "Schedule", slot: "Slot", ready_us: int, at_us: int) -> "Task[None]":
        clock, radio = self.clock, self.air.radio
        if not self.time.confirmed and not self._uses(schedule, slot):
            return
        yield from clock.align()
        if since(clock.now_us(), at_us) > slot.guard_us:
            self.counters[messages.MISSED_SLOTS] += 1
            return
        yield clock.until(ready_us)
        yield from radio.wake(slot.mcs, slot.step)
        over_us = at_us + slot.length_us - 2 * slot.guard_us
        if slot.kind == SEND:
            yield from self.uplinks.send(slot, at_us, over_us)
        elif slot.kind == RECEIVE:
            yield from self.children.receive(slot, self._index, at_us, over_us)
        else:
            yield from beacons.announce(self, schedule, slot, at_us, over_us)
        radio.sleep()
        self.meter.add(since(clock.now_us(), ready_us), _IDLE_RADIO_UA)
        if slot.kind != ANNOUNCE:
            self.board.collect_garbage()

    # Time and plans

    def take_time(self, peer: int, boots: int, at_us: int, offset_us: int, own_us: int, rate: int, age: int) -> None:
        """A parent has answered a fresh frame that ended at `at_us`. Of several parents, the freshest time wins."""
        time, schedule = self.time, self.plans.schedule
        assert schedule
        at_ms = self.clock.ms_at(at_us)
        ratio = time.compare(peer, boots, since(own_us, at_us), at_ms, schedule.frame_us // 1000, True)
        if age < time.age or not time.confirmed:
            if ratio is not None:
                time.set_rate(rate + ratio)
            time.set(offset_us, at_us, age, at_ms)
        if not time.confirmed:
            time.confirmed = True
            self.air.start_frame(min(schedule.airtime_us, self.air.airtime_left_us()))
            self.sampler.start()
            self.search.end()

    def _lose_time(self) -> None:
        if self.time.confirmed:
            self.counters[messages.SYNC_LOSSES] += 1
            self.search.begin()
        self.time.forget()
        self.plans.next_epoch = 0  # the next beacon will tell which plan runs

    def switch_field(self) -> bytes:
        plans = self.plans
        if not plans.next_epoch:
            return b""
        return frames.field(frames.SWITCH, struct.pack(frames.SWITCH_BODY, plans.next_epoch, plans.switch_frame))

    def switch_at(self, epoch: int, frame: int) -> None:
        if self.time.confirmed and frame > self.time.frame:
            self.plans.next_epoch, self.plans.switch_frame = epoch, frame
        elif self.plans.commit(epoch):
            self.start_plan()

    def _switch(self) -> None:
        """At the agreed frame. Time runs on, so a node that has the new schedule misses nothing."""
        if not self.plans.commit(self.plans.next_epoch):
            self._lose_time()  # the old slots are other nodes' now
            return
        was_sink = self.is_sink
        self.plans.load_committed()
        schedule = self.plans.schedule
        if not schedule or was_sink != (schedule.depth == 0):
            self.start_plan()
            return
        self.time.age = min(self.time.age, schedule.depth)
        self._adopt()

    def start_plan(self) -> None:
        """Run the committed schedule now, from no knowledge of the time."""
        self.time.forget()
        self.plans.load_committed()
        self._adopt()
        self.search.begin()

    def _adopt(self) -> None:
        time, schedule = self.time, self.plans.schedule
        self.plans.next_epoch = 0
        self.count_time(0)
        self.meter.schedule = schedule
        self._index, self._slot = 0, None
        self.is_sink = bool(schedule and schedule.depth == 0)
        if not self.is_sink:
            self.console.release()
        self.uplinks.adopt(schedule)
        self.children.adopt(schedule)
        self.steering = None
        if not schedule:
            return
        if self._commissioning:  # its code leaves memory too, before the queue takes its share
            self._commissioning = None
            if sys.modules.pop("motelife_firmware.commissioning", None):
                delattr(sys.modules["motelife_firmware"], "commissioning")
        if STEERING in schedule.options:
            from motelife_firmware.steering import Steering

            self.steering = Steering(self, schedule)
        self.timing = schedule.timing
        self.backlog.resize(schedule.queue_bytes)
        if self.is_sink and not time.confirmed:
            time.frame = time.frame + 1 if time.era == self.boots else 0
            time.era = self.boots
            time.set_rate(0)
            time.set(0, self.clock.now_us() + 100_000, 0, 0)
            time.confirmed = True
            self.air.start_frame(schedule.airtime_us)

    def duty_ppm(self) -> int:
        schedule = self.plans.schedule
        return schedule.airtime_us * 1000 // (schedule.frame_us // 1000) if schedule else self.config.duty_ppm

    # Mail and reports

    def take_fields(self, fields: dict[int, bytes]) -> bytes:
        """Act on what came down from the sink. Returns the number of the mail among it, if that was ours to take."""
        switch = fields.get(frames.SWITCH, b"")
        if len(switch) == 6 and self.time.confirmed:
            epoch, frame = struct.unpack(frames.SWITCH_BODY, switch)
            if epoch > self.plans.epoch:
                self.plans.next_epoch, self.plans.switch_frame = epoch, frame
        letter = fields.get(frames.MAIL, b"")
        mail = letter[1:]
        if not messages.is_mail(mail) or messages.hop(mail) != self.config.address:
            return b""
        if mail[0] == 1:
            taken = self.requests.take(mail[5:], self.report, False)
        else:
            taken = self.mailbox.put(bytes((mail[0] - 1,)) + mail[5:])
        return letter[:1] if taken else b""

    def report(self, message: bytes) -> None:
        """Send a message to the host, by whatever way is open."""
        if self.time.confirmed:
            self._reports += 1
            self.forward_report((0, 0, 0, self.config.address, self.boots, self._reports), message)
        else:
            self.search.post(message)

    def forward_report(self, header: "tuple[int, ...]", message: "bytes | memoryview") -> None:
        """Queue a message from the sender of the frame with this header."""
        if not self.backlog.add(header[3], header[4], REPORT | header[5] % REPORT, self.clock.now_ms(), message):
            self.counters[messages.LOST_MAIL] += 1

    def commissioning(self) -> "Commissioning":
        """Loaded on first use, to spare a running node's memory."""
        if not self._commissioning:
            from motelife_firmware.commissioning import Commissioning

            self._commissioning = Commissioning(self)
        return self._commissioning

    def chance(self, bound: int) -> int:
        """A number below `bound`; good enough to keep neighbours from acting together."""
        self._random = self._random * 16301 % 65521
        return self._random * bound // 65521

    # Between slots

    def _do_chore(self, now_ms: int, free_us: int) -> int:
        """Do one thing that is due. Returns for how many ms there is nothing more to do."""
        schedule, helper = self.plans.schedule, self._commissioning
        self.console.poll(now_ms)
        if self.requests.waiting and free_us > requests.GAP_US:
            self.requests.serve_one()
            return 0
        if since(now_ms, self._health_at_ms) >= 0:  # never worth a wake of its own
            self._health_at_ms = (self._health_at_ms + HEALTH_PERIOD_S * 1000) & MASK
            if self.time.confirmed:
                self.report(bytes((messages.ANSWER | messages.HEALTH, 0, messages.OK)) + requests.status(self))
                return 0
        if self.is_sink or (not schedule and helper and helper.is_gateway):
            return self.console.forward(now_ms, free_us)
        idle_ms = self.sampler.due_in_ms(now_ms, free_us)
        if schedule and not idle_ms:
            self.sampler.sample(schedule, now_ms)
        return idle_ms

    def _wait(self, now_ms: int, idle_ms: int, free_us: int) -> "Task[None]":
        """Wait for the next chore or slot in the cheapest way that misses nothing."""
        board, radio, helper = self.board, self.air.radio, self._commissioning
        if not idle_ms:
            yield board.pause(0, 0)
            return
        start_ms = end_ms = NEVER_MS
        if helper and helper.listen_ms(now_ms):
            start_ms, end_ms = 0, helper.listen_ms(now_ms)
        elif not self.time.confirmed:
            start_ms, end_ms = self.search.window_ms(now_ms)
        idle_ms = min(idle_ms, board.longest_sleep_ms, start_ms if start_ms > 0 else end_ms)
        awake_ms = NEVER_MS if self.is_sink else self.console.awake_ms(now_ms)
        # Ticks may run slow while awake, so approach a slot in shrinking steps.
        awake_us = min(idle_ms * 1000, free_us - (free_us >> 6))
        if start_ms <= 0 and free_us > self.timing.setup_us + 2500:
            yield from self._listen(awake_us)
            return
        if not radio.rested:
            yield from radio.rest()
        elif awake_ms:
            yield board.pause(min(awake_us, min(awake_ms, idle_ms) * 1000), SERIAL)
            self.count_time(0)
        elif free_us < self.timing.wake_us + 1000:
            yield board.pause(max(1, awake_us), 0)
        else:
            yield from self._sleep(min(idle_ms, (free_us - self.timing.wake_us) // 1000))

    def _sleep(self, duration_ms: int) -> "Task[None]":
        yield self.board.sleep(duration_ms)
        self.clock.slept = True
        self.clock.catch_up()
        self.count_time(duration_ms * 1000)

    def count_time(self, asleep_us: int) -> None:
        now_us = self.clock.now_us()
        elapsed_us = since(now_us, self._counted_us)
        asleep_us = min(asleep_us, elapsed_us)
        self.meter.add_time(elapsed_us - asleep_us, asleep_us)
        self._counted_us = now_us

    def _listen(self, duration_us: int) -> "Task[None]":
        """Listen for any frame. The receiver stays on afterwards, so that chores make no gaps."""
        air, board, clock = self.air, self.board, self.clock
        opened_us = clock.now_us()
        if air.radio.listening:
            air.radio.require_listening()
        else:
            yield from air.radio.wake(1, ofdm.step_within(1, self.config.limit_quarter_dbm))
            air.radio.listen()
        timed = not board.radio_irq()
        yield clock.until(opened_us + duration_us, RADIO | SERIAL)
        ended_us = clock.now_us()
        self.meter.add_listening(since(ended_us, opened_us))
        self.count_time(0)
        if not board.radio_irq():
            return
        length = air.unload(ended_us)
        header = air.header(length)
        if not header or header[0] not in (frames.BEACON, frames.DIRECT, frames.PROBE):
            return
        if not self.search.is_fresh(header, length):
            return
        if header[0] != frames.BEACON or self._commissioning:
            self.commissioning().hear(header, length)
        if header[0] == frames.BEACON and not self.time.confirmed:
            yield from self.search.hear_beacon(header, length, timed)
