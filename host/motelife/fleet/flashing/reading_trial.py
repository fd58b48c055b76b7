"""Calls the user's reading function on the board, and notes what it returned and how long it took."""

from dataclasses import dataclass, replace

from mpremote.transport import TransportError

from motelife.fleet.flashing.reading_fit import Observed, takes_as_planned, too_long_for
from motelife.fleet.flashing.repl import BoardCodeError, Repl
from motelife.fleet.serial.port import Host
from motelife.model.radios.radio import RealRadio

_REST_S = 2.0  # some sensors fail, or repeat their last value at once, if they are asked again sooner
_CALL = """
import time
started = time.ticks_us()
value = reading.read()
took_us = time.ticks_diff(time.ticks_us(), started)
"""


@dataclass(frozen=True)
class Tried:
    shown: str | None = None  # what it returned: "None", or the bytes in hex
    fault: str | None = None
    observed: Observed | None = None


def try_reading(host: Host, repl: Repl, radio: RealRadio, sample_ms: float | None) -> Tried:
    """A first call may set the sensor up. So if its time is not the planned `sample_ms`, a second call is timed."""
    first = _call(repl, radio)
    if sample_ms is None or first.observed is None or takes_as_planned(first.observed.duration_ms, sample_ms):
        return first
    rested_s = host.wiring.now_s() + _REST_S
    while (left_s := rested_s - host.wiring.now_s()) > 0:
        host.wiring.wait(left_s)
    second = _call(repl, radio).observed
    if second is None or (second.size_bytes is None and first.observed.size_bytes is not None):
        return first
    sizes = [size for size in (first.observed.size_bytes, second.size_bytes) if size is not None]
    return replace(first, observed=replace(second, size_bytes=max(sizes, default=None)))


def _call(repl: Repl, radio: RealRadio) -> Tried:
    try:
        repl.exec("import reading")
        repl.exec(_CALL)
    except BoardCodeError as error:
        return Tried(fault=str(error))
    except (TransportError, OSError):
        repl.serial.write(b"\x03")  # which stops it, or else raises because the port has gone
        return Tried(fault="It did not return, or it reset the board.")
    kind, took_us = repl.value_of("(type(value).__name__, took_us)")
    if kind == "NoneType":
        return Tried("None", observed=Observed(None, took_us / 1000))
    if kind not in ("bytes", "bytearray"):
        return Tried(fault=f"It returned {kind}, but must return bytes or None.")
    size_bytes = repl.value_of("len(value)")
    if too_long := too_long_for(radio, size_bytes):
        return Tried(fault=f"It returned {too_long}.")
    return Tried(repl.value_of("bytes(value)").hex(), observed=Observed(size_bytes, took_us / 1000))
