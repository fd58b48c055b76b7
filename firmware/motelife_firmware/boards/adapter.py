"""What all boards do alike. See interface.py for the meaning of each method."""

import gc
import select
import sys
from hashlib import sha256
from time import sleep_us, ticks_add, ticks_diff, ticks_us

from machine import SPI, WDT, Pin

from motelife_firmware.clock import RADIO, SERIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from motelife_firmware.boards.interface import Buffer

SPI_HZ = 5_000_000  # the radio takes up to 8 MHz in a burst; the Nucleo's next rate down is half of this
_REPL_REQUEST = 0x0D030D  # CR, Ctrl-C, CR: how mpremote begins
_READ_BYTES = 260


class Adapter:
    def __init__(self, watchdog_ms: int, spi: SPI, seln: "int | str", rstn: "int | str", irq: "int | str") -> None:
        self._watchdog = WDT(timeout=watchdog_ms)
        self._seln = Pin(seln, Pin.OUT, value=1)
        self._rstn = Pin(rstn, Pin.OUT, value=1)
        self._irq = Pin(irq, Pin.IN, Pin.PULL_DOWN)
        self._spi = spi
        self._input = select.poll()
        self._input.register(sys.stdin, select.POLLIN)
        self._byte = bytearray(1)
        self._last_bytes = 0

    def ticks_us(self) -> int:
        ticks: Any = ticks_us()  # the stubs make ticks opaque, but their period is known
        return ticks

    def pause(self, duration_us: int, wake_on: int) -> None:
        """Spins, since `machine.idle` could oversleep by a millisecond."""
        if not wake_on:
            sleep_us(duration_us)
            return
        end = ticks_add(ticks_us(), duration_us)
        while ticks_diff(end, ticks_us()) > 0:
            if (wake_on & RADIO and self._irq()) or (wake_on & SERIAL and is_ready(self._input)):
                return

    def spi_write(self, command: bytes, data: "Buffer") -> None:
        self._seln(0)
        self._spi.write(command)
        self._spi.write(data)
        self._seln(1)

    def spi_read(self, command: bytes, into: "bytearray | memoryview") -> None:
        self._seln(0)
        self._spi.write(command)
        self._spi.readinto(into)
        self._seln(1)

    def radio_irq(self) -> bool:
        return bool(self._irq())

    def reset_radio(self) -> None:
        self._rstn(0)  # the interpreter takes longer than the 625 ns that the pulse needs
        self._rstn(1)

    def serial_read(self) -> bytes:
        """A byte at a time, since a longer read blocks until it is full.

        Ctrl-C is off, so mpremote's first three bytes stand in for it. Its fourth, Ctrl-A, is left for the REPL.
        """
        data = bytearray()
        while len(data) < _READ_BYTES and is_ready(self._input):
            sys.stdin.buffer.readinto(self._byte)
            self._last_bytes = (self._last_bytes & 0xFFFF) << 8 | self._byte[0]
            if self._last_bytes == _REPL_REQUEST:
                raise KeyboardInterrupt
            data += self._byte
        return bytes(data)

    def new_hash(self, data: bytes) -> "Any":
        return sha256(data)

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def collect_garbage(self) -> None:
        gc.collect()


def is_ready(stream: "select.poll") -> bool:
    """Unlike `poll`, `ipoll` allocates nothing, so spinning on it brings on no collection."""
    for _ in stream.ipoll(0):
        return True
    return False
