"""A node that is not synchronised: what it makes of beacons. Loaded only until it is."""

from motelife_firmware.mac.uplinks import CARRYING, RESTING
from motelife_firmware.sync.caller import Caller
from motelife_firmware.sync.search import NO_ANCHOR, Search
from motelife_firmware.sync.state import HELD_OVER, RATE_MEASURED, TIME_HEARD, TIME_LOST
from motelife_firmware.sync.trouble import NOBODY
from motelife_firmware.ticks import NEVER_MS, after, since
from motelife_protocol.control import messages
from motelife_protocol.link import packets
from motelife_protocol.link.packets import BEACON_BYTES, BEACON_END, CUT_OFF, SEARCHING, SYNCHRONISED, TRACKING
from motelife_protocol.timing import ACTIVE_S, MAX_AGE, SPARE_SLOTFRAMES, earned_airtime_us, saved_airtime_us

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.config import Config
    from motelife_firmware.control.downlink import Downlink
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.dice import Dice
    from motelife_firmware.mac.air import Air
    from motelife_firmware.mac.slot_runner import SlotRunner
    from motelife_firmware.mac.uplinks import Uplinks
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.clock import Clock
    from motelife_firmware.sync.listener import Listener
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.sink_start import SinkStart
    from motelife_firmware.sync.trouble import Trouble

_AFTER_BEACONS_US = 5_000_000  # more than two clocks part by in some slotframes


def joiner_of(parts: "Parts", listener: "Listener", start_plan: "Callable[[int], bool]") -> "Joiner":
    """`start_plan` runs the plan of an epoch, and returns False if the node does not have it."""
    return Joiner(
        parts.air, parts.clock, parts.time, parts.runner, parts.uplinks, parts.downlink,
        parts.reports, parts.trouble, listener, parts.dice, parts.config, start_plan, parts.counters,
    )  # fmt: skip


class Joiner:
    def __init__(
        self,
        air: "Air",
        clock: "Clock",
        time: "NetworkTime",
        runner: "SlotRunner",
        uplinks: "Uplinks",
        downlink: "Downlink",
        reports: "Reports",
        trouble: "Trouble",
        listener: "Listener",
        dice: "Dice",
        config: "Config",
        start_plan: "Callable[[int], bool]",
        counters: list[int],
    ) -> None:
        self._air, self._clock, self._time, self._runner, self._uplinks = air, clock, time, runner, uplinks
        self._downlink, self._plans, self._reports, self._dice = downlink, downlink.plans, reports, dice
        self._config, self._start_plan, self._counters = config, start_plan, counters
        self._trouble, self._listener, self._beacon = trouble, listener, packets.Beacon()
        self._sink: SinkStart | None = None
        self._parent_slotframe = 0  # the last in which a parent's beacon was heard
        self._paid_ms = after(clock.ms, -1000)  # until when its airtime has been granted

    def begin(self, is_lost: bool) -> None:
        """`is_lost` if the node has run this plan before: it was synchronised, or it is a sink that has rebooted."""
        time, schedule, switch, now_ms = self._time, self._plans.schedule, self._plans.switch_slotframe, self._clock.ms
        patience_slotframes = schedule.depth + SPARE_SLOTFRAMES + 2 if schedule else 0
        self._sink = None
        if is_lost:  # it has had this slotframe's airtime
            self._paid_ms = after(now_ms, time.slotframe_ms)
        if schedule and not schedule.depth:
            from motelife_firmware.sync.sink_start import SinkStart

            self._sink = SinkStart(self._air, self._clock, time, self._downlink.children, self._trouble, self._listener)
            if not is_lost:
                self._sink.begin_era()
        elif not (time.state or is_lost) or (
            not time.state and switch and time.slotframe <= switch + patience_slotframes
        ):
            time.era = time.slotframe = 0  # a new plan may have a new sink, which counts afresh
        # ACKs synchronise one more hop in each slotframe. The node asks to join only once its own is overdue.
        patience_ms = patience_slotframes * time.slotframe_ms
        # The slotframe by which that ACK is due, or -1 until the first beacon. A node that has lost its parent expects
        # none, and so listens to every neighbour.
        self._ack_due_slotframe = 0 if is_lost else -1
        time.has_news = time.state == TRACKING
        phy, self.end_us = self._air.phy, 1000 * min(time.slotframe_ms, 1000 * ACTIVE_S)  # when no more beacons come
        if schedule and time.slotframe_ms > 1000 * ACTIVE_S:
            self.end_us = min(self.end_us, schedule.round_end_us + _AFTER_BEACONS_US)
        self.search = search = Search(now_ms, phy, time.beacon_gap_s or phy.longest_beacon_gap_s)
        if time.has_news:
            search.choosing_ms = eager_ms = search.window_length_ms
        else:
            eager_ms = search.eager_ms if schedule else search.unplanned_eager_ms
        search.stay_eager(now_ms, eager_ms)
        self._patience_ms, self._is_host_at_work = patience_ms, False
        if not self._trouble.woken_by:
            self.expect_a_plan()
        self._trouble.woken_by = NOBODY
        quiet_ms = 0 if is_lost else patience_ms
        self._caller = Caller(self.search, self._reports, self._dice, self._config, now_ms, quiet_ms)

    def expect_a_plan(self) -> None:
        """Listen without a break, as the host is surveying or deploying."""
        self.search.stay_eager(self._clock.ms, self.search.unplanned_eager_ms)
        self._is_host_at_work = True

    def renew_airtime(self, now_ms: int) -> None:
        """Without slotframes, airtime is earned by the second, so that no restart or loss of time brings more."""
        seconds = since(now_ms, self._paid_ms) // 1000
        if seconds > 0:
            schedule, left_us = self._plans.schedule, self._air.airtime_left_us
            duty_ppm = schedule.airtime_us * 1000 // self._time.slotframe_ms if schedule else self._config.duty_ppm
            each_us, most_us = earned_airtime_us(self._air.phy, duty_ppm), saved_airtime_us(self._air.phy, duty_ppm)
            if schedule and schedule.airtime_us > most_us:  # an hour has room for one slotframe's share besides
                each_us, most_us = duty_ppm * 29 // 30, schedule.airtime_us
            self._paid_ms = after(self._paid_ms, 1000 * seconds)
            self._air.airtime_left_us += max(0, min(each_us * seconds, most_us - left_us))

    def window_ms(self, now_ms: int) -> tuple[int, int]:
        """In how long the next spell of listening starts and ends."""
        time, schedule = self._time, self._plans.schedule
        if self._sink:
            return self._sink.window_ms(now_ms)
        self._mind_time()
        if self.search.has_rested_long(now_ms):  # boards may have been replaced meanwhile, the sink too
            self._listener.heard.clear()
            self._is_host_at_work = False
            if time.state == SEARCHING:
                time.era = time.slotframe = 0
        if time.state and time.rest_ms and time.slotframe_ms > 1000 * ACTIVE_S:  # no beacon comes until it is over
            return NEVER_MS, NEVER_MS
        # While a parent's beacon comes in every slotframe, and confirmation is not overdue, nothing else is needed.
        if schedule and time.state and self._parent_slotframe + 1 >= time.slotframe < self._ack_due_slotframe:
            if self._parent_slotframe >= time.slotframe:
                return NEVER_MS, NEVER_MS
            due_ms = schedule.parent_beacon_us // 1000 - time.offset_ms(self._clock.us)
            if (window := self.search.around_ms(due_ms, time.slotframe_ms))[1] > 0:
                return window
        start_ms, end_ms = self.search.window_ms(now_ms)
        if time.has_news and time.stale > SPARE_SLOTFRAMES and self.search.anchor == NO_ANCHOR and start_ms > 0:
            time.note(HELD_OVER)
            return 1, 1
        return start_ms, end_ms

    def _mind_time(self) -> None:
        """Call parents only on fresh time, and the backup only once the others' ACK is overdue."""
        time = self._time
        is_fresh = time.stale <= SPARE_SLOTFRAMES
        time.has_news = time.has_news and time.state == TRACKING
        if not (is_fresh or time.has_news):
            time.note(TIME_LOST)
        is_overdue = 0 <= self._ack_due_slotframe <= time.slotframe
        for link in self._uplinks.links.values():
            link.role = CARRYING if is_fresh and (is_overdue or not link.slot.standby) else RESTING

    def hear_beacon(self, length: int) -> None:
        air, clock, time, plans, beacon = self._air, self._clock, self._time, self._plans, self._beacon
        sender, boots, epoch = air.header.sender, air.header.boots, air.header.epoch
        beacon.read(air.packet)
        is_old = epoch <= plans.epoch and (beacon.era, beacon.slotframe) < (time.era, time.slotframe - 1)
        if length < BEACON_BYTES or is_old:
            self._counters[messages.REPLAYED_FRAMES] += is_old
            return
        fields = packets.read_fields(air.packet[BEACON_END : length - packets.TAG_BYTES])
        ended_ticks = after(air.origin_ticks, air.ended_us)
        if self._sink:
            if epoch == plans.epoch:
                self._sink.take_phase(beacon, epoch, ended_ticks)
            return
        if beacon.state == SYNCHRONISED:
            self._consider(length, fields.get(packets.DOWNLINK, b"")[1:])
        elif beacon.state == CUT_OFF and self._is_host_at_work and time.state == SEARCHING:
            # It sleeps outside its slots, where the host cannot reach it. Equally loud replies would always collide.
            if self._dice.below(3):
                self._listener.reply(b"", beacon.pause, 0)
            return
        elif beacon.state == CUT_OFF and sender not in self._uplinks.links:
            self._trouble.seeks_children = True  # once it has joined, this node may be that one's way out
        ended_us = self._listener.crystal_us_at(ended_ticks)
        if fields and self._downlink.take(fields):
            self.search.stay_eager(clock.ms, self.search.eager_ms)
        is_new = epoch > plans.epoch
        if is_new:
            time.note(TIME_LOST)  # the old slots are void, even if the new plan fails to start
            self._start_plan(epoch)
        if epoch == plans.epoch:
            self._take_time(sender, boots, ended_us)
        if is_new and time.state != SEARCHING:  # slots have passed while the plan was written to flash
            clock.read()
            self._runner.resume(time.offset_us(clock.us) + air.timing.chore_us)

    def _consider(self, length: int, routed: bytes) -> None:
        """Follow this synchronised neighbour if it is the best, and reply to it if there is cause."""
        air, phy, header, search, parents = self._air, self._air.phy, self._air.header, self.search, self._uplinks.links
        level_dbm, mcs = air.radio.level_dbm(), air.radio.mcs_heard()
        began_us = since(after(air.origin_ticks, air.ended_us), self._clock.ticks) - phy.airtime_us(mcs, length)
        began_ms = after(self._clock.ms, began_us // 1000)
        preference = (header.sender in parents) - (search.anchor in parents)
        search.offer_anchor(header.sender, preference, level_dbm, began_ms, self._beacon.next_ms)
        message = self._caller.reply_to(header, self._beacon.receipt, level_dbm, routed, began_ms)
        if message is not None:
            self._listener.reply(message, self._beacon.pause, self._plans.epoch)

    def _take_time(self, sender: int, boots: int, ended_us: int) -> None:
        time, beacon, schedule = self._time, self._beacon, self._plans.schedule
        link = self._uplinks.links.get(sender)
        at_ms, is_parent = self._clock.ms_at(ended_us), bool(link and not link.slot.standby)
        is_followed = is_parent and (beacon.state == SYNCHRONISED or (beacon.state == CUT_OFF and not time.has_news))
        # Joining nodes must not keep an old time alive by passing it round.
        if not schedule or not (
            is_followed or beacon.state == SYNCHRONISED or beacon.age < schedule.depth + SPARE_SLOTFRAMES
        ):
            return
        ratio = time.compare(sender, boots, since(beacon.own_us, ended_us), at_ms, is_parent)
        if (beacon.era, beacon.slotframe) > (time.era, time.slotframe):
            time.note(TIME_LOST)
        if time.state == SEARCHING:
            self._parent_slotframe = beacon.slotframe - 1
            if self._ack_due_slotframe < 0:
                self._ack_due_slotframe = beacon.slotframe + schedule.depth + SPARE_SLOTFRAMES
                self.search.stay_eager(at_ms, 2 * self._patience_ms)
        if is_parent:
            self._parent_slotframe = beacon.slotframe
        is_current = beacon.slotframe == time.slotframe
        is_better = time.state == SEARCHING or (is_current and (is_followed or beacon.age + 1 < time.age + is_parent))
        time.note(TIME_HEARD)
        if ratio is not None and beacon.state >= TRACKING and (is_better or time.state < TRACKING):
            time.set_rate(beacon.rate + ratio)
            time.note(RATE_MEASURED)
            is_better = is_better or is_current
        if is_better:
            time.era, time.slotframe = beacon.era, beacon.slotframe
            time.age, time.stale = min(MAX_AGE, beacon.age + 1), 0
            time.set(beacon.offset_us, ended_us, at_ms)
            self._mind_time()
            self._runner.resume(beacon.offset_us)
