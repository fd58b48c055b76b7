"""Starts a node's MicroPython process and exchanges messages with it, for the real radio and the dual updates alike.

The emulator writes to the process's standard input. The first line is a JSON object, whose "pipe" is the file
descriptor that the process writes to. Whatever the interpreter prints goes to a log, so that a traceback cannot be
mistaken for a message.
"""

import json
import os
import select
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from motelife.errors import MotelifeError

_TIMEOUT_S = 60  # for reading or writing one message
_LOG_TAIL_BYTES = 2000
_LENGTH_BYTES = 4


@dataclass(frozen=True)
class Program:
    """What a process runs."""

    arguments: Sequence[str]  # for the interpreter: a script's path, or -c and its text
    import_path: Sequence[Path]
    heap: str  # as `-X heapsize` takes it


class Process:
    """A context manager that kills the process on leaving. `name` is the node's, and `setup` goes in the first line."""

    def __init__(self, interpreter: Path, program: Program, name: str, setup: Mapping[str, object], log: Path) -> None:
        self._name, self._log = name, log
        with ExitStack() as cleanup:
            try:
                self._output, their_end = os.pipe()
                cleanup.callback(os.close, self._output)
                with open(their_end, "wb"), log.open("wb") as printed:
                    child = subprocess.Popen(
                        [interpreter, "-X", f"heapsize={program.heap}", *program.arguments],
                        bufsize=0,
                        stdin=subprocess.PIPE,
                        stdout=printed,
                        stderr=printed,
                        pass_fds=[their_end],
                        env=os.environ | {"MICROPYPATH": os.pathsep.join(map(str, program.import_path))},
                        start_new_session=True,  # Ctrl-C is for the emulator, which then ends its nodes
                    )
            except OSError as error:
                raise MotelifeError(
                    f"Cannot start {interpreter} for node {name}: {error.strerror}. Use --runtime cpython."
                ) from error
            cleanup.enter_context(child)
            cleanup.callback(child.kill)
            assert child.stdin
            self._input = child.stdin.fileno()
            os.set_blocking(self._input, False)
            self._readable, self._writable = select.poll(), select.poll()
            self._readable.register(self._output, select.POLLIN)
            self._writable.register(self._input, select.POLLOUT)
            self.write(json.dumps({**setup, "pipe": their_end}, ensure_ascii=False).encode() + b"\n")
            self._cleanup = cleanup.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def read(self, header_bytes: int = _LENGTH_BYTES) -> bytes:
        """The next message, with its header. That starts with the length of the rest, in 32 bits, little-endian.

        After each message, the process must wait for the emulator to write.
        """
        data, deadline = b"", time.monotonic() + _TIMEOUT_S
        while len(data) < header_bytes + int.from_bytes(data[:_LENGTH_BYTES], "little"):
            self._wait(self._readable, deadline)
            if not (piece := os.read(self._output, 1 << 16)):
                printed = self._log.read_bytes()[-_LOG_TAIL_BYTES:].decode(errors="replace").strip()
                raise MotelifeError(
                    f"The MicroPython process of node {self._name} stopped: {printed or 'it gave no reason.'}\n"
                    "Try --runtime cpython."
                )
            data += piece
        return data

    def write(self, data: bytes) -> None:
        deadline = time.monotonic() + _TIMEOUT_S
        with suppress(BrokenPipeError):  # the next read says why the process has stopped
            while data:
                try:
                    data = data[os.write(self._input, data) :]
                except BlockingIOError:
                    self._wait(self._writable, deadline)

    def _wait(self, poller: "select.poll", deadline: float) -> None:
        if not poller.poll(1000 * max(0.0, deadline - time.monotonic())):
            raise MotelifeError(f"Node {self._name} ran for {_TIMEOUT_S} s without touching its board.")
