"""Switches to an update, and back from one. Each is one write to the logbook, so a power cut leaves the old or the new.

The node does not restart for that, as it would lose its queue.
"""

from motelife_firmware.config import import_and_read
from motelife_firmware.loader import unload_driver
from motelife_firmware.upkeep import battery_mv, guard_sensor, note_code, open_logbook, write_logbook
from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.control.logbook import Logbook
    from motelife_firmware.parts import Parts


def start_trial(parts: "Parts", bank: int, code: int) -> None:
    logbook = open_logbook(parts)
    logbook.old_code, logbook.old_bank = parts.counters[messages.CODE], parts.config.bank
    logbook.code, logbook.bank, logbook.trial_boots, logbook.code_fault = code, bank, 1, 0
    write_logbook(parts, logbook, battery_mv(parts.board), False)
    parts.config.code_error = b""
    _change_code(parts, logbook)


def end_trial(parts: "Parts") -> None:
    """Keep the new code, unless it has failed."""
    logbook, fault = open_logbook(parts), parts.counters[messages.CODE_FAULT]
    logbook.end_trial(fault)
    write_logbook(parts, logbook, battery_mv(parts.board), False)
    parts.config.is_on_trial = False
    if fault:
        _change_code(parts, logbook)


def _change_code(parts: "Parts", logbook: "Logbook") -> None:
    note_code(parts, logbook)
    unload_driver()
    parts.config.read = import_and_read  # which lets go of the old code
    parts.counters[messages.SENSOR_SET_ASIDE] = 0
    parts.queue.close()
    guard_sensor(parts, 0)
