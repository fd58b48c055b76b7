"""A board's processor: its own time, its ticks, its waits, its interrupts and its watchdog.

The board's program runs in a greenlet, and its time runs ahead of the timeline's. It rejoins the timeline before it
could notice anything that another node or the host does: before a packet's header or end, or a byte on its serial line.
"""

import math
from collections.abc import Callable
from random import Random
from threading import get_ident

from greenlet import GreenletExit, getcurrent, greenlet

from motelife.emulator.hardware.charge_ledger import Ledger
from motelife.emulator.hardware.crystal import TICKS_PERIOD, Crystal
from motelife.emulator.hardware.radio.chip import RX, SLEEP, RadioChip
from motelife.emulator.hardware.serial_line import SerialLine
from motelife.emulator.hardware.timeline import Timeline
from motelife.model.figures import Board

# What can end a wait.
RADIO = 1
SERIAL = 2

TICKS_MASK = TICKS_PERIOD - 1

_NEVER = math.inf
_RUN_AHEAD_US = 1e5  # with the radio awake; the medium has to keep and scan every packet in between
_UPKEEP_US = 1e6
_EARLY_WAKE_SHARE = 0.005  # assumed


class Interrupt(BaseException):
    """A board's KeyboardInterrupt, which must not be taken for the user's."""


class Meter:
    """Opcodes or instructions that have run and are not yet charged. Boards may share one, as one runs at a time."""

    __slots__ = ("count",)

    def __init__(self) -> None:
        self.count = 0


class Processor:
    """`may_resume` is asked whenever the timeline reaches the program again, and may stop or restart it."""

    # CPython looks up the methods of an object with more than 30 attributes slowly, unless it has slots.
    __slots__ = (
        *("now_us", "meter", "unit_us", "executed", "alarm_us", "on_resume", "acted", "asleep", "stall_us"),
        *("irq_high", "irq_handler", "interrupt_char", "heard_us", "bite_us", "ticks_rate", "ticks_offset"),
        *("_timeline", "_profile", "_chip", "_line", "_crystal", "_ledger", "_chance", "_may_resume", "_medium"),
        *("_tick_error", "_mean_slip", "_slipped_us", "_upkeep_us", "_program", "_task", "_hub", "_thread"),
        *("_limit_us", "_edge_us", "_in_handler", "_interrupted", "_limited_in"),
        *("_until_us", "_saves_ma", "_wake_on", "_ticket", "on_pin", "_pin_us"),
    )

    def __init__(
        self,
        timeline: Timeline,
        profile: Board,
        chip: RadioChip,
        line: SerialLine,
        crystal: Crystal,
        ledger: Ledger,
        chance: Random,
        may_resume: Callable[[], bool],
    ) -> None:
        self.now_us = 0.0
        self.meter = Meter()
        self.unit_us = profile.opcode_us  # the time of one count on the meter
        self.executed = 0  # all that the meter has counted
        self.alarm_us = _NEVER  # until then, `catch_up` has only the meter to attend to
        self.on_resume: Callable[[], None] = lambda: None  # the program is about to run, after others have
        self.acted = False  # it has done more than watch the ticks, the pin and the console; see peripherals/idle.py
        self.asleep = False
        self.irq_high = False
        self.irq_handler: Callable[[], object] | None = None
        self.on_pin: Callable[[], None] = lambda: None  # runs the handlers of pins other than the radio's
        self.interrupt_char = b""  # what kbd_intr has set
        self.heard_us = -_NEVER  # when console input last arrived
        self.bite_us = _NEVER  # when the watchdog resets the board
        self.stall_us = 0.0
        self.ticks_rate = 1.0
        self._timeline, self._profile, self._chip, self._line = timeline, profile, chip, line
        self._crystal, self._ledger, self._chance, self._may_resume = crystal, ledger, chance, may_resume
        self._tick_error = 1e-6 * profile.awake_clock_ppm * chance.uniform(-1, 1)
        self._mean_slip = chance.uniform(0.25, 0.75)
        self.ticks_offset = self._slipped_us = self._upkeep_us = 0.0
        self._program: Callable[[], None] | None = None
        self._task: greenlet | None = None
        self._hub = getcurrent()  # which runs the timeline
        self._thread = 0
        self._limit_us = 0.0  # how far it may run ahead
        self._edge_us = _NEVER  # the IRQ pin's next rise, as far as it is known
        self._pin_us = _NEVER  # when `on_pin` is due
        self._in_handler = self._interrupted = False
        self._limited_in = SLEEP  # the radio's state when the limit was worked out
        self._medium = chip.medium
        # The wait in progress. A ticket tells the timeline's event for it from those of waits that ended early.
        self._until_us = self._saves_ma = 0.0
        self._wake_on = self._ticket = 0
        chip.on_irq = self._expect_edge

    # For the program

    def catch_up(self) -> float:
        """Charge what the meter has counted, and let happen whatever was due by then. Returns the time."""
        meter = self.meter
        count = meter.count
        meter.count = 0
        self.executed += count
        self.now_us = now_us = self.now_us + self.unit_us * count
        if now_us < self.alarm_us:
            return now_us
        self._attend()
        return self.now_us

    def peek_us(self) -> float:
        """What `catch_up` would return, but quicker, as it may leave the meter and `now_us` as they are."""
        now_us = self.now_us + self.unit_us * self.meter.count
        return now_us if now_us < self.alarm_us else self.catch_up()

    def ticks_us(self) -> int:
        return int(self.peek_us() * self.ticks_rate + self.ticks_offset) & TICKS_MASK

    def exact_ticks(self) -> float:
        """In microseconds, not wrapped, as of the last `catch_up`."""
        return self.now_us * self.ticks_rate + self.ticks_offset

    def spend(self, duration_us: float) -> None:
        """Work that the meter does not count. A hard interrupt can break in."""
        self.now_us += duration_us
        self.acted = True
        self.catch_up()

    def freeze(self, duration_us: float) -> None:
        """Interrupts have to wait too."""
        self.catch_up()
        self.acted = True
        self.wait(self.now_us + duration_us)
        self._edge_us = max(self._edge_us, self.now_us)
        self.catch_up()

    def delay(self, ticks_us: float, saves_ma: float) -> None:
        end_us = self.catch_up() + ticks_us / self.ticks_rate
        self.acted = True
        while self.now_us < end_us:
            self.wait(end_us, RADIO | SERIAL, saves_ma)
            if self.stall_us or self.now_us >= self.alarm_us:
                self.finish_wait()

    def sleep(self, duration_us: float) -> None:
        """`machine.lightsleep`, for a time on the crystal."""
        self.catch_up()
        profile, ledger, random = self._profile, self._ledger, self._chance.random
        if random() < _EARLY_WAKE_SHARE:
            duration_us *= random()
        if self._line.received and not profile.deaf_in_sleep:
            duration_us = 0
        ticks, ends_stretch = self.exact_ticks(), self._chip.state == SLEEP
        if ends_stretch:
            ledger.note_sleep(self.now_us)
        wake_on = (RADIO if self.irq_handler else 0) | (0 if profile.deaf_in_sleep else SERIAL)
        self.asleep = self.acted = True
        self.look_ahead()
        self.wait(self.now_us + duration_us / self._crystal.rate(self.now_us), wake_on, ledger.awake_ma)
        self.asleep = False
        if ends_stretch:
            ledger.start_afresh(self.now_us)
        self.now_us += profile.wake_us + profile.wake_jitter_us * random()
        self._line.overhear(profile.wake_us)
        if profile.wake_slip_us:
            slip_us = profile.wake_slip_us * (self._mean_slip + 0.5 * random() - 0.25)
            self._slipped_us += slip_us
            ticks -= slip_us
        if not profile.ticks_stop_in_sleep:
            ticks = self._crystal.reading_us(self.now_us) - self._slipped_us
        self._set_ticks(ticks)
        if self.irq_handler:  # it runs only once the clocks are back
            self.wait(self.now_us)
            self._edge_us = max(self._edge_us, self.now_us)
        self.finish_wait()

    def wait(self, until_us: float, wake_on: int = 0, saves_ma: float = 0.0) -> None:
        """Move the time on, at so much less than the awake current. Call `catch_up` before and `finish_wait` after."""
        if wake_on & RADIO and self._edge_us < until_us:
            until_us = self._edge_us
        if wake_on & SERIAL and self.now_us < self.heard_us < until_us:
            until_us = self.heard_us
        if self._pin_us < until_us and wake_on:
            until_us = max(self._pin_us, self.now_us)
        if until_us > self._limit_us:
            self._wake_on, self._saves_ma = wake_on, saves_ma
            self._line.flush(self.now_us)
            self._schedule(until_us)
            self._hub.switch()
            until_us, self._wake_on, self._saves_ma = self._until_us, 0, 0.0
        if until_us > self.now_us:
            self._ledger.saved_nc += (until_us - self.now_us) * saves_ma
            self.now_us = until_us

    def rejoin(self) -> None:
        """Let the timeline catch up with the program."""
        self._limit_us = self.alarm_us = -_NEVER
        self.catch_up()

    def finish_wait(self) -> None:
        if self.stall_us:
            self.now_us, self.stall_us, self.acted = self.now_us + self.stall_us, 0.0, True
        if self.now_us >= self.alarm_us:
            self._attend()

    def watch_radio(self) -> None:
        """The radio has been told something, so its pin may have changed, or be about to."""
        chip, self.acted = self._chip, True
        rises_us = chip.irq_rises_us(self.now_us)
        if rises_us > self.now_us:
            self.irq_high = False
        self._edge_us = edge_us = _NEVER if self.irq_high else rises_us
        if edge_us < self.alarm_us or chip.state == RX or (self._limited_in in (RX, SLEEP) and chip.state != SLEEP):
            self.look_ahead()

    def look_ahead(self) -> None:
        """Work out how far the program may run before it has to rejoin the timeline."""
        self._limited_in = state = self._chip.state
        limit_us = self._line.due_us[0]
        # This runs very often, and `min` would take three times as long.
        if state != SLEEP:
            chip = self._chip
            is_listening = state == RX and chip.index in self._medium.listeners
            radio_us = self._medium.quiet_until_us(chip) if is_listening else self._timeline.now_us + _RUN_AHEAD_US
            if radio_us < limit_us:
                limit_us = radio_us
        if self._timeline.horizon_us < limit_us:
            limit_us = self._timeline.horizon_us
        if self.bite_us < limit_us:
            limit_us = self.bite_us
        self._limit_us = limit_us
        if self._in_handler:
            return
        if self._edge_us < limit_us:
            limit_us = self._edge_us
        if self._upkeep_us < limit_us:
            limit_us = self._upkeep_us
        if self._pin_us < limit_us:
            limit_us = self._pin_us
        self.alarm_us = -_NEVER if self._interrupted else limit_us

    def _attend(self) -> None:
        if not self._program:  # a `finally` clause must not touch a board that has been reset
            raise GreenletExit
        while True:
            if self.now_us > self._limit_us:
                self.wait(self.now_us)
            if self.now_us < self._edge_us:
                break
            self._take_edge()
        if self.now_us >= self._upkeep_us:  # the crystal has wandered, and a long wait has drawn charge
            self._set_ticks(self.exact_ticks())
            if self.now_us - self._ledger.booked_us > _UPKEEP_US:
                self._ledger.book_so_far(self.now_us)
        interrupted, self._interrupted = self._interrupted, False
        self.look_ahead()
        if interrupted:
            raise Interrupt
        if self.now_us >= self._pin_us:
            self.acted = True
            self.on_pin()

    def _take_edge(self) -> None:
        """The handler runs at the edge's own time, and what it broke into ends that much later."""
        edge_us, self._edge_us = self._edge_us, _NEVER
        self.irq_high = self.acted = True
        if self.irq_handler:
            since_us, self.now_us = self.now_us - edge_us, edge_us
            self._in_handler, self.alarm_us = True, _NEVER
            try:
                self.irq_handler()
                self.catch_up()
            finally:
                self._in_handler = False
            self.now_us += since_us

    def _set_ticks(self, ticks: float) -> None:
        self.ticks_rate = self._crystal.rate(self.now_us) + self._tick_error
        self.ticks_offset = ticks - self.now_us * self.ticks_rate
        self._upkeep_us = self.now_us + _UPKEEP_US
        self.look_ahead()

    # For the world

    def start(self, program: Callable[[], None], after_us: float) -> None:
        self._program, self._slipped_us = program, 0.0
        self.now_us += after_us
        self._set_ticks(self._crystal.reading_us(self.now_us))
        self._schedule(self.now_us)

    def stop(self) -> None:
        self._ledger.saved_nc += self.saving_nc()
        self.now_us = max(min(self.now_us, self._limit_us), self._timeline.now_us)  # it has not acted past its limit
        task, self._task, self._program, self.alarm_us = self._task, None, None, -_NEVER
        if task and self._thread == get_ident():  # a greenlet ends with its thread, and no other can reach it
            self.on_resume()
            task.throw()
            self.meter.count = 0
        self._ticket += 1
        self.asleep = self.irq_high = self._interrupted = False
        self.irq_handler, self.interrupt_char = None, b""
        self.bite_us = self._edge_us = _NEVER
        self._wake_on, self._saves_ma = 0, 0.0

    def saving_nc(self) -> float:
        """By the wait in progress, up to the timeline's present."""
        return max(0.0, self._timeline.now_us - self.now_us) * self._saves_ma

    def hear(self, interrupts: bool) -> None:
        """Console input has arrived."""
        self.heard_us = self._timeline.now_us
        self._interrupted |= interrupts
        if self._wake_on & SERIAL:
            self._end_wait_at(self.heard_us)

    def expect_pin(self, at_us: float) -> None:
        """Call `on_pin` then. Like any interrupt, it ends a wait or a sleep."""
        self._pin_us = at_us
        if at_us < self.alarm_us and not self._in_handler:
            self.alarm_us = at_us
        if self._wake_on:
            self._end_wait_at(at_us)

    def _expect_edge(self, at_us: float) -> None:
        if not self.irq_high and at_us < self._edge_us:
            self._edge_us = at_us
            if self._wake_on & RADIO:
                self._end_wait_at(at_us)

    def _end_wait_at(self, at_us: float) -> None:
        if at_us < self._until_us:
            self._schedule(max(at_us, self.now_us))

    def _schedule(self, until_us: float) -> None:
        self._ticket += 1
        self._until_us = until_us
        self._timeline.at(until_us if until_us < self.bite_us else self.bite_us, self._resume, self._ticket)

    def _resume(self, ticket: int) -> None:
        if ticket != self._ticket or not self._may_resume():
            return
        if self._task is None:
            self._task, self._thread = greenlet(self._program), get_ident()
            self._hub = getcurrent()
            self.watch_radio()
        self.look_ahead()
        self.on_resume()
        self._task.switch()
