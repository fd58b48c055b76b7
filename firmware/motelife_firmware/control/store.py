"""Values that survive a power cut at any moment, on file systems that promise nothing.

Each value has two files. A save overwrites the older one, so the newer stays whole; a load takes the newest whose
checksum holds. FAT has no safe rename, which is why none is used.

A schedule may take the heap's only large hole, so a value is checked in pieces, and read and written with no copy.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

VERSION = 2
HEADER = "<BI"  # the version and the number of saves. A record is that, the value, and a CRC-32 of both.
HEADER_BYTES = 5
CRC_BYTES = 4
_PIECE_BYTES = 256
CRC_OF_A_SOUND_RECORD = 0x2144DF1C  # of any bytes that are followed by their own CRC-32


class NewerStoreError(Exception):
    """Later firmware wrote the store. This one must neither guess at it nor overwrite it."""


def saves_of(record: bytes) -> int:
    """From a sound record's header."""
    version, saves = struct.unpack_from(HEADER, record)
    if version > VERSION:
        raise NewerStoreError("the node's store has format %d: flash newer firmware" % version)
    return int(saves)


def _newest(board: "Board", name: str) -> tuple[int, str, int]:
    """The number of saves, and the file and the length of the newest record."""
    newest = 0, "", HEADER_BYTES + CRC_BYTES
    for file in (name + ".0", name + ".1"):
        length = crc = 0
        while piece := board.read_file(file, length, _PIECE_BYTES):
            length, crc = length + len(piece), crc32(piece, crc)
        if length >= HEADER_BYTES + CRC_BYTES and crc == CRC_OF_A_SOUND_RECORD:
            number = saves_of(board.read_file(file, 0, HEADER_BYTES))
            if number > newest[0]:
                newest = number, file, length
    return newest


def peek(board: "Board", name: str, size: int) -> tuple[bytes, int]:
    """The value's first bytes, and its length."""
    _, file, length = _newest(board, name)
    length -= HEADER_BYTES + CRC_BYTES
    return board.read_file(file, HEADER_BYTES, min(size, length)) if length else b"", length


def read_record(board: "Board", name: str, scratch: "memoryview | None" = None) -> memoryview:
    """Its value is empty if it was never saved. It lies at the end of `scratch`, if that can hold it."""
    saves, file, length = _newest(board, name)
    record = scratch[-length:] if scratch and length <= len(scratch) else memoryview(bytearray(length))
    for at in range(0, length if saves else 0, _PIECE_BYTES):
        record[at : at + _PIECE_BYTES][:] = board.read_file(file, at, _PIECE_BYTES)
    return record


def write_record(board: "Board", name: str, record: memoryview) -> None:
    """Only its value needs to be filled in."""
    saves = _newest(board, name)[0] + 1
    struct.pack_into(HEADER, record, 0, VERSION, saves)
    struct.pack_into("<I", record, len(record) - CRC_BYTES, crc32(record[:-CRC_BYTES]))
    board.write_file("%s.%d" % (name, saves & 1), record)


def read_note(board: "Board", note: int, offset: int, size: int) -> bytes:
    """The host checks its notes itself, so each is one plain file."""
    return board.read_file("note.%d" % note, offset, size)


def write_note(board: "Board", note: int, data: bytes, append: bool) -> None:
    board.write_file("note.%d" % note, data, append)


def read_bank(board: "Board", bank: int, offset: int, size: int) -> bytes:
    """The logbook names the bank that runs and its digest, so each is one plain file."""
    return board.read_file("code.%d" % bank, offset, size)


def write_bank(board: "Board", bank: int, data: bytes, append: bool) -> None:
    board.write_file("code.%d" % bank, data, append)
