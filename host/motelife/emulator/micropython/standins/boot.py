"""Turns this process into a board: swaps its modules and its file system, then runs boot.py, main.py and the REPL."""

import builtins
import gc
import hashlib
import json
import os
import sys

import vfs

from . import wire
from .clock import Time
from .console import Console, Poll, TextStream
from .link import Link
from .repl import Repl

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
        self._hash = hashlib.sha256()
        self.digest = self._hash.digest
        self.update(data)

    def update(self, data: bytes) -> None:
        self._hash.update(data)
        self._link.post(wire.HASHED, len(data))


def power_on() -> None:
    """The first line of input is a JSON object; see `Runtime.boot`."""
    setup = json.loads(sys.stdin.readline())
    link = Link(setup["pipe"])
    is_new = setup["seed_folder"] is not None
    image = open(setup["image"], "w+b" if is_new else "r+b")  # noqa: SIM115
    machine: Any
    flash: Any
    if setup["model"] == "pico":
        from .rp2 import LittleFsFlash, Pico

        machine, flash = Pico(link, setup["reset_cause"]), LittleFsFlash(image)
    else:
        from .stm32 import FatFlash, Nucleo

        machine, flash = Nucleo(link, setup["reset_cause"], setup["clock_step_us"]), FatFlash(image)
    _mount(flash.file_system(is_new), machine.ROOT, setup["seed_folder"])
    flash.on_written = lambda: link.post(wire.FLASH_WRITTEN)
    console = Console(link, machine.HAS_USB_CONSOLE, bytes(setup["unread"]))
    _replace_modules(link, machine, console, flash)

    repl = Repl(link, console)
    for script in ("boot.py",) if setup["is_raw"] else ("boot.py", "main.py"):
        error = repl.run(_read(script)) if script in os.listdir() else None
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


def _replace_modules(link: Link, machine: "Any", console: Console, flash: "Any") -> None:
    text = TextStream(console)

    def collect() -> None:
        gc.collect()
        link.post(wire.COLLECTED)

    def read_sensor() -> bytes:
        answer = link.ask(wire.READ_SENSOR)
        if not answer[0]:
            raise OSError("the sensor does not answer")
        return answer[1:]

    def print_to_console(*values: object, sep: str = " ", end: str = "\n") -> None:
        text.write(sep.join(str(value) for value in values) + end)

    implementation = Module(sys.implementation, _machine=machine.NAME)
    modules: dict[str, Any] = {
        "machine": machine,
        "time": Time(link),
        "sys": Module(sys, stdin=text, stdout=text, platform=machine.PLATFORM, implementation=implementation),
        "select": Module(poll=Poll, POLLIN=Poll.POLLIN, POLLOUT=Poll.POLLOUT),
        "micropython": Module(__import__("micropython"), kbd_intr=console.kbd_intr),
        "os": Module(os, sync=flash.sync),
        "gc": Module(gc, collect=collect),
        "hashlib": Module(sha256=lambda data=b"": TimedHash(link, data)),
        "emulated_sensor": Module(read=read_sensor),
    }
    sys.modules.update(modules)
    sys.modules.update(machine.own_modules())
    builtins.print = print_to_console  # type: ignore[assignment]
