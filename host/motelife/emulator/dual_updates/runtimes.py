"""Starts one node for each schedule: in this process, or each in a real MicroPython process."""

import struct
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Protocol

import motelife_firmware
import motelife_protocol
from motelife.emulator.dual_updates import board
from motelife.emulator.dual_updates.single_precision import load_firmware
from motelife.emulator.runtimes.micropython.interpreter import find_micropython
from motelife.emulator.runtimes.micropython.process import Process, Program
from motelife.errors import InputError

_PROGRAM = Program(
    arguments=[board.__file__],
    import_path=[Path(package.__path__[0]).parent for package in (motelife_firmware, motelife_protocol)],
    heap="4M",
)


class Node(Protocol):
    def step(self, tick: int, boot: bool, level: float, sensed_nats: float, packets: list[bytes]) -> board.Report: ...


@contextmanager
def started_nodes(ids: Sequence[str], schedules: Sequence[bytes], runtime: str) -> Iterator[list[Node]]:
    if runtime == "cpython":
        program = load_firmware("motelife_firmware.dual_updates.node").run
        yield [board.StandInBoard(program, schedule) for schedule in schedules]
    elif runtime == "micropython":
        interpreter = find_micropython()
        with tempfile.TemporaryDirectory(prefix="motelife-") as logs, ExitStack() as stack:
            processes = [
                stack.enter_context(Process(interpreter, _PROGRAM, name, {}, Path(logs, f"{address}.log")))
                for address, name in enumerate(ids)
            ]
            yield [_ProcessNode(*pair) for pair in zip(processes, schedules, strict=True)]
    else:
        raise InputError(f'There is no runtime "{runtime}". Choose cpython or micropython.')


class _ProcessNode:
    """The emulator's side of `board.serve`."""

    def __init__(self, process: Process, schedule: bytes) -> None:
        self._process = process
        process.write(board.join_parts([schedule]))

    def step(self, tick: int, boot: bool, level: float, sensed_nats: float, packets: list[bytes]) -> board.Report:
        request = board.join_parts([struct.pack(board.REQUEST, tick, boot, level, sensed_nats), *packets])
        self._process.write(board.join_parts([request]))
        [reply] = board.split_parts(self._process.read())
        state, *parts = board.split_parts(reply)
        report = board.Report()
        *shown, energy_price, flow_price, count = struct.unpack(board.REPLY, state)
        report.next_tick, report.awake, report.on_plan, report.rate, report.power = shown
        report.prices = (energy_price, flow_price)
        report.delivered = [struct.unpack(board.DELIVERY, part) for part in parts[:count]]
        report.sent = parts[count:]
        return report
