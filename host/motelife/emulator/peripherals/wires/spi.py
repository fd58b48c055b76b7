"""`machine.SPI` and `SoftSPI`. Setting up the radio's bus anew changes it for the firmware too."""

from operator import index

from motelife.emulator.hardware.pinouts import PinId
from motelife.emulator.peripherals.radio_bus import COMMAND_BYTES, Buffer
from motelife.emulator.peripherals.wires.pins import Wires, as_bytes, as_room

_PROFILES_HZ = 4_000_000  # `spi_byte_us` holds from this rate up
_RP2_ROLES = {"SCK": 2, "MOSI": 3, "MISO": 0}  # the lowest two bits of a pin that can have each


def open_spi(
    wires: Wires,
    id: int | None = None,
    baudrate: int | None = None,
    *,
    polarity: int = 0,
    phase: int = 0,
    bits: int = 8,
    firstbit: int = 0,
    sck: object = None,
    mosi: object = None,
    miso: object = None,
) -> "SPI":
    bus = 0 if id is None and wires.is_rp2 else id
    defaults = wires.bus_pins("SPI", wires.pinout.spi, bus)
    name, chosen = f"SPI({bus})", (sck, mosi, miso)
    is_new = name not in wires.buses
    spi: SPI = SPI(wires, name, defaults) if is_new else wires.buses[name]
    for at, (role, low_bits) in enumerate(_RP2_ROLES.items()):
        if chosen[at] is None:
            continue
        if not wires.is_rp2:
            raise ValueError("explicit choice of sck/mosi/miso is not implemented")
        number = int(wires.pin(chosen[at]).id)
        if (number & 3, number >> 3 & 1) != (low_bits, bus):
            raise ValueError(f"bad {role} pin")
        spi.pins[at] = number
    wires.buses[name] = spi
    is_bare = (baudrate, polarity, phase, *chosen) == (None, 0, 0, None, None, None)
    if is_new or not (is_bare and wires.is_rp2):
        for pin in spi.pins:
            wires.pin(pin).take(name)
        usual_hz = 1_000_000 if wires.is_rp2 else 500_000
        spi.init(baudrate=baudrate or usual_hz, polarity=polarity, phase=phase, bits=bits, firstbit=firstbit)
    return spi


def open_soft_spi(
    wires: Wires, baudrate: int = 500_000, *, sck: object = None, mosi: object = None, miso: object = None, **mode: int
) -> "SPI":
    if sck is None or mosi is None or miso is None:
        raise ValueError("must specify all of sck/mosi/miso")
    pins = [wires.pin(each).id for each in (sck, mosi, miso)]
    spi: SPI = wires.buses.setdefault(("SoftSPI", *pins), SPI(wires, "SoftSPI", pins))
    for pin in pins:
        wires.pin(pin).take("SoftSPI")
    spi.init(baudrate=baudrate, **mode)
    return spi


class SPI:
    MSB = 0
    LSB = 1

    def __init__(self, wires: Wires, name: str, pins: list[PinId]) -> None:
        board = wires.board
        self.pins = pins
        self._wires, self._name, self._cpu, self._bus = wires, name, board.cpu, wires.radio_bus
        self._devices = board.devices
        self._is_radios = name == f"SPI({board.chip.wiring.spi_bus})"
        self._byte_us = board.profile.spi_byte_us
        self._mode = {"polarity": 0, "phase": 0, "firstbit": 0}
        self._divisor = 1
        self._heard_up_to_hz = 0  # by the radio; of the peripheral clock
        self._sharing: set[PinId] = set()  # the select pins of sensors on the radio's bus

    def init(
        self, *, baudrate: int = -1, polarity: int = -1, phase: int = -1, bits: int = -1, firstbit: int = -1
    ) -> None:
        """It divides the peripheral clock as that is now."""
        wires = self._wires
        if bits not in (-1, 8):
            raise NotImplementedError("an emulated SPI bus takes only words of 8 bits")
        if firstbit == SPI.LSB and wires.is_rp2 and self._name != "SoftSPI":
            raise NotImplementedError("LSB")  # as a real Pico does
        if index(baudrate) > 0:
            self._divisor = -(-wires.peripheral_hz // baudrate)
            self._byte_us = wires.board.profile.spi_byte_us + max(0.0, 8e6 / baudrate - 8e6 / _PROFILES_HZ)
        if polarity >= 0 or phase >= 0 or firstbit >= 0:
            given = {"polarity": polarity, "phase": phase, "firstbit": firstbit}
            self._mode |= {key: value for key, value in given.items() if value >= 0}
        is_wired = self._is_radios and all(wires.pin(pin).use for pin in wires.radio_spi_pins)
        is_heard = is_wired and not any(self._mode.values())
        self._heard_up_to_hz = wires.board.chip.MAX_SPI_HZ * self._divisor if is_heard else 0
        if self._is_radios and wires.board.runs_user_code:
            self._devices.note_clash(f"set up {self._name} anew, which is the radio's bus")

    def deinit(self) -> None:
        """A Pico's does nothing."""
        if self._is_radios and not self._wires.is_rp2:
            self._heard_up_to_hz = 0
            self._devices.note_clash(f"switched {self._name} off, which is the radio's bus")

    def read(self, length: int, write: int = 0) -> bytes:
        return bytes(self._transfer(bytes((write & 255,)) * length, False, True)).rjust(length, b"\0")

    def readinto(self, into: bytearray | memoryview, write: int = 0) -> None:
        if type(into) is not bytearray:
            into = as_room(into)
        length = len(into)
        received = self._transfer(bytes((write & 255,)) * length if write else bytes(length), False, True)
        into[:] = received if len(received) == length else received.rjust(length, b"\0")

    def write_readinto(self, data: Buffer, into: bytearray | memoryview) -> None:
        data, into = as_bytes(data), as_room(into)
        if len(data) != len(into):
            raise ValueError("buffers must be the same length")
        into[:] = self._transfer(data, True, True).rjust(len(into), b"\0")

    def write(self, data: Buffer) -> None:
        wires = self._wires
        if wires.is_shared or wires.peripheral_hz > self._heard_up_to_hz:
            self._transfer(as_bytes(data), True, False)
            return
        cpu = self._cpu
        length = len(data)
        cpu.now_us += self._byte_us * length
        if length == COMMAND_BYTES and self._bus.missing == COMMAND_BYTES:
            # The radio does nothing yet, so the moment does not matter.
            self._bus.command, self._bus.missing = data[0] << 8 | data[1], 0
        else:
            cpu.catch_up()
            self._bus.transfer(data, length)

    def _transfer(self, data: bytes, writes: bool, reads: bool) -> bytes | bytearray:
        """Returns the last of the bytes that came in. The others were zeros."""
        cpu, wires = self._cpu, self._wires
        cpu.now_us += self._byte_us * len(data)
        cpu.catch_up()
        is_heard = wires.peripheral_hz <= self._heard_up_to_hz and not wires.cuts
        received = self._bus.transfer(data, len(data)) if is_heard else b""
        if self._is_radios and not wires.is_shared:
            return received
        return self._reach_sensors(data, writes, reads) or received

    def _reach_sensors(self, data: bytes, writes: bool, reads: bool) -> bytes:
        """A sensor is on the radio's bus once the user's code has spoken to it there. It then drowns the radio out."""
        devices, received = self._devices, b""
        self._cpu.acted = True
        selected = devices.selected()
        if self._is_radios and not self._wires.board.runs_user_code:
            selected = [pin for pin in selected if pin in self._sharing]
        elif selected:
            self._sharing.update(selected)
        else:
            devices.note_missing(f"any select pin that was low on {self._name}")
        for device in [devices.spi[pin] for pin in selected if data]:
            if writes:
                devices.call(device.write, data)
            if reads:
                received = devices.read_from(device, len(data))[: len(data)].ljust(len(data), b"\0")
        return received
