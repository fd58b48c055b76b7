"""Running a planner from a terminal: its time limit, Ctrl-C, its progress and a clean standard output."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import FrameType

from motelife.cli.terminal import warn
from motelife.errors import InputError

_PROGRESS_INTERVAL_S = 1.0


@dataclass
class Interruption:
    pressed: bool = False

    def or_after(self, limit_s: float | None) -> Callable[[], bool]:
        """A planner's `should_stop`, with its time counted from now."""
        deadline = None if limit_s is None else time.monotonic() + limit_s
        return lambda: self.pressed or (deadline is not None and time.monotonic() >= deadline)


@contextmanager
def interruptible() -> Iterator[Interruption]:
    """The first Ctrl-C asks for the best plan so far, and the second aborts."""
    interruption = Interruption()

    def on_interrupt(_signal: int, _frame: FrameType | None) -> None:
        interruption.pressed = True
        # The system's own handler ends the process even inside a solver, where Python's would have to wait.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.write(2, b"\nStopping with the best plan so far. Press Ctrl-C again to abort.\n")

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        with stdout_to_stderr():
            yield interruption
    finally:
        signal.signal(signal.SIGINT, previous)


def require_time_limit(limit_s: float | None) -> None:
    if limit_s is not None and not limit_s >= 0:
        raise InputError(f"--time-limit must be a number of seconds, zero or more, not {limit_s:g}.")


def progress_printer() -> Callable[[str], None]:
    """Shows a planner's messages on standard error, at most one a second."""
    started = time.monotonic()
    shown = started - _PROGRESS_INTERVAL_S

    def show(message: str) -> None:
        nonlocal shown
        now = time.monotonic()
        if now - shown >= _PROGRESS_INTERVAL_S:
            shown = now
            warn(f"[{now - started:5.1f} s] {message}")

    return show


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Compiled solvers write past `sys.stdout`, and would spoil `--json`."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
