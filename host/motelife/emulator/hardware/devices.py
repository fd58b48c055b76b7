"""What a test has wired to a board: its fake devices, and the levels on its pins. They outlast the board's resets."""

import errno
import math
from bisect import insort
from collections import deque
from collections.abc import Callable
from typing import NoReturn, Protocol, TypeVar

from motelife.emulator.hardware.pinouts import PINOUTS, PinId
from motelife.emulator.hardware.processor import Processor
from motelife.emulator.hardware.timeline import Timeline
from motelife.errors import InputError

T = TypeVar("T")

# MicroPython's numbers, which are not every host's.
ERRNO = {"EPERM": 1, "ENOENT": 2, "EIO": 5, "EBADF": 9, "EAGAIN": 11, "ENOMEM": 12, "EACCES": 13, "EEXIST": 17}
ERRNO |= {"ENODEV": 19, "EISDIR": 21, "EINVAL": 22, "ENOBUFS": 105, "ETIMEDOUT": 110}

_MOST_WAITING_HANDLERS = 8  # MicroPython's queue
_MOST_NOTES = 8


class Device(Protocol):
    """A fake. An OSError from it is an error on the bus, and any other exception stops the run."""

    def write(self, data: bytes, /) -> object: ...

    def read(self, count: int, /) -> bytes: ...


def board_error(name: str) -> OSError:
    return OSError(ERRNO[name], name)


class Devices:
    def __init__(self, model: str, timeline: Timeline, cpu: Processor) -> None:
        self.pinout = PINOUTS[model]
        self.i2c: dict[int, Device] = {}  # by address
        self.spi: dict[PinId, Device] = {}  # by select pin
        self.uart: dict[int, Device] = {}  # by bus
        self.missing: list[str] = []  # where the program has looked for a device or a level, and found none
        self.clashes: list[str] = []  # what the program has done to the radio's lines, or to a bus of its own
        self.last_missing: str | None = None
        self._model, self._timeline, self._cpu = model, timeline, cpu
        self._volts: dict[PinId, float | Callable[[], float]] = {}
        self._inputs: dict[PinId, int] = {}
        self._changes: list[tuple[float, PinId, int]] = []  # of inputs, still to come, in order of time
        self._outputs: dict[PinId, int] = {}
        self._watchers: dict[PinId, Callable[[int], object]] = {}
        self._listeners: dict[PinId, Callable[[int | None, int], Callable[[], object] | None]] = {}
        self._waiting: deque[Callable[[], object]] = deque()
        self._in_handler = False
        cpu.on_pin = self._run_handlers

    # For a test

    def attach_i2c(self, address: int, device: Device | None) -> None:
        """On whichever bus the driver opens. As with each `attach`, None takes the device away."""
        if not (isinstance(address, int) and 0 <= address < 128):
            raise InputError(f"An I2C address is a number from 0 to 0x7f, not {address!r}.")
        _attach(self.i2c, address, device)

    def attach_spi(self, select_pin: int | str, device: Device | None) -> None:
        """It takes part while that pin is low. If it has `deselect()`, that is called when the pin rises."""
        _attach(self.spi, self._find(select_pin), device)

    def attach_uart(self, bus: int, device: Device | None) -> None:
        """Its `read` returns what it has to send, which may be nothing."""
        if bus not in self.pinout.uart:
            free = ", ".join(map(str, self.pinout.uart))
            raise InputError(f"A {self._model} has no UART {bus!r} for a sensor. Choose from {free}.")
        _attach(self.uart, bus, device)

    def set_adc(self, pin: int | str, volts: float | Callable[[], float]) -> None:
        if (found := self._find(pin)) not in self.pinout.adc.values():
            analogue = ", ".join(map(str, self.pinout.adc.values()))
            raise InputError(f"Pin {pin} of a {self._model} has no ADC. These have: {analogue}.")
        self._volts[found] = volts if callable(volts) else _checked_volts(volts)

    def set_pin(self, pin: int | str, level: int, after_ms: float = 0) -> None:
        """Drives an input from then on."""
        if level not in (0, 1) or not 0 <= after_ms < math.inf:
            raise InputError(f"A pin takes the level 0 or 1 after 0 ms or more, not {level!r} after {after_ms!r}.")
        change = self._now_us() + 1000 * after_ms, self._find(pin), int(level)
        insort(self._changes, change, key=lambda each: each[0])
        self._apply_changes()

    def watch_pin(self, pin: int | str, on_change: Callable[[int], object]) -> None:
        """It gets each new level that the board drives there."""
        self._watchers[self._find(pin)] = on_change

    def pin_level(self, pin: int | str) -> int | None:
        """What the board drives there, or None."""
        return self._outputs.get(self._find(pin))

    # For the peripherals

    def call(self, fake: Callable[..., T], *arguments: object) -> T:
        """Firmware catches whatever a driver raises, so a fake's own failure goes to the test by the timeline."""
        try:
            return fake(*arguments)
        except OSError as error:
            raise _as_on_board(error) from None
        except BaseException as error:  # such as `pytest.fail` raises
            self._timeline.at(self._timeline.now_us, _raise, error)
        self._cpu.rejoin()
        raise board_error("EIO")

    def read_from(self, device: Device, count: int) -> bytes:
        return self.call(_read, device, count)

    def volts_at(self, pin: PinId) -> float | None:
        volts = self._volts.get(pin)
        return self.call(lambda: _checked_volts(volts())) if callable(volts) else volts

    def input_level(self, pin: PinId) -> int | None:
        if self._changes:
            self._apply_changes()
        return self._inputs.get(pin)

    def next_change_us(self, pin: PinId) -> float:
        return next((at_us for at_us, changed, _ in self._changes if changed == pin), math.inf)

    def drive(self, pin: PinId, level: int | None) -> None:
        """None lets the pin go."""
        before = self._outputs.pop(pin, None)
        if level is None:
            return
        self._outputs[pin] = level
        if level != before and pin in self._watchers:
            self.call(self._watchers[pin], level)
        if level and before == 0 and (deselect := getattr(self.spi.get(pin), "deselect", None)):
            self.call(deselect)

    def selected(self) -> list[PinId]:
        return [pin for pin in self.spi if self._outputs.get(pin) == 0]

    def listen(self, pin: PinId, listener: Callable[[int | None, int], Callable[[], object] | None] | None) -> None:
        """`listener` gets an input's old level and its new one, and returns the handler to run, if any."""
        self._apply_changes()
        self._listeners.pop(pin, None)
        if listener:
            self._listeners[pin] = listener
        self._apply_changes()

    def note_missing(self, place: str) -> None:
        self.last_missing = place
        _note(self.missing, place)

    def note_clash(self, what: str) -> None:
        _note(self.clashes, what)

    def release(self) -> None:
        """A board that restarts lets its pins go, and forgets its handlers."""
        self._outputs.clear()
        self._listeners.clear()
        self._waiting.clear()
        self._in_handler = False
        self._cpu.expect_pin(math.inf)

    def _now_us(self) -> float:
        return max(self._cpu.now_us, self._timeline.now_us)

    def _find(self, pin: int | str) -> PinId:
        if pin not in self.pinout.names:
            example = next(iter(self.pinout.adc.values()))
            raise InputError(f"A {self._model} has no pin {pin!r}. Name it as `machine.Pin` does, such as {example!r}.")
        return self.pinout.names[pin]

    def _apply_changes(self) -> None:
        """Those that are due. Then it tells the processor when the next handler may be."""
        now_us, changes, listeners = self._now_us(), self._changes, self._listeners
        while changes and changes[0][0] <= now_us:
            _, pin, level = changes.pop(0)
            handler = listeners[pin](self._inputs.get(pin), level) if pin in listeners else None
            if handler and len(self._waiting) < _MOST_WAITING_HANDLERS:
                self._waiting.append(handler)
            self._inputs[pin] = level
        next_us = next((at_us for at_us, pin, _ in changes if pin in listeners), math.inf)
        self._cpu.expect_pin(now_us if self._waiting and not self._in_handler else next_us)

    def _run_handlers(self) -> None:
        """One at a time, as MicroPython's scheduler does."""
        is_nested, self._in_handler = self._in_handler, True
        try:
            self._apply_changes()
            while self._waiting and not is_nested:
                self._waiting.popleft()()
        finally:
            self._in_handler = is_nested


def _attach(devices: dict[T, Device], place: T, device: Device | None) -> None:
    if device is None:
        devices.pop(place, None)
    elif isinstance(device, type) or not all(callable(getattr(device, name, None)) for name in ("write", "read")):
        raise InputError(f"A fake device is an object with write(data) and read(count), which {device!r} is not.")
    else:
        devices[place] = device


def _read(device: Device, count: int) -> bytes:
    data: object = device.read(count)
    if not isinstance(data, bytes | bytearray | memoryview):
        raise TypeError(f"{type(device).__name__}.read({count}) must return bytes, not {type(data).__name__}.")
    return bytes(data)


def _checked_volts(volts: object) -> float:
    if not (isinstance(volts, int | float) and math.isfinite(volts)):
        raise InputError(f"An ADC's input is a number of volts, not {volts!r}.")
    return volts


def _as_on_board(error: OSError) -> OSError:
    number = error.args[0] if error.args and isinstance(error.args[0], int) else 0
    name = "ETIMEDOUT" if isinstance(error, TimeoutError) else errno.errorcode.get(number, "")
    return board_error(name if name in ERRNO else "EIO")


def _note(notes: list[str], note: str) -> None:
    if note not in notes and len(notes) < _MOST_NOTES:
        notes.append(note)


def _raise(error: BaseException) -> NoReturn:
    raise error
