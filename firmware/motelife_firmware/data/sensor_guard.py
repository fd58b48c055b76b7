"""Stands between the sampler and the user's code, from a failure or an update until that has worked for a day.

Code that hangs ends only with the watchdog's reset. The guard marks each call in a word that outlives the reset, so
the next boot knows the cause. A sensor that hangs or keeps raising is set aside, and is tried again ever more rarely.

An update is on trial for its first day. It earns a credit for each call that works, and pays two for each that fails
or is too slow. Once it is in debt, the node goes back to its old code.
"""

import sys

from motelife_firmware.boards.interface import HANGS_MASK, HAS_RUN, IN_READ, STATE_WORD
from motelife_firmware.data.probation import PROBATION_MS
from motelife_firmware.loader import unload
from motelife_firmware.ticks import after, since
from motelife_protocol.board_limits import RETAINED_MARK
from motelife_protocol.control import messages, user_code
from motelife_protocol.link.packets import SYNCHRONISED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.parts import Parts

_MOST_FAILURES = 5  # in a row
_FIRST_PAUSE_MS = 60_000  # after those; it doubles up to an hour
_HOUR_MS = 3_600_000  # the pause after a hang; it grows fourfold, as each try costs a restart
_LONGEST_PAUSE_HOURS = 128
_MOST_CREDIT = 2 * (_MOST_FAILURES - 1)


class SensorGuard:
    def __init__(self, parts: "Parts", state: int) -> None:
        """`state` is the state word that the last life left."""
        self._parts = parts
        self._hangs = state & HANGS_MASK
        self._failures = self._reported = self._pause_ms = 0
        self._until_ms = after(parts.clock.ms, PROBATION_MS)  # the end of the probation, or of the pause
        if state & IN_READ:
            self._hangs = min(HANGS_MASK, self._hangs + 1)
            self._set_aside(messages.READ_HANGS, _HOUR_MS * min(_LONGEST_PAUSE_HOURS, 1 << 2 * self._hangs - 2))
        self._mark(0)

    def read(self) -> "bytes | None":
        parts, reading = self._parts, None
        fault = parts.counters[messages.SENSOR_SET_ASIDE]
        if fault and not self._may_try(fault):
            parts.counters[messages.LOST_SENSOR_ERROR] += 1
        elif "reading" in sys.modules:
            reading = self._try()
        else:
            parts.garbage.make_room()
            reading = self._try()
            parts.garbage.collect()  # the import has filled the heap, and the caller may go straight on to the radio
        fault = parts.counters[messages.SENSOR_SET_ASIDE]
        if fault != self._reported and parts.time.state == SYNCHRONISED and not parts.trouble.sheds_health:
            self._reported = fault
            parts.reports.send_event(messages.HEALTH, parts.status.packed())
        return reading

    def _may_try(self, fault: int) -> bool:
        """Another hang would lose the queue, so that try waits up to an hour more for a moment when it is empty."""
        late_ms = since(self._parts.clock.ms, self._until_ms)
        return late_ms >= (_HOUR_MS if fault == messages.READ_HANGS and self._parts.queue.count else 0)

    def _try(self) -> "bytes | None":
        parts, counters, config = self._parts, self._parts.counters, self._parts.config
        fault, most_bytes = user_code.FAULT_IMPORT, parts.sampler.most_bytes
        self._mark(IN_READ)
        try:
            if config.bank and "reading" not in sys.modules:
                _import_update(parts)
            read = __import__("reading").read  # not kept, so that a full heap can take the driver away
            fault, started_us = user_code.FAULT_RAISES, parts.board.crystal_us()
            reading: bytes | None = read()
            if config.is_on_trial and since(parts.board.crystal_us(), started_us) // 1000 > parts.sampler.longest_ms:
                fault = user_code.FAULT_OVERLOADS
                raise ValueError
            if not (reading is None or (isinstance(reading, (bytes, bytearray)) and len(reading) <= most_bytes)):
                raise ValueError(user_code.NO_READING)
        except Exception as error:
            self._mark(0)
            config.trial_credit -= 2
            if config.is_on_trial and config.trial_credit < 0:  # which calls for the upkeep
                counters[messages.CODE_FAULT], config.upkeep_ms = fault, parts.clock.ms
                config.code_error = repr(error).encode()[: user_code.MAX_ERROR_BYTES]
            self._fail()
            return None
        config.trial_credit = min(_MOST_CREDIT, config.trial_credit + 1)
        if self._failures or counters[messages.SENSOR_SET_ASIDE]:
            self._failures = self._pause_ms = counters[messages.SENSOR_SET_ASIDE] = 0
            self._until_ms = after(parts.clock.ms, PROBATION_MS)
        elif since(parts.clock.ms, self._until_ms) >= 0:
            self._hangs, config.read = 0, read
            unload("motelife_firmware.data.sensor_guard")
        self._mark(0)
        return reading

    def _fail(self) -> None:
        counters = self._parts.counters
        counters[messages.LOST_SENSOR_ERROR] += 1
        counters[messages.SAMPLED] += 1  # which numbers the readings, so the host can see a gap for a lost one
        self._parts.queue.close()
        self._failures += 1
        if self._failures >= _MOST_FAILURES or counters[messages.SENSOR_SET_ASIDE]:
            self._set_aside(messages.READ_RAISES, min(_HOUR_MS, 2 * self._pause_ms or _FIRST_PAUSE_MS))

    def _set_aside(self, fault: int, pause_ms: int) -> None:
        self._parts.counters[messages.SENSOR_SET_ASIDE] = fault
        self._pause_ms, self._until_ms = pause_ms, after(self._parts.clock.ms, pause_ms)

    def _mark(self, in_read: int) -> None:
        self._parts.board.retain(STATE_WORD, RETAINED_MARK | HAS_RUN | in_read | self._hangs)


def _import_update(parts: "Parts") -> None:
    from motelife_firmware.user_code.banks import import_driver

    try:
        import_driver(parts)
    finally:
        unload("motelife_firmware.user_code.banks")
        if "motelife_firmware.control.deployment" not in sys.modules:
            unload("motelife_firmware.control.store")
