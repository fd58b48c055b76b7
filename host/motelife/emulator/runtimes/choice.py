"""The interpreters that can run the firmware on an emulated board."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from importlib import import_module
from typing import Protocol

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import InputError

# By name, so that a run imports only the runtime that it uses. Each module has a `Runtime`.
_MODULES = {
    "cpython": "motelife.emulator.runtimes.cpython.runtime",
    "micropython": "motelife.emulator.runtimes.micropython.runtime",
    "cortex-m": "motelife.emulator.runtimes.cortex_m.runtime",
}


class Runtime(Protocol):
    def flash(self, board: EmulatedBoard, code: UserCode | None) -> None:
        """Give a new board its firmware, `board.settings`, and the user's code in place of the made-up sensor."""

    def run(self, board: EmulatedBoard) -> None:
        """Run the firmware from a reset, on the board's peripherals/. If this returns, the board waits for a reset."""


Choice = str | AbstractContextManager[Runtime]


def assign_runtime(runtime: str, chosen: Sequence[str], names: Sequence[str]) -> dict[str, Choice]:
    """By node: `runtime` for the `chosen` ones, or for all if none is chosen. The rest run under CPython."""
    if unknown := [name for name in chosen if name not in names]:
        raise InputError(f'--runtime-node names node "{unknown[0]}", which the plan does not have.')
    return dict.fromkeys(chosen or names, runtime)


def runtimes_in_use(runtime: str, chosen: Sequence[str]) -> set[str]:
    return {runtime, "cpython"} if chosen else {runtime}


def open_runtime(choice: Choice) -> AbstractContextManager[Runtime]:
    if not isinstance(choice, str):
        return choice
    if choice not in _MODULES:
        raise InputError(f'There is no runtime "{choice}". Choose {" or ".join(_MODULES)}.')
    runtime: AbstractContextManager[Runtime] = import_module(_MODULES[choice]).Runtime()
    return runtime
