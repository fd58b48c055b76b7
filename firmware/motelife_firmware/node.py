"""Wires the node's parts, and loops: run the next slot when it is near, do a chore if there is time, or else wait."""

from motelife_firmware.control import store
from motelife_firmware.control.console import Console
from motelife_firmware.control.downlink import Downlink
from motelife_firmware.control.inbox import Inbox, saving_us
from motelife_firmware.control.plans import Plans
from motelife_firmware.control.reports import Reports
from motelife_firmware.control.status import Status
from motelife_firmware.data.meter import Meter
from motelife_firmware.data.queue import Queue
from motelife_firmware.data.sampler import Sampler
from motelife_firmware.dice import Dice
from motelife_firmware.garbage import Garbage
from motelife_firmware.loader import unload
from motelife_firmware.mac.air import Air
from motelife_firmware.mac.beacon import BeaconSlot
from motelife_firmware.mac.children import Children
from motelife_firmware.mac.rx_slot import RxSlot
from motelife_firmware.mac.slot_runner import SlotRunner
from motelife_firmware.mac.tx_slot import TxSlot
from motelife_firmware.mac.uplinks import Uplinks
from motelife_firmware.radios.interface import RadioError
from motelife_firmware.sleeper import Sleeper
from motelife_firmware.sync.clock import Clock
from motelife_firmware.sync.network_time import NetworkTime
from motelife_firmware.sync.state import BECAME_SINK, TIME_LOST
from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.link.packets import BEACON, SEARCHING, SYNCHRONISED
from motelife_protocol.schedule import STEERING
from motelife_protocol.timing import HEALTH_PERIOD_S, SPARE_FRAMES, STATUS_GARBAGE_BYTES, STEERING_GARBAGE_BYTES, Timing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.control.forwarder import Forwarder
    from motelife_firmware.control.requests import Requests
    from motelife_firmware.control.survey import Survey
    from motelife_firmware.data.steering import Steering
    from motelife_firmware.radios.interface import Radio
    from motelife_firmware.sync.join import Joiner
    from motelife_firmware.sync.listener import Listener
    from motelife_protocol.phy.interface import Phy

_FOREVER_US = 1 << 28
_MOST_ERRORS_IN_A_ROW = 8  # then the node stops, and its watchdog restarts it
_RADIO_FAULT_REST_MS = 200
_FIRST_SLOTFRAME_CHORES = 10  # time for the sink to finish adopting its plan
_LOADING_CHORES = 6  # loading a rare job's code takes about as long as this many chores
_GAP_PATIENCE_MS = 8000  # a request that has found no gap for this long is served even if that costs a slot
_KEEP_REQUESTS_MS = 1_800_000
_METER_PERIOD_MS = 200_000  # for a node that stays awake; see `Clock.take_awake_us`
_STEP_GARBAGE_BYTES = 100
_SEARCH_LEAST_US = 5000  # a shorter gap is not worth opening the receiver for


class Node:
    def __init__(self, board: "Board", radio: "Radio", phy: "Phy", config: "Config", queue_buffer: bytearray) -> None:
        self._board, self._config = board, config
        self.counters = counters = [0] * messages.COUNTER_COUNT
        self.boots = boots = store.count_boot(board)
        self._dice = dice = Dice(config.address ^ boots << 12)
        self.garbage = garbage = Garbage(board)
        self.clock = clock = Clock(board)
        self.time = time = NetworkTime()
        self.queue = queue = Queue(queue_buffer)
        self.plans = plans = Plans(board, config, phy)
        self.air = air = Air(board, radio, phy, garbage, config, boots, counters)
        air.timing = Timing()
        self.meter = Meter(clock, air, counters)
        self.sampler = Sampler(board, clock, queue, garbage, dice, config, boots, counters)
        self._sleeper = Sleeper(board, clock, self.sampler, garbage)
        self.uplinks, self._children, self._inbox = Uplinks(queue), Children(), Inbox()
        self._reports = reports = Reports(clock, time, queue, config.address, boots, counters)
        self.downlink = downlink = Downlink(time, plans, self._children, self._inbox, reports, garbage, config.address)
        self._console = Console(board, self._inbox, garbage)
        self._status = Status(board, air, clock, time, plans, queue, self.uplinks, self.meter, config.name, counters)
        self._tx_slot = TxSlot(air, clock, time, queue, self.uplinks, downlink, counters)
        self._rx_slot = RxSlot(air, clock, time, queue, self._children, downlink, reports, garbage, counters)
        kinds = (self._tx_slot, self._rx_slot, BeaconSlot(air, clock, time, downlink, reports, counters))
        self._runner = SlotRunner(air, clock, time, garbage, kinds, board.clock_step_us, counters)
        # These are loaded only while they are needed.
        self.steering: Steering | None = None
        self._forwarder: Forwarder | None = None
        self._requests: Requests | None = None
        self._joiner: Joiner | None = None
        self._listener: Listener | None = None
        self._survey: Survey | None = None
        self._is_sink = self._is_sampling = False
        self._served_ms = 0
        self._waited_from_ms: int | None = None  # since when the first request has found no gap
        self._health_at_ms = dice.below(HEALTH_PERIOD_S) * 1000  # spread out, so that no slotframe carries them all

    def run(self) -> None:
        self.clock.gauge()
        self._is_sampling = bool(self.plans.schedule)  # a reboot should cost no readings beyond the queue
        self._adopt()
        errors = 0
        while True:
            self._board.feed_watchdog()
            try:
                self._step()
                errors = 0
            except RadioError:
                self.counters[messages.RADIO_FAULTS] += 1
                if self.time.state != SYNCHRONISED:
                    self.clock.sleep(_RADIO_FAULT_REST_MS)
            except Exception as error:  # a node that goes on relaying is worth more than one that stops
                self.counters[messages.NODE_ERRORS] += 1
                self.garbage.doubt()
                errors += 1
                if errors >= _MOST_ERRORS_IN_A_ROW:
                    raise
                self.garbage.collect()
                self._board.print_error(error)

    def _step(self) -> None:
        time, runner, clock = self.time, self._runner, self.clock
        if self._joiner and time.state == SYNCHRONISED:
            self._finish_joining()
        has_slot = time.state != SEARCHING and runner.look_ahead()
        if not has_slot and time.state == SYNCHRONISED:
            self._end_slotframe()
            return
        now_ms = clock.read()
        free_us = _FOREVER_US
        if has_slot:
            free_us = since(runner.wake_at_us, clock.us)
            if free_us < self._sleeper.near_us:
                runner.run()
                return
        elif time.state != SEARCHING:  # a beacon may yet correct the time, so the slotframe ends only when it does
            free_us = since(time.local_us(1000 * time.slotframe_ms), clock.us)
            if free_us < self._sleeper.near_us:
                self._end_slotframe()
                return
        if self._do_chore(now_ms, free_us):
            return
        if self._joiner or self._forwarder or self._console.is_attending or self._survey or not self.air.radio.rested:
            self._stay_up(now_ms, free_us)
        elif self._sleeper.sleep_until(runner.wake_at_us):
            runner.run()

    def _do_chore(self, now_ms: int, free_us: int) -> bool:
        """Do one thing that is due, if it fits before the next slot."""
        garbage, plans, timing = self.garbage, self.plans, self.air.timing
        if garbage.made_bytes > garbage.limit_bytes and free_us > timing.collect_us:
            garbage.collect()
        elif free_us < timing.chore_us:
            return False
        elif self._board.serial_waiting():
            self._console.poll(now_ms, self._forwarder)
        elif self._inbox.waiting and self._has_gap_for_request(now_ms, free_us):
            self._serve_request(now_ms)
        elif (
            plans.next_epoch and plans.can_commit(plans.next_epoch) and free_us > saving_us(timing, plans.staged_bytes)
        ):
            plans.commit(plans.next_epoch)  # now, as the gap at the switch may be too short for a write to flash
            garbage.doubt()
        elif since(now_ms, self._health_at_ms) >= 0:  # never worth a wake of its own
            self._report_health(now_ms)
        else:
            return False
        return True

    def _stay_up(self, now_ms: int, free_us: int) -> None:
        """The slower way to wait, for the sink and for a node that is joining, surveying or talking to the host."""
        board, air, joiner, survey = self._board, self.air, self._joiner, self._survey
        self.garbage.made_bytes += _STEP_GARBAGE_BYTES
        if since(now_ms, self.meter.counted_ms) > _METER_PERIOD_MS:
            self.meter.count()
        if joiner:
            joiner.renew_airtime(now_ms)
        if survey and survey.act(now_ms):
            return
        if self._forwarder:
            idle_ms = self._forwarder.forward(now_ms, free_us, air.timing)
        else:
            idle_ms = self.sampler.serve(now_ms, free_us // 1000)
        start_ms = end_ms = NEVER_MS
        if survey and survey.listen_ms(now_ms):
            start_ms, end_ms = 0, survey.listen_ms(now_ms)
        elif joiner:
            start_ms, end_ms = joiner.window_ms(now_ms, self._load_listener().heard)
        awake_ms = NEVER_MS if self._is_sink else self._console.awake_ms(now_ms)
        idle_ms = min(
            idle_ms, start_ms if start_ms > 0 else end_ms, _GAP_PATIENCE_MS if self._inbox.waiting else NEVER_MS
        )
        # Ticks may run slow while awake, so approach a slot in shrinking steps.
        idle_us = min(1000 * idle_ms, free_us - (free_us >> 6 if awake_ms or start_ms <= 0 else 0))
        idle_us = min(idle_us - since(board.ticks_us(), self.clock.ticks), 1000 * self._sleeper.longest_ms)
        if start_ms <= 0 and free_us > _SEARCH_LEAST_US:
            self._listen(idle_us - 1000)
        elif not air.radio.rested:
            air.radio.sleep()
        elif awake_ms:
            board.attend(min(idle_us, 1000 * awake_ms) - 1000, False)
        elif idle_us >= 1000:
            self.clock.sleep(idle_us // 1000)

    def _listen(self, duration_us: int) -> None:
        length = self._load_listener().listen(duration_us)
        if not length:
            return
        is_beacon = self.air.header.kind == BEACON
        if self._survey or not is_beacon:
            self._load_survey().hear(length)
        if self._joiner and is_beacon:
            self._joiner.hear_beacon(length)

    # Chores

    def _has_gap_for_request(self, now_ms: int, free_us: int) -> bool:
        timing = self.air.timing
        needed_us = self._inbox.serving_us(timing, self.plans.staged_bytes)
        if not self._requests or (self._inbox.waiting[0][0][0] == messages.SURVEY and not self._survey):
            needed_us += _LOADING_CHORES * timing.chore_us
        if free_us < needed_us and self._waited_from_ms is None:
            self._waited_from_ms = now_ms
        return free_us >= needed_us or since(now_ms, self._waited_from_ms or 0) > _GAP_PATIENCE_MS

    def _serve_request(self, now_ms: int) -> None:
        if not self._requests:
            self.garbage.collect()
            from motelife_firmware.control.requests import Requests

            self._requests = Requests(
                self._board, self.plans, self._status, self.downlink, self._load_survey, self._switch_at
            )
            self.garbage.doubt()
        self._served_ms, self._waited_from_ms = now_ms, None
        request = self._inbox.waiting.pop(0)
        self.garbage.made_bytes += STATUS_GARBAGE_BYTES
        if request[0][0] in (messages.STAGE, messages.COMMIT):
            self.garbage.doubt()
        self._requests.serve(*request)

    def _report_health(self, now_ms: int) -> None:
        self._health_at_ms = after(self._health_at_ms, HEALTH_PERIOD_S * 1000)
        self.clock.stamp_at(now_ms)
        if self.time.state != SYNCHRONISED:
            return
        self._reports.send_event(messages.HEALTH, self._status.packed())
        self.garbage.made_bytes += STATUS_GARBAGE_BYTES
        if self._requests and not 0 <= since(now_ms, self._served_ms) < _KEEP_REQUESTS_MS:
            self._requests = None
            unload("motelife_firmware.control.requests")
            self._unload_survey()

    # Slotframes and plans

    def _end_slotframe(self) -> None:
        time, plans, schedule = self.time, self.plans, self.plans.schedule
        assert schedule
        is_synchronised = time.state == SYNCHRONISED
        if self.steering and is_synchronised:
            self.steering.update()
            self.garbage.made_bytes += STEERING_GARBAGE_BYTES
        time.next_slotframe(schedule.frame_us)
        self._runner.resume(0)
        if self.downlink.messages:
            self.counters[messages.LOST_MAIL] += self.downlink.expire()
        if is_synchronised:
            self.air.airtime_left_us = schedule.airtime_us
        time.age += not self._is_sink
        if time.age > schedule.depth + SPARE_FRAMES:
            self._lose_time()
        elif plans.next_epoch and time.slotframe >= plans.switch_slotframe:
            self._switch()

    def _lose_time(self) -> None:
        was_synchronised = self.time.state == SYNCHRONISED
        self.time.note(TIME_LOST)
        self.plans.expect(0, 0)  # the next beacon will tell which plan runs
        if was_synchronised:
            self.counters[messages.SYNC_LOSSES] += 1
            self._begin_joining(True)

    def _switch_at(self, epoch: int, slotframe: int) -> None:
        """The host has committed a plan. It tells the sink how many slotframes to wait, and others in which to start."""
        if self._is_sink and slotframe:
            slotframe += self.time.slotframe
        if self.time.state == SYNCHRONISED and slotframe > self.time.slotframe:
            self.plans.expect(epoch, slotframe)
        else:
            self._start_plan()

    def _switch(self) -> None:
        """At the agreed slotframe. Time runs on, so a node that has the new schedule misses nothing."""
        if not self.plans.commit(self.plans.next_epoch):
            self._lose_time()  # the old slots are other nodes' now
            return
        self.plans.load_committed()
        schedule = self.plans.schedule
        if schedule and self._is_sink == (schedule.depth == 0):
            self.time.age = min(self.time.age, schedule.depth)
            self.air.airtime_left_us = schedule.airtime_us
        else:
            self.time.note(TIME_LOST)
        self._adopt()

    def _start_plan(self) -> None:
        """Run the committed schedule now, from no knowledge of the time."""
        self.time.note(TIME_LOST)
        self.plans.load_committed()
        self._adopt()

    def _adopt(self) -> None:
        """Tell every part of the running schedule."""
        time, air, schedule = self.time, self.air, self.plans.schedule
        self.garbage.collect()
        self.plans.expect(0, 0)
        self.clock.read()
        self.meter.count()
        self.meter.schedule = schedule
        self._is_sink = bool(schedule and schedule.depth == 0)
        self.uplinks.adopt(schedule, time.state == SYNCHRONISED)
        self._children.adopt(schedule, time.state == SYNCHRONISED)
        self._load_steering()
        self._load_forwarder(self._is_sink)
        if schedule:
            self._unload_survey()
            air.timing, air.rx_ma, time.slotframe_ms = schedule.timing, schedule.rx_ma, schedule.frame_us // 1000
            self._sleeper.longest_ms = min(self._board.longest_sleep_ms, schedule.timing.longest_sleep_ms)
            self.queue.resize(schedule.queue_bytes)
            self._runner.adopt(schedule, self.plans.epoch)
        self.sampler.adopt(schedule if self._is_sampling else None, time.state == SYNCHRONISED)
        if schedule and self._is_sink and time.state != SYNCHRONISED:
            time.slotframe = time.slotframe + 1 if time.era == self.boots else 0
            time.era, air.airtime_left_us = self.boots, schedule.airtime_us
            time.set_rate(0)
            time.set(0, after(self.clock.us, _FIRST_SLOTFRAME_CHORES * air.timing.chore_us), 0, 0)
            time.note(BECAME_SINK)
        elif time.state != SYNCHRONISED:
            self._begin_joining(False)
        self.garbage.doubt()

    # Rare jobs, whose code is loaded only while it is needed

    def _begin_joining(self, is_lost: bool) -> None:
        if not self._joiner:
            self.garbage.collect()
            from motelife_firmware.sync.join import Joiner

            self._joiner = Joiner(
                self.air, self.clock, self.time, self._runner, self.uplinks, self.downlink,
                self._reports, self._dice, self._config, self._start_plan, self.counters,
            )  # fmt: skip
            self.garbage.doubt()
        self._joiner.begin(is_lost)
        if is_lost:
            self.sampler.adopt(self.plans.schedule, False)

    def _finish_joining(self) -> None:
        schedule = self.plans.schedule
        assert schedule
        self._joiner = self._listener = None
        unload("motelife_firmware.sync.join")
        unload("motelife_firmware.sync.listener")
        self.garbage.doubt()
        self.air.airtime_left_us = min(self.air.airtime_left_us, schedule.airtime_us)
        self._is_sampling = True
        self.sampler.adopt(schedule, True)
        self._reports.send_held()

    def _load_listener(self) -> "Listener":
        if not self._listener:
            from motelife_firmware.sync.listener import Listener

            self._listener = Listener(self._board, self.air, self.garbage, self.counters)
        return self._listener

    def _load_survey(self) -> "Survey":
        if not self._survey:
            self.garbage.collect()
            from motelife_firmware.control.survey import Survey

            self._survey = Survey(
                self.air, self.clock, self.time, self.plans, self._inbox,
                self._reports, self._dice, self._config, self._on_survey_activity, self.counters,
            )  # fmt: skip
            self.garbage.doubt()
        return self._survey

    def _on_survey_activity(self) -> None:
        if self._joiner:
            self._joiner.expect_a_plan()
        if self._survey and self._survey.is_gateway:
            self._load_forwarder(True)

    def _unload_survey(self) -> None:
        self._survey = None
        unload("motelife_firmware.control.survey")
        if not self._joiner:
            self._listener = None
            unload("motelife_firmware.sync.listener")
        self.garbage.doubt()

    def _load_forwarder(self, is_needed: bool) -> None:
        if not is_needed:
            self._forwarder, self.queue.pinned = None, 0
            unload("motelife_firmware.control.forwarder")
        elif not self._forwarder:
            from motelife_firmware.control.forwarder import Forwarder

            self._forwarder = Forwarder(self._board, self.clock, self.queue, self.garbage, self.air.packet, self.boots)

    def _load_steering(self) -> None:
        schedule, self.steering = self.plans.schedule, None
        if schedule and STEERING in schedule.options:
            from motelife_firmware.data.steering import Steering

            self.steering = Steering(
                self._board, self.air.phy, self.time, self.queue, self.uplinks, self.meter, schedule
            )
        self._tx_slot.steering = self._rx_slot.steering = self.steering
