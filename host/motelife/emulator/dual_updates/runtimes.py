"""Starts one node for each schedule: in this process, or each in a real MicroPython process."""

import os
import select
import struct
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Protocol

import motelife_firmware
import motelife_protocol
from motelife.emulator.dual_updates import board
from motelife.emulator.dual_updates.single_precision import load_firmware
from motelife.emulator.runtimes.micropython.interpreter import find_micropython
from motelife.errors import InputError, MotelifeError

_STEP_TIMEOUT_MS = 60_000
_MAX_REPLY_BYTES = 1 << 24
_HEAP = "4M"


class Node(Protocol):
    def step(self, tick: int, boot: bool, level: float, sensed_nats: float, frames: list[bytes]) -> board.Report: ...


@contextmanager
def started_nodes(schedules: Sequence[bytes], runtime: str) -> Iterator[list[Node]]:
    if runtime == "cpython":
        program = load_firmware("motelife_firmware.dual_updates.node").run
        yield [board.StandInBoard(program, schedule) for schedule in schedules]
    elif runtime == "micropython":
        interpreter = find_micropython()
        with ExitStack() as processes:
            yield [_ProcessNode(processes.enter_context(_process(interpreter)), schedule) for schedule in schedules]
    else:
        raise InputError(f'There is no runtime "{runtime}". Choose cpython or micropython.')


@contextmanager
def _process(interpreter: Path) -> Iterator[subprocess.Popen[bytes]]:
    folders = [str(Path(package.__path__[0]).parent) for package in (motelife_firmware, motelife_protocol)]
    try:
        process = subprocess.Popen(
            [interpreter, "-X", f"heapsize={_HEAP}", board.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"MICROPYPATH": os.pathsep.join(folders)},
            start_new_session=True,  # Ctrl-C is for the emulator, which then ends its nodes
        )
    except OSError as error:
        raise MotelifeError(f"Cannot start {interpreter}: {error.strerror}. Use --runtime cpython.") from error
    with suppress(BrokenPipeError), process:
        try:
            yield process
        finally:
            process.kill()


class _ProcessNode:
    def __init__(self, process: subprocess.Popen[bytes], schedule: bytes) -> None:
        assert process.stdin is not None and process.stdout is not None
        self._input, self._output = process.stdin, process.stdout.fileno()
        self._poller = select.poll()
        self._poller.register(self._output, select.POLLIN)
        self._write(schedule)

    def step(self, tick: int, boot: bool, level: float, sensed_nats: float, frames: list[bytes]) -> board.Report:
        self._write(board.join_parts([struct.pack(board.REQUEST, tick, boot, level, sensed_nats), *frames]))
        state, *parts = board.split_parts(self._read())
        report = board.Report()
        report.next_tick, report.awake, report.on_plan, report.rate, report.power, count = struct.unpack(
            board.REPLY, state
        )
        report.delivered = [struct.unpack(board.DELIVERY, part) for part in parts[:count]]
        report.sent = parts[count:]
        return report

    def _write(self, message: bytes) -> None:
        with suppress(BrokenPipeError):  # the next read says why the process has gone
            self._input.write(board.join_parts([message]))
            self._input.flush()

    def _read(self) -> bytes:
        """A traceback in place of a reply reads as a huge length, and is gathered until the process ends."""
        data = b""
        while len(data) < 4 or len(data) < 4 + int.from_bytes(data[:4], "little"):
            if not self._poller.poll(_STEP_TIMEOUT_MS):
                raise MotelifeError(f"A MicroPython node did not answer within {_STEP_TIMEOUT_MS // 1000} s.")
            chunk = os.read(self._output, 1 << 16)
            if not chunk or len(data) > _MAX_REPLY_BYTES:
                last_words = data[-2000:].decode(errors="replace").strip() or "it gave no reason"
                raise MotelifeError(f"A MicroPython node stopped: {last_words}\nTry --runtime cpython.")
            data += chunk
        return data[4:]
