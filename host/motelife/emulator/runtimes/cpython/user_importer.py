"""Imports and calls the user's code on one board. Its modules are that board's own, and last until a reset."""

from collections.abc import Callable, Mapping
from random import Random
from types import ModuleType, SimpleNamespace
from typing import Any

from greenlet import GreenletExit

from motelife.emulator.hardware.processor import Interrupt
from motelife.emulator.runtimes import opcodes
from motelife.emulator.runtimes.cpython.standins import Boot
from motelife.emulator.runtimes.cpython.user_modules import board_builtins, board_modules
from motelife.emulator.runtimes.user import tracebacks
from motelife.emulator.runtimes.user.metering import WATCH, WITH_U_NAMES
from motelife.emulator.runtimes.user.watch import SensorWatch
from motelife.emulator.runtimes.user_code import UserCode
from motelife.fleet.flashing.image import SENSOR_FOLDER
from motelife.model.figures import LOAD_BYTE_US


class UserImporter:
    def __init__(self, boot: Boot, code: UserCode, firmware_builtins: Mapping[str, object]) -> None:
        board = boot.board
        self._boot, self._code, self._cpu = boot, code, board.cpu
        self._watch = SensorWatch(board, code)
        self._builtins = board_builtins(firmware_builtins) | {
            "__import__": self._import,
            WATCH: self._count,
            **{name: firmware_builtins[name] for name in (opcodes.METER, opcodes.CATCH_UP)},
        }
        self._built_in = board_modules(boot.modules, Random(f"{board.name} {board.now_us}"))
        self._built_in |= {f"u{name}": self._built_in[name] for name in WITH_U_NAMES}
        self._built_in["builtins"] = SimpleNamespace(**self._builtins)
        board.run_handler = self._run_handler

    def import_reading(self) -> object:
        """For the firmware, which gets a `read` that is watched."""
        imported = self._boot.imported
        if "reading" not in imported:
            try:
                read = self._watched(lambda: self._import("reading").read, True)
            except BaseException:
                imported.pop("reading", None)
                raise
            imported["reading"] = SimpleNamespace(read=lambda: self._watched(read, False))
        return imported["reading"]

    def _import(self, name: str, *_: object, **__: object) -> Any:
        imported = self._boot.imported
        if name not in self._code.modules:
            if name not in self._built_in:
                raise ImportError(f"no module named '{name}'")
            return self._built_in[name]
        if name not in imported:
            self._cpu.spend(len(self._code.compiled[name]) * LOAD_BYTE_US / self._boot.board.profile.cpu_speed)
            imported[name] = module = ModuleType(name)
            vars(module).update(__builtins__=self._builtins, __file__=f"{SENSOR_FOLDER}/{name}.mpy")
            try:
                exec(self._code.modules[name].code, vars(module))
            except BaseException:
                del imported[name]
                raise
        return imported[name]

    def _watched(self, call: Callable[[], Any], is_import: bool) -> Any:
        watch = self._watch
        watch.begin(is_import)
        try:
            value = call()
        except GreenletExit as reset:
            watch.last_frames = tracebacks.from_cpython(reset).rpartition(type(reset).__name__)[0]
            raise
        except KeyboardInterrupt:  # the host's own
            raise
        except BaseException as error:
            watch.fail(tracebacks.from_cpython(error))
            if isinstance(error, Exception | Interrupt):
                raise
            raise Interrupt from None  # such as SystemExit, which ends a board's program and must not end ours
        is_bytes = isinstance(value, bytes | bytearray)
        watch.end(value if is_bytes else None, "" if is_import or is_bytes or value is None else type(value).__name__)
        return value

    def _run_handler(self, handler: Callable[[object], object], pin: object) -> None:
        try:
            handler(pin)
        except (Exception, SystemExit) as error:
            self._watch.fail_in_handler(tracebacks.from_cpython(error))

    def _count(self, executed: int) -> None:
        self._cpu.meter.count += executed
        self._cpu.peek_us()
