"""`machine.Pin`, and what each pin is used for."""

from collections.abc import Callable
from functools import partial
from typing import Any

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.pinouts import PinId
from motelife.emulator.peripherals.radio_bus import COMMAND_BYTES, build_bus


def as_bytes(data: Any) -> bytes:
    """In MicroPython text is a buffer too."""
    if isinstance(data, str):
        return data.encode()
    try:
        return bytes(memoryview(data))
    except TypeError:
        raise TypeError("object with buffer protocol required") from None


def as_room(into: Any) -> memoryview:
    """The bytes of a buffer that is to be filled."""
    if isinstance(into, str | bytes | list):
        raise TypeError("object with buffer protocol required")
    return memoryview(into).cast("B")


class Wires:
    """From one reset of a board to the next. As on a board, there is one object for each pin and each bus."""

    def __init__(self, board: EmulatedBoard) -> None:
        self.board, self.pinout = board, board.devices.pinout
        self.radio_bus = build_bus(board)
        self.is_rp2 = board.profile.spec.port == "rp2"
        self.peripheral_hz = 0
        self.buses: dict[object, Any] = {}
        wiring = board.chip.wiring
        self.radio_spi_pins = tuple(wiring.spi_pins.values()) or self.pinout.spi[wiring.spi_bus]
        self.radio_pins = {*self.radio_spi_pins, wiring.select, wiring.reset, wiring.irq, *wiring.others.values()}
        self.cuts: set[PinId] = set()  # pins that keep the radio from working
        self.has_other_outputs = False  # any of which may select a sensor
        self.is_shared = False  # the radio's transfers may be cut off, or reach a sensor
        self._pins: dict[PinId, Pin] = {}

    def pin(self, name: Any) -> "Pin":
        if isinstance(name, Pin):
            return name
        if not isinstance(name, int | str) or name not in self.pinout.names:
            rp2_text = f'unknown named pin "{name}"' if isinstance(name, str) else "invalid pin"
            raise ValueError(rp2_text if self.is_rp2 else f"Pin({name}) doesn't exist")
        found = self.pinout.names[name]
        if found not in self._pins:
            self._pins[found] = Pin(self, found)
        return self._pins[found]

    def open_pin(self, name: Any, *arguments: Any, **options: Any) -> "Pin":
        """With only its name, a pin stays as it is."""
        pin = self.pin(name)
        if arguments or options:
            pin.init(*arguments, **options)
        return pin

    def bus_pins(self, kind: str, buses: Any, bus: Any) -> list[Any]:
        if not isinstance(bus, int) or bus not in buses:
            raise ValueError(f"{kind}({bus}) doesn't exist")
        return list(buses[bus])

    def cut_radio(self, pin: PinId, is_cut: bool) -> None:
        if is_cut:
            self.cuts.add(pin)
        else:
            self.cuts.discard(pin)
        self.is_shared = self.has_other_outputs or bool(self.cuts)


class PinsByName:
    """`Pin.board` and `Pin.cpu`."""

    def __init__(self, find: Callable[[str], "Pin"]) -> None:
        self._find = find

    def __getattr__(self, name: str) -> "Pin":
        try:
            return self._find(name)
        except ValueError:
            raise AttributeError(name) from None


class Pin:
    IN = 0
    OUT = 1
    OPEN_DRAIN = 2
    ALT = 3
    ANALOG = 4
    PULL_UP = 1
    PULL_DOWN = 2
    IRQ_FALLING = 4
    IRQ_RISING = 8

    def __init__(self, wires: Wires, found: PinId) -> None:
        board, wiring = wires.board, wires.board.chip.wiring
        self.id = found
        self.is_irq = found == wiring.irq
        self.use = ""  # "an input", "an output", or a peripheral's name
        self._wires, self._cpu, self._bus, self._devices = wires, board.cpu, wires.radio_bus, board.devices
        self._is_radios, self._is_reset = found in wires.radio_pins, found == wiring.reset
        self._first_use = ""
        self._mode, self._level = Pin.IN, 0
        self._pull: int | None = None
        self._is_output = self._selects = False
        self._extra_us = board.profile.spi_extra_us

    def init(self, mode: int | None = None, pull: int | None = None, *, value: object = None, alt: int = -1) -> None:
        if mode is None and not self._wires.is_rp2:
            raise TypeError("'mode' argument required")
        if mode not in (None, Pin.IN, Pin.OUT, Pin.OPEN_DRAIN, Pin.ALT, Pin.ANALOG):
            raise ValueError(f"invalid pin mode: {mode}")
        self._pull = pull
        if mode is None:
            return
        if value is None:
            value = 1 if mode == Pin.OPEN_DRAIN and self._wires.is_rp2 else self._level
        is_output, is_new = mode in (Pin.OUT, Pin.OPEN_DRAIN), not self.use
        self.take("an output" if is_output else "an input" if mode == Pin.IN else "another function")
        self._mode, self._is_output = mode, is_output
        self._selects = is_output and self.id == self._wires.board.chip.wiring.select and self._bus.IS_ADDRESSED
        if self._is_radios and (is_new or bool(value) == bool(self._level)):  # the radio sees no edge
            self._level = +bool(value)
        elif is_output:
            self(+bool(value))

    def take(self, use: str) -> None:
        """The firmware comes first, so any later use of one of the radio's pins cuts the radio off."""
        self._first_use, self.use = self._first_use or use, use
        self._is_output = self._selects = False
        if self._is_radios:
            self._wires.cut_radio(self.id, use != self._first_use)
            if use != self._first_use:
                self._devices.note_clash(f"took pin {self.id} for {use}, though the radio needs it")
        elif use == "an output":
            self._wires.has_other_outputs = self._wires.is_shared = True
        else:
            self._devices.drive(self.id, None)

    def __call__(self, level: int | None = None) -> int | None:
        if level is None:
            now_us = self._cpu.peek_us()
            if self.is_irq:
                return +self._cpu.irq_high
            sensed = self._bus.sense(self.id, now_us)
            self._cpu.acted = True  # no interrupt tells of its changes, so a loop that watches it is not one to skip
            return self._sense() if sensed is None else sensed
        if self._selects:  # its moment does not matter, so the next transfer can charge the code
            if level:
                self._bus.missing = None
            elif self._level:
                self._bus.missing = COMMAND_BYTES
                if self._extra_us:
                    self._cpu.now_us += self._extra_us
            self._level = level
            return None
        self._cpu.spend(0)
        has_changed, self._level = bool(level) != bool(self._level), level
        if self._is_output and not self._is_radios:
            self._devices.drive(self.id, +bool(level))
        elif self._is_output and has_changed:
            if self._is_reset:
                self._wires.cut_radio(self.id, not level)
            self._bus.drive(self.id, level)
        return None

    value = __call__

    def on(self) -> None:
        self(1)

    def off(self) -> None:
        self(0)

    high, low = on, off

    def toggle(self) -> None:
        if not self._wires.is_rp2:
            raise NotImplementedError("MicroPython 1.25 has no Pin.toggle on a Nucleo; use pin(not pin())")
        self(not self._level)

    def irq(
        self,
        handler: Callable[["Pin"], object] | None = None,
        trigger: int = IRQ_RISING | IRQ_FALLING,
        hard: bool = False,
    ) -> None:
        """Only the radio's pin has a hard handler. Any other runs as a soft one."""
        if handler is not None and not callable(handler):
            raise ValueError("handler must be None or callable")
        if handler and self.is_irq and (trigger != Pin.IRQ_RISING or not hard):
            raise NotImplementedError("the emulated radio's pin takes only a hard handler, on a rising edge")
        self._cpu.spend(0)
        if self.is_irq:
            self._cpu.irq_handler = partial(handler, self) if handler else None
        else:
            self._devices.listen(self.id, partial(self._handler_for, handler, trigger) if handler else None)

    def _handler_for(
        self, handler: Callable[["Pin"], object], trigger: int, before: int | None, level: int
    ) -> Callable[[], object] | None:
        has_moved = level != (self._pull == Pin.PULL_UP if before is None else before)
        is_wanted = trigger & (Pin.IRQ_RISING if level else Pin.IRQ_FALLING)
        return partial(self._wires.board.run_handler, handler, self) if has_moved and is_wanted else None

    def _sense(self) -> int:
        if self._is_output and not (self._mode == Pin.OPEN_DRAIN and self._level):
            return +bool(self._level)
        self._cpu.catch_up()
        if (level := self._devices.input_level(self.id)) is not None:
            return level
        if self._pull not in (Pin.PULL_UP, Pin.PULL_DOWN) and not self._is_output:
            self._devices.note_missing(f"pin {self.id}")
        return +(self._pull == Pin.PULL_UP or self._is_output)  # an open drain is taken to have its resistor
