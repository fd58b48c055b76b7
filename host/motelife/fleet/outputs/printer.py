"""Standard output. A reading counts as printed only once it has left the pipe, if there is one."""

import errno
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from motelife.fleet.gateway.journal import READING
from motelife.fleet.outputs import descriptors
from motelife.fleet.outputs.courier import BATCH, IDLE_S, DeliveryError, Output
from motelife.fleet.outputs.feed import Feed
from motelife.fleet.outputs.forms import Form
from motelife.fleet.outputs.values import Decoders, Reading, reading_of

_STDOUT = 1
_ONE_BY_ONE_S = 0.5  # of each batch. A slower reader gets the rest of it at once, or it would never catch up.
_PAUSES_S = (0.00005, 0.05)  # between two looks into the pipe: the first and the longest
_BLOCKED_S = 0.1


class _Line(NamedTuple):
    row: int
    reading: Reading
    data: bytes


class Printer(Output):
    """Prints up to `count` readings. `write`, if given, takes the text in place of the descriptor.

    A reader such as `head` takes all that its pipe holds, and throws away what it does not want. So a pipe gets the
    next line only when its reader has taken the last.
    """

    name = "stdout"

    def __init__(
        self,
        form: Form,
        decoders: Decoders,
        count: int | None,
        is_vital: bool,
        tell: Callable[[str], None],
        write: Callable[[str], None] | None = None,
    ) -> None:
        self.is_vital, self.is_awaited = is_vital, count is not None
        self._form, self._decoders, self._count, self._tell, self._write = form, decoders, count, tell, write
        self._is_pipe = descriptors.is_pipe(_STDOUT)
        self._encoding = "utf-8" if write else sys.stdout.encoding
        self._written = 0
        self._unread: deque[_Line] = deque()  # written, and perhaps still in the pipe
        self._unread_bytes = 0
        self._last_taken: Reading | None = None
        self._through_row = 0  # the end of the last batch, which may be an event, once all its lines are written
        self._has_failed = False

    def deliver(self, feed: Feed) -> bool:
        try:
            self._note_taken(feed)
            room = BATCH if self._count is None else min(BATCH, self._count - self._written)
            if not (messages := feed.take(room)):
                feed.wait(_BLOCKED_S if self._unread else IDLE_S)
                return False
            readings = [(each.row, reading_of(each, self._decoders)) for each in messages if each.kind == READING]
            lines = deque(
                _Line(row, reading, self._encoded(self._form.text(reading, not self._written and not index)))
                for index, (row, reading) in enumerate(readings)
            )
            self._print(feed, lines)
            if not lines:
                self._through_row = messages[-1].row
                self._note_taken(feed)
            feed.save()
        except OSError as error:
            raise self._failure(feed, error) from None
        self._has_failed &= not readings
        return True

    def close(self, feed: Feed) -> None:
        """A reader that is still there may yet take what is in the pipe, so the next run does not repeat that."""
        if self._has_failed:
            return
        try:
            self._await_reader(feed, time.monotonic() + _ONE_BY_ONE_S)
            if (end := self._form.end(not self._written)) and descriptors.await_room(_STDOUT, _ONE_BY_ONE_S):
                self._put(self._encoded(end))
        except OSError as error:
            raise self._failure(feed, error) from None
        if self._unread:
            self._tell(
                f"The pipe on standard output still holds {len(self._unread):,} of the readings, from "
                f"{_named(self._unread[0].reading)} on. They count as printed."
            )
            feed.confirm(max(self._unread[-1].row, self._through_row))

    def _print(self, feed: Feed, lines: deque[_Line]) -> None:
        """Removes the lines that it has written, which is all unless the feed is closed."""
        one_by_one_until_s = time.monotonic() + _ONE_BY_ONE_S * self._is_pipe
        while lines and not feed.closed.is_set():
            if not descriptors.await_room(_STDOUT, 0):
                self._note_taken(feed)
                feed.save()
                descriptors.await_room(_STDOUT, _BLOCKED_S)
                continue
            piece = [lines.popleft()]
            room_bytes = descriptors.PIECE_BYTES - len(piece[0].data) if time.monotonic() >= one_by_one_until_s else 0
            while lines and (room_bytes := room_bytes - len(lines[0].data)) >= 0:
                piece.append(lines.popleft())
            self._put(data := b"".join(line.data for line in piece))
            self._written += len(piece)
            self._unread += piece
            self._unread_bytes += len(data)
            self._await_reader(feed, one_by_one_until_s)

    def _put(self, data: bytes) -> None:
        if self._write:
            self._write(data.decode())
        else:
            descriptors.write_lines(_STDOUT, data)

    def _encoded(self, text: str) -> bytes:
        return text.encode(self._encoding, "backslashreplace")

    def _await_reader(self, feed: Feed, until_s: float) -> None:
        pause_s = _PAUSES_S[0]
        self._note_taken(feed)
        while self._unread and time.monotonic() < until_s:
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _PAUSES_S[1])
            self._note_taken(feed)

    def _note_taken(self, feed: Feed) -> None:
        """Raises if the reader has left any line behind."""
        has_left = self._is_pipe and bool(self._unread) and descriptors.reader_has_left(_STDOUT)
        self._confirm_taken(feed)
        if has_left and self._unread:
            raise BrokenPipeError

    def _confirm_taken(self, feed: Feed) -> None:
        in_pipe_bytes = descriptors.unread_bytes(_STDOUT) if self._is_pipe and self._unread else 0
        row = 0
        while self._unread and self._unread_bytes - len(self._unread[0].data) >= in_pipe_bytes:
            row, self._last_taken, data = self._unread.popleft()
            self._unread_bytes -= len(data)
        if not self._unread:
            row, self._through_row = max(row, self._through_row), 0
        if row:
            feed.confirm(row)

    def _failure(self, feed: Feed, error: OSError) -> DeliveryError:
        self._confirm_taken(feed)
        self._written -= len(self._unread)
        self._unread.clear()
        self._unread_bytes = self._through_row = 0
        self._has_failed = True
        reason = "it is closed" if error.errno == errno.EBADF else error.strerror
        if isinstance(error, BrokenPipeError):
            reason = "its reader has left"
            if self._last_taken:
                reason += f", after taking {self._written:,} of the readings, up to {_named(self._last_taken)}"
        return DeliveryError(f"Cannot write to standard output: {reason}.")


def _named(reading: Reading) -> str:
    return f"node {reading['node']!r}, seq {reading['seq']}"
