"""Turns this process into a board: swaps its modules and its file system, then runs boot.py, main.py and the REPL."""

import builtins
import gc
import hashlib
import json
import os
import random
import sys

import vfs

from . import wire
from .clock import Clock
from .console import Console, Poll, TextStream
from .flash import FatFlash, Flash, LittleFsFlash
from .link import Link
from .proxies import Remote
from .repl import Repl
from .twin_files import TwinFiles

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


class Module:
    """A real module, or nothing, with some names replaced."""

    def __init__(self, real: object = None, **names: object) -> None:
        self._real = real
        for name, value in names.items():
            setattr(self, name, value)

    def __getattr__(self, name: str) -> object:
        return getattr(self._real, name)


class TimedHash:
    def __init__(self, link: Link, data: bytes) -> None:
        self._link = link
        self._hash = hashlib.sha256(data)
        self._bytes = len(data)

    def update(self, data: bytes) -> None:
        self._hash.update(data)
        self._bytes += len(data)

    def digest(self) -> bytes:
        self._link.post(wire.HASHED, self._bytes)
        return self._hash.digest()


def power_on() -> None:
    """Boots the board. The first line of input is the JSON setup that `Runtime.run` gives."""
    setup = json.loads(sys.stdin.readline())
    link = Link(setup["pipe"])
    host = link.remotes[0] = Remote(link, 0)
    random.seed(setup["seed"])
    image = open(setup["image"], "r+b")  # noqa: SIM115
    is_new = not image.read(1)
    flash = (LittleFsFlash if host.machine.PLATFORM == "rp2" else FatFlash)(image, host.machine.FLASH_BYTES)
    file_system = flash.file_system(is_new)
    files = TwinFiles(link, file_system)
    _mount(files, host.machine.ROOT, setup["seed_folder"])
    flash.on_written = lambda pages: link.post(wire.FLASH_WRITTEN, pages)
    console = Console(link)
    sys.modules.update({name: getattr(host, name) for name in setup["own_modules"]})

    def mount(other: object = None, folder: str = "") -> object:
        return vfs.mount(TwinFiles(link, other), folder) if other else [(file_system, host.machine.ROOT)]

    sys.modules["vfs"] = Module(vfs, mount=mount)  # type: ignore[assignment]
    _replace_modules(link, host, console, flash)
    sys.modules.update({f"u{name}": sys.modules[name] for name in setup["with_u_names"] if name in sys.modules})
    _replace_builtins(link, files, console, setup["meter_names"])

    repl = Repl(link, console, host.console.kbd_intr)
    for script in ("boot.py",) if setup["is_raw"] else ("boot.py", "main.py"):
        error = repl.run(files.code_for(_read(script), is_compiled=False)) if script in os.listdir() else None
        if error:
            traceback = repl.report(error)
            if isinstance(error, Exception):
                link.post(wire.CRASHED, 0, traceback.encode())
    repl.serve(setup["is_raw"])


def _mount(file_system: object, root: str, seed_folder: "str | None") -> None:
    if seed_folder:
        vfs.mount(file_system, "/board")
        _copy(seed_folder, "/board")
        vfs.umount("/board")
    vfs.umount("/")
    vfs.mount(file_system, root)
    os.chdir(root)
    sys.path[:] = [""]


def _copy(source: str, target: str) -> None:
    for name in sorted(os.listdir(source)):
        if os.stat(f"{source}/{name}")[0] & 0x4000:
            os.mkdir(f"{target}/{name}")
            _copy(f"{source}/{name}", f"{target}/{name}")
        else:
            with open(f"{target}/{name}", "wb") as file:
                file.write(_read(f"{source}/{name}"))


def _read(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read()


def _replace_modules(link: Link, host: Remote, console: Console, flash: Flash) -> None:
    text, clock, machine = TextStream(console), Clock(link), host.machine

    def collect() -> None:
        host.gc.collect()
        gc.collect()

    def print_exception(error: BaseException, file: "Any" = text) -> None:
        file.write(link.traceback(error))

    def begin(is_import: bool) -> None:
        link.is_prompt = True
        host.watch.begin(is_import)

    def finish(how: "Any", *outcome: object) -> None:
        link.is_prompt = False
        how(*outcome)

    implementation = Module(sys.implementation, _machine=machine.NAME)
    modules: dict[str, Any] = {
        "machine": Module(machine, idle=clock.idle),
        "time": Module(host.time, ticks_us=clock.ticks_us, ticks_add=clock.ticks_add, ticks_diff=clock.ticks_diff),
        "sys": Module(
            sys,
            stdin=text,
            stdout=text,
            platform=machine.PLATFORM,
            implementation=implementation,
            print_exception=print_exception,
        ),
        "select": Module(poll=Poll, POLLIN=Poll.POLLIN, POLLOUT=Poll.POLLOUT),
        "micropython": Module(__import__("micropython"), kbd_intr=host.console.kbd_intr),
        "os": Module(os, sync=flash.sync),
        # This heap also holds the stand-ins' garbage. A node that counted it would collect too often.
        "gc": Module(gc, collect=collect, mem_free=host.gc.mem_free, mem_alloc=host.gc.mem_alloc),
        "hashlib": Module(sha256=lambda data=b"": TimedHash(link, data)),
        "emulated_sensor": Module(
            read=lambda: link.ask(wire.READ_SENSOR),
            begin=begin,
            end=lambda *outcome: finish(host.watch.end, *outcome),
            fail=lambda text: finish(host.watch.fail, text),
        ),
    }
    sys.modules.update(modules)


def _replace_builtins(link: Link, files: TwinFiles, console: Console, meter_names: "list[str]") -> None:
    text = TextStream(console)

    def count(opcodes: int) -> None:
        link.count += opcodes

    def print_to_console(*values: object, sep: str = " ", end: str = "\n") -> None:
        text.write(sep.join(str(value) for value in values) + end)

    meter, counter, catch_up, watch = meter_names
    names = {
        meter: link,
        counter: count,
        catch_up: link.catch_up,
        watch: link.watch,
        "print": print_to_console,
        "open": files.open_plainly,
    }
    for name, value in names.items():
        setattr(builtins, name, value)
