"""One node's MicroPython process, from a reset to the next."""

import json
import os
import select
import struct
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from motelife.emulator.micropython.standins import wire
from motelife.errors import MotelifeError

_HEAP = "512K"  # words and blocks are twice a board's size here, and the stand-ins need room too
_ANSWER_TIMEOUT_S = 60
_MAX_BATCH_BYTES = 1 << 20
_CALL, _STATE, _BATCH = struct.Struct(wire.CALL), struct.Struct(wire.STATE), struct.Struct(wire.BATCH)


class Process:
    """A context manager. `setup` is for `standins.boot.power_on`."""

    def __init__(self, interpreter: Path, name: str, setup: Mapping[str, object]) -> None:
        self._name = name
        program = "from standins.boot import power_on; power_on()"
        try:
            self._child = subprocess.Popen(
                [interpreter, "-X", f"heapsize={_HEAP}", "-c", program, json.dumps(setup, ensure_ascii=False)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                env=os.environ | {"MICROPYPATH": str(Path(__file__).parent)},
                start_new_session=True,  # Ctrl-C is for the emulator, which then ends its nodes
            )
        except OSError as error:
            raise MotelifeError(
                f"Cannot start {interpreter} for node {name}: {error.strerror}. Use --runtime cpython."
            ) from error
        assert self._child.stdin and self._child.stdout
        self._input, self._output = self._child.stdin.fileno(), self._child.stdout.fileno()
        self._poller = select.poll()
        self._poller.register(self._output, select.POLLIN)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._child:
            self._child.kill()

    def resume(
        self, ticks_us: int, crystal_us: float, attention: int, result: bytes
    ) -> Iterator[tuple[int, int, bytes]]:
        """Give it the board's state, and take its next calls: what to do, a number and data."""
        with suppress(BrokenPipeError):  # reading will tell why it has gone
            os.write(self._input, _STATE.pack(ticks_us, crystal_us, attention, len(result)) + result)
        batch, at = self._read_batch(), _BATCH.size
        while at < len(batch):
            call, number, length = _CALL.unpack_from(batch, at)
            at += _CALL.size + length
            yield call, number, batch[at - length : at]

    def _read_batch(self) -> bytes:
        """A traceback in place of a batch reads as a huge length, and is gathered until the process ends."""
        data = b""
        while len(data) < _BATCH.size or len(data) < _BATCH.size + _BATCH.unpack_from(data)[0]:
            if not self._poller.poll(1000 * _ANSWER_TIMEOUT_S):
                raise MotelifeError(f"Node {self._name} ran for {_ANSWER_TIMEOUT_S} s without touching its board.")
            piece = os.read(self._output, 1 << 16)
            if not piece or len(data) > _MAX_BATCH_BYTES:
                last_words = data[-2000:].decode(errors="replace").strip() or "it gave no reason"
                raise MotelifeError(f"The MicroPython process of node {self._name} stopped: {last_words}")
            data += piece
        return data
