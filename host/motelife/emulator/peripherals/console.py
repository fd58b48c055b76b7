"""A board's console: standard input and output, `select.poll` on them, and Ctrl-C."""

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.processor import RADIO, SERIAL

POLLIN = 1
POLLOUT = 4

_WAIT_US = 10e6


class Console:
    """The binary streams. As on a board, a read blocks until it is full."""

    def __init__(self, board: EmulatedBoard) -> None:
        self._cpu, self._line = board.cpu, board.line
        self._idle_saves_ma = board.ledger.idle_saves_ma

    def kbd_intr(self, char: int) -> None:
        self._cpu.spend(0)
        self._cpu.interrupt_char = bytes((char,)) if char >= 0 else b""

    def is_ready(self, event: int) -> bool:
        now_us = self._cpu.peek_us()
        return event == POLLOUT or (now_us >= self._line.unread_since_us if self._line.received else False)

    def await_input(self) -> None:
        cpu = self._cpu
        self._line.awaited = True
        try:
            while not self.is_ready(POLLIN):
                cpu.wait(cpu.catch_up() + _WAIT_US, RADIO | SERIAL, self._idle_saves_ma)
                cpu.finish_wait()
        finally:
            self._line.awaited = False

    def read(self, size: int) -> bytes:
        received, data = self._line.received, b""
        while len(data) < size:
            self.await_input()
            piece = received[: size - len(data)]
            del received[: len(piece)]
            data += piece
        self._cpu.acted = True
        return data

    def readinto(self, into: bytearray | memoryview, size: int | None = None) -> int:
        if len(into) == 1 and size != 0 and self.is_ready(POLLIN):  # how the firmware reads
            into[0], self._cpu.acted = self._line.received.pop(0), True
            return 1
        data = self.read(len(into) if size is None else min(size, len(into)))
        into[: len(data)] = data
        return len(data)

    def write(self, data: bytes | bytearray | memoryview) -> int:
        cpu = self._cpu
        cpu.spend(len(data) * self._line.byte_us)
        if self._line.board_write(data, cpu.now_us):
            cpu.look_ahead()  # the host may reply
        return len(data)


class TextStream:
    """`sys.stdin` and `sys.stdout`, which translate line ends."""

    def __init__(self, console: Console) -> None:
        self.buffer = console

    def read(self, size: int) -> str:
        return self.buffer.read(size).replace(b"\r", b"\n").decode()

    def write(self, text: str | bytes) -> int:
        self.buffer.write((text.encode() if isinstance(text, str) else bytes(text)).replace(b"\n", b"\r\n"))
        return len(text)


class Poll:
    """For one of the console's streams, without waiting."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._event = 0
        self._found: tuple[tuple[object, int], ...] = ()

    def register(self, stream: object, event: int = POLLIN) -> None:
        if not hasattr(stream, "buffer"):
            raise NotImplementedError("an emulated board polls only its console; a UART has any() and timeouts")
        self._event, self._found = event, ((stream, event),)

    def ipoll(self, timeout_ms: int) -> tuple[tuple[object, int], ...]:
        if timeout_ms:
            raise NotImplementedError("an emulated board polls only without waiting")
        return self._found if self._console.is_ready(self._event) else ()

    poll = ipoll
