"""The node's loop: run the next slot when it is near, do a chore if there is time, or else wait."""

from motelife_firmware.control.inbox import LOADING_CHORES, saving_us
from motelife_firmware.control.requests import is_for_deployment, serve_request
from motelife_firmware.garbage import TIGHT_BYTES
from motelife_firmware.jobs import Jobs
from motelife_firmware.radios.interface import RadioError
from motelife_firmware.sync.state import TIME_LOST
from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.link.packets import BEACON, SEARCHING, SYNCHRONISED
from motelife_protocol.schedule import ANNOUNCE
from motelife_protocol.timing import (
    MAX_AGE,
    SHORTEST_BEACON_GAP_S,
    SPARE_SLOTFRAMES,
    STATUS_GARBAGE_BYTES,
    STEERING_GARBAGE_BYTES,
    health_period_s,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.parts import Parts

_FOREVER_US = 1 << 28
_MOST_ERRORS_IN_A_ROW = 8  # then the watchdog restarts the node, unless a step succeeds first
_RADIO_FAULT_REST_US = 200_000
_GAP_PATIENCE_MS = 8000  # a request that has found no gap for this long is served even if that costs a slot
_KEEP_REQUESTS_GAPS = 30  # between beacons: for how long the code of the last request stays loaded
_METER_PERIOD_MS = 200_000  # a node that stays awake meters this often, so its µs counts stay small integers
_STEP_GARBAGE_BYTES = 100
_SEARCH_LEAST_US = 5000  # a shorter gap is not worth opening the receiver for


class Node:
    def __init__(self, parts: "Parts") -> None:
        self.parts, self.jobs = parts, Jobs(parts)
        self._is_sink = self._is_sampling = self._is_adopted = False
        self._served_ms = 0
        self._waited_from_ms: int | None = None  # since when the host has found no gap
        self._health_s = health_period_s(SHORTEST_BEACON_GAP_S)
        # Spread out, so that no slotframe carries all nodes' reports.
        self._health_at_ms = parts.dice.below(self._health_s) * 1000

    def run(self) -> None:
        """Ends only by an exception, and never by a MemoryError. That leaves the REPL, until the watchdog fires."""
        try:
            self._loop()
        finally:
            self.parts.board.reset_radio()  # it may be transmitting

    def _loop(self) -> None:
        parts = self.parts
        self._is_sampling = bool(parts.plans.schedule)  # a reboot should cost no readings beyond the queue
        parts.garbage.plug_stale_pointers()
        errors = 0  # in a row
        error: Exception | None = None
        while True:
            if errors < _MOST_ERRORS_IN_A_ROW:
                parts.board.feed_watchdog()
            try:
                if error:  # not in the handler, as this too can run out of memory
                    self._recover(error, errors)
                    error = None
                self._step()
                errors = 0
            except RadioError:
                parts.counters[messages.RADIO_FAULTS] += 1
                if parts.time.state != SYNCHRONISED:
                    parts.clock.read()
                    parts.clock.sleep(_RADIO_FAULT_REST_US)
            except Exception as raised:  # a node that goes on relaying is worth more than one that stops
                parts.counters[messages.NODE_ERRORS] += 1
                error, errors = raised, errors + 1
                if errors >= _MOST_ERRORS_IN_A_ROW and not isinstance(error, MemoryError):
                    raise

    def _recover(self, error: Exception, errors: int) -> None:
        self.jobs.drop_writers()
        if isinstance(error, MemoryError):
            self.jobs.shed(errors)
        self.parts.garbage.collect()
        self.parts.board.print_error(error)

    def _step(self) -> None:
        parts, jobs = self.parts, self.jobs
        time, runner, clock, sleeper = parts.time, parts.runner, parts.clock, parts.sleeper
        if time.state == SYNCHRONISED:
            if not jobs.has_slots:
                self._take_up_slots()
            has_slot = not time.rest_ms
            if has_slot and not runner.look_ahead():
                self._end_slotframe()
                return
        else:
            if not (jobs.joiner and self._is_adopted):  # at boot, after an error, or on losing the network
                self._adopt(True)
                return
            has_slot = time.state != SEARCHING and not time.rest_ms and runner.look_ahead()
            if has_slot and not jobs.can_send and runner.slot.kind != ANNOUNCE:  # passing on the time comes first
                jobs.load_slots()
                return
        now_ms = clock.read()
        free_us = _FOREVER_US
        if has_slot:
            free_us = since(runner.wake_at_us, clock.us)
            if free_us < sleeper.near_us:
                runner.run()
                return
        elif time.state != SEARCHING:
            # A beacon may yet correct a joining node's time, so its slotframe ends only when none can come.
            runner.wake_at_us = time.local_us(jobs.joiner.end_us if jobs.joiner and not time.rest_ms else 0)
            free_us = since(runner.wake_at_us, clock.us)
            if free_us < sleeper.near_us:
                if time.rest_ms:
                    time.stride()
                else:
                    self._end_slotframe()
                return
        if self._do_chore(now_ms, free_us):
            return
        is_attending = jobs.console and jobs.console.is_attending
        if jobs.listener or jobs.forwarder or is_attending or jobs.survey or not parts.air.radio.rested:
            self._stay_up(now_ms, free_us)
        elif sleeper.sleep_until(runner.wake_at_us) and has_slot:
            runner.run()

    def _do_chore(self, now_ms: int, free_us: int) -> bool:
        """Do one thing that is due, if it fits before the next slot."""
        parts = self.parts
        garbage, plans, timing = parts.garbage, parts.plans, parts.air.timing
        if garbage.made_bytes > garbage.limit_bytes and free_us > timing.collect_us:
            garbage.collect()
        elif free_us < timing.chore_us:
            return False
        elif parts.inbox.waiting and self._has_gap_for_request(now_ms, free_us):
            self._serve_request()
        elif parts.board.serial_waiting() and (
            self.jobs.console or self._has_gap(now_ms, free_us, LOADING_CHORES * timing.chore_us)
        ):
            self.jobs.load_console().poll(now_ms, self.jobs.forwarder)
        elif (
            plans.next_epoch and plans.can_commit(plans.next_epoch) and free_us > saving_us(timing, plans.staged_bytes)
        ):
            # Now, as the gap at the switch may be too short for a write to flash.
            self.jobs.load_plan_store().commit(plans.next_epoch)
            self.jobs.drop_writers()
            garbage.collect()
        elif since(now_ms, self._health_at_ms) >= 0:  # never worth a wake of its own
            self._report_health(now_ms)
        elif since(now_ms, parts.config.upkeep_ms) >= 0 and free_us > saving_us(timing, 0):
            self.jobs.keep_up(now_ms)
        else:
            return False
        return True

    def _stay_up(self, now_ms: int, free_us: int) -> None:
        """The slower way to wait, for the sink and for a node that is joining, surveying or talking to the host."""
        parts, jobs = self.parts, self.jobs
        board, air, joiner, sounder = parts.board, parts.air, jobs.joiner, jobs.sounder
        parts.garbage.made_bytes += _STEP_GARBAGE_BYTES
        if since(now_ms, parts.meter.counted_ms) > _METER_PERIOD_MS:
            parts.meter.count()
        if joiner:
            joiner.renew_airtime(now_ms)
        # Sending would wipe out a packet that has arrived during a chore.
        if sounder and not (air.radio.listening and board.radio_irq()) and sounder.act(now_ms):
            return
        if jobs.forwarder:
            idle_ms = jobs.forwarder.forward(now_ms, free_us, air.timing)
        else:
            idle_ms = parts.sampler.serve(now_ms, free_us // 1000)
        start_ms = end_ms = NEVER_MS
        if listen_ms := (sounder and sounder.sends_in_ms(now_ms)) or (jobs.survey and jobs.survey.listen_ms(now_ms)):
            start_ms, end_ms = 0, listen_ms
        elif seeker := joiner or jobs.scan:
            start_ms, end_ms = seeker.window_ms(now_ms)
        elif jobs.listener:
            jobs.drop_listener()
        awake_ms = NEVER_MS if self._is_sink else jobs.console.awake_ms(now_ms) if jobs.console else 0
        if not awake_ms and parts.garbage.spare_bytes < TIGHT_BYTES:
            jobs.drop_console()
        idle_ms = min(
            idle_ms, start_ms if start_ms > 0 else end_ms, _GAP_PATIENCE_MS if parts.inbox.waiting else NEVER_MS
        )
        # Ticks may run slow while awake, so approach a slot in shrinking steps.
        idle_us = min(1000 * idle_ms, free_us - (free_us >> 6 if awake_ms or start_ms <= 0 else 0))
        idle_us = min(idle_us, 1000 * parts.sleeper.longest_ms)
        left_us = idle_us - since(board.ticks_us(), parts.clock.ticks)
        if start_ms <= 0 and free_us > _SEARCH_LEAST_US:
            del sounder  # a beacon may start a plan, and this reference would keep the sounder's code loaded
            self._listen(left_us - 1000)
        elif not air.radio.rested:
            air.radio.sleep()
        elif awake_ms:
            board.attend(min(left_us, 1000 * awake_ms) - 1000, False)
        else:
            parts.clock.sleep(idle_us)

    def _listen(self, duration_us: int) -> None:
        jobs, air = self.jobs, self.parts.air
        length = jobs.load_listener().listen(duration_us)
        if not length or air.header.kind != BEACON:
            if length and (sounder := jobs.load_sounder(False)):
                sounder.hear(length)
            if not air.radio.listening:  # at once, since the next hop's packet may come during a collection
                air.radio.listen_at(air.origin_ticks)
            return
        if jobs.survey:
            jobs.survey.hear_beacon()
        if seeker := jobs.joiner or jobs.scan:
            seeker.hear_beacon(length)

    # Chores

    def _has_gap_for_request(self, now_ms: int, free_us: int) -> bool:
        inbox, timing = self.parts.inbox, self.parts.air.timing
        needed_us = inbox.serving_us(timing, self.parts.plans.staged_bytes)
        request, _, way = inbox.waiting[0]
        if request[0] == messages.SURVEY:
            loads = not self.jobs.survey
        else:
            loads = is_for_deployment(request[0], way) and not self.jobs.deployment
        return self._has_gap(now_ms, free_us, needed_us + loads * LOADING_CHORES * timing.chore_us)

    def _has_gap(self, now_ms: int, free_us: int, needed_us: int) -> bool:
        if self._waited_from_ms is None:
            self._waited_from_ms = now_ms
        if free_us < needed_us and since(now_ms, self._waited_from_ms) <= _GAP_PATIENCE_MS:
            return False
        self._served_ms, self._waited_from_ms = now_ms, None
        return True

    def _serve_request(self) -> None:
        request, send, way = self.parts.inbox.waiting.pop(0)
        if is_for_deployment(request[0], way):
            self.jobs.load_deployment(self._start_plan, request[0] == messages.STAGE)
        elif self.jobs.survey and not self.jobs.joiner:  # a survey's host reads the sink's notes only at its start
            self.jobs.drop_deployment()
        serve_request(request, send, way, self.jobs, self.parts.status)
        self.jobs.end_request()
        self.parts.garbage.made_bytes += STATUS_GARBAGE_BYTES
        if not self.parts.garbage.is_measured:  # code was loaded, so clear its garbage before the next slot
            self.parts.garbage.collect()

    def _report_health(self, now_ms: int) -> None:
        parts = self.parts
        self._health_at_ms = after(self._health_at_ms, self._health_s * 1000)
        parts.clock.stamp_at(now_ms)
        if parts.time.state != SYNCHRONISED:
            return
        status = parts.status.packed()  # which also keeps the meter up to date
        if not parts.trouble.sheds_health:
            parts.reports.send_event(messages.HEALTH, status)
        parts.garbage.made_bytes += STATUS_GARBAGE_BYTES
        is_loaded = self.jobs.deployment or self.jobs.survey or self.jobs.console
        if is_loaded and not 0 <= since(now_ms, self._served_ms) < 1000 * _KEEP_REQUESTS_GAPS * parts.time.beacon_gap_s:
            self.jobs.drop_requests()

    # Slotframes and plans

    def _end_slotframe(self) -> None:
        parts = self.parts
        time, plans, schedule = parts.time, parts.plans, parts.plans.schedule
        assert schedule
        if time.state == SYNCHRONISED:
            parts.air.airtime_left_us = schedule.airtime_us
            if self.jobs.steering:
                self.jobs.steering.update()
                parts.garbage.made_bytes += STEERING_GARBAGE_BYTES
        time.next_slotframe(schedule.slotframe_ms)
        parts.runner.rewind()
        if parts.downlink.messages or parts.downlink.roused_slotframes:
            parts.counters[messages.LOST_MAIL] += parts.downlink.expire()
        if not self._is_sink:
            time.age += time.age < MAX_AGE
            time.stale += 1
        if plans.next_epoch and time.slotframe >= plans.switch_slotframe:
            # Time runs on, so a node that has the new schedule misses nothing.
            has_switched = False
            try:
                self.jobs.drop_requests()
                has_switched = self._start_plan(plans.next_epoch, True)
            finally:
                if not has_switched:
                    time.note(TIME_LOST)  # the new plan may have given its old slots to other nodes
                    parts.counters[messages.SYNC_LOSSES] += 1
        elif time.state == SYNCHRONISED and (
            self.jobs.outage or parts.trouble.is_seen or parts.trouble.seeks_children or time.stale > SPARE_SLOTFRAMES
        ):
            self.jobs.end_troubled_slotframe()

    def _start_plan(self, epoch: int, keeps_time: bool = False) -> bool:
        """False if the node does not have that plan."""
        plans = self.parts.plans
        if not (epoch == plans.committed_epoch or plans.can_commit(epoch)):
            return False
        if not self.jobs.load_plan_store().start(epoch):
            self.jobs.drop_writers()
            return False
        if not (keeps_time and plans.schedule and self._is_sink == (plans.schedule.depth == 0)):
            self.parts.time.note(TIME_LOST)
        self._adopt(False)
        return True

    def _adopt(self, is_old_plan: bool) -> None:
        schedule = self.parts.plans.schedule
        self._is_sink = bool(schedule and schedule.depth == 0)
        is_lost = is_old_plan and (self._is_adopted or self._is_sink)
        self._is_adopted = False
        self.jobs.take_up_schedule(self._is_sampling)
        self._is_adopted = True
        if schedule and self._health_s != (health_s := health_period_s(schedule.beacon_gap_s)):
            self._health_s = health_s
            self._health_at_ms = after(self.parts.clock.ms, self.parts.dice.below(health_s) * 1000)
        if self.parts.time.state != SYNCHRONISED:
            self.parts.sampler.is_searching = True
            # Under guard, the first reading imports the driver. Amid the joiner's code it would cut that hole up.
            self.parts.sampler.serve(self.parts.clock.read(), NEVER_MS)
            self.jobs.load_joiner(self._start_plan).begin(is_lost)

    def _take_up_slots(self) -> None:
        """Start sampling and load the slots' code, after joining or on a new schedule."""
        parts, schedule = self.parts, self.parts.plans.schedule
        assert schedule
        if not self._is_adopted:  # after an error
            self._adopt(True)
        if self.jobs.joiner:
            self.jobs.drop_joiner()
        if not (self._is_sampling or self._is_sink):
            self.jobs.drop_requests()
            self.jobs.load_driver()
        parts.air.airtime_left_us = min(parts.air.airtime_left_us, schedule.airtime_us)
        parts.reports.send_held()
        parts.meter.count()  # meter the search now, as its long times would allocate in a slot
        self._is_sampling, parts.sampler.is_searching = True, False
        parts.sampler.start(parts.clock.read())
        self.jobs.load_slots()
