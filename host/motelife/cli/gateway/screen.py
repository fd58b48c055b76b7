"""Standard error, written by a thread of its own. A stopped terminal or a full pipe must not hold up the port."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING

from motelife.cli.terminal import inert, unbuffered_stderr

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from motelife.fleet.monitor.health import NetworkHealth

_MOST_LINES = 10_000
_REFRESH_S = 0.5
_SPARE_ROWS = 8  # of the terminal, for the headings and the latest lines
_CLOSING_S = 2.0


class Screen:
    """Lines of text and, in a terminal, the live table below them. Only `close` waits."""

    def __init__(self) -> None:
        self._stream = unbuffered_stderr()
        self._lines: deque[str] = deque()
        self._dropped = self._dropped_told = 0
        self._table: Table | None = None
        self._table_due_s = 0.0
        self._news = threading.Event()
        self._is_closed = False
        self._console: Console | None = None
        if self._stream.isatty():
            import rich.console

            self._console = rich.console.Console(file=self._stream, highlight=False)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def tell(self, text: str) -> None:
        if len(self._lines) < _MOST_LINES:
            self._lines.append(text)
        else:
            self._dropped += 1
        self._news.set()

    def show(self, network: "NetworkHealth") -> None:
        if self._console and time.monotonic() >= self._table_due_s:
            from motelife.cli.gateway.table import table_of

            self._table_due_s = time.monotonic() + _REFRESH_S
            self._table = table_of(network, max(1, self._console.height - _SPARE_ROWS))
            self._news.set()

    def stdout_writer(self) -> Callable[[str], None] | None:
        """How to print if standard output is a terminal that needs more than bytes: above the table, or on Windows."""
        if not sys.stdout.isatty():
            return None
        if console := self._console:
            return lambda text: console.out(text, end="")
        return (lambda text: print(text, end="", flush=True)) if os.name == "nt" else None

    def close(self) -> None:
        self._is_closed = True
        self._news.set()
        self._thread.join(_CLOSING_S)

    def _run(self) -> None:
        with ExitStack() as exits:
            live, is_last_round = None, False
            while not is_last_round:
                self._news.wait()
                self._news.clear()
                is_last_round = self._is_closed
                self._write_lines()
                table, self._table = self._table, None
                if table:
                    from rich.live import Live

                    live = live or exits.enter_context(
                        Live(console=self._console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False)
                    )
                    live.update(table, refresh=True)

    def _write_lines(self) -> None:
        while self._lines:
            self._write(self._lines.popleft())
        if dropped := self._dropped - self._dropped_told:
            self._dropped_told += dropped
            self._write(f"{dropped:,} more lines were left out here, as standard error was blocked.")

    def _write(self, text: str) -> None:
        if self._console:
            self._console.out(inert(text))
        else:
            self._stream.write(inert(text) + "\n")
