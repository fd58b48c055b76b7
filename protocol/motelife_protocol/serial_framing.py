"""Messages on a MicroPython console: "#", then base64 of a version, the message and a CRC-32, then a line end.

Printable text never holds Ctrl-C, survives CR/LF translation, and is a comment to a REPL. Base64 is also compiled
code on a board, where escaping byte by byte would be slow.
"""

import struct
from binascii import a2b_base64, b2a_base64, crc32

VERSION = 1
MAX_MESSAGE_BYTES = 600
MAX_REQUEST_BYTES = 180  # framed, this fits the smallest console's input buffer of 260 bytes
WAKE_BYTE = b" "  # a board that is deaf in sleep stays awake when it finds the line busy

_START = 35


def framed_bytes(message_bytes: int) -> int:
    return 2 + 4 * ((message_bytes + 7) // 3)


def encode(message: "bytes | memoryview") -> bytes:
    body = bytes((VERSION,)) + bytes(message)
    return b"#" + b2a_base64(body + struct.pack("<I", crc32(body)))


class Decoder:
    """Bytes in, whole messages out. Anything else is passed over, in bounded memory."""

    def __init__(self, max_message_bytes: int = MAX_MESSAGE_BYTES) -> None:
        self._line = bytearray(framed_bytes(max_message_bytes))
        self._length = -1  # between frames
        self.damaged = 0
        self.newer_version = 0  # the version of the last sound frame that was too new to read

    def feed(self, data: bytes) -> list[bytes]:
        messages = []
        line, length = self._line, self._length
        for byte in data:
            if byte == _START:
                length = 0
            elif length < 0:
                continue
            elif byte == 10 or byte == 13:
                message = self._open(bytes(line[:length]))
                if message:
                    messages.append(message)
                length = -1
            elif length < len(line):
                line[length] = byte
                length += 1
            else:
                self.damaged += 1
                length = -1
        self._length = length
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
