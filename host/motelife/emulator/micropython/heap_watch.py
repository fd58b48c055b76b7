"""Measures the heap of a few nodes in a large network, without the cost of a process for every node."""

from collections.abc import Collection, Generator
from contextlib import AbstractContextManager

from motelife.emulator.micropython.runtime import Runtime
from motelife.emulator.real.board import EmulatedBoard
from motelife.emulator.real.runtimes import CPython


class HeapWatch(AbstractContextManager["HeapWatch"]):
    """A runtime in which the `watched` nodes run under MicroPython, and the rest under CPython."""

    def __init__(self, watched: Collection[str]) -> None:
        self._micropython, self._cpython = Runtime(watched), CPython()
        self.heaps = self._micropython.heaps

    def __exit__(self, *_: object) -> None:
        self._micropython.__exit__()

    def boot(self, board: EmulatedBoard) -> Generator[object, None, None]:
        return (self._micropython if board.config.name in self.heaps else self._cpython).boot(board)
