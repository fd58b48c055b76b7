"""Values that survive a power cut at any moment, on file systems that promise nothing.

Each value has two files. A save overwrites the older one, so the newer stays whole; a load takes the newest whose
checksum holds. FAT has no safe rename, which is why none is used.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board, Buffer

VERSION = 1
_HEADER = "<BI"  # the version and the number of saves; the value and a CRC-32 of both follow
_HEADER_BYTES = 5


class NewerStoreError(Exception):
    """Later firmware wrote the store. This one must neither guess at it nor overwrite it."""


def _newest(board: "Board", name: str) -> tuple[int, memoryview]:
    saves, value = 0, memoryview(b"")
    for suffix in (".0", ".1"):
        data = memoryview(board.read_file(name + suffix))
        if len(data) >= _HEADER_BYTES + 4 and struct.pack("<I", crc32(data[:-4])) == bytes(data[-4:]):
            version, number = struct.unpack_from(_HEADER, data)
            if version > VERSION:
                raise NewerStoreError("the node's store has format %d: flash newer firmware" % version)
            if number > saves:
                saves, value = number, data[_HEADER_BYTES:-4]
    return saves, value


def load(board: "Board", name: str) -> memoryview:
    """Empty if it was never saved."""
    return _newest(board, name)[1]


def save(board: "Board", name: str, *pieces: "Buffer") -> None:
    """The value is the pieces, one after another. A schedule is too large to copy more often than needed."""
    saves = _newest(board, name)[0] + 1
    data = bytearray(struct.pack(_HEADER, VERSION, saves))
    for piece in pieces:
        data += piece
    data += struct.pack("<I", crc32(data))
    board.write_file("%s.%d" % (name, saves & 1), data)


def count_boot(board: "Board") -> int:
    """The boot count keeps packet counters and readings' numbers from ever repeating."""
    boots = (int.from_bytes(load(board, "boots"), "little") + 1) & 0xFFFF
    save(board, "boots", struct.pack("<H", boots))
    return boots
