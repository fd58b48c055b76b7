"""The terminal as commands use it: text, tables, JSON, progress and Ctrl-C.

Users' text is never read as markup or as a terminal's control codes.
"""

import errno
import io
import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from types import FrameType
from typing import Any, TextIO, TypeVar

from motelife.errors import MotelifeError

T = TypeVar("T")

_NAMED_AT_MOST = 8
_PROGRESS_INTERVAL_S = 1.0
_SILENCES_S = (2.0, 10.0)  # after which progress is shown unasked: the first time, and later
_READING_GRACE_S = 3.0  # past the time limit, so that even a limit of 0 gets a plan for a file of ordinary size
_POLL_S = 0.05


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


class OutputError(Exception):
    """Standard output takes no more. It is no OSError, so that nothing blames a file or a serial port for it."""

    def __init__(self, cause: OSError) -> None:
        reason = "it is closed" if cause.errno == errno.EBADF else cause.strerror
        super().__init__(f"Cannot write to standard output: {reason}.")
        self.reader_left = isinstance(cause, BrokenPipeError)


class _Stream(io.FileIO):
    """Below all that print: motelife, Typer and Rich. A message for standard error is not worth stopping for."""

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            if self.fileno() == 1:
                raise OutputError(error) from None
            return len(data)


def prepare_terminal() -> None:
    """Sends the library's warnings through `warn`, and escapes any character that the terminal cannot encode."""
    logging.getLogger("motelife").handlers = [_Warnings(logging.WARNING)]
    # The next file to be opened, perhaps a serial port, would take a closed descriptor's number and get our text.
    while (filler := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(filler, True)
    os.close(filler)
    if sys.stdout is sys.__stdout__:
        sys.stdout = _guarded(sys.stdout, 1)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _guarded(sys.stderr, 2)


def _guarded(stream: TextIO | None, descriptor: int) -> TextIO:
    if os.name == "nt" and isinstance(stream, io.TextIOWrapper) and stream.isatty():  # a console is no plain file
        stream.reconfigure(errors="backslashreplace")
        return stream
    buffer = io.BufferedWriter(_Stream(descriptor, "w", closefd=False))
    return io.TextIOWrapper(buffer, stream.encoding if stream else "utf-8", "backslashreplace", line_buffering=True)


def unbuffered_stderr() -> TextIO:
    """For a thread that may be left behind in a blocked write. Python cannot exit while one holds a buffer's lock."""
    if os.name == "nt":
        return sys.stderr
    raw: Any = _Stream(2, "w", closefd=False)
    return io.TextIOWrapper(raw, sys.stderr.encoding, "backslashreplace", write_through=True)


def discard_output() -> None:
    """Python flushes standard output as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def inert(text: str) -> str:
    """The text with every control character escaped, except line breaks."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def say(text: str = "") -> None:
    print(inert(text), flush=True)


def warn(text: str) -> None:
    """Progress and errors go to standard error."""
    print(inert(text), file=sys.stderr, flush=True)


def say_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False), flush=True)


def say_table(headings: Sequence[str], rows: Iterable[Sequence[object]], is_narrow: bool = False) -> None:
    """A narrow table has one space between its columns."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0 if is_narrow else 1))
    for heading in headings:
        table.add_column(Text(heading), overflow="fold")
    for row in rows:
        table.add_row(*(Text(inert(str(cell))) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as drawn:
        console.print(table)
    print("\n".join(line.rstrip() for line in drawn.get().splitlines()), flush=True)


def name_some(names: list[str]) -> str:
    more = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {more:,} more" if more > 0 else "")


def list_problems(problems: Mapping[str, object]) -> str:
    """A line for each cause, with the nodes that share it."""
    names_by_cause: dict[str, list[str]] = {}
    for name, problem in problems.items():
        names_by_cause.setdefault(str(problem), []).append(name)
    lines = [
        f"Node{'s' * (len(names) > 1)} {name_some(names)}: {cause}"
        for cause, names in list(names_by_cause.items())[:_NAMED_AT_MOST]
    ]
    more = sum(map(len, list(names_by_cause.values())[_NAMED_AT_MOST:]))
    return "\n".join(lines + [f"{more:,} more nodes failed; --json lists them all."] * bool(more))


def progress_printer() -> Callable[[str], None]:
    """Shows a planner's messages on standard error, at most one a second."""
    return Progress("").show


class Progress:
    """Messages on standard error, each with the time since the start."""

    def __init__(self, first: str) -> None:
        self._started = time.monotonic()
        self._shown = self._started - _PROGRESS_INTERVAL_S
        self._latest, self._due = first, self._started + _SILENCES_S[0]
        self._refusal = ""  # one that was held back

    def show(self, message: str) -> None:
        now, self._latest = time.monotonic(), message
        if now - self._shown >= _PROGRESS_INTERVAL_S:
            self._shown, self._due = now, now + _SILENCES_S[1]
            for line in filter(None, dict.fromkeys([self._refusal, message])):
                warn(f"[{now - self._started:5.1f} s] {line}")
            self._refusal = ""
        else:
            if message.startswith("No plan:"):  # the search for ways out may take long, and makes no sense without it
                self._refusal = message
            self._due = min(self._due, now + _SILENCES_S[0])

    def note(self, message: str) -> None:
        """Names a step that is worth showing only if it takes long."""
        self._latest = message

    def repeat_until(self, ended: threading.Event) -> None:
        while not ended.wait(_POLL_S):
            if time.monotonic() >= self._due:
                self.show(self._latest)


@contextmanager
def showing_progress(first: str) -> Iterator[Progress]:
    """As `progress_printer`, but a step that takes long is shown meanwhile, even if its message was held back."""
    progress, ended = Progress(first), threading.Event()
    watcher = threading.Thread(target=progress.repeat_until, args=[ended], daemon=True)
    watcher.start()
    try:
        yield progress
    finally:
        ended.set()
        watcher.join()


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Redirects descriptor 1, as compiled solvers write past `sys.stdout` and would spoil `--json`."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


@dataclass
class Interruption:
    pressed: bool = False

    def or_after(self, limit_s: float | None) -> Callable[[], bool]:
        """A planner's `should_stop`, with its time counted from now."""
        deadline = None if limit_s is None else time.monotonic() + limit_s
        return lambda: self.pressed or (deadline is not None and time.monotonic() >= deadline)


@contextmanager
def interruptible(result: str = "plan") -> Iterator[Interruption]:
    """The first Ctrl-C asks for the best plan so far, and the second aborts."""
    interruption = Interruption()

    def on_interrupt(_signal: int, _frame: FrameType | None) -> None:
        interruption.pressed = True
        # The system's own handler ends the process even inside a solver, where Python's would have to wait.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        with suppress(OSError):
            os.write(2, f"\nStopping with the best {result} so far. Press Ctrl-C again to abort.\n".encode())

    previous = signal.signal(signal.SIGINT, on_interrupt)
    try:
        with stdout_to_stderr():
            yield interruption
    finally:
        signal.signal(signal.SIGINT, previous)


def read_unless_stopped(read: Callable[[], T], interruption: Interruption, should_stop: Callable[[], bool]) -> T:
    """The readers of files never ask whether to stop, so they run in a thread that can be left behind."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(read())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    overdue_s = 0.0
    while not wait([result], _POLL_S).done:
        overdue_s += _POLL_S * should_stop()
        if interruption.pressed:
            raise MotelifeError("Stopped while the site was being read.")
        if overdue_s > _READING_GRACE_S:
            raise MotelifeError("The time limit passed while the site was being read. Allow more time.")
    return result.result()
