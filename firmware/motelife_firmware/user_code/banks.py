"""The two banks in the node's store that hold updates, and how the user's code is imported from one.

Bank 0 stands for the files that `flash` installed. An update cannot be files too, as a power cut while FAT writes a
directory can erase the firmware. MicroPython imports compiled code only from a file system, so a bank poses as one.
"""

import sys
from hashlib import sha256
from io import IOBase
from struct import unpack

import vfs

from motelife_firmware.control.store import read_bank
from motelife_firmware.loader import UPDATE_FOLDER, unload_driver
from motelife_protocol.control import messages, user_code

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from motelife_firmware.boards.interface import Board
    from motelife_firmware.parts import Parts

_PIECE_BYTES = 240
_REGULAR_FILE = 0x8000
_ENOENT = 2
_GET_BUFFER_SIZE = 11  # a stream's `ioctl`


def survey(board: "Board", bank: int) -> tuple[int, bytes]:
    """The length of what a bank holds, and its SHA-256."""
    length, digest = 0, sha256()
    while piece := read_bank(board, bank, length, _PIECE_BYTES):
        length += len(piece)
        digest.update(piece)
    return length, digest.digest()


def import_driver(parts: "Parts") -> "Any":
    """The user's reading module."""
    bank = parts.config.bank
    if bank and "reading" not in sys.modules:
        if user_code.version_of(survey(parts.board, bank)[1]) != parts.counters[messages.CODE]:
            raise OSError("the stored code is damaged")
        files = _Files(parts.board, bank)
        vfs.mount(files, UPDATE_FOLDER)
        try:
            __import__("reading").read  # noqa: B018, as it must have one
            for path in files.places:  # a function may import one later, when the bank is not mounted
                __import__(path[1:-4])
        except Exception:
            unload_driver()
            raise
        finally:  # on MicroPython 1.23, `os.sync` takes every file system for FAT
            vfs.umount(UPDATE_FOLDER)
    return __import__("reading")


class _Files:
    """As much of a file system as an import needs."""

    def __init__(self, board: "Board", bank: int) -> None:
        self._board, self._bank = board, bank
        self.places: dict[str, tuple[int, int]] = {}  # each module's start and end, by its path
        end = 0
        while header := read_bank(board, bank, end, user_code.MODULE_HEADER_BYTES):
            name_bytes, size = unpack(user_code.MODULE_HEADER, header)
            start = end + user_code.MODULE_HEADER_BYTES + name_bytes
            end = start + size
            self.places["/%s.mpy" % read_bank(board, bank, start - name_bytes, name_bytes).decode()] = start, end

    def mount(self, is_read_only: bool, may_format: bool) -> None:
        pass

    def umount(self) -> None:
        pass

    def stat(self, path: str) -> tuple[int, ...]:
        if path not in self.places:
            raise OSError(_ENOENT)
        return (_REGULAR_FILE,) + (0,) * 9

    def open(self, path: str, mode: str) -> "_File":
        self.stat(path)
        return _File(self._board, self._bank, *self.places[path])


class _File(IOBase):
    """Read in pieces, since a busy heap has no hole for a whole module."""

    def __init__(self, board: "Board", bank: int, start: int, end: int) -> None:
        self._board, self._bank, self._at, self._end = board, bank, start, end

    def readinto(self, into: bytearray) -> int:
        piece = read_bank(self._board, self._bank, self._at, min(len(into), self._end - self._at))
        into[: len(piece)] = piece
        self._at += len(piece)
        return len(piece)

    def ioctl(self, request: int, argument: int) -> int:
        return _PIECE_BYTES * (request == _GET_BUFFER_SIZE)
