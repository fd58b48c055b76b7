"""The module `emulated_sensor`. It records each call of the user's code, and charges the sensor's current meanwhile."""

import re

from motelife.emulator.hardware.board import EmulatedBoard, Reset
from motelife.emulator.hardware.sensor import Call
from motelife.emulator.runtimes.user.tracebacks import only_in
from motelife.emulator.runtimes.user_code import UserCode
from motelife_firmware.boards.interface import IN_READ
from motelife_protocol.board_limits import RETAINED_MARK

_ONLY_ON_BOARDS = {"asyncio", "uasyncio", "deflate", "dht", "framebuf", "onewire", "_onewire", "platform", "uctypes"}
_ONLY_ON_BOARDS |= {"vfs"}
_ONLY_ON_A_PICO = {"_thread", "cryptolib", "ds18x20", "neopixel", "rp2"}
_NO_MODULE = re.compile(r"ImportError: no module named '(.*)'$")
# Failures that may be the emulator's, and not the code's.
_STANDINS = "module|peripheral|Pin|I2C|SPI|UART|Adc|Time|Pyb|PybWithUsb|Pico|NucleoL4.."
_NO_NAME = re.compile(rf"AttributeError: (module '|(type object )?'({_STANDINS})')")
_NO_CLASS = re.compile(r"TypeError: issubclass\(\) arg 2")
_CUT_SHORT: dict[Reset, str] = {
    "watchdog": "{what} had not ended after {took_s:.1f} s, so the watchdog reset the board.",
    "program": "{what} reset the board.",
}


class SensorWatch:
    """From one reset to the next. Call `begin`, and then `end` or `fail`."""

    def __init__(self, board: EmulatedBoard, code: UserCode | None) -> None:
        self.read = board.read_sensor
        self.last_frames = ""  # where the code was when its board was reset, if the runtime can tell
        self._board = board
        self.file_names = {module.file_name for module in code.modules.values()} if code else set()
        self._started_us = 0.0
        self._is_import = self._is_reading = False

    def begin(self, is_import: bool) -> None:
        board, life = self._board, self._board.sensor.lives[-1]
        board.cpu.spend(0)
        # The firmware imports the module once ahead of its readings, unless its guard is at work.
        self._is_reading = not is_import or life.has_imported or self._is_guarded()
        self._is_import, self._started_us = is_import, board.cpu.now_us
        life.has_imported, board.on_halt, board.devices.last_missing = True, self._cut_short, None
        board.ledger.note_sample(self._started_us)
        if board.sensor.hangs and not is_import:
            board.hang()

    def end(self, payload: bytes | bytearray | memoryview | None, wrong_type: str) -> None:
        """`wrong_type` names what `read` returned, if that was neither bytes nor None."""
        self._board.cpu.spend(0)
        failure, most_bytes = None, self._board.sensor.most_bytes
        if wrong_type:
            failure = f"read() returned {wrong_type}, but must return bytes or None."
        elif payload is not None and len(payload) > most_bytes:
            failure = f"read() returned {len(payload):,} bytes, but a reading holds at most {most_bytes}."
        self._finish(None if payload is None else bytes(payload), failure)

    def fail(self, traceback: str) -> None:
        self._board.cpu.spend(0)
        self._finish(None, self._explained(only_in(self.file_names, traceback)))

    def fail_in_handler(self, traceback: str) -> None:
        """A board prints that, and goes on."""
        sensor, text = self._board.sensor, only_in(self.file_names, traceback)
        sensor.handler_failure = sensor.handler_failure or text
        sensor.note_failure(text)

    def _finish(self, payload: bytes | None, failure: str | None) -> None:
        sensor, duration_us = self._board.sensor, self._charge()
        if self._is_import and not failure:
            return
        if self._is_reading:
            sensor.note_reading(self._started_us, payload, bool(failure))
        sensor.note_call(Call(duration_us / 1000, None if payload is None else len(payload), failure))

    def _charge(self) -> float:
        """Returns the call's duration."""
        board, duration_us = self._board, self._board.now_us - self._started_us
        board.on_halt = None
        board.ledger.note_sample(board.now_us)
        board.battery.draw("sampling", duration_us * board.sensor.sample_ma)
        return duration_us

    def _cut_short(self, cause: Reset) -> None:
        if cause not in _CUT_SHORT:  # which is not the code's doing
            self._charge()
            return
        what, took_s = "The import" if self._is_import else "read()", (self._board.now_us - self._started_us) / 1e6
        self._finish(
            None, only_in(self.file_names, self.last_frames + _CUT_SHORT[cause].format(what=what, took_s=took_s))
        )

    def _is_guarded(self) -> bool:
        return any(word & ~0xFF == RETAINED_MARK and word & IN_READ for word in self._board.retained.values())

    def _explained(self, traceback: str) -> str:
        if lacked := _NO_MODULE.search(traceback):
            is_pico = self._board.profile.spec.port == "rp2"
            if lacked[1] in _ONLY_ON_BOARDS or (is_pico and lacked[1] in _ONLY_ON_A_PICO):
                return f"{traceback}\nA board has that module, but the emulator does not."
            return f"{traceback}\nThis board has no such module. If it is a file of yours, add it as a module."
        if _NO_NAME.search(traceback):
            return f"{traceback}\nA board may have that name. The emulator has only the common ones."
        if _NO_CLASS.search(traceback):
            return f"{traceback}\nOn a board isinstance() takes the classes of `machine`, but not in this runtime."
        missing = self._board.devices.last_missing
        return f"{traceback}\nNothing is attached at {missing}." if missing else traceback
