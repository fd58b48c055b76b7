"""The SPI bus to the radio: turns the bytes between two edges of SELN into the chip's reads and writes."""

from motelife.emulator.real.board import EmulatedBoard
from motelife.emulator.real.parts import packets
from motelife.emulator.real.registers import RX_BUFFER, TX_BUFFER

Buffer = bytes | bytearray | memoryview

_COMMAND_BYTES = 2
_READ, _WRITE = 0, 2  # the command's top two bits


class RadioBus:
    def __init__(self, board: EmulatedBoard) -> None:
        self.selected = False
        self._board, self._cpu, self._chip, self._ledger = board, board.cpu, board.chip, board.ledger
        self._extra_us = board.profile.spi_extra_us
        self._command = 0  # with the address of the next byte
        self._missing = 0  # bytes of the command

    def select(self, selected: bool) -> None:
        if selected and not self.selected:
            self._command, self._missing = 0, _COMMAND_BYTES
            self._cpu.now_us += self._extra_us
        self.selected = selected

    def transfer(self, data: Buffer) -> Buffer:
        """Bytes that have just been clocked out. Returns the last of those that came in; the others were zeros."""
        if missing := self._missing:
            if len(data) < missing:
                self._command, self._missing = int.from_bytes(data) or self._command, missing - len(data)
                return b""
            command = data[0] << 8 | data[1] if missing == _COMMAND_BYTES else self._command << 8 | data[0]
            self._command, self._missing = command, 0
            if len(data) == missing:
                return b""
            data = data[missing:]
        elif not data:
            return b""
        mode, address = self._command >> 14, self._command & 0x3FFF
        self._command += len(data)
        received: Buffer = b""
        if mode == _WRITE:
            if address == TX_BUFFER:
                self._ledger.sent_kind = packets.kind_of(data)
            self._chip.write(address, data, self._cpu.now_us)
        elif mode == _READ:
            received = self._chip.read(address, len(data), self._cpu.now_us)
            if address == RX_BUFFER and packets.acknowledges(packets.kind_of(received), self._ledger.sent_kind):
                self._board.answered = True
        else:
            self._chip.rejected["a command that neither reads nor writes"] += 1
        self._cpu.watch_radio()
        return received
