"""Imports and calls the user's code on one board. Its modules are that board's own, and last until a reset."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from random import Random
from types import ModuleType, SimpleNamespace
from typing import Any

from greenlet import GreenletExit

from motelife.emulator.hardware.processor import Interrupt
from motelife.emulator.runtimes import opcodes
from motelife.emulator.runtimes.cpython.importer import PACKAGES
from motelife.emulator.runtimes.cpython.standins import Boot
from motelife.emulator.runtimes.cpython.user_modules import board_builtins, board_modules
from motelife.emulator.runtimes.user import tracebacks
from motelife.emulator.runtimes.user.metering import WATCH, WITH_U_NAMES, MeteredModule
from motelife.emulator.runtimes.user.watch import SensorWatch
from motelife.emulator.runtimes.user_code import UserCode, sent_module
from motelife.errors import InputError
from motelife.fleet.flashing.image import SENSOR_FOLDER
from motelife.model.figures import LOAD_BYTE_US
from motelife_firmware.loader import UPDATE_FOLDER

_BUFFER_BYTES = 240


class UserImporter:
    """`code` is what `flash` would have installed. Without any, the board has the made-up sensor until an update."""

    def __init__(self, boot: Boot, code: UserCode | None, firmware_builtins: Mapping[str, object]) -> None:
        board = boot.board
        self._boot, self._code, self._cpu, self._firmware_builtins = boot, code, board.cpu, firmware_builtins
        self._watch = SensorWatch(board, code)
        self._seed = f"{board.name} {board.now_us}"
        board.run_handler = self._run_handler

    @cached_property
    def _builtins(self) -> dict[str, object]:
        return board_builtins(self._firmware_builtins) | {
            "__import__": self._import,
            WATCH: self._count,
            **{name: self._firmware_builtins[name] for name in (opcodes.METER, opcodes.CATCH_UP)},
        }

    @cached_property
    def _built_in(self) -> dict[str, Any]:
        modules = board_modules(self._boot.modules, Random(self._seed))
        modules |= {f"u{name}": modules[name] for name in WITH_U_NAMES}
        return modules | {"builtins": SimpleNamespace(**self._builtins)}

    @property
    def _runs_update(self) -> bool:
        return UPDATE_FOLDER in self._boot.modules["sys"].path

    def import_for_firmware(self, name: str) -> object:
        """The firmware gets a `read` that is watched. None if this is no module of the user's."""
        imported = self._boot.imported
        if not (self._runs_update or (self._code and name == "reading")):
            return None
        if name != "reading":
            return self._import(name)
        if "reading" not in imported:
            try:
                read = self._watched(lambda: self._import("reading").read, True)
            except BaseException:
                imported.pop("reading", None)
                raise
            command = getattr(imported["reading"], "command", None)
            imported["reading"] = SimpleNamespace(
                read=lambda: self._watched(read, False), command=command and partial(self._run_command, command)
            )
        return imported["reading"]

    def _import(self, name: str, *_: object, **__: object) -> Any:
        imported = self._boot.imported
        if name in imported and not name.startswith(PACKAGES):
            return imported[name]
        if not (found := self._find(name)):
            if name not in self._built_in:
                raise ImportError(f"no module named '{name}'")
            return self._built_in[name]
        folder, compiled, metered = found
        self._cpu.spend(len(compiled) * LOAD_BYTE_US / self._boot.board.profile.cpu_speed)
        imported[name] = module = ModuleType(name)
        vars(module).update(__builtins__=self._builtins, __file__=f"{folder}/{name}.mpy")
        try:
            exec(metered.code, vars(module))
        except BaseException:
            del imported[name]
            raise
        return imported[name]

    def _find(self, name: str) -> tuple[str, bytes, MeteredModule] | None:
        """A module's folder, its compiled form, and what runs in its place."""
        if not self._runs_update:
            code = self._code
            return (SENSOR_FOLDER, code.compiled[name], code.modules[name]) if code and name in code.modules else None
        try:
            file_system = self._boot.mounted[UPDATE_FOLDER]
            file_system.stat(f"/{name}.mpy")
        except (KeyError, OSError):
            return None
        file, buffer, compiled = file_system.open(f"/{name}.mpy", "rb"), bytearray(_BUFFER_BYTES), b""
        while count := file.readinto(buffer):
            compiled += buffer[:count]
        try:
            metered = sent_module(hashlib.sha256(compiled).digest())
        except InputError as error:
            raise ImportError(str(error)) from None
        if not metered:
            raise ImportError("the emulator lacks its source. Run both commands with one cache folder")
        self._watch.file_names.add(metered.file_name)
        return UPDATE_FOLDER, compiled, metered

    def _run_command(self, command: Callable[[bytes], object], data: bytes) -> object:
        try:
            return command(data)
        except (Exception, Interrupt, GreenletExit, KeyboardInterrupt):
            raise
        except BaseException:
            raise Interrupt from None  # as for `read`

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
