"""Carries out one process's calls on its board's peripherals, and replies with the board's state."""

import struct
import sys
from collections.abc import Mapping
from dataclasses import dataclass

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import Interrupt
from motelife.emulator.peripherals.modules import Peripherals
from motelife.emulator.runtimes.micropython.handles import Handles
from motelife.emulator.runtimes.micropython.process import Process
from motelife.emulator.runtimes.micropython.standins import wire
from motelife.emulator.runtimes.micropython.twins import sent_twin
from motelife.emulator.runtimes.user.tracebacks import from_twins
from motelife.emulator.runtimes.user.watch import SensorWatch
from motelife.emulator.runtimes.user_code import UserCode
from motelife.errors import MotelifeError
from motelife.model.figures import LOAD_BYTE_US

_STATE, _WAIT = struct.Struct(wire.STATE), struct.Struct(wire.WAIT)
_CALL, _BATCH = struct.Struct(wire.CALL), struct.Struct(wire.BATCH)
_INPUT_BYTES = 260
_MOST_OPCODES = 1 << 30
# What a peripheral raises at a program that misuses it.
_MISUSE_ERRORS = (AttributeError, KeyError, NotImplementedError, OSError, TypeError, ValueError)


@dataclass
class Heap:
    """Bytes in use after a collection, in the Unix port's larger words and blocks."""

    imported: int = 0  # the firmware's modules and the stand-ins
    peak: int = 0  # the most at any wait; set it to 0 to measure afresh
    least: int = sys.maxsize  # the least at any wait, which only a leak raises
    is_watched: bool = False  # which slows the node


@dataclass
class Watch:
    """What the emulator remembers of a node across its resets."""

    heap: Heap
    raw_repl_used: bool = False  # after that a crash is not reported, as the files may not be the firmware's


class Player:
    def __init__(
        self,
        process: Process,
        board: EmulatedBoard,
        peripherals: Peripherals,
        watch: Watch,
        twins: Mapping[bytes, bytes],
        code: UserCode | None,
    ) -> None:
        self._process, self._board, self._cpu, self._peripherals = process, board, board.cpu, peripherals
        self._watch, self._twins = watch, twins
        self._handles = Handles(peripherals, SensorWatch(board, code), self._run_handler)
        self._lines = {module.file_name: module.lines for module in code.modules.values()} if code else {}

    def play(self) -> int:
        """Serves calls until the process sends HANDLED or SOFT_RESET, and returns that call's number."""
        cpu = self._cpu
        while True:
            taken, calls = self._read_calls()
            if taken:
                del self._board.line.received[:taken]
                cpu.acted = True
            result, raised = b"", ""
            for call, opcodes, number, data in calls:
                cpu.meter.count += opcodes
                if call in (wire.HANDLED, wire.SOFT_RESET):
                    return number
                try:
                    result = self._act(call, number, data)
                except Interrupt:
                    raised = "KeyboardInterrupt"
                except _MISUSE_ERRORS as error:
                    kind = next(each for each in _MISUSE_ERRORS if isinstance(error, each))
                    raised = f"{kind.__name__} {getattr(error, 'errno', None) or error}"
                if raised:  # on a board, the calls after it would not have been made
                    break
            self._reply(wire.RAISED if raised else wire.RETURNED, raised.encode() or result)

    def _read_calls(self) -> tuple[int, list[tuple[int, int, int, bytes]]]:
        """The bytes of console input that the process has read, and its next calls, as `wire.CALL` lays them out."""
        batch, at, calls = self._process.read(_BATCH.size), _BATCH.size, []
        while at < len(batch):
            call, opcodes, number, length = _CALL.unpack_from(batch, at)
            at += _CALL.size + length
            calls.append((call, opcodes, number, batch[at - length : at]))
        return _BATCH.unpack_from(batch)[1], calls

    def _run_handler(self, pin: int) -> None:
        self._reply(wire.RUN_HANDLER, b"%d" % pin)
        self.play()

    def _reply(self, outcome: int, result: bytes) -> None:
        cpu, line = self._cpu, self._board.line
        valid_until_us, waiting = cpu.alarm_us, line.received[:_INPUT_BYTES]
        if waiting and cpu.now_us < line.unread_since_us:
            valid_until_us, waiting = min(valid_until_us, line.unread_since_us), bytearray()
        valid_opcodes = (
            0 if cpu.meter.count else max(0, min(_MOST_OPCODES, (valid_until_us - cpu.now_us) / cpu.unit_us))
        )
        flags = wire.IRQ_HIGH * cpu.irq_high | wire.HEAP * self._watch.heap.is_watched
        state = (cpu.exact_ticks(), cpu.unit_us * cpu.ticks_rate, int(valid_opcodes), flags, outcome)
        self._process.write(_STATE.pack(*state, len(waiting), len(result)) + waiting + result)

    def _act(self, call: int, number: int, data: bytes) -> bytes:
        board, peripherals, objects, watch = self._board, self._peripherals, self._handles.objects, self._watch
        match call:
            case wire.SET_PIN:
                objects[number >> 1](number & 1)
            case wire.SPI_WRITE:
                objects[number].write(data)
            case wire.CATCH_UP:
                self._cpu.catch_up()
            case wire.READ_MEM32:
                mem32: Mapping[int, int] = objects[0].stm
                return mem32[int.from_bytes(data, "little")].to_bytes(4, "little")
            case wire.IDLE:
                peripherals.time.deadline, peripherals.time.left_us = _WAIT.unpack(data) if data else (None, 0)
                peripherals.machine.idle()
            case wire.SPI_EXCHANGE:
                received = bytearray(data)
                if number & 1:
                    objects[number >> 1].readinto(received, data[0] if data else 0)
                else:
                    objects[number >> 1].write_readinto(data, received)
                return bytes(received)
            case wire.INVOKE:
                return self._handles.invoke(number, data)
            case wire.HASHED:
                peripherals.hashlib.sha256(bytes(number)).digest()
            case wire.READ_SENSOR:
                return board.read_sensor()
            case wire.WRITE_CONSOLE:
                peripherals.console.write(data)
            case wire.AWAIT_INPUT:
                peripherals.console.await_input()
            case wire.GET:
                return self._handles.get(number, data.decode())
            case wire.FLASH_WRITTEN:
                board.write_flash(number)
            case wire.FIND_TWIN:
                self._cpu.spend(number * LOAD_BYTE_US / board.profile.cpu_speed)
                return self._twins.get(data) or sent_twin(data)
            case wire.TRACEBACK:
                return from_twins(data.decode(errors="replace"), self._lines).encode()
            case wire.HEAP_IMPORTED:
                watch.heap.imported = number - board.profile.queue_bytes  # reserved earlier, but the node's own use
            case wire.HEAP_LIVE:
                watch.heap.peak, watch.heap.least = max(watch.heap.peak, number), min(watch.heap.least, number)
            case wire.AT_REPL:
                board.at_repl = True
                watch.raw_repl_used |= bool(number)
            case wire.CRASHED if not watch.raw_repl_used:
                raise MotelifeError(f"The firmware of node {board.name} crashed:\n{data.decode(errors='replace')}")
        return b""
