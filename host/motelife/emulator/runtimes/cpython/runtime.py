"""Runs each board's main.py from the metered copy of the firmware."""

import traceback
from contextlib import AbstractContextManager
from functools import partial
from types import ModuleType
from typing import Any

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import Meter
from motelife.emulator.runtimes.cpython.importer import Importer, compiled, compiled_module
from motelife.emulator.runtimes.cpython.standins import Boot, Running
from motelife.emulator.runtimes.cpython.user_importer import UserImporter
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import MotelifeError
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.flashing.volume import first_page


class Runtime(AbstractContextManager["Runtime"]):
    """For one site. `main` is a program to run in place of the firmware's main.py."""

    def __init__(self, main: str | None = None) -> None:
        self.nodes: dict[str, Any] = {}  # each board's latest Node, for tests and debugging
        self._main = (compiled_module("motelife_firmware.main") if main is None else compiled(main, "main.py"))[0]
        self._running, self._meter = Running(), Meter()
        self._importer: Importer | None = None
        self._code: UserCode | None = None

    def __exit__(self, *_: object) -> None:
        self.nodes.clear()

    def module(self, name: str) -> ModuleType:
        """One of the metered modules that this site's nodes run. Changing it touches no other site."""
        assert self._importer, "the modules depend on the boards, so build the site first"
        return self._importer.module(name)

    def flash(self, board: EmulatedBoard, code: UserCode | None) -> None:
        self._code = code
        board.files[SETTINGS] = board.settings
        if volume_bytes := board.profile.spec.volume_bytes:
            board.files.flash.write(0, first_page(volume_bytes))
        board.cpu.meter = self._meter
        if not self._importer:
            self._running.switch_to(Boot(board))
            self._importer = Importer(self._running, self._meter)
            self.module("motelife_firmware.node").Node.__new__ = self._new_node

    def run(self, board: EmulatedBoard) -> None:
        assert self._importer
        boot = Boot(board)
        boot.import_user_code = UserImporter(boot, self._code, self._importer.builtins).import_for_firmware
        board.cpu.on_resume = partial(self._running.switch_to, boot)
        board.cpu.on_resume()
        board.cpu.interrupt_char = b"\x03"
        try:
            self._importer.run(self._main)
        except Exception as error:
            report = "".join(traceback.format_exception(error))
            raise MotelifeError(f"The firmware of node {board.name} crashed:\n{report}") from error

    def _new_node(self, node_class: type, *_: object, **__: object) -> object:
        node: object = object.__new__(node_class)
        self.nodes[self._running.boot.board.name] = node
        return node
