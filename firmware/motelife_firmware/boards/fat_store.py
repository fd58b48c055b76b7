"""The node's files on FAT, kept so that a power cut harms only the one being written.

The STM32 erases 2 kB of flash to write any sector in it. Closing an ordinary file rewrites its directory, so a cut
could take the whole firmware with it. Here the files are regions of one large file, which is never closed or resized:
FAT's own tables are not written again, and a gap keeps regions out of each other's pages.
"""

import os

from motelife_protocol.board_limits import BANK_BYTES

_PATH = "motelife.store"
_GAP_BYTES = 2048
_LEAD_BYTES = 8192  # FAT fills holes between other files first, and no region should lie in one
_LENGTH_BYTES = 4
# The regions' order and sizes are a stored format: add only at the end. One string saves 48 bytes of heap for each.
# An upgrade puts what it adds behind other files, so that needs a lead of its own, "-".
_REGION_NAMES = (
    "boots.0 boots.1 running.0 running.1 staged.0 staged.1 note.0 note.1 note.2 - b2 b3 b4 b5 b6 b7 code.1 code.2"
)
_REGION_SECTORS = b"\x01\x01\x18\x18\x18\x18\x01\x40\x40\x0c\x01\x01\x01\x01\x01\x01\x20\x20"
_SECTOR_BYTES = 512


class Store:
    def __init__(self) -> None:
        self.logbook_copies, self.bank_bytes = 8, BANK_BYTES
        with open(_PATH, "ab") as file:  # it grows only at the first boot, while `flash` is waiting
            end = _region("")[0]
            zeros = memoryview(bytes(_GAP_BYTES if file.tell() < end else 0))
            for at in range(file.tell(), end, _GAP_BYTES):
                file.write(zeros[: end - at])
        self._file = open(_PATH, "r+b")  # noqa: SIM115

    def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        start, room = _region(name)
        left = self._length(start, room) - offset
        if left <= 0:
            return b""
        self._file.seek(start + _LENGTH_BYTES + offset)
        return self._file.read(left if size < 0 else min(size, left))

    def write_file(self, name: str, data: "bytes | memoryview", append: bool = False) -> None:
        start, room = _region(name)
        kept = self._length(start, room) if append else 0
        if kept + len(data) > room:
            raise OSError("no room for " + name)
        file = self._file
        file.seek(start + _LENGTH_BYTES + kept)
        file.write(data)
        file.seek(start)
        file.write((kept + len(data)).to_bytes(_LENGTH_BYTES, "little"))
        file.seek(0)
        file.read(1)  # FAT writes out its one buffered sector when it needs another
        os.sync()  # the port's own flush counts ticks, which stop in sleep

    def _length(self, start: int, room: int) -> int:
        self._file.seek(start)
        length = int.from_bytes(self._file.read(_LENGTH_BYTES), "little")
        return length if length <= room else 1  # an erased page is all ones, and must not pass for an unused one


def _region(name: str) -> tuple[int, int]:
    """Where a file starts, and how much it can hold. An unknown one starts at the end, and holds nothing."""
    start = _LEAD_BYTES
    for at, region in enumerate(_REGION_NAMES.split()):
        size = _REGION_SECTORS[at] * _SECTOR_BYTES
        if region == name:
            return start, size - _LENGTH_BYTES
        start += size + _GAP_BYTES
    return start, 0
