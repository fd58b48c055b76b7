"""A session at a board's REPL through mpremote, whatever the board was doing, with a deadline on every step."""

import ast
import io
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TypeVar

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from motelife.errors import MotelifeError
from motelife.fleet.serial.port import Host, open_line
from motelife.fleet.serial.wiring import BAUD, NO_REPL, NodeError
from motelife.model.boards import BOARDS, OLDEST_MICROPYTHON
from motelife_protocol.board_limits import RETAINED_MARK
from motelife_protocol.control.serial_framing import WAKE_BYTE

T = TypeVar("T")

_ADVISED_VERSION = max(spec.oldest_micropython for spec in BOARDS.values())
INSTALL_ADVICE = "\n".join(
    [
        "Install MicroPython {}.{} or later from https://micropython.org/download/ first:".format(*_ADVISED_VERSION),
        *(f"  {spec.title}: {spec.how_to_install}" for spec in BOARDS.values()),
    ]
)

# Ctrl-C and Ctrl-A. A running node takes them too, and a deaf one stays awake when it finds the line busy.
_KNOCK = b"\r\x03\r\x01".rjust(230, WAKE_BYTE)
_KNOCK_S = len(_KNOCK) * 10 / BAUD
_RAW_BANNER = b"raw REPL; CTRL-B to exit"
_SIGNS_OF_MICROPYTHON = re.compile(rb"MicroPython v?\d[ -~]*|MPY: [ -~]*|Traceback \(most recent call last\):|>>> ")
_OWN_CODE_ADVICE = (
    "Its boot.py or main.py may ignore Ctrl-C, never end, or keep resetting it, or the line to the board may be "
    "broken. Press its reset button while this command waits. Failing that, erase its flash and install MicroPython "
    "again."
)
_HEARD_BYTES = 4096
_QUIET_S = 0.1
_FEED_EVERY_S = 0.2
_NOTICE_S = 3.0
_STEP_TIMEOUT_S = 20
_MPY_VERSION = 6
_MODELS = {spec.machine_name: model for model, spec in BOARDS.items()}


class NoReplError(MotelifeError):
    """The board is emulated without MicroPython. Its `reply` has the version of any user's code that it runs."""

    def __init__(self, port: str, reply: bytes) -> None:
        super().__init__(
            f"The board on {port} is emulated under the cpython runtime, which has no REPL. "
            "Serve it again with: motelife emulate PLAN --serve --runtime micropython --ports-file FILE"
        )
        self.reply = reply


class BoardCodeError(MotelifeError):
    """Code raised an exception on the board. The message is its traceback."""


class Repl(SerialTransport):  # type: ignore[misc]
    """The board is in the raw REPL, with its memory cleared. A node's watchdog runs on, so every command feeds it."""

    model = ""
    _prologue = ""

    def exec(self, command: str, data_consumer: object = None) -> bytes:
        output, complaint = self.exec_raw(self._prologue + command, timeout=_STEP_TIMEOUT_S)
        if complaint:
            raise BoardCodeError(complaint.decode(errors="replace").replace("\r", "").strip())
        return bytes(output)

    def value_of(self, expression: str) -> Any:
        """The board's code may print as well; the value comes last."""
        line = self.exec(f"print('\\n' + repr({expression}))").strip().rpartition(b"\n")[2]
        try:
            return ast.literal_eval(line.decode())
        except (ValueError, SyntaxError):
            raise TransportError("a damaged reply") from None

    def read_until(self, min_num_bytes: int, ending: bytes, timeout: float = 10, **options: Any) -> bytes:
        """mpremote would wait for ever on a board that never stops printing."""
        options["timeout_overall"] = _STEP_TIMEOUT_S
        data: bytes = super().read_until(min_num_bytes, ending, timeout, **options)
        return data

    def await_work(self, work: Callable[[], T]) -> T:
        """On a slow host, work could outlast the watchdog."""
        with ThreadPoolExecutor(1) as pool:
            future = pool.submit(work)
            while not wait([future], _FEED_EVERY_S).done:
                self.exec("")
        return future.result()

    def start_afresh(self) -> None:
        """Clear the board's memory."""
        self._prologue = ""
        try:
            with redirect_stdout(io.StringIO()):  # on failure mpremote prints whatever it read
                self.enter_raw_repl()
        except TransportError:
            raise MotelifeError(
                f"The board on {self.device_name} runs MicroPython, but did not come back to the raw REPL after a "
                f"soft reset. {_OWN_CODE_ADVICE}"
            ) from None
        self._identify()

    def _identify(self) -> None:
        self.exec("import sys")
        about = "[getattr(sys.implementation, name, 0) for name in ('_machine', 'version', '_mpy')]"
        machine, version, mpy = self.value_of(about)
        if machine not in _MODELS:
            raise MotelifeError(
                f'The board on {self.device_name} is "{machine or "unknown"}". '
                f"The firmware runs on these, and on none of their variants: {', '.join(_MODELS)}."
            )
        if tuple(version[:2]) < OLDEST_MICROPYTHON or mpy & 0xFF != _MPY_VERSION:
            raise MotelifeError(
                f"The board on {self.device_name} has MicroPython {version[0]}.{version[1]}, "
                f"which cannot load this firmware (.mpy version {_MPY_VERSION}).\n{INSTALL_ADVICE}"
            )
        self.model = _MODELS[machine]
        spec = BOARDS[self.model]
        if tuple(version[:2]) < spec.oldest_micropython:
            major, minor = spec.oldest_micropython
            raise MotelifeError(
                f"The {spec.title} on {self.device_name} has MicroPython {version[0]}.{version[1]}, and needs "
                f"{major}.{minor} or later: earlier versions {spec.fault_of_older_micropython}.\n{INSTALL_ADVICE}"
            )
        # With the mark, the node takes its next restart for no fault, and tries a sensor that it had set aside.
        mark = f"machine.mem32[{spec.retained_at}] = {RETAINED_MARK}"
        self.exec(f"import machine, os\nfeed = machine.WDT(timeout={spec.watchdog_ms}).feed\n{mark}")
        self._prologue = "feed()\n"


@contextmanager
def open_repl(host: Host, port: str) -> Iterator[Repl]:
    """However the session ends, the board is restarted if it still listens."""
    repl = _interrupt(host, port)
    try:
        _await_quiet(host, repl)
        repl.start_afresh()
        yield repl
    except (TransportError, OSError) as error:
        raise MotelifeError(f"The board on {port} stopped replying. Check its cable, and try again.") from error
    finally:
        with suppress(OSError):
            repl.serial.write(b"\x03\r\x02\x04")  # stop any command, leave raw mode, and reset
        _close(repl)


def _interrupt(host: Host, port: str) -> Repl:
    """Send Ctrl-C and Ctrl-A until a REPL replies. A watchdog's reset makes a Pico's port vanish for a moment."""
    wiring = host.wiring
    try:
        open_line(host, port).close()
    except NodeError as error:
        advice = f"\nA Pico without MicroPython has no port. {INSTALL_ADVICE}" if "does not exist" in str(error) else ""
        raise MotelifeError(f"{error}{advice}") from None
    started_s = due_s = wiring.now_s()
    repl, heard, sign, has_told = None, b"", b"", False
    while (waited_s := wiring.now_s() - started_s) < host.timeout_s:
        try:
            repl = repl or _connect(port)
            heard = heard[-_HEARD_BYTES:] + repl.serial.read(repl.serial.in_waiting)
            if NO_REPL in heard:
                break
            sign = max([sign, *_SIGNS_OF_MICROPYTHON.findall(heard)], key=len)
            if _RAW_BANNER in heard:
                repl.serial.write_timeout = _STEP_TIMEOUT_S
                return repl
            repl.serial.write(_KNOCK)
        except serial.SerialTimeoutException:  # USB holds back while the board does not read
            pass
        except (TransportError, OSError):
            _close(repl)
            repl = None
        if waited_s > _NOTICE_S and not has_told:
            has_told = True
            host.tell(f"Waiting for the board on {port}, which may be asleep. Its reset button cuts this short.")
        due_s = max(due_s + _KNOCK_S, wiring.now_s())  # keep the line busy, but let nothing pile up
        wiring.wait(due_s - wiring.now_s())
    _close(repl)
    if NO_REPL in heard:
        raise NoReplError(port, heard)
    raise MotelifeError(_why_no_repl(port, host.timeout_s, heard, sign))


def _why_no_repl(port: str, timeout_s: float, heard: bytes, sign: bytes) -> str:
    """`heard` is the last that came from the port, and `sign` the most telling thing that only MicroPython prints."""
    if sign:
        return (
            f'The board on {port} runs MicroPython, as it printed "{sign.decode().strip()[:120]}", but did not enter '
            f"the raw REPL in {timeout_s:g} s. {_OWN_CODE_ADVICE}"
        )
    # An echo of the knocks is no sign of life, and nothing but plain text may reach the user's terminal.
    if lines := re.findall(rb"[!-~][ -~]{3,}", heard.replace(2 * WAKE_BYTE, b"")):
        return (
            f'The device on {port} printed "{max(lines[-3:], key=len).decode()[:80]}", but no REPL replied in '
            f"{timeout_s:g} s. Check that this is the board's port. If the board has MicroPython, its program ignores "
            f"Ctrl-C: press its reset button while this command waits. If not:\n{INSTALL_ADVICE}"
        )
    return f"No MicroPython replied on {port} in {timeout_s:g} s. {INSTALL_ADVICE}"


def _await_quiet(host: Host, repl: Repl) -> None:
    """Knocks that are still on their way could overflow a UART's buffer, which would lose mpremote's first bytes."""
    wiring = host.wiring
    started_s = heard_s = wiring.now_s()
    while wiring.now_s() < min(heard_s + _QUIET_S, started_s + _STEP_TIMEOUT_S):
        wiring.wait(_KNOCK_S)
        if repl.serial.read(repl.serial.in_waiting):
            heard_s = wiring.now_s()


def _connect(port: str) -> Repl:
    repl = Repl(port, BAUD, timeout=_STEP_TIMEOUT_S)
    repl.serial.write_timeout = 1
    return repl


def _close(repl: Repl | None) -> None:
    """mpremote's own `close` fails on a port that has gone."""
    if repl:
        with suppress(OSError):
            repl.serial.close()
