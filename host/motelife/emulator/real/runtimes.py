"""The interpreters that can run the firmware on an emulated board."""

from contextlib import AbstractContextManager
from importlib import import_module
from typing import Protocol

from motelife.emulator.real.board import EmulatedBoard
from motelife.errors import InputError

# By name, so that a run imports only the runtime that it uses. Each module has a `Runtime`.
_MODULES = {"cpython": "motelife.emulator.cpython.runtime", "micropython": "motelife.emulator.micropython.runtime"}


class Runtime(Protocol):
    def flash(self, board: EmulatedBoard) -> None:
        """Give a new board its firmware and `board.settings`."""

    def run(self, board: EmulatedBoard) -> None:
        """Run the firmware from a reset, on the board's peripherals/. If this returns, the board waits for a reset."""


Choice = str | AbstractContextManager[Runtime]


def open_runtime(choice: Choice) -> AbstractContextManager[Runtime]:
    if not isinstance(choice, str):
        return choice
    if choice not in _MODULES:
        raise InputError(f'There is no runtime "{choice}". Choose {" or ".join(_MODULES)}.')
    runtime: AbstractContextManager[Runtime] = import_module(_MODULES[choice]).Runtime()
    return runtime
