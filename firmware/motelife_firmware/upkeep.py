"""A node's rare chores: writing its logbook once a day, and guarding a sensor that has failed."""

import sys

from motelife_firmware.config import import_and_read
from motelife_firmware.control.logbook import Logbook
from motelife_firmware.loader import FLASHED_FOLDER, UPDATE_FOLDER
from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.parts import Parts

_DAY_MS = 86_400_000
_STEADY_MS = 900_000  # running for this long makes up for so many quick boots:
_FORGIVEN_BOOTS = 8
_VOLTAGE_READINGS = 8


def keep_up(parts: "Parts", now_ms: int) -> None:
    config = parts.config
    if since(now_ms, config.logbook_ms) >= 0:
        logbook = open_logbook(parts)
        logbook.quick_boots = max(0, logbook.quick_boots - _FORGIVEN_BOOTS)
        logbook.trial_boots = 0  # an update that has lasted until now stays
        write_logbook(parts, logbook, battery_mv(parts.board), False)
        config.is_on_trial = False
    config.upkeep_ms = config.logbook_ms
    if config.read is import_and_read and parts.counters[messages.LOST_SENSOR_ERROR]:
        guard_sensor(parts, 0)


def note_code(parts: "Parts", logbook: Logbook) -> None:
    """From now on only the code that the logbook names can be imported."""
    config, counters = parts.config, parts.counters
    config.bank, config.is_on_trial, config.trial_credit = logbook.bank, logbook.trial_boots > 0, 0
    counters[messages.CODE], counters[messages.CODE_FAULT] = logbook.code, logbook.code_fault
    sys.path[1] = UPDATE_FOLDER if logbook.bank else FLASHED_FOLDER


def open_logbook(parts: "Parts") -> Logbook:
    logbook = Logbook(parts.board)
    logbook.boots = parts.boots
    return logbook


def guard_sensor(parts: "Parts", state: int) -> None:
    parts.garbage.make_room()
    from motelife_firmware.data.sensor_guard import SensorGuard

    parts.config.read = SensorGuard(parts, state).read


def write_logbook(parts: "Parts", logbook: Logbook, voltage_mv: int, is_new_count: bool) -> None:
    counters, config = parts.counters, parts.config
    powered_mas = counters[messages.EARLIER_MAS] + parts.meter.gauges()[1]
    logbook.before_cut_mas = counters[messages.BEFORE_CUT_MAS]
    logbook.plan_mas = powered_mas - counters[messages.BEFORE_PLAN_MAS] + logbook.before_cut_mas
    logbook.epoch, logbook.power_cut, logbook.battery_mv = parts.meter.epoch, counters[messages.POWER_CUT], voltage_mv
    wait_ms = _STEADY_MS if logbook.quick_boots >= _FORGIVEN_BOOTS else _DAY_MS
    config.upkeep_ms = config.logbook_ms = after(parts.clock.ms, wait_ms)
    logbook.save(is_new_count)


def battery_mv(board: "Board") -> int:
    return sum(board.battery_mv() for _ in range(_VOLTAGE_READINGS)) // _VOLTAGE_READINGS
