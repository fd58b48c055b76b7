"""The `machine` module: the pins and buses of wires/, the watchdog, and sleep."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from motelife.emulator.hardware.board import EmulatedBoard, Reset
from motelife.emulator.hardware.pinouts import PinId
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.idle import Idler
from motelife.emulator.peripherals.wires.i2c import I2C, open_i2c, open_soft_i2c
from motelife.emulator.peripherals.wires.pins import Pin, PinsByName, Wires
from motelife.emulator.peripherals.wires.spi import SPI, open_soft_spi, open_spi
from motelife.emulator.peripherals.wires.uart import UART, open_uart

REFUSED = ("Timer", "PWM", "I2S", "Signal", "RTC", "bitstream", "bootloader", "deepsleep", "dht_readinto", "soft_reset")


class Machine(ABC):
    """What all boards share. A subclass gives its port's ways."""

    PWRON_RESET = 1
    WDT_RESET = 3

    PLATFORM: str  # sys.platform
    NAME: str  # sys.implementation._machine
    ROOT: str  # of its files
    FLASH_BYTES: int  # for its files
    CLOCK_HZ: int
    ID_BYTES: int
    LONGEST_WATCHDOG_MS: int
    WATCHDOG_SHARE: float  # of its timeout, after which it fires
    RESET_CAUSES: Mapping[Reset, int]

    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        self.board, self.time = board, time
        board.devices.release()
        self.wires = wires = Wires(board)
        self.idle = Idler(board, time).idle
        self.Pin, self.WDT = Bound(Pin, wires, Wires.open_pin), Bound(WDT, self)
        self.SPI, self.SoftSPI = Bound(SPI, wires, open_spi), Bound(SPI, wires, open_soft_spi)
        self.I2C, self.SoftI2C = Bound(I2C, wires, open_i2c), Bound(I2C, wires, open_soft_i2c)
        self.UART = Bound(UART, wires, open_uart)
        by_cpu_name = PinsByName(wires.pin if wires.is_rp2 else lambda name: wires.pin(f"P{name}"))
        vars(self.Pin).update(board=PinsByName(wires.pin), cpu=by_cpu_name)
        for name in REFUSED:
            setattr(self, name, Refused(f"machine.{name}"))

    def own_modules(self) -> dict[str, object]:
        """Those that only this port has."""
        return {}

    @abstractmethod
    def lightsleep(self, duration_ms: int) -> None: ...

    def reset_cause(self) -> int:
        return self.RESET_CAUSES[self.board.last_reset]

    def reset(self) -> None:
        self.board.reset()

    def freq(self, *rates_hz: int) -> object:
        if rates_hz:
            raise NotImplementedError("an emulated board keeps its clock's rate")
        return self.CLOCK_HZ if self.wires.is_rp2 else (self.CLOCK_HZ,) * 4

    def unique_id(self) -> bytes:
        return hashlib.sha256(self.board.name.encode()).digest()[: self.ID_BYTES]

    def disable_irq(self) -> int:
        """Drivers do this to keep their timing, which nothing disturbs here while the radio sleeps."""
        return 0

    def enable_irq(self, state: int = 0) -> None:
        self.board.cpu.spend(0)

    def time_pulse_us(self, pin: Pin, level: int, timeout_us: int = 1_000_000) -> int:
        """-2 if the pulse does not start in time, and -1 if it does not end."""
        cpu, pin = self.board.cpu, self.wires.pin(pin)
        for awaited, on_timeout in ((bool(level), -2), (not level, -1)):
            from_us = cpu.catch_up()
            while pin() != awaited:
                if cpu.now_us >= from_us + timeout_us:
                    return on_timeout
                cpu.spend(max(1.0, min(from_us + timeout_us, self.board.devices.next_change_us(pin.id)) - cpu.now_us))
        return round(cpu.now_us - from_us)


class Bound:
    """A peripheral's class as a program sees it: its constants, and a constructor that knows the board."""

    def __init__(self, peripheral: type, owner: object, make: Callable[..., object] | None = None) -> None:
        self._peripheral, self._owner, self._make = peripheral, owner, make or peripheral

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._make(self._owner, *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._peripheral, name)

    def __mro_entries__(self, bases: object) -> NoReturn:
        raise NotImplementedError(f"on a board a class can extend {self._peripheral.__name__}, but not in the emulator")

    def __instancecheck__(self, instance: object) -> bool:
        return isinstance(instance, self._peripheral)


class Refused:
    """What a board has and the emulator lacks. Drivers often import more than they use, so only a call fails."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, *_: object, **__: object) -> None:
        raise NotImplementedError(f"a board has {self._name}, but the emulator does not")

    def __getattr__(self, name: str) -> int:
        """Any constant, so that a call gets as far as the refusal."""
        if not name.isupper():
            raise AttributeError(name)
        return 0


def convert(board: EmulatedBoard, pin: PinId) -> int | None:
    """`read_u16` for the volts that a test has set at a pin, if it has."""
    board.cpu.spend(0)
    if (volts := board.devices.volts_at(pin)) is None:
        board.devices.note_missing(f"ADC pin {pin}")
        return None
    return scaled(volts)


def scaled(volts: float) -> int:
    """Twelve bits against 3.3 V, stretched to sixteen."""
    steps = max(0, min(4095, round(volts / 3.3 * 4096)))
    return steps << 4 | steps >> 8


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
