"""Writing to a file, a pipe or a terminal without leaving half a line, and seeing what a pipe's reader has taken."""

import os
import select
import stat
import sys
import time
from array import array
from contextlib import suppress

PIECE_BYTES = 4096  # a pipe with any room takes this much whole, and at once
_FULL_PAUSE_S = 0.05


def write_lines(descriptor: int, lines: bytes) -> None:
    """If a file has room for only some of the bytes, they are taken back. Later lines would join half of one."""
    written = 0
    try:
        while written < len(lines):
            try:
                written += os.write(descriptor, lines[written:])
            except BlockingIOError:  # whoever shares the descriptor has made it non-blocking
                time.sleep(_FULL_PAUSE_S)
    except OSError:
        with suppress(OSError):
            if written and os.lseek(descriptor, 0, os.SEEK_CUR) == os.fstat(descriptor).st_size:
                os.ftruncate(descriptor, os.lseek(descriptor, -written, os.SEEK_CUR))
        raise


def is_pipe(descriptor: int) -> bool:
    """One that the functions below can look into. Only Linux tells the writer what a pipe holds."""
    return sys.platform == "linux" and stat.S_ISFIFO(os.fstat(descriptor).st_mode)


def unread_bytes(pipe: int) -> int:
    """It also works once the reader has left."""
    import fcntl
    import termios

    count = array("i", [0])
    fcntl.ioctl(pipe, termios.FIONREAD, count)
    return count[0]


def reader_has_left(pipe: int) -> bool:
    poller = select.poll()
    poller.register(pipe, 0)  # errors are reported unasked
    return bool(poller.poll(0))


def await_room(descriptor: int, most_s: float) -> bool:
    """Whether a write would now succeed or fail, rather than block."""
    return os.name != "posix" or bool(select.select([], [descriptor], [], most_s)[1])
