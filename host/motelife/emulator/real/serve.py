"""Offers an emulated site's boards as serial ports, each a pseudo-terminal, and paces the site by the wall clock."""

import logging
import math
import os
import selectors
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from motelife.emulator.faults import Fault
from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.real.sensor_findings import reading_disagreements, sensor_findings
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cpython.runtime import Runtime as CPython
from motelife.errors import InputError, MotelifeError
from motelife.fleet.serial.ports_file import write_ports
from motelife.fleet.serial.status import show_version
from motelife.fleet.serial.wiring import NO_REPL
from motelife.model.boards import LONGEST_WATCHDOG_S
from motelife_protocol.control.serial_framing import WAKE_BYTE

_STEP_S = 0.002  # of wall time, while a host is talking
_IDLE_STEP_S = 0.01
_HOST_ACTIVE_S = 0.5  # of wall time after a host's last write, for which the short step is used
_MAX_STEP_S = 0.25  # of the site's time, which bounds how long a host's bytes wait to be read
_MAX_DEBT_S = 0.05  # of wall time. A site that cannot keep up runs slower, and does not sprint afterwards.
_SPARE_DESCRIPTORS = 256
_WAKE_RUN = 128 * WAKE_BYTE
_BUSY_S = 0.05
_CTRL_A, _CTRL_C = b"\x01", b"\x03"
_REPL_S = LONGEST_WATCHDOG_S + 8  # of wall time since a host wrote to a board at its REPL
_REPL_STEP_S = 0.01
_MOST_SAID = 20  # findings about the user's code


class Server:
    """Call `step` again and again. `speed` may change between steps."""

    def __init__(self, site: Site, speed: float) -> None:
        if os.name != "posix":
            raise MotelifeError("--serve needs pseudo-terminals, which this system lacks. On Windows, use WSL.")
        if not 0 < speed < math.inf:
            raise InputError(f"--speed must be a number above 0, not {speed:g}.")
        self.site = site
        self.speed = speed
        self.ports: dict[str, str] = {}
        _allow_descriptors(4 * len(site.boards) + _SPARE_DESCRIPTORS)
        with ExitStack() as exits:
            self._selector = exits.enter_context(selectors.DefaultSelector())
            for name, board in site.boards.items():
                self.ports[name] = self._attach(board, exits)
            self._exits = exits.pop_all()
        self._busy_until_s: dict[EmulatedBoard, float] = {}
        self._at_repl_until_s: dict[EmulatedBoard, float] = {}
        self._owed_s = 0.0  # of the site's time
        self._paced_s = time.monotonic()
        self.heard_s = -math.inf  # when a host last wrote to any port

    def close(self) -> None:
        self._exits.close()

    def step(self) -> None:
        now_s = time.monotonic()
        self._at_repl_until_s = {board: end_s for board, end_s in self._at_repl_until_s.items() if now_s < end_s}
        lines = [board.line for board in self._at_repl_until_s if board.at_repl]
        # A host has to feed the watchdog of a board at its REPL, so its own pauses must not be stretched.
        waits_for_host = any(line.awaited and line.due_us[0] == math.inf for line in lines)
        speed = min(1.0, self.speed) if waits_for_host else self.speed
        self._owed_s = min(self._owed_s + (now_s - self._paced_s) * speed, _MAX_DEBT_S * speed)
        self._paced_s = now_s
        run_s = min(self._owed_s, _REPL_STEP_S if lines else _MAX_STEP_S)
        self.site.run_for(run_s)
        self._owed_s -= run_s
        pause_s = _STEP_S if now_s - self.heard_s < _HOST_ACTIVE_S else _IDLE_STEP_S
        for key, _ in self._selector.select(0 if self._owed_s else pause_s):
            with suppress(BlockingIOError):
                self._take(key.data, key.fd, os.read(key.fd, 4096))
        for board in [board for board, until_s in self._busy_until_s.items() if now_s > until_s]:
            board.line.held_open = False
            del self._busy_until_s[board]

    def _take(self, board: EmulatedBoard, descriptor: int, data: bytes) -> None:
        self.heard_s = time.monotonic()
        if not self._is_connected(board):
            return
        # The node must not get the Ctrl-C that goes before, which would stop it until its watchdog fires.
        if _CTRL_A in data and isinstance(self.site.runtimes[board.name], CPython):
            runs = f"Running code {show_version(self.site.code.version)}. " if self.site.code else ""
            os.write(descriptor, b"\r\n%s%s: serve it with --runtime micropython.\r\n" % (runs.encode(), NO_REPL))
            return
        # A host wakes a deaf board by filling the line. Above real time its bytes are too few, so hold the line busy.
        if self.speed > 1 and _WAKE_RUN in data:
            board.line.held_open = True
            self._busy_until_s[board] = self.heard_s + _BUSY_S
        if board.at_repl or _CTRL_C in data:
            self._at_repl_until_s[board] = self.heard_s + _REPL_S
        board.host_write(data)

    def _attach(self, board: EmulatedBoard, exits: ExitStack) -> str:
        import tty

        try:
            ours, theirs = os.openpty()
        except OSError as error:
            raise MotelifeError(
                f"Cannot make a pseudo-terminal for each of {len(self.site.boards):,} nodes: {error.strerror}. "
                "Serve a smaller site, or raise the system's limit."
            ) from None
        # Holding the host's end open too lets hosts come and go.
        exits.callback(os.close, ours)
        exits.callback(os.close, theirs)
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._selector.register(ours, selectors.EVENT_READ, board)
        board.line.on_output = partial(self._pass_on, board, ours)
        return os.ttyname(theirs)

    def _pass_on(self, board: EmulatedBoard, descriptor: int) -> None:
        data = board.host_read()
        if self._is_connected(board):
            with suppress(BlockingIOError):  # as on a real line, what no one reads is lost
                os.write(descriptor, data)

    def _is_connected(self, board: EmulatedBoard) -> bool:
        return board.powered and not (self.site.host_is_away and board.name == self.site.scenario.sink)


def serve(site: Site, ports_file: Path, speed: float, faults: Sequence[Fault]) -> None:
    """Serves until SIGINT or SIGTERM. Then it removes the ports file, as the system reuses the ports' names."""
    stopped: list[int] = []
    warn = logging.getLogger("motelife").warning  # which keeps the text of the user's errors from steering a terminal
    for fault in faults:
        site.inject(fault)
    with closing(Server(site, speed)) as server, ExitStack() as exits:
        for number in (signal.SIGINT, signal.SIGTERM):
            exits.callback(signal.signal, number, signal.signal(number, lambda caught, _: stopped.append(caught)))
        write_ports(ports_file, server.ports)
        if ports_file.is_file():
            exits.callback(ports_file.unlink, missing_ok=True)
        sink_port = server.ports[site.scenario.sink]
        print(f"Serving {len(site.boards):,} boards; the sink is on {sink_port}. Ctrl-C stops them.", file=sys.stderr)
        started_s = time.monotonic()
        said: set[str] = set()
        next_look_s = started_s
        while not stopped:
            server.step()
            if site.code and time.monotonic() > next_look_s and len(said) < _MOST_SAID:
                next_look_s = time.monotonic() + 1
                for finding in [each for each in sensor_findings(site.boards) if each not in said]:
                    said.add(finding)
                    warn(finding)
        for finding in reading_disagreements(site.boards, site.scenario):
            warn(finding)
        reached = site.now_s / (time.monotonic() - started_s)
        print(f"Stopped after {site.now_s:,.0f} emulated seconds, at {reached:.3g} times real time.", file=sys.stderr)


def _allow_descriptors(count: int) -> None:
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))
