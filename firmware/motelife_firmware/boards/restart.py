"""What a node takes over from its last life: the boot count, the charge used, its code, and a sensor that hung."""

from motelife_firmware.boards.interface import (
    BEFORE_PLAN_WORD,
    CHARGE_WORD,
    EARLIER_WORD,
    HANGS_MASK,
    HAS_RUN,
    IN_READ,
    STATE_WORD,
)
from motelife_firmware.control.logbook import Logbook
from motelife_firmware.loader import unload
from motelife_firmware.radios.interface import RadioError
from motelife_firmware.ticks import NEVER_MS, since
from motelife_firmware.upkeep import battery_mv, guard_sensor, note_code, write_logbook
from motelife_protocol.board_limits import RETAINED_MARK
from motelife_protocol.control import messages, user_code

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.parts import Parts
    from motelife_firmware.radios.interface import Radio

_FREE_BOOTS = 32  # after so many quick ones, each waits twice as long as the last
_MOST_DOUBLINGS = 10
_LONGEST_WAIT_S = 900
_CUT_WRITES = 3  # so many in a row show a supply that fails under the load of a write
_KNOCK_US = 150_000
_NOISE_MV = 40
_MOST_TRIAL_BOOTS = 3  # an update may overload the supply, or crash the board outside its calls


class Restart:
    def __init__(self, board: "Board", is_power_on: bool) -> None:
        state = board.retained(STATE_WORD)
        is_marked = state >> 8 == RETAINED_MARK >> 8
        self.has_run = is_marked and bool(state & HAS_RUN)  # and was reset, with no host at its REPL
        self._is_by_host = is_marked and not self.has_run
        self._was_cut = not self._is_by_host and (is_power_on or not is_marked)
        self._board, self._logbook = board, Logbook(board)
        board.retain(STATE_WORD, state if self.has_run else RETAINED_MARK | HAS_RUN)
        if not self.has_run:
            for word in (CHARGE_WORD, EARLIER_WORD, BEFORE_PLAN_WORD):
                board.retain(word, 0)

    def next_boots(self, radio: "Radio") -> int:
        """A dying battery can restart a node every second. It must not use up the counts, so it waits first."""
        logbook = self._logbook
        logbook.boots = logbook.next_boots()
        logbook.quick_boots = 0 if self._is_by_host else min(logbook.quick_boots + 1, _FREE_BOOTS + _MOST_DOUBLINGS)
        if logbook.lost_copies >= _CUT_WRITES and not self._is_by_host:
            self._wait(radio, _LONGEST_WAIT_S)
        elif logbook.quick_boots > _FREE_BOOTS:
            self._wait(radio, min(_LONGEST_WAIT_S, 1 << logbook.quick_boots - _FREE_BOOTS))
        return logbook.boots

    def finish(self, parts: "Parts", flashed_code: int) -> None:
        """Once the stored plan is loaded, and before the node sends anything."""
        board, logbook, counters, voltage_mv = self._board, self._logbook, parts.counters, battery_mv(self._board)
        parts.meter.epoch = parts.plans.epoch
        earlier_mas = board.retained(EARLIER_WORD) + board.retained(CHARGE_WORD)
        before_plan_mas = min(earlier_mas, board.retained(BEFORE_PLAN_WORD))
        power_cut = before_cut_mas = 0
        if logbook.epoch == parts.plans.epoch:
            power_cut, before_cut_mas = logbook.power_cut, logbook.before_cut_mas if self.has_run else logbook.plan_mas
        if self._was_cut and parts.plans.epoch:
            # A new battery, or only a warmer one: those who know the chemistry judge that.
            if logbook.battery_mv and voltage_mv > logbook.battery_mv + _NOISE_MV:
                power_cut, before_cut_mas = voltage_mv, before_cut_mas + earlier_mas - before_plan_mas
                earlier_mas = before_plan_mas = 0
            elif not power_cut or voltage_mv < power_cut - _NOISE_MV:  # a contact may bounce as a battery goes in
                power_cut = messages.SAME_VOLTAGE
        counters[messages.POWER_CUT], counters[messages.BEFORE_CUT_MAS] = power_cut, before_cut_mas
        counters[messages.EARLIER_MAS], counters[messages.BEFORE_PLAN_MAS] = earlier_mas, before_plan_mas
        for word, value in ((CHARGE_WORD, 0), (EARLIER_WORD, earlier_mas), (BEFORE_PLAN_WORD, before_plan_mas)):
            board.retain(word, value)
        state = self._judge_trial(board.retained(STATE_WORD))
        if not logbook.bank:
            logbook.code = flashed_code
        write_logbook(parts, logbook, voltage_mv, True)
        note_code(parts, logbook)
        if logbook.trial_boots:  # the first look at it needs the heap that joining takes now
            parts.config.upkeep_ms = NEVER_MS
        is_suspect = self.has_run and parts.plans.schedule and parts.plans.schedule.period_ms
        if logbook.bank or (is_suspect and state & (IN_READ | HANGS_MASK)):  # only the guard can import an update
            guard_sensor(parts, state)
        elif is_suspect:
            parts.garbage.make_room()
            from motelife_firmware.data.probation import marked_read

            parts.config.read = marked_read(parts)
            unload("motelife_firmware.data.probation")

    def _judge_trial(self, state: int) -> int:
        """Returns the state word for the guard, which must not hold an update's hang against the old code."""
        logbook = self._logbook
        if logbook.trial_boots and state & IN_READ:
            logbook.end_trial(user_code.FAULT_HANGS)
            self._board.retain(STATE_WORD, RETAINED_MARK | HAS_RUN)
            return 0
        if logbook.trial_boots > _MOST_TRIAL_BOOTS:
            logbook.end_trial(user_code.FAULT_RESTARTS)
        elif logbook.trial_boots and not self._is_by_host:
            logbook.trial_boots += 1
        return state

    def _wait(self, radio: "Radio", wait_s: int) -> None:
        """Asleep, but open to `flash`, for which `serial_read` raises KeyboardInterrupt."""
        board, left_ms = self._board, 1000 * wait_s
        try:
            radio.sleep()
        except RadioError:
            pass
        while left_ms > 0:
            board.feed_watchdog()
            started_us = board.crystal_us()
            board.sleep(min(left_ms, board.longest_sleep_ms))
            if board.serial_waiting():
                woke_us = board.crystal_us()
                while since(board.crystal_us(), woke_us) < _KNOCK_US:
                    board.serial_read()
            left_ms -= 1 + since(board.crystal_us(), started_us) // 1000
