"""The Raspberry Pi Pico."""

from collections.abc import Mapping

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.machine import Bound, Machine, Pin

_VSYS_PIN = 29


class Pico(Machine):
    PLATFORM = "rp2"
    NAME = "Raspberry Pi Pico with RP2040"
    ROOT = "/"
    SELN, RSTN, IRQ = 17, 20, 21
    SPI_PINS: Mapping[str, int] = {"sck": 18, "mosi": 19, "miso": 16}
    LONGEST_WATCHDOG_MS = 8388
    WATCHDOG_SHARE = 1.0

    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        super().__init__(board, time)
        self.peripheral_hz = 48_000_000
        self.ADC = Bound(Adc, board)

    def lightsleep(self, duration_ms: int) -> None:
        """It needs a duration: without one, a Pico stops its crystal."""
        self.peripheral_hz = 125_000_000  # waking ties it to the system clock
        self.board.cpu.sleep(1000.0 * duration_ms)

    def reaches_radio(self, bus: int, pins: Mapping[str, Pin]) -> bool:
        return bus == 0 and {role: pin.name for role, pin in pins.items()} == self.SPI_PINS


class Adc:
    def __init__(self, board: EmulatedBoard, pin: Pin | int) -> None:
        self._board = board
        self._is_supply = getattr(pin, "name", pin) == _VSYS_PIN

    def read_u16(self) -> int:
        """Twelve bits of a third of the supply, against 3.3 V."""
        return min(4095, round(self._board.battery_mv() * 4096 / 9900)) << 4 if self._is_supply else 0
