"""The SPI bus to the radio: turns the bytes between two edges of SELN into the chip's reads and writes."""

from motelife.emulator.real.board import EmulatedBoard
from motelife.emulator.real.parts import packets
from motelife.emulator.real.registers import RX_BUFFER, TX_BUFFER

Buffer = bytes | bytearray | memoryview

COMMAND_BYTES = 2
_FLAGS_END = 4
_READ, _WRITE = 0, 2  # the command's top two bits


class RadioBus:
    def __init__(self, board: EmulatedBoard) -> None:
        self.missing: int | None = None  # bytes of the command; None while SELN is high
        self._board, self._cpu, self._chip, self._ledger = board, board.cpu, board.chip, board.ledger
        self.command = 0  # with the address of the next byte

    def transfer(self, data: Buffer) -> bytes | bytearray:
        """Bytes that have just been clocked out. Returns the last of those that came in; the others were zeros."""
        missing, length = self.missing, len(data)
        if missing is None or not length:
            return b""
        if missing:
            if length < missing:
                self.command, self.missing = data[0], 1
                return b""
            self.command = data[0] << 8 | data[1] if missing == COMMAND_BYTES else self.command << 8 | data[0]
            self.missing = 0
            if length == missing:
                return b""
            data, length = data[missing:], length - missing
        mode, address = self.command >> 14, self.command & 0x3FFF
        self.command += length
        received: bytes | bytearray = b""
        if mode == _WRITE:
            if address == TX_BUFFER:
                self._ledger.sent_kind = packets.kind_of(data)
            self._chip.write(address, data, self._cpu.now_us)
        elif mode == _READ:
            received = self._chip.read(address, length, self._cpu.now_us)
            if address == RX_BUFFER and packets.acknowledges(packets.kind_of(received), self._ledger.sent_kind):
                self._board.answered = True
        else:
            self._chip.rejected["a command that neither reads nor writes"] += 1
        if address >= TX_BUFFER or (mode == _READ and address >= _FLAGS_END):  # neither moves the interrupt pin
            self._cpu.acted = True
        else:
            self._cpu.watch_radio()
        return received
