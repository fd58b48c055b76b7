"""The `machine` module: pins and SPI wired to the radio as docs/hardware.md says, the watchdog, and sleep."""

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_RADIO_MAX_HZ = 8_000_000  # for a burst without gaps


class Machine:
    """What both boards share. A subclass gives the wiring and its port's ways."""

    PWRON_RESET = 1
    WDT_RESET = 3

    SELN: object
    RSTN: object
    IRQ: object
    LONGEST_WATCHDOG_MS: int

    def __init__(self, link: Link, reset_cause: int) -> None:
        self.link = link
        self.transaction: bytes | None = None  # what has been written since SELN fell
        self._reset_cause = reset_cause
        self.Pin = _bound(Pin, self)
        self.SPI = _bound(SPI, self)
        self.WDT = _bound(WDT, self)

    def reset_cause(self) -> int:
        return self._reset_cause

    def reset(self) -> None:
        self.link.ask(wire.HARD_RESET)

    def lightsleep(self, duration_ms: int) -> None:
        """It needs a duration: without one, a Pico stops its crystal."""
        self.link.wait(wire.SLEEP, duration_ms)

    def battery_mv(self) -> int:
        return int(self.link.ask(wire.READ_BATTERY))

    def reaches_radio(self, bus: int, pins: "dict[str, Any]") -> bool:
        raise NotImplementedError

    def peripheral_hz(self) -> int:
        raise NotImplementedError


def _bound(peripheral: type, machine: Machine) -> type:
    return type(peripheral.__name__, (peripheral,), {"machine": machine})


class Pin:
    IN = 0
    OUT = 1
    PULL_UP = 1
    PULL_DOWN = 2

    machine: Machine

    def __init__(self, name: object, mode: int = IN, pull: "int | None" = None, value: int = 0) -> None:
        self.name = name
        self._drives = mode == Pin.OUT
        self._level = value

    def __call__(self, level: "int | None" = None) -> "int | None":
        machine = self.machine
        if level is None:
            if self.name != machine.IRQ:
                return self._level
            machine.link.poll(wire.RADIO)
            return machine.link.attention & wire.RADIO
        if self._drives and self.name == machine.SELN:
            if level and machine.transaction:
                machine.link.post(wire.SPI_WRITE, 0, machine.transaction)
            machine.transaction = None if level else b""
        elif self._drives and self.name == machine.RSTN and level and not self._level:
            machine.link.post(wire.RESET_RADIO)
        self._level = level
        return None

    value = __call__


class SPI:
    machine: Machine

    def __init__(self, bus: int, baudrate: int, polarity: int = 0, phase: int = 0, **pins: Pin) -> None:
        self._is_understood = self.machine.reaches_radio(bus, pins) and (polarity, phase) == (0, 0)
        self.init(baudrate)

    def init(self, baudrate: int) -> None:
        self._divisor = -(-self.machine.peripheral_hz() // baudrate)

    def write(self, data: bytes) -> None:
        if self._is_heard():
            self.machine.transaction += data  # type: ignore[operator]

    def readinto(self, into: bytearray) -> None:
        machine = self.machine
        if self._is_heard():
            into[:] = machine.link.ask(wire.SPI_READ, len(into), machine.transaction or b"")
            machine.transaction = None
        else:
            into[:] = bytes(len(into))

    def _is_heard(self) -> bool:
        machine = self.machine
        is_slow_enough = machine.peripheral_hz() <= _RADIO_MAX_HZ * self._divisor
        return self._is_understood and is_slow_enough and machine.transaction is not None


class WDT:
    machine: Machine

    def __init__(self, timeout: int) -> None:
        if timeout > self.machine.LONGEST_WATCHDOG_MS:
            raise ValueError("WDT timeout too long")
        self.machine.link.report_heap(wire.HEAP_IMPORTED)  # the firmware starts it straight after its imports
        self.feed()

    def feed(self) -> None:
        self.machine.link.post(wire.FEED_WATCHDOG)
