"""Messages on a MicroPython console: "#", then base64 of a version, the message and a CRC-32, then a line end.

Printable text never holds Ctrl-C, survives CR/LF translation, and is a comment to a REPL. Base64 is also compiled
code on a board, where escaping byte by byte would be slow.
"""

import struct
from binascii import a2b_base64, b2a_base64, crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

VERSION = 1
MAX_MESSAGE_BYTES = 600
MAX_REQUEST_BYTES = 180  # framed, this fits the smallest console's input buffer of 260 bytes
WAKE_BYTE = b" "  # a board that is deaf in sleep stays awake when it finds the line busy

START = b"#"
ENVELOPE_BYTES = 5  # the version and the CRC
_PIECE_BYTES = 153  # a crowded heap has no hole for a whole line. Base64 takes three bytes at a time.


def framed_bytes(message_bytes: int) -> int:
    return 2 + 4 * ((message_bytes + 7) // 3)


def encode(message: "bytes | memoryview") -> bytes:
    pieces: list[bytes] = []
    write_framed(with_envelope(message), pieces.append)
    return b"".join(pieces)


def with_envelope(message: "bytes | memoryview") -> memoryview:
    body = bytearray(len(message) + ENVELOPE_BYTES)
    body[1:-4] = message
    return memoryview(body)


def write_framed(body: memoryview, write: "Callable[[bytes], None]") -> None:
    """`body` is the message, with one spare byte before it and four after."""
    body[0] = VERSION
    struct.pack_into("<I", body, len(body) - 4, crc32(body[:-4]))
    write(START)
    for at in range(0, len(body), _PIECE_BYTES):
        piece: Any = body[at : at + _PIECE_BYTES]  # the ports' stubs ask for bytes, but any buffer will do
        write(b2a_base64(piece, newline=at + _PIECE_BYTES >= len(body)))


class Decoder:
    """Bytes in, whole messages out. Anything else is passed over, in bounded memory."""

    def __init__(self, max_message_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self._longest = framed_bytes(max_message_bytes) + 1
        self._unfinished = b""
        self.damaged = 0
        self.newer_version = 0  # the version of the last sound line that was too new to read

    def feed(self, data: bytes) -> list[bytes]:
        """No Python runs for each byte, which would be slower than the line on a board."""
        messages = []
        lines = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = b""
        for number, line in enumerate(lines, 1):
            start = line.rfind(START)
            if start < 0:
                continue
            if len(line) - start > self._longest:
                self.damaged += 1
            elif number == len(lines):
                self._unfinished = line[start:]
            elif message := self._open(line[start + 1 :]):
                messages.append(message)
        return messages

    def _open(self, text: bytes) -> bytes:
        try:
            body = a2b_base64(text)
        except ValueError:
            body = b""
        # The interpreters forgive different faults in base64, so accept only what encoding would give.
        if len(body) < 6 or b2a_base64(body)[:-1] != text or struct.pack("<I", crc32(body[:-4])) != body[-4:]:
            self.damaged += 1
        elif body[0] == VERSION:
            return body[1:-4]
        else:
            self.newer_version = body[0]
        return b""
