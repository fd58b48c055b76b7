"""The SPI bus to the radio: turns the bytes between two edges of SELN into the chip's reads and writes."""

from motelife.emulator.hardware import packets
from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.radio.registers import BBC0_IRQM, CMD, RF24_CMD, RX_BUFFER, TX_BUFFER

Buffer = bytes | bytearray | memoryview

COMMAND_BYTES = 2
_FLAGS_END = 4
_WRITE = 0x8000  # a command is an address below 0x4000, with this added to write
_ADDRESSES = 0x4000


class RadioBus:
    def __init__(self, board: EmulatedBoard) -> None:
        self.missing: int | None = None  # bytes of the command; None while SELN is high
        self._board, self._cpu, self._chip, self._ledger = board, board.cpu, board.chip, board.ledger
        self.command = 0  # with the address of the next byte

    def transfer(self, data: Buffer, length: int) -> bytes | bytearray:
        """Bytes that have just been clocked out. Returns the last of those that came in; the others were zeros."""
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
            elif command == RX_BUFFER and packets.acknowledges(packets.kind_of(received), self._ledger.sent_kind):
                self._board.was_acknowledged = True
            return received
        address = command - _WRITE
        if not 0 <= address < _ADDRESSES:
            self._chip.rejected["a command that neither reads nor writes"] += 1
            return b""
        if address == TX_BUFFER:
            self._ledger.sent_kind = packets.kind_of(data)
        self._chip.write(address, data, cpu.now_us)
        # Only a command or an interrupt mask can move the pin.
        if address <= CMD or (address <= BBC0_IRQM and address + length > RF24_CMD):
            cpu.watch_radio()
        return b""
