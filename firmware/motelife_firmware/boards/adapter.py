"""What all boards do alike. See interface.py for the meaning of each method."""

import gc
import select
import sys
from time import sleep_ms, sleep_us, ticks_us

from machine import SPI, WDT, Pin, idle, mem32, reset

from motelife_firmware.ticks import after, since
from motelife_protocol.timing import IDLE_US

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from motelife_firmware.boards.interface import Buffer, PinName, Wiring

SPI_HZ = 5_000_000  # every radio takes up to 8 MHz in a burst; the Nucleo's next rate down is half of this
_RESET_US = 110  # enough for every radio
NURSERY_BYTES = 8000  # as in main.py
_REPL_REQUEST = b"\r\x03\r"  # how mpremote begins
_READ_BYTES = 64  # each takes longer to read than to arrive, so a busy line could keep the node from its slots
_PIECE_BYTES = 128
_LOADING_BYTES = 9000  # the most that a job takes while it loads; with less to spare, it goes into the nursery

_ticks_us: "Any" = ticks_us  # the stubs make ticks opaque, but their period is known


class Adapter:
    def __init__(self, watchdog_ms: int, retained_at: int, spi: SPI, wiring: "Wiring") -> None:
        _, _, seln, rstn, irq = wiring
        self._retained_at = retained_at
        self.feed_watchdog: Callable[[], None] = WDT(timeout=watchdog_ms).feed
        self.ticks_us: Callable[[], int] = _ticks_us
        self.edge_ticks = self.step_ticks = 0
        self.select_radio: Callable[[int], object] = Pin(seln, Pin.OUT, value=1)
        self._rstn = Pin(rstn, Pin.OUT, value=1)
        pin = Pin(irq, Pin.IN, Pin.PULL_DOWN)
        pin.irq(self._stamp_edge, Pin.IRQ_RISING, hard=True)
        self.radio_irq: Callable[[], int] = pin
        self._spi = spi
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self._last_bytes = b""

    def _stamp_edge(self, _: Pin) -> None:
        self.edge_ticks = _ticks_us()

    def pause(self, duration_ms: int) -> None:
        sleep_ms(duration_ms)

    def attend(self, duration_us: int, radio_too: bool) -> None:
        end, poll, irq = after(_ticks_us(), duration_us), self._input.ipoll, self.radio_irq
        while not (any(poll(0)) or (radio_too and irq())) and since(end, _ticks_us()) > 0:
            idle()

    def await_radio(self, deadline_ticks: int) -> int:
        irq = self.radio_irq
        while not irq():
            if since(deadline_ticks, _ticks_us()) <= IDLE_US:
                sleep_us(since(deadline_ticks, _ticks_us()))
                return irq()
            idle()
        return 1

    def spi_write_at(self, ticks: int, data: bytes) -> int:
        seln = self.select_radio
        while (left_us := since(ticks, _ticks_us())) > IDLE_US:
            if left_us > IDLE_US + 1000:
                sleep_ms((left_us - IDLE_US) // 1000)  # which idles too, and may end a millisecond early or late
            else:
                idle()
        sleep_us(left_us)
        seln(0)
        self._spi.write(data)
        seln(1)
        return -left_us

    def spi_send(self, data: "Buffer") -> None:
        self.select_radio(0)
        self._spi.write(data)
        self.select_radio(1)

    def spi_write_each(self, transactions: "tuple[Buffer, ...]") -> None:
        seln, spi = self.select_radio, self._spi
        for data in transactions:
            seln(0)
            spi.write(data)
            seln(1)

    def spi_write(self, command: bytes, data: "Buffer") -> None:
        self.select_radio(0)
        self._spi.write(command)
        self._spi.write(data)
        self.select_radio(1)

    def spi_read(self, command: "Buffer", into: "bytearray | memoryview") -> None:
        self.select_radio(0)
        self._spi.write(command)
        self._spi.readinto(into)
        self.select_radio(1)

    def reset_radio(self) -> None:
        self._rstn(0)
        sleep_us(_RESET_US)
        self._rstn(1)

    def input_pin(self, name: "PinName") -> "Callable[[], int]":
        return Pin(name, Pin.IN)

    def output_pin(self, name: "PinName") -> "Callable[[int], object]":
        return Pin(name, Pin.OUT, value=0)

    def serial_waiting(self) -> bool:
        return any(self._input.ipoll(0))  # unlike `poll`, this allocates nothing

    def serial_read(self) -> bytes:
        """A byte at a time, since a longer read blocks until it is full.

        Ctrl-C is off, so mpremote's first three bytes stand in for it. Its fourth, Ctrl-A, is left for the REPL.
        """
        data, byte, poll, read = bytearray(self._last_bytes), self._byte, self._input.ipoll, sys.stdin.buffer.readinto
        for _ in range(_READ_BYTES):
            if not any(poll(0)):
                break
            read(byte)
            data += byte
            if byte[0] == 13 and data[-3:] == _REPL_REQUEST:
                raise KeyboardInterrupt
        new, self._last_bytes = bytes(data[len(self._last_bytes) :]), bytes(data[-2:])
        return new

    def print_error(self, error: Exception) -> None:
        sys.print_exception(error)

    def retain(self, word: int, value: int) -> None:
        mem32[self._retained_at + 4 * word] = value

    def retained(self, word: int) -> int:
        value: int = mem32[self._retained_at + 4 * word]
        return value

    def restart(self) -> None:
        reset()

    def collect_garbage(self) -> None:
        gc.collect()

    def make_room(self) -> int:
        gc.collect()
        free_bytes = gc.mem_free()
        for _ in range(min(NURSERY_BYTES, free_bytes - _LOADING_BYTES) // _PIECE_BYTES):
            _ = (0,) * (_PIECE_BYTES - 8 >> 2)  # one object, where a bytearray would be two
        return free_bytes

    def free_bytes(self) -> int:
        return gc.mem_free()
