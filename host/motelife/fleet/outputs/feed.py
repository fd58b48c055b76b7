"""One output's view of the outbox: the messages that it has yet to have, and its cursor."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from motelife.fleet.gateway.journal import Journal, JournalError, Message

_SAVE_S = 0.1  # between two saves of the cursor while there is a backlog


class Feed:
    """Only the output's thread may take, confirm and save. `on_dropped` hears how many messages it has missed."""

    def __init__(self, output: str, on_dropped: Callable[[int], None]) -> None:
        self.output = output
        self.path: Path | None = None  # of the journal that it is reading
        self.done_row = 0
        self.confirmations = 0  # it grows for as long as the output gets on
        self.is_ending = False  # no more messages will come
        self.closed = threading.Event()  # the output must stop now
        self._on_dropped = on_dropped
        self._news = threading.Event()
        self._paths: deque[Path] = deque()
        self._journal: Journal | None = None
        self._taken_row = self._saved_row = self._missed_row = 0
        self._saved_s = 0.0

    def follow(self, path: Path) -> None:
        """Goes on with this journal, once the output has had all of the one before."""
        self._paths.append(path)
        self.wake()

    def wake(self) -> None:
        self._news.set()

    def wait(self, most_s: float) -> None:
        """Until there may be more to take."""
        self.save()
        if not self.is_ending:
            self._news.wait(most_s)

    def take(self, most: int) -> list[Message]:
        """The next messages, in order. They come again after `rewind`, or in the next run, until they are confirmed."""
        self._news.clear()
        messages = self._journal.messages(self._taken_row, most) if self._journal else []
        if messages:
            if (missed := messages[0].row - 1 - max(self._taken_row, self._missed_row)) > 0:
                self._missed_row = messages[0].row - 1
                self._on_dropped(missed)
            self._taken_row = messages[-1].row
        elif self._paths and self.done_row == self._taken_row:
            self._open_next()
            return self.take(most)
        return messages

    def confirm(self, row: int) -> None:
        """The output has had all up to this row."""
        self.done_row = row
        self.confirmations += 1
        if time.monotonic() >= self._saved_s + _SAVE_S:
            self.save()

    def rewind(self) -> None:
        self._taken_row = self.done_row

    def save(self) -> None:
        if self._journal and self._saved_row != self.done_row:
            with suppress(JournalError):  # on a full disk the output goes on, and a later save makes up for it
                self._journal.move_cursor(self.output, self.done_row)
                self._saved_row = self.done_row
            self._saved_s = time.monotonic()

    def close(self) -> None:
        self.save()
        if self._journal:
            self._journal.close()

    def _open_next(self) -> None:
        self.save()
        journal = Journal(self._paths[0])
        row = journal.cursors()[self.output]
        self.close()
        self._journal, self.path = journal, self._paths.popleft()
        self.done_row = self._taken_row = self._saved_row = self._missed_row = row
