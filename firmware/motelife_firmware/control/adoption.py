"""Takes up a schedule: tells each part its share of it. Loaded only for that."""

from motelife_firmware.boards.interface import BEFORE_PLAN_WORD, CHARGE_WORD
from motelife_firmware.control.plans import EPOCH_BYTES, buffer_for
from motelife_firmware.control.store import CRC_BYTES, HEADER_BYTES
from motelife_protocol.control import messages
from motelife_protocol.link.packets import SYNCHRONISED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.data.queue import Queue
    from motelife_firmware.parts import Parts
    from motelife_protocol.schedule import Schedule

_RECORD_EXTRA_BYTES = HEADER_BYTES + EPOCH_BYTES + CRC_BYTES


def adopt(parts: "Parts", is_sampling: bool) -> None:
    time, air, schedule = parts.time, parts.air, parts.plans.schedule
    is_synchronised = time.state == SYNCHRONISED
    parts.plans.expect(0, 0)
    parts.clock.read()
    parts.meter.count()
    parts.meter.schedule = schedule
    if parts.meter.epoch != parts.plans.epoch:
        _count_charge_afresh(parts)
    parts.uplinks.adopt(schedule, is_synchronised)
    parts.children.adopt(schedule, is_synchronised)
    parts.sampler.adopt(schedule, is_sampling)
    if not schedule or schedule.depth:
        parts.queue.pinned = 0
    if not schedule:
        return
    air.timing, air.rx_ma, time.slotframe_ms = schedule.timing, schedule.rx_ma, schedule.slotframe_ms
    time.beacon_gap_s = schedule.beacon_gap_s
    parts.sleeper.longest_ms = min(parts.board.longest_sleep_ms, schedule.timing.longest_sleep_ms)
    parts.queue.resize(schedule.queue_bytes)
    parts.runner.adopt(schedule, parts.plans.epoch)
    _house_schedule(schedule, parts.plans, parts.queue)
    if is_synchronised or not schedule.depth:
        air.airtime_left_us = schedule.airtime_us
    if is_synchronised and schedule.depth:  # a longer path brings older time, which must still count as new
        time.age = max(time.age, schedule.depth)


def _count_charge_afresh(parts: "Parts") -> None:
    """A new plan says what is left in the battery, so the node counts from here."""
    counters, used_mas = parts.counters, parts.meter.gauges()[1]
    parts.meter.epoch = parts.plans.epoch
    counters[messages.BEFORE_PLAN_MAS] = counters[messages.EARLIER_MAS] + used_mas
    counters[messages.BEFORE_CUT_MAS] = counters[messages.POWER_CUT] = 0
    parts.board.retain(CHARGE_WORD, used_mas)
    parts.board.retain(BEFORE_PLAN_WORD, counters[messages.BEFORE_PLAN_MAS])


def _house_schedule(schedule: "Schedule", plans: "Plans", queue: "Queue") -> None:
    """Move the schedule to the end of the queue's buffer if it fits, and keep a spare buffer for the next one."""
    size = len(schedule.data) + _RECORD_EXTRA_BYTES
    if room := queue.lend(len(schedule.data)):
        room[:] = schedule.data
        schedule.data = room
        if len(plans.running_buffer) > len(plans.spare) and not plans.staged_record:
            plans.spare = plans.running_buffer
        plans.running_buffer = memoryview(b"")
    elif not plans.running_buffer:  # after a boot it lies where the queue's blocks will go
        buffer = buffer_for(size)
        room = buffer[: len(schedule.data)]
        room[:] = schedule.data
        schedule.data, plans.running_buffer = room, buffer
    if len(plans.spare) < size:
        try:
            plans.spare = buffer_for(size)
        except MemoryError:  # the next schedule may be shorter, or find a hole
            pass
