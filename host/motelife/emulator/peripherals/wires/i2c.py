"""`machine.I2C` and `SoftI2C`. Each transfer is one call of the fake device at its address."""

from collections.abc import Iterable
from operator import index

from motelife.emulator.hardware.devices import Device, board_error
from motelife.emulator.hardware.pinouts import PinId
from motelife.emulator.peripherals.wires.pins import Wires, as_bytes, as_room

_USUAL_HZ = 400_000
_BYTE_BITS = 9  # with its acknowledgement
_START_STOP_BITS = 2
_SCANNED = range(0x08, 0x78)


def open_i2c(
    wires: Wires,
    id: int | None = None,
    *rate: int,
    scl: object = None,
    sda: object = None,
    freq: int | None = None,
    timeout: int = 50_000,
) -> "I2C":
    if len(rate) > wires.is_rp2:
        raise TypeError("extra positional arguments given")
    bus = 0 if id is None and wires.is_rp2 else id
    defaults, name = wires.bus_pins("I2C", wires.pinout.i2c, bus), f"I2C({bus})"
    i2c: I2C = wires.buses.setdefault(name, I2C(wires, name, defaults))
    for at, (role, chosen, low_bit) in enumerate((("SCL", scl, 1), ("SDA", sda, 0))):
        if chosen is None:
            continue
        if not wires.is_rp2:
            raise ValueError("explicit choice of scl/sda is not implemented")
        number = int(wires.pin(chosen).id)
        if (number & 1, number >> 1 & 1) != (low_bit, bus):
            raise ValueError(f"bad {role} pin")
        i2c.pins[at] = number
    i2c.set_up(rate[0] if rate else _USUAL_HZ if freq is None else freq)
    return i2c


def open_soft_i2c(wires: Wires, scl: object, sda: object, *, freq: int = _USUAL_HZ, timeout: int = 50_000) -> "I2C":
    pins = [wires.pin(scl).id, wires.pin(sda).id]
    i2c: I2C = wires.buses.setdefault(("SoftI2C", *pins), I2C(wires, "SoftI2C", pins))
    i2c.set_up(freq)
    return i2c


class I2C:
    def __init__(self, wires: Wires, name: str, pins: list[PinId]) -> None:
        self.pins = pins
        self._wires, self._name, self._cpu, self._devices = wires, name, wires.board.cpu, wires.board.devices
        self._is_soft = name == "SoftI2C"
        self._bit_us = 0.0

    def set_up(self, rate_hz: int) -> None:
        if index(rate_hz) <= 0:
            raise ValueError("freq must be above 0")
        self._bit_us = 1e6 / rate_hz
        for pin in self.pins:
            self._wires.pin(pin).take(self._name)

    def scan(self) -> list[int]:
        self._cpu.spend(len(_SCANNED) * (_BYTE_BITS + _START_STOP_BITS) * self._bit_us)
        if not (found := [address for address in _SCANNED if address in self._devices.i2c]):
            self._devices.note_missing("any I2C address")
        return found

    def readfrom(self, address: int, count: int, stop: bool = True, /) -> bytes:
        """Where the device has no more to say, the bus stays high."""
        device = self._address(address, count)
        return self._devices.read_from(device, count)[:count].ljust(count, b"\xff") if count else b""

    def readfrom_into(self, address: int, into: object, stop: bool = True, /) -> None:
        room = as_room(into)
        room[:] = self.readfrom(address, len(room))

    def writeto(self, address: int, data: object, stop: bool = True, /) -> int:
        sent = as_bytes(data)
        device = self._address(address, len(sent))
        if sent:
            self._devices.call(device.write, sent)
        return len(sent)

    def writevto(self, address: int, pieces: Iterable[object], stop: bool = True, /) -> int:
        return self.writeto(address, b"".join(map(as_bytes, pieces)))

    def readfrom_mem(self, addr: int, memaddr: int, count: int, /, *, addrsize: int = 8) -> bytes:
        self.writeto(addr, _register(memaddr, addrsize))
        return self.readfrom(addr, count)

    def readfrom_mem_into(self, addr: int, memaddr: int, into: object, /, *, addrsize: int = 8) -> None:
        room = as_room(into)
        room[:] = self.readfrom_mem(addr, memaddr, len(room), addrsize=addrsize)

    def writeto_mem(self, addr: int, memaddr: int, data: object, /, *, addrsize: int = 8) -> None:
        self.writeto(addr, _register(memaddr, addrsize) + as_bytes(data))

    def init(self, *_: object, **__: object) -> None:
        if self._is_soft:
            raise NotImplementedError("an emulated SoftI2C has only whole transfers, such as writeto and readfrom")
        raise OSError("I2C operation not supported")

    start = stop = readinto = write = init

    def _address(self, address: int, count: int) -> Device:
        """Takes the time of a transfer of so many bytes."""
        device = self._devices.i2c.get(index(address))
        if index(count) < 0:
            raise ValueError("a count of bytes cannot be negative")
        self._cpu.spend(((1 if device is None else 1 + count) * _BYTE_BITS + _START_STOP_BITS) * self._bit_us)
        if device is None:
            self._devices.note_missing(f"I2C address {address:#04x}")
            # A Pico's controller does not say which byte was refused. The port makes empty writes in software.
            raise board_error("EIO" if self._wires.is_rp2 and count and not self._is_soft else "ENODEV")
        return device


def _register(address: int, bits: int) -> bytes:
    if bits % 8 or not 0 <= bits <= 32:
        raise ValueError("invalid addrsize")
    return (index(address) % (1 << bits)).to_bytes(bits // 8, "big")
