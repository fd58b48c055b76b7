"""The node's files on a board with little flash: whole pages, behind a FAT volume that `flash` has made smaller.

A write erases only pages of that one file, so a power cut harms no other, and never the firmware.
"""

from motelife_firmware.boards.flash_device import open_flash
from motelife_protocol.board_limits import (
    LENGTH_BYTES,
    PAGE_BYTES,
    SMALL_BANK_BYTES,
    SMALL_NOTE_BYTES,
    SMALL_SCHEDULE_BYTES,
    SMALL_VOLUME_BYTES,
)

_SECTOR_BYTES = 512
_VOLUME_SECTORS_AT = 19  # in FAT's boot sector
_SYNC = 3
# The regions' order and sizes are a stored format. The staged schedule has one copy: the host can send it again.
# The first bank for updates lies over the last two notes, since only a sink keeps those, and it runs no user's code.
_REGION_NAMES = "code.2 boots.0 boots.1 b2 b3 running.0 running.1 staged note.0 note.1 note.2"


class Store:
    def __init__(self) -> None:
        self.logbook_copies, self.bank_bytes = 4, SMALL_BANK_BYTES - LENGTH_BYTES
        self._flash = open_flash()
        self._sector = memoryview(bytearray(_SECTOR_BYTES))
        if self._number_at(_VOLUME_SECTORS_AT) != SMALL_VOLUME_BYTES // _SECTOR_BYTES:
            raise OSError("the file system leaves no room for the node's store: flash again")

    def read_file(self, name: str, offset: int = 0, size: int = -1) -> bytes:
        start, room = _region(name)
        left = self._length(start, room) - offset
        if left <= 0:
            return b""
        return self._read(start + LENGTH_BYTES + offset, left if size < 0 else min(size, left))

    def write_file(self, name: str, data: "bytes | memoryview", append: bool = False) -> None:
        start, room = _region(name)
        kept = self._length(start, room) if append else 0
        if not room or kept + len(data) > room:
            raise OSError("no room for " + name)
        self._write(start, (kept + len(data)).to_bytes(LENGTH_BYTES, "little"))
        self._write(start + LENGTH_BYTES + kept, data)
        self._flash.ioctl(_SYNC, 0)

    def _length(self, start: int, room: int) -> int:
        length = self._number_at(start) if room else 0
        return length if length <= room else 1  # an erased page is all ones, and must not pass for an unused one

    def _number_at(self, address: int) -> int:
        return int.from_bytes(self._read(address, LENGTH_BYTES), "little")

    def _read(self, address: int, size: int) -> bytes:
        data = b""
        while len(data) < size:
            data += self._load(address + len(data))[: size - len(data)]
        return data

    def _write(self, address: int, data: "bytes | memoryview") -> None:
        """The port gathers a page's sectors, and erases the page once for them all."""
        left = memoryview(data)
        while left:
            place = self._load(address)[: len(left)]
            place[:] = left[: len(place)]
            self._flash.writeblocks(address // _SECTOR_BYTES, self._sector)
            address, left = address + len(place), left[len(place) :]

    def _load(self, address: int) -> memoryview:
        """Returns the sector from that address on."""
        self._flash.readblocks(address // _SECTOR_BYTES, self._sector)
        return self._sector[address % _SECTOR_BYTES :]


def _region(name: str) -> tuple[int, int]:
    """Where a file starts, and how much it can hold. An unknown one starts at the end, and holds nothing."""
    if name == "code.1":
        return _region("note.1")[0], SMALL_BANK_BYTES - LENGTH_BYTES
    start = SMALL_VOLUME_BYTES
    for region in _REGION_NAMES.split():
        size = PAGE_BYTES if region[0] == "b" else SMALL_NOTE_BYTES if region[0] == "n" else SMALL_SCHEDULE_BYTES
        size = SMALL_BANK_BYTES if region[0] == "c" else size
        if name.startswith(region):
            return start, size - LENGTH_BYTES
        start += size
    return start, 0
