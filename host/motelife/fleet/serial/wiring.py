"""Serial lines and the host's clock, behind one interface that tests replace with an emulated site."""

import errno
import hashlib
import os
import select
import time
from contextlib import suppress
from pathlib import Path
from typing import Protocol

import platformdirs
import serial

from motelife.errors import MotelifeError

BAUD = 115_200
NO_REPL = b"This emulated board has no REPL"  # what one that is served without MicroPython replies to Ctrl-A
_ASKED_WITHIN_S = 0.5
_KEPT_WITHIN_S = 5.0
_POLL_S = 0.005  # where ports cannot be selected on
_CAN_SELECT = os.name == "posix"


class NodeError(MotelifeError):
    """One node is silent, refuses, or cannot be reached. The message is a phrase that reads well after its id."""


class PortBusyError(NodeError):
    """Another program has the port open."""


class Line(Protocol):
    """Neither method waits. Both raise NodeError once the port has gone."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None:
        """What the line cannot take is dropped, as a node may drop it too."""

    def close(self) -> None: ...


class Wiring(Protocol):
    state_folder: Path  # where readings wait for `monitor`

    def open(self, port: str) -> Line: ...

    def now_s(self) -> float:
        """Never goes back."""

    def date_s(self) -> float:
        """Since 1970."""

    def wait(self, duration_s: float) -> None:
        """Ends early when an open line has something to read."""


class SerialWiring:
    """Real ports, in real time."""

    def __init__(self) -> None:
        self.state_folder = platformdirs.user_state_path("motelife")
        self._lines: list[_SerialLine] = []

    def open(self, port: str) -> Line:
        try:
            device = serial.Serial(port, BAUD, timeout=0, write_timeout=0, exclusive=True)
        except (OSError, ValueError) as error:
            raise _cannot_open(port, error) from None
        return _SerialLine(device, self._lines)

    def now_s(self) -> float:
        return time.monotonic()

    def date_s(self) -> float:
        return time.time()

    def wait(self, duration_s: float) -> None:
        if _CAN_SELECT:
            select.select([line.device for line in self._lines], [], [], max(0.0, duration_s))
        else:
            time.sleep(max(0.0, min(duration_s, _POLL_S)))


class _SerialLine:
    def __init__(self, device: serial.Serial, open_lines: list["_SerialLine"]) -> None:
        self.device = device
        self._open_lines = open_lines
        open_lines.append(self)

    def read(self) -> bytes:
        try:
            return self.device.read(4096)
        except OSError:
            raise self._gone() from None

    def write(self, data: bytes) -> None:
        try:
            # pyserial spins on a full line even when told not to wait.
            if not _CAN_SELECT or select.select([], [self.device], [], 0)[1]:
                self.device.write(data)
        except OSError:
            raise self._gone() from None

    def close(self) -> None:
        self._open_lines.remove(self)
        with suppress(OSError):
            self.device.close()

    def _gone(self) -> NodeError:
        return NodeError(f"{self.device.port} has gone: it was unplugged, or another program is reading it.")


def _cannot_open(port: str, error: Exception) -> NodeError:
    code = getattr(error, "errno", None)
    # Windows never shares a port, and says so by refusing access.
    if code in (errno.EAGAIN, errno.EBUSY) or "PermissionError" in str(error):
        return PortBusyError(f"{port} is in use by another program.")
    if code == errno.ENOENT or "FileNotFoundError" in str(error):
        return NodeError(f"{port} does not exist. Check the cable and the port's name.")
    if code == errno.EACCES:
        return NodeError(f"{port} may not be opened by this user. On Linux, join the group that owns it (dialout).")
    return NodeError(f"{port} is not a serial port.")


def ask_for_turn(wiring: Wiring, port: str) -> None:
    """Asks a running `monitor` to release the port. The request lapses after 0.5 s, so repeat it."""
    _raise_flag(wiring, port, "turn")


def turn_is_wanted(wiring: Wiring, port: str) -> bool:
    return _is_flag_fresh(wiring, port, "turn", _ASKED_WITHIN_S)


def keep_turn(wiring: Wiring, port: str) -> None:
    """Tells a command that wants the port to wait for it. That lapses too, so repeat it."""
    if turn_is_wanted(wiring, port):
        _raise_flag(wiring, port, "kept")


def turn_is_kept(wiring: Wiring, port: str) -> bool:
    return _is_flag_fresh(wiring, port, "kept", _KEPT_WITHIN_S)


def _raise_flag(wiring: Wiring, port: str, flag: str) -> None:
    with suppress(OSError):
        wiring.state_folder.mkdir(parents=True, exist_ok=True)
        flag_file(wiring, port, flag).touch()


def _is_flag_fresh(wiring: Wiring, port: str, flag: str, within_s: float) -> bool:
    try:
        return abs(time.time() - flag_file(wiring, port, flag).stat().st_mtime) < within_s
    except OSError:
        return False


def flag_file(wiring: Wiring, port: str, flag: str) -> Path:
    return wiring.state_folder / f"{hashlib.sha256(os.fsencode(os.path.realpath(port))).hexdigest()[:16]}.{flag}"
