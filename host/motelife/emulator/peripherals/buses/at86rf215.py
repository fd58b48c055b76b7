"""The AT86RF215's SPI bus: turns the bytes between two edges of SELN into the chip's reads and writes."""

from typing import ClassVar

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.radio.at86rf215 import Chip
from motelife.emulator.hardware.radio.at86rf215_registers import BBC0_IRQM, CMD, RF24_CMD, RX_BUFFER, TX_BUFFER
from motelife.emulator.peripherals.radio_bus import COMMAND_BYTES, Buffer, RadioBus

_FLAGS_END = 4
_WRITE = 0x8000  # a command is an address below 0x4000, with this added to write
_ADDRESSES = 0x4000


class Bus(RadioBus):
    IS_ADDRESSED: ClassVar[bool] = True

    def __init__(self, board: EmulatedBoard) -> None:
        super().__init__(board)
        assert isinstance(board.chip, Chip)
        self._chip = board.chip

    def transfer(self, data: Buffer, length: int) -> bytes | bytearray:
        missing = self.missing
        if missing is None or not length:
            return b""
        if missing:
            if length < missing:
                self.command, self.missing = data[0], 1
                return b""
            command = data[0] << 8 | data[1] if missing == COMMAND_BYTES else self.command << 8 | data[0]
            data, length, self.missing = data[missing:], length - missing, 0
        else:
            command = self.command
        self.command, cpu = command + length, self._cpu
        cpu.acted = True
        if not length:
            return b""
        if command < _ADDRESSES:
            received = self._chip.read(command, length, cpu.now_us)
            if command < _FLAGS_END:  # reading the flags clears them, and so may lower the interrupt pin
                cpu.watch_radio()
            elif command == RX_BUFFER:
                self._note_unloaded(received)
            return received
        address = command - _WRITE
        if not 0 <= address < _ADDRESSES:
            self._chip.rejected["a command that neither reads nor writes"] += 1
            return b""
        if address == TX_BUFFER:
            self._note_loaded(data)
        self._chip.write(address, data, cpu.now_us)
        # Only a command or an interrupt mask can move the pin.
        if address <= CMD or (address <= BBC0_IRQM and address + length > RF24_CMD):
            cpu.watch_radio()
        return b""
