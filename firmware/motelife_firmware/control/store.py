"""Values that survive a power cut at any moment, on file systems that promise nothing.

Each value has two files. A save overwrites the older one, so the newer stays whole; a load takes the newest whose
checksum holds. FAT has no safe rename, which is why none is used.
"""

import struct
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

VERSION = 1
_HEADER = "<BI"  # the version and the number of saves; the value and a CRC-32 of both follow
_HEADER_BYTES = 5
_PAGE_BYTES = 2048


class NewerStoreError(Exception):
    """Later firmware wrote the store. This one must neither guess at it nor overwrite it."""


def _newest(board: "Board", name: str) -> tuple[int, bytes]:
    saves, value = 0, b""
    for suffix in (".0", ".1"):
        data = board.read_file(name + suffix)
        if len(data) >= _HEADER_BYTES + 4 and struct.pack("<I", crc32(data[:-4])) == data[-4:]:
            version, number = struct.unpack_from(_HEADER, data)
            if version > VERSION:
                raise NewerStoreError("the node's store has format %d: flash newer firmware" % version)
            if number > saves:
                saves, value = number, data[_HEADER_BYTES:-4]
    return saves, value


def load(board: "Board", name: str) -> bytes:
    """Empty if it was never saved."""
    return _newest(board, name)[1]


def save(board: "Board", name: str, value: bytes) -> None:
    saves = _newest(board, name)[0] + 1
    data = struct.pack(_HEADER, VERSION, saves) + value
    board.write_file("%s.%d" % (name, saves & 1), data + struct.pack("<I", crc32(data)))


def pages_to_save(size: int) -> int:
    """The most flash pages that a save writes: those that the value lies in, and one more for its length."""
    return size // _PAGE_BYTES + 3


def count_boot(board: "Board") -> int:
    """The boot count keeps packet counters and readings' numbers from ever repeating."""
    boots = (int.from_bytes(load(board, "boots"), "little") + 1) & 0xFFFF
    save(board, "boots", struct.pack("<H", boots))
    return boots
