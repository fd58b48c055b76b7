"""The interpreters that can run the firmware on an emulated board."""

from collections.abc import Generator
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Protocol

from motelife.emulator.real.board import EmulatedBoard
from motelife.errors import InputError
from motelife_firmware.node import Node

_FOREVER_US = 1 << 29
_REPL_ESCAPE = b"\r\x03\r"  # as on the boards, where a lone Ctrl-C is only noise


class Runtime(Protocol):
    def boot(self, board: EmulatedBoard) -> Generator[object, None, None]:
        """Runs the firmware from reset, and yields after each wait."""


class CPython(AbstractContextManager["CPython"]):
    """All nodes in this process."""

    def __init__(self) -> None:
        self.nodes: dict[str, Node] = {}  # for tests and debugging

    def __exit__(self, *_: object) -> None:
        self.nodes.clear()

    def boot(self, board: EmulatedBoard) -> Generator[object, None, None]:
        board.repl_escape = _REPL_ESCAPE
        try:
            node = self.nodes[board.config.name] = Node(board, board.config)
            yield from node.run()
        except KeyboardInterrupt:
            board.reset_radio()
        while True:  # a board would be at its REPL now, until the watchdog resets it
            board.pause(_FOREVER_US, 0)
            yield None


def open_runtime(name: str) -> AbstractContextManager[Runtime]:
    if name == "cpython":
        return CPython()
    if name == "micropython":
        runtime: AbstractContextManager[Runtime] = import_module("motelife.emulator.micropython.runtime").Runtime()
        return runtime
    raise InputError(f'There is no runtime "{name}". Choose cpython or micropython.')
