"""The built-in modules of the metered firmware. All nodes share them, and each call goes to the running node."""

import builtins
from collections.abc import Callable
from math import floor
from types import ModuleType, SimpleNamespace
from typing import Any

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import TICKS_MASK, Interrupt, Meter
from motelife.emulator.peripherals.builtin_work import Sha256
from motelife.emulator.peripherals.clock import HALF_PERIOD, Time
from motelife.emulator.peripherals.console import TextStream
from motelife.emulator.peripherals.modules import Peripherals
from motelife.emulator.runtimes import opcodes
from motelife.emulator.runtimes.cpython.flash_pages import flash_modules
from motelife.emulator.runtimes.user.tracebacks import from_cpython


class Boot:
    """What one board's interpreter holds from a reset to the next."""

    def __init__(self, board: EmulatedBoard) -> None:
        self.board = board
        self.peripherals = peripherals = Peripherals(board)
        self.time, self.cpu = peripherals.time, board.cpu
        self.idle, self.lightsleep = peripherals.machine.idle, peripherals.machine.lightsleep
        self.text = text = TextStream(peripherals.console)
        self.imported: dict[str, object] = {}  # its sys.modules
        self.mounted: dict[str, Any] = {}  # the file systems that its program has mounted, by their folders
        self.import_user_code: Callable[[str], object] = lambda name: None  # None for the made-up sensor
        self.stm: Any = peripherals.modules.get("stm")
        self.modules: dict[str, Any] = {
            **peripherals.modules,
            **(flash_modules(peripherals.machine) if board.profile.spec.volume_bytes else {}),
            "vfs": SimpleNamespace(mount=self._mount, umount=lambda folder: self.mounted.pop(folder).umount()),
            "sys": SimpleNamespace(
                modules=self.imported,
                path=[""],
                platform=peripherals.machine.PLATFORM,
                implementation=SimpleNamespace(
                    name="micropython", version=(1, 25, 0, ""), _machine=peripherals.machine.NAME
                ),
                stdin=text,
                stdout=text,
                print_exception=lambda error, file=text: file.write(from_cpython(error)),
            ),
            "micropython": SimpleNamespace(
                const=lambda value: value,
                kbd_intr=peripherals.console.kbd_intr,
                alloc_emergency_exception_buf=lambda size: None,
            ),
            "reading": SimpleNamespace(read=board.read_sensor),
        }

    def _mount(self, file_system: Any = None, folder: str = "") -> object:
        if not file_system:
            return [(self.peripherals.os, self.peripherals.machine.ROOT)]
        file_system.mount(False, False)
        self.mounted[folder] = file_system
        return None


class Running:
    """The board whose program runs, with short ways to what that calls most."""

    __slots__ = ("boot", "cpu", "time")

    def switch_to(self, boot: Boot) -> None:
        self.boot, self.cpu, self.time = boot, boot.cpu, boot.time


def standin_modules(running: Running) -> dict[str, ModuleType]:
    """For the model of the board that is running."""
    modules = {name: _standin(running, name) for name in running.boot.modules}

    # These two are written out, to save calls.
    def ticks_us() -> int:
        cpu = running.cpu
        now_us = cpu.now_us + cpu.unit_us * cpu.meter.count
        if now_us >= cpu.alarm_us:
            now_us = cpu.catch_up()
        return floor(now_us * cpu.ticks_rate + cpu.ticks_offset) & TICKS_MASK

    def ticks_diff(later: int, earlier: int) -> int:
        time = running.time
        time.deadline = later
        time.left_us = left_us = ((later - earlier + HALF_PERIOD) & TICKS_MASK) - HALF_PERIOD
        return left_us

    def sha256(data: bytes = b"") -> object:
        return Sha256(running.boot.peripherals.hashlib, data)

    vars(modules["time"]).update(ticks_us=ticks_us, ticks_diff=ticks_diff, ticks_add=Time.ticks_add)
    vars(modules["time"]).update(sleep_us=lambda duration_us: running.cpu.delay(duration_us, 0.0))
    vars(modules["time"]).update(sleep_ms=lambda duration_ms: running.time.sleep_ms(duration_ms))
    vars(modules["machine"]).update(idle=lambda: running.boot.idle())
    vars(modules["machine"]).update(lightsleep=lambda duration_ms: running.boot.lightsleep(duration_ms))
    vars(modules["hashlib"]).update(sha256=sha256)
    if "stm" in modules:
        vars(modules["stm"]).update(mem32=_Mem32(running))
        vars(modules["machine"]).update(mem32=_Mem32(running))
    return modules


def standin_builtins(running: Running, meter: Meter, import_module: Callable[..., object]) -> dict[str, object]:
    def count(executed: int) -> None:
        meter.count += executed

    def print_to_console(*values: object, sep: str = " ", end: str = "\n") -> None:
        running.boot.text.write(sep.join(map(str, values)) + end)

    return vars(builtins) | {
        "__import__": import_module,
        "open": lambda path, mode="r": running.boot.peripherals.os.open(path, mode),
        "print": print_to_console,
        "KeyboardInterrupt": Interrupt,
        opcodes.METER: meter,
        opcodes.COUNT: count,
        opcodes.CATCH_UP: lambda: running.boot.cpu.catch_up(),
    }


def _standin(running: Running, name: str) -> ModuleType:
    module = ModuleType(name)

    def look_up(attribute: str) -> object:
        value = getattr(running.boot.modules[name], attribute)
        if name == "sys" and isinstance(value, dict | list):
            return value
        is_constant = isinstance(value, int | str)
        vars(module)[attribute] = shared = value if is_constant else _Forward(running, name, attribute)
        return shared

    vars(module)["__getattr__"] = look_up
    return module


class _Mem32:
    __slots__ = ("_running",)

    def __init__(self, running: Running) -> None:
        self._running = running

    def __getitem__(self, address: int) -> object:
        return self._running.boot.stm[address]

    def __setitem__(self, address: int, value: int) -> None:
        self._running.boot.stm[address] = value


class _Forward:
    """A function, a class or an object in a module of whichever board is running."""

    __slots__ = ("_module", "_name", "_running")

    def __init__(self, running: Running, module: str, name: str) -> None:
        self._running, self._module, self._name = running, module, name

    def __call__(self, *arguments: object, **options: object) -> object:
        return getattr(self._running.boot.modules[self._module], self._name)(*arguments, **options)

    def __getattr__(self, attribute: str) -> object:
        return getattr(getattr(self._running.boot.modules[self._module], self._name), attribute)

    def __getitem__(self, key: int) -> object:
        return getattr(self._running.boot.modules[self._module], self._name)[key]

    def __setitem__(self, key: int, value: int) -> None:
        getattr(self._running.boot.modules[self._module], self._name)[key] = value
