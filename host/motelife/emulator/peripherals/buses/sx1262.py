"""The SX1262's lines. Its rules are about moments, so each edge and each transfer comes with its time."""

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.radio.sx1262 import READ_BUFFER, WRITE_BUFFER, Chip
from motelife.emulator.peripherals.radio_bus import Buffer, RadioBus

_RESET_US = 100


class Bus(RadioBus):
    def __init__(self, board: EmulatedBoard) -> None:
        super().__init__(board)
        assert isinstance(board.chip, Chip)
        self._chip, self._wiring = board.chip, board.chip.wiring
        self._sent = b""  # in this transaction
        self._reset_from_us = 0.0
        self._chip.supply_switch(False, board.now_us)  # a board that restarts lets its pins go

    def transfer(self, data: Buffer, length: int) -> bytes:
        self._cpu.acted = True
        if not length:
            return b""
        before, self._sent = len(self._sent), self._sent + bytes(data)
        received = self._chip.transfer(bytes(data), self._cpu.now_us - length * self._board.profile.spi_byte_us)
        if self._sent[0] == WRITE_BUFFER and before <= 2 < len(self._sent):
            self._note_loaded(self._sent[2:])
        elif self._sent[0] == READ_BUFFER and before <= 3 < len(self._sent):
            self._note_unloaded(received[3 - before :])
        return received

    def drive(self, pin: int | str, level: int) -> None:
        chip, cpu, wiring = self._chip, self._cpu, self._wiring
        if pin == wiring.select and level:
            chip.deselect(cpu.now_us)
            cpu.watch_radio()
        elif pin == wiring.select:
            cpu.spend(self._board.profile.spi_extra_us)
            self._sent, state = b"", chip.state
            chip.select(cpu.now_us)
            if chip.state != state:
                cpu.watch_radio()
        elif pin == wiring.reset and not level:
            self._reset_from_us = cpu.now_us
        elif pin == wiring.reset and cpu.now_us < self._reset_from_us + _RESET_US:
            chip.rejected["a reset pulse of less than 100 µs"] += 1
        elif pin == wiring.others.get("ANT_SW"):
            chip.supply_switch(bool(level), cpu.now_us)
        else:
            super().drive(pin, level)

    def sense(self, pin: int | str, now_us: float) -> int | None:
        return +self._chip.busy(now_us) if pin == self._wiring.others["BUSY"] else None
