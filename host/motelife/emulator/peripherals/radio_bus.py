"""The lines between a board and its radio: what a program's pins and SPI transfers do to the chip."""

from abc import ABC, abstractmethod
from importlib import import_module
from typing import ClassVar

from motelife.emulator.hardware import packets
from motelife.emulator.hardware.board import EmulatedBoard

Buffer = bytes | bytearray | memoryview

COMMAND_BYTES = 2


class RadioBus(ABC):
    """From one reset of the board to the next.

    A chip that `IS_ADDRESSED` takes two bytes of command and then acts on each byte, whenever its select pin moved. For
    speed, `machine` then keeps `missing` and `command` up to date itself, and does not call `drive` for that pin.
    """

    IS_ADDRESSED: ClassVar[bool] = False

    def __init__(self, board: EmulatedBoard) -> None:
        self.missing: int | None = None  # bytes of the command; None while the chip is not selected
        self.command = 0  # with the address of the next byte
        self._board, self._cpu, self._ledger = board, board.cpu, board.ledger

    @abstractmethod
    def transfer(self, data: Buffer, length: int) -> bytes | bytearray:
        """Bytes that have just been clocked out. Returns the last of those that came in; the others were zeros."""

    def drive(self, pin: int | str, level: int) -> None:
        """An output has changed."""
        if level and pin == self._board.chip.wiring.reset:
            self._board.chip.reset(self._cpu.now_us)
            self._cpu.irq_high = False
            self._cpu.watch_radio()

    def sense(self, pin: int | str, now_us: float) -> int | None:
        """The level of an input other than the interrupt's, if the chip drives it."""
        return None

    def _note_loaded(self, packet: Buffer) -> None:
        self._ledger.note_packet(packets.kind_of(packet))

    def _note_unloaded(self, packet: Buffer) -> None:
        if packets.acknowledges(packets.kind_of(packet), self._ledger.sent_kind):
            self._board.was_acknowledged = True


def build_bus(board: EmulatedBoard) -> RadioBus:
    bus: RadioBus = import_module(f"{__package__}.buses.{board.chip.model}").Bus(board)
    return bus
