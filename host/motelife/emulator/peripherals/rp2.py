"""The Raspberry Pi Pico."""

from collections.abc import Mapping

from motelife.emulator.hardware.board import EmulatedBoard, Reset
from motelife.emulator.peripherals.clock import Time
from motelife.emulator.peripherals.machine import Bound, Machine, convert, scaled
from motelife.emulator.peripherals.wires.pins import Wires

_VSYS_PIN = 29
_AT_27_DEGREES_V = 0.706  # of the chip's own thermometer
_WATCHDOG = 0x40058000
_SCRATCH = range(_WATCHDOG + 0x0C, _WATCHDOG + 0x2C, 4)
_SDK_SCRATCH = _SCRATCH[4:]  # the SDK and the boot ROM write these whenever the watchdog is armed or fires


class Pico(Machine):
    PLATFORM = "rp2"
    NAME = "Raspberry Pi Pico with RP2040"
    ROOT = "/"
    FLASH_BYTES = 1408 * 1024
    CLOCK_HZ = 125_000_000
    ID_BYTES = 8
    LONGEST_WATCHDOG_MS = 8388
    WATCHDOG_SHARE = 1.0
    RESET_CAUSES: Mapping[Reset, int] = {"power": 1, "pin": 1, "watchdog": 3, "program": 3}  # `reset` uses the watchdog

    def __init__(self, board: EmulatedBoard, time: Time) -> None:
        super().__init__(board, time)
        self.wires.peripheral_hz = 48_000_000
        self.ADC = Bound(Adc, self.wires)
        self.mem32 = Scratch(board)

    def lightsleep(self, duration_ms: int) -> None:
        """It needs a duration: without one, a Pico stops its crystal."""
        self.wires.peripheral_hz = self.CLOCK_HZ  # waking ties it to the system clock
        self.board.cpu.sleep(1000.0 * duration_ms)


class Scratch:
    """`mem32`, with only the watchdog's scratch registers. The RUN pin clears them, as a loss of power does."""

    def __init__(self, board: EmulatedBoard) -> None:
        self._cpu, self._words = board.cpu, board.retained
        if board.last_reset == "pin":
            self._words.clear()
        self._words.update({address: self._words.get(address, 0) for address in _SCRATCH})
        self._words.update(dict.fromkeys(_SDK_SCRATCH, 0))

    def __getitem__(self, address: int) -> int:
        return self._words[address]

    def __setitem__(self, address: int, value: int) -> None:
        self._cpu.spend(0)
        if address not in _SCRATCH:
            raise KeyError(address)
        self._words[address] = value & 0xFFFF_FFFF


class Adc:
    CORE_TEMP = 4

    def __init__(self, wires: Wires, source: object) -> None:
        self._board, channels = wires.board, wires.pinout.adc
        if isinstance(source, int) and 0 <= source <= Adc.CORE_TEMP:
            self._pin = channels.get(source)
            return
        pin = wires.pin(source)
        if pin.id not in channels.values():
            raise ValueError("Pin doesn't have ADC capabilities")
        pin.take("the ADC")
        self._pin = pin.id

    def read_u16(self) -> int:
        if self._pin == _VSYS_PIN:  # twelve bits of a third of the supply, against 3.3 V
            return min(4095, round(self._board.battery_mv() * 4096 / 9900)) << 4
        return scaled(_AT_27_DEGREES_V) if self._pin is None else convert(self._board, self._pin) or 0
