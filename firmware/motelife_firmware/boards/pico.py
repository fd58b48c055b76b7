"""The Raspberry Pi Pico. Its ticks run through sleep, its files are littlefs, and its console is USB."""

import select
import sys

from machine import ADC, SPI, Pin, lightsleep

from motelife_firmware.boards.adapter import SPI_HZ, Adapter
from motelife_protocol.board_limits import BANK_BYTES, PICO_LONGEST_SLEEP_MS, PICO_RETAINED_AT, PICO_WATCHDOG_MS

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Wiring

_VSYS_PIN = 29  # a third of the supply


class Pico(Adapter):
    clock_step_us = 0
    logbook_copies = 8
    bank_bytes = BANK_BYTES
    longest_sleep_ms = PICO_LONGEST_SLEEP_MS

    def __init__(self, wiring: "Wiring") -> None:
        sck, mosi, miso = wiring[1]
        spi = SPI(wiring[0], baudrate=SPI_HZ, polarity=0, phase=0, sck=Pin(sck), mosi=Pin(mosi), miso=Pin(miso))
        Adapter.__init__(self, PICO_WATCHDOG_MS, PICO_RETAINED_AT, spi, wiring)
        self._output = select.poll()
        self._output.register(sys.stdout, select.POLLOUT)

    def crystal_us(self) -> int:
        return self.ticks_us()

    def await_step(self) -> int:
        self.step_ticks = self.ticks_us()
        return self.step_ticks

    def sleep(self, duration_ms: int) -> None:
        lightsleep(duration_ms)
        self._spi.init(baudrate=SPI_HZ)  # waking changes the peripheral clock, which would make SPI 2.6 times as fast

    def serial_write(self, data: bytes) -> None:
        """With the port open but unread, the write that fills its buffer blocks for half a second. No later one does.

        Polling before each byte would avoid even that, but would be slower than the line.
        """
        if any(self._output.ipoll(0)):
            sys.stdout.buffer.write(data)

    def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        try:
            with open(name, "rb") as file:
                file.seek(offset)
                return file.read(size)
        except OSError:
            return b""

    def write_file(self, name: str, data: "bytes | memoryview", append: bool = False) -> None:
        with open(name, "ab" if append else "wb") as file:
            file.write(data)

    def battery_mv(self) -> int:
        return ADC(Pin(_VSYS_PIN)).read_u16() * 9900 >> 16
