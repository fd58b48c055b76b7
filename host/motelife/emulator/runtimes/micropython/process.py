"""One node's MicroPython process, from a reset to the next."""

import json
import os
import select
import struct
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from motelife.emulator.runtimes.micropython.standins import wire
from motelife.errors import MotelifeError

_HEAP = "768K"  # words and blocks are twice a board's size here, and the stand-ins need room too
_PROGRAM = "from standins.boot import power_on; power_on()"
_ANSWER_TIMEOUT_S = 60
_LAST_WORDS_BYTES = 2000
_CALL, _BATCH = struct.Struct(wire.CALL), struct.Struct(wire.BATCH)

Call = tuple[int, int, int, bytes]  # what to do, the opcodes before it, a number and data


class Process:
    """A context manager. `setup` is for `standins.boot.power_on`. What the interpreter itself prints goes to `log`."""

    def __init__(self, interpreter: Path, name: str, setup: Mapping[str, object], log: Path) -> None:
        self._name = name
        self._log = log
        try:
            our_end, their_end = os.pipe()
            self._calls = open(our_end, "rb", buffering=0)  # noqa: SIM115
            with open(their_end, "wb"), log.open("wb") as output:
                self._child = subprocess.Popen(
                    [interpreter, "-X", f"heapsize={_HEAP}", "-c", _PROGRAM],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    pass_fds=[their_end],
                    env=os.environ | {"MICROPYPATH": str(Path(__file__).parent)},
                    start_new_session=True,  # Ctrl-C is for the emulator, which then ends its nodes
                )
        except OSError as error:
            raise MotelifeError(
                f"Cannot start {interpreter} for node {name}: {error.strerror}. Use --runtime cpython."
            ) from error
        assert self._child.stdin
        self._input = self._child.stdin.fileno()
        self._poller = select.poll()
        self._poller.register(self._calls, select.POLLIN)
        self.write(json.dumps({**setup, "pipe": their_end}, ensure_ascii=False).encode() + b"\n")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._child:
            self._child.kill()
        self._calls.close()

    def read(self) -> tuple[int, list[Call]]:
        """How much console input it has read, and its next calls."""
        batch, at, calls = self._read_batch(), _BATCH.size, []
        while at < len(batch):
            call, opcodes, number, length = _CALL.unpack_from(batch, at)
            at += _CALL.size + length
            calls.append((call, opcodes, number, batch[at - length : at]))
        return _BATCH.unpack_from(batch)[1], calls

    def write(self, data: bytes) -> None:
        with suppress(BrokenPipeError):  # reading will tell why it has gone
            os.write(self._input, data)

    def _read_batch(self) -> bytes:
        data = b""
        while len(data) < _BATCH.size or len(data) < _BATCH.size + _BATCH.unpack_from(data)[0]:
            if not self._poller.poll(1000 * _ANSWER_TIMEOUT_S):
                raise MotelifeError(f"Node {self._name} ran for {_ANSWER_TIMEOUT_S} s without touching its board.")
            if not (piece := self._calls.read(1 << 16)):
                last_words = self._log.read_bytes()[-_LAST_WORDS_BYTES:].decode(errors="replace").strip()
                raise MotelifeError(f"The MicroPython process of node {self._name} stopped. {last_words}")
            data += piece
        return data
