"""`machine.UART`. Its fake device is asked for bytes whenever the program looks, at the pace that the line allows."""

from operator import index
from typing import Any

from motelife.emulator.hardware.devices import board_error
from motelife.emulator.hardware.pinouts import PinId
from motelife.emulator.peripherals.wires.pins import Wires, as_bytes, as_room

_SHORTEST_LOOK_US = 500
_KEEP: Any = object()  # where None means no parity


def open_uart(wires: Wires, id: int, *arguments: Any, **options: Any) -> "UART":
    if id == wires.pinout.console_uart:
        raise NotImplementedError(f"UART({id}) is the node's console, which an emulated sensor cannot share")
    pins = wires.bus_pins("UART", wires.pinout.uart, id)
    uart: UART = wires.buses.setdefault(f"UART({id})", UART(wires, id, pins))
    if arguments or options or (wires.is_rp2 and not uart.is_on):
        uart.init(*arguments, **options)
    return uart


class UART:
    def __init__(self, wires: Wires, bus: int, pins: list[PinId]) -> None:
        self.is_on = False
        self._wires, self._bus, self._pins = wires, bus, pins
        self._cpu, self._devices = wires.board.cpu, wires.board.devices
        self._rate_hz, self._bits, self._has_parity, self._stop = 115_200, 8, False, 1
        self._timeout_ms = self._timeout_char_ms = 0
        self._room = 256 if wires.is_rp2 else 64
        self._clock_hz = 0  # when it was set up
        self._byte_us = 0.0
        self._received = bytearray()
        self._unsent = b""  # what the fake gave beyond the count that it was asked for
        self._quiet_us = 0.0  # the device's next byte starts no earlier than this
        self._sent_us = 0.0  # when the last written byte has left

    def init(
        self,
        baudrate: int = -1,
        bits: int = -1,
        parity: int | None = _KEEP,
        stop: int = -1,
        *,
        tx: object = None,
        rx: object = None,
        timeout: int = -1,
        timeout_char: int = -1,
        rxbuf: int = -1,
        txbuf: int = -1,
        invert: int = 0,
        flow: int = 0,
    ) -> None:
        """A Pico keeps what is not given, and a Nucleo goes back to its defaults."""
        wires = self._wires
        if bits > 8 or invert or flow:
            raise NotImplementedError("an emulated UART has up to 8 bits, and neither inversion nor flow control")
        if not wires.is_rp2:
            if tx is not None or rx is not None or txbuf >= 0:
                raise TypeError("extra keyword arguments given")
            if baudrate <= 0:
                raise TypeError("'baudrate' argument required")
            self._bits, self._has_parity, self._stop, self._timeout_ms, self._timeout_char_ms = 8, False, 1, 0, 0
        for at, (role, chosen) in enumerate((("TX", tx), ("RX", rx))):
            if chosen is not None:
                number = int(wires.pin(chosen).id)
                if (number & 3, number + 4 >> 3 & 1) != (at, self._bus):
                    raise ValueError(f"bad {role} pin")
                self._pins[at] = number
        self._rate_hz = baudrate if index(baudrate) > 0 else self._rate_hz
        self._bits, self._stop = bits if bits > 0 else self._bits, stop if stop > 0 else self._stop
        self._has_parity = self._has_parity if parity is _KEEP else parity is not None
        self._timeout_ms = timeout if index(timeout) >= 0 else self._timeout_ms
        asked_ms = timeout_char if index(timeout_char) >= 0 else self._timeout_char_ms
        self._timeout_char_ms = max(asked_ms, 13_000 // self._rate_hz + (1 if wires.is_rp2 else 2))
        self._room = rxbuf if rxbuf > 0 else self._room
        self._byte_us = 1e6 * (1 + self._bits + self._has_parity + self._stop) / self._rate_hz
        for pin in self._pins:
            wires.pin(pin).take(f"UART({self._bus})")
        self._received.clear()
        self.is_on, self._clock_hz, self._quiet_us = True, wires.peripheral_hz, self._cpu.catch_up()

    def deinit(self) -> None:
        self.is_on = False

    def any(self) -> int:
        self._receive()
        return len(self._received)

    def read(self, count: int = -1) -> bytes | None:
        return self._take(index(count), b"")

    def readline(self, count: int = -1) -> bytes | None:
        return self._take(index(count), b"\n")

    def readinto(self, into: object, count: int = -1) -> int | None:
        room = as_room(into)
        if (data := self._take(len(room) if count < 0 else min(count, len(room)), b"")) is None:
            return None
        room[: len(data)] = data
        return len(data)

    def write(self, data: object) -> int:
        """A Pico sends from its buffer, while a Nucleo waits for each byte."""
        sent, cpu = as_bytes(data), self._cpu
        self._receive()
        self._sent_us = max(self._sent_us, cpu.now_us) + len(sent) * self._byte_us
        self._quiet_us = max(self._quiet_us, self._sent_us)
        if not self._wires.is_rp2:
            self.flush()
        if sent and self._is_understood() and (device := self._devices.uart.get(self._bus)) is not None:
            self._devices.call(device.write, sent)
        return len(sent)

    def flush(self) -> None:
        self._cpu.spend(max(0.0, self._sent_us - self._cpu.catch_up()))

    def txdone(self) -> bool:
        self._cpu.spend(0)
        return self._cpu.now_us >= self._sent_us

    def irq(self, *_: object, **__: object) -> None:
        raise NotImplementedError("an emulated UART has no interrupts; use any(), or read() with a timeout")

    def _take(self, most: int, end: bytes) -> bytes | None:
        data, timeout_ms = bytearray(), self._timeout_ms
        while len(data) != most and not (end and data.endswith(end)) and self._await_byte(timeout_ms):
            data.append(self._received.pop(0))
            if not end:  # `readline` reads byte by byte, so each gets the first's timeout
                timeout_ms = self._timeout_char_ms
        return bytes(data) if data or not most else None

    def _await_byte(self, timeout_ms: int) -> bool:
        """A Pico waits until its milliseconds have passed the timeout."""
        cpu, is_rp2 = self._cpu, self._wires.is_rp2
        end_us = cpu.catch_up() + 1000 * (timeout_ms + is_rp2 / 2)
        while not (self._received or self.any()):
            if cpu.now_us >= end_us:
                return False
            cpu.delay(min(end_us - cpu.now_us + 1, max(self._byte_us, _SHORTEST_LOOK_US)), 0.0)
        return True

    def _receive(self) -> None:
        cpu, received = self._cpu, self._received
        cpu.spend(0)
        if not self.is_on:
            raise board_error("EPERM")
        if (device := self._devices.uart.get(self._bus)) is None:
            self._devices.note_missing(f"UART {self._bus}")
        arrived = int((cpu.now_us - self._quiet_us) / self._byte_us)
        if arrived < 1:
            return
        count = min(arrived, max(0, self._room - len(received)))
        if device is not None and count > len(self._unsent):
            self._unsent += self._devices.read_from(device, count - len(self._unsent))
        data, self._unsent = self._unsent[:count], self._unsent[count:]
        self._quiet_us = self._quiet_us + arrived * self._byte_us if len(data) == arrived else cpu.now_us
        if data and self._is_understood():
            received += data

    def _is_understood(self) -> bool:
        if self._clock_hz != self._wires.peripheral_hz:
            self._devices.note_clash(
                f"used UART({self._bus}) after a sleep had changed its rate; call its init() first"
            )
        return self._clock_hz == self._wires.peripheral_hz
