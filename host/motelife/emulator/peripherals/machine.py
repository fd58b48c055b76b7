"""The `machine` module: pins and SPI wired to the radio as docs/hardware.md says, the watchdog, and sleep."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Mapping
from functools import partial
from typing import Any

from motelife.emulator.hardware.board import EmulatedBoard, Reset
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.idle import Idler
from motelife.emulator.peripherals.radio_bus import COMMAND_BYTES, Buffer, build_bus


class Machine(ABC):
    """What all boards share. A subclass gives its port's ways."""

    PWRON_RESET = 1
    WDT_RESET = 3

    PLATFORM: str  # sys.platform
    NAME: str  # sys.implementation._machine
    ROOT: str  # of its files
    FLASH_BYTES: int  # for its files
    PIN_NAMES: Container[int | str]
    LONGEST_WATCHDOG_MS: int
    WATCHDOG_SHARE: float  # of its timeout, after which it fires
    RESET_CAUSES: Mapping[Reset, int]

    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        self.board = board
        self.bus = build_bus(board)
        self.peripheral_hz = 0
        self.idle = Idler(board, time).idle
        self.Pin, self.SPI, self.WDT = Bound(Pin, self), Bound(SPI, self), Bound(WDT, self)

    def own_modules(self) -> dict[str, object]:
        """Those that only this port has."""
        return {}

    @abstractmethod
    def lightsleep(self, duration_ms: int) -> None: ...

    def reset_cause(self) -> int:
        return self.RESET_CAUSES[self.board.last_reset]

    def reset(self) -> None:
        self.board.reset()


class Bound:
    """A peripheral's class as a program sees it: its constants, and a constructor that knows the board."""

    def __init__(self, peripheral: type, owner: object) -> None:
        self._peripheral, self._owner = peripheral, owner

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._peripheral(self._owner, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peripheral, name)


class Pin:
    IN = 0
    OUT = 1
    PULL_UP = 1
    PULL_DOWN = 2
    IRQ_FALLING = 4
    IRQ_RISING = 8

    def __init__(
        self, machine: Machine, name: int | str, mode: int = IN, pull: int | None = None, value: int = 0
    ) -> None:
        if name not in machine.PIN_NAMES:
            raise ValueError(f"Pin({name}) doesn't exist")
        self.name = name
        self._cpu, self._bus, wiring = machine.board.cpu, machine.bus, machine.board.chip.wiring
        self.is_irq = name == wiring.irq
        self._is_output = mode == Pin.OUT
        self._selects = self._is_output and name == wiring.select and self._bus.IS_ADDRESSED
        self._level = value
        self._extra_us = machine.board.profile.spi_extra_us

    def __call__(self, level: int | None = None) -> int | None:
        if level is None:
            now_us = self._cpu.peek_us()
            if self.is_irq:
                return +self._cpu.irq_high
            if (sensed := self._bus.sense(self.name, now_us)) is None:
                return self._level
            self._cpu.acted = True  # no interrupt tells of its changes, so a loop that watches it is not one to skip
            return sensed
        if self._selects:  # its moment does not matter, so the next transfer can charge the code
            if level:
                self._bus.missing = None
            elif self._level:
                self._bus.missing = COMMAND_BYTES
                if self._extra_us:
                    self._cpu.now_us += self._extra_us
        else:
            self._cpu.spend(0)
            if self._is_output and bool(level) != bool(self._level):
                self._bus.drive(self.name, level)
        self._level = level
        return None

    value = __call__

    def on(self) -> None:
        self(1)

    def off(self) -> None:
        self(0)

    def irq(
        self, handler: Callable[["Pin"], object] | None = None, trigger: int = IRQ_RISING, hard: bool = False
    ) -> None:
        """Only the radio's interrupt pin has a handler that runs."""
        if handler and (trigger != Pin.IRQ_RISING or not hard):
            raise NotImplementedError("an emulated board has only hard interrupts, on a rising edge")
        self._cpu.spend(0)
        if self.is_irq:
            self._cpu.irq_handler = partial(handler, self) if handler else None


class SPI:
    def __init__(
        self, machine: Machine, bus: int, baudrate: int, polarity: int = 0, phase: int = 0, **pins: Pin
    ) -> None:
        self._machine, self._cpu, self._bus = machine, machine.board.cpu, machine.bus
        self._byte_us = machine.board.profile.spi_byte_us
        chip, names = machine.board.chip, {role: pin.name for role, pin in pins.items()}
        is_wired = (bus, names, polarity, phase) == (chip.wiring.spi_bus, chip.wiring.spi_pins, 0, 0)
        self._radio_max_hz = chip.MAX_SPI_HZ if is_wired else 0
        self.init(baudrate)

    def init(self, baudrate: int) -> None:
        """It divides the peripheral clock as that is now."""
        divisor = -(-self._machine.peripheral_hz // baudrate)
        self._heard_up_to_hz = self._radio_max_hz * divisor

    def readinto(self, into: bytearray | memoryview, write: int = 0) -> None:
        length = len(into)
        received = self._transfer(bytes((write,)) * length if write else bytes(length), length)
        into[:] = received if len(received) == length else received.rjust(length, b"\0")

    def write_readinto(self, data: Buffer, into: bytearray | memoryview) -> None:
        if len(data) != len(into):
            raise ValueError("buffers must be the same length")
        into[:] = self._transfer(data, len(data)).rjust(len(into), b"\0")

    def write(self, data: Buffer) -> None:
        cpu = self._cpu
        length = len(data)
        cpu.now_us += self._byte_us * length
        if self._machine.peripheral_hz > self._heard_up_to_hz:
            cpu.catch_up()
        elif length == COMMAND_BYTES and self._bus.missing == COMMAND_BYTES:
            # The radio does nothing yet, so the moment does not matter.
            self._bus.command, self._bus.missing = data[0] << 8 | data[1], 0
        else:
            cpu.catch_up()
            self._bus.transfer(data, length)

    def _transfer(self, data: Buffer, length: int) -> bytes | bytearray:
        cpu = self._cpu
        cpu.now_us += self._byte_us * length
        cpu.catch_up()
        return self._bus.transfer(data, length) if self._machine.peripheral_hz <= self._heard_up_to_hz else b""


class WDT:
    def __init__(self, machine: Machine, id: int = 0, timeout: int = 5000) -> None:
        if timeout > machine.LONGEST_WATCHDOG_MS:
            raise ValueError("WDT timeout too long")
        self._cpu = machine.board.cpu
        self._period_us = 1000 * timeout * machine.WATCHDOG_SHARE
        self.feed()
        self._cpu.look_ahead()

    def feed(self) -> None:
        cpu = self._cpu
        cpu.bite_us = cpu.peek_us() + self._period_us
        cpu.acted = True
