"""Keeps a second `monitor` off a sink. The system ends each claim with its process, however that ends.

The port's own lock will not do, as `monitor` gives that up whenever it lends the port to another command.
"""

import errno
import os
import socket
import stat
import sys
from collections.abc import Callable
from pathlib import Path

from motelife.errors import MotelifeError
from motelife.fleet.gateway.journal import DiskFullError, JournalError, may_pass
from motelife.fleet.serial.wiring import Wiring, flag_file

Release = Callable[[], None]


class SecondMonitorError(MotelifeError):
    def __init__(self, port: str) -> None:
        super().__init__(f"Another `motelife monitor` is reading the sink on {port}. Stop that one first.")


def claim_port(wiring: Wiring, port: str) -> Release:
    """It needs no reply from the sink, so it works while the port is busy."""
    if sys.platform == "linux" and (device := _device_of(port)):
        # An abstract socket's name is no file, so it also stops a monitor that has another user or state folder.
        try:
            holder = socket.socket(socket.AF_UNIX)
            holder.bind(f"\0motelife monitor {device}")
            return holder.close
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise SecondMonitorError(port) from None
    return _lock(flag_file(wiring, port, "lock"), port)


def claim_journal(path: Path, port: str) -> Release:
    """A sink has one journal, by whatever port it is reached."""
    return _lock(path.with_suffix(".lock"), port)


def _device_of(port: str) -> str | None:
    try:
        about = os.stat(port)
    except (OSError, ValueError):
        return None
    return f"{about.st_dev}:{about.st_rdev}" if stat.S_ISCHR(about.st_mode) else None


def _lock(path: Path, port: str) -> Release:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("ab")
    except OSError as error:
        raise (DiskFullError if may_pass(error) else JournalError)(
            f"Cannot keep the sink's readings in {path.parent}: {error.strerror}. "
            "Mend that, or point XDG_STATE_HOME at another folder."
        ) from None
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        file.close()
        raise SecondMonitorError(port) from None
    return file.close
