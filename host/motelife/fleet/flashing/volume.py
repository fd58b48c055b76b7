"""A board's file system: the room that files take on it, and the smaller FAT volume of a board with little flash.

MicroPython's own FAT gives 16 kB to its root folder. The smaller one keeps all its tables in one page of 2 kB.
"""

import struct
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import PurePosixPath

from motelife_protocol.board_limits import PAGE_BYTES

SECTOR_BYTES = 512

_ENTRY_BYTES = 32
_LONG_NAME_CHARACTERS = 13  # in each entry that holds a part of one
_ROOT_ENTRIES = 32
_MEDIA = 0xF8


def first_page(volume_bytes: int) -> bytes:
    """Of an empty FAT12 volume whose clusters are one sector: the boot sector, one table, and the root folder."""
    sectors = volume_bytes // SECTOR_BYTES
    assert 3 * sectors // 2 < SECTOR_BYTES, "the table must fit one sector"
    geometry = struct.pack("<HBHBHHBHHHII", SECTOR_BYTES, 1, 1, 1, _ROOT_ENTRIES, sectors, _MEDIA, 1, 63, 255, 0, 0)
    boot_sector = b"\xeb\xfe\x90MSDOS5.0" + geometry + b"\x80\x00\x29\0\0\0\0NO NAME    FAT12   "
    table = bytes((_MEDIA, 0xFF, 0xFF))
    return (boot_sector.ljust(SECTOR_BYTES - 2, b"\0") + b"\x55\xaa" + table).ljust(PAGE_BYTES, b"\0")


def folders_of(paths: Collection[str]) -> set[str]:
    return {str(folder) for path in paths for folder in PurePosixPath(path).parents[:-1]}


def taken_bytes(sizes: Mapping[str, int], block_bytes: int) -> int:
    """What files of these sizes take with their folders, by their paths. Each fills whole blocks."""
    entries = Counter(dict.fromkeys(folders := folders_of(sizes), 2))  # "." and ".."
    for path in map(PurePosixPath, (*sizes, *folders)):
        is_short = len(path.stem) <= 8 and len(path.suffix) <= 4 and path.name.islower()
        entries[str(path.parent)] += 1 + (0 if is_short else -(-len(path.name) // _LONG_NAME_CHARACTERS))
    lengths = (*sizes.values(), *(_ENTRY_BYTES * entries[folder] for folder in folders))
    return block_bytes * sum(-(-length // block_bytes) for length in lengths)
