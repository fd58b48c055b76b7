"""Switches to an update, judges it for a day, and goes back from it if it fails.

Each switch is one write to the logbook, so a power cut leaves the old code or the new. A restart would lose the queue,
so the node restarts only if the heap may be to blame: MicroPython never frees the names that an import has brought.
"""

from motelife_firmware.boards.interface import IN_READ, STATE_WORD
from motelife_firmware.config import import_and_read
from motelife_firmware.loader import unload_driver
from motelife_firmware.ticks import after, since
from motelife_firmware.upkeep import DAY_MS, battery_mv, guard_sensor, note_code, open_logbook, write_logbook
from motelife_firmware.user_code.banks import import_driver
from motelife_protocol.control import messages, user_code

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from motelife_firmware.control.logbook import Logbook
    from motelife_firmware.parts import Parts

# Code overloads a node that misses slots or runs out of memory more often than this, and once in so many slotframes.
_EXCUSED_MISHAPS = 4
_SLOTFRAMES_PER_MISHAP = 10
_FIRST_LOOK_SLOTFRAMES = 16  # each later look waits as long as the trial has lasted


def start_trial(parts: "Parts", bank: int, code: int) -> None:
    config, logbook = parts.config, open_logbook(parts)
    logbook.old_code, logbook.old_bank = parts.counters[messages.CODE], config.bank
    logbook.code, logbook.bank, logbook.trial_boots, logbook.code_fault = code, bank, 1, 0
    write_logbook(parts, logbook, battery_mv(parts.board), False)
    config.code_error, config.trial_from_ms, config.mishaps_before = b"", parts.clock.ms, _mishaps(parts)
    _change_code(parts, logbook)


def judge(parts: "Parts") -> None:
    """Ends the trial if the code has failed or has lasted its day, and otherwise sets the time of the next look."""
    config, counters, schedule = parts.config, parts.counters, parts.plans.schedule
    if not (config.is_on_trial and schedule):
        return
    if not schedule.period_ms:  # no reading will import it
        try:
            as_user(parts, import_driver, parts)
            config.trial_credit = 1
        except Exception as error:
            counters[messages.CODE_FAULT], config.code_error = user_code.FAULT_IMPORT, text_of(error)
    lasted_ms = since(parts.clock.ms, config.trial_from_ms)
    excused = _EXCUSED_MISHAPS + lasted_ms // (_SLOTFRAMES_PER_MISHAP * schedule.slotframe_ms)
    if _mishaps(parts) - config.mishaps_before > excused or config.code_error.startswith(b"MemoryError"):
        counters[messages.CODE_FAULT] = user_code.FAULT_OVERLOADS
    if counters[messages.CODE_FAULT] or lasted_ms >= DAY_MS:
        end_trial(parts)
    else:
        wait_ms = min(max(lasted_ms, _FIRST_LOOK_SLOTFRAMES * schedule.slotframe_ms), DAY_MS - lasted_ms)
        config.upkeep_ms = after(parts.clock.ms, min(wait_ms, since(config.upkeep_ms, parts.clock.ms)))


def end_trial(parts: "Parts") -> None:
    """Keep the new code, unless it has failed."""
    logbook, fault = open_logbook(parts), parts.counters[messages.CODE_FAULT]
    if fault == user_code.FAULT_OVERLOADS and logbook.trial_boots == 1:
        parts.board.restart()  # it gets one more try, on a heap that earlier code has not cut up
    logbook.end_trial(fault)
    write_logbook(parts, logbook, battery_mv(parts.board), False)
    parts.config.is_on_trial = False
    if fault == user_code.FAULT_OVERLOADS:
        parts.board.restart()
    if fault:
        _change_code(parts, logbook)


def as_user(parts: "Parts", function: "Any", argument: object) -> "Any":
    """If code that is on trial hangs here, the next boot must know. Otherwise read() would be set aside for it."""
    board = parts.board
    state = board.retained(STATE_WORD)
    board.retain(STATE_WORD, state | IN_READ * parts.config.is_on_trial)
    board.feed_watchdog()
    try:
        return function(argument)
    finally:
        board.retain(STATE_WORD, state)


def text_of(error: Exception) -> bytes:
    return repr(error).encode()[: user_code.MAX_ERROR_BYTES]


def _mishaps(parts: "Parts") -> int:
    return parts.counters[messages.MISSED_SLOTS] + parts.counters[messages.NODE_ERRORS]


def _change_code(parts: "Parts", logbook: "Logbook") -> None:
    note_code(parts, logbook)
    unload_driver()
    parts.config.read = import_and_read  # which lets go of the old code
    parts.counters[messages.SENSOR_SET_ASIDE] = 0
    parts.queue.close()
    guard_sensor(parts, 0)
