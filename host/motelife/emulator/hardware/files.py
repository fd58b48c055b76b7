"""A board's files, in memory. Zeros take no room, since the Nucleo's store is mostly zeros."""

from collections.abc import Iterator, MutableMapping

SECTOR_BYTES = 512


class SparseFile:
    __slots__ = ("_sectors", "size")

    def __init__(self) -> None:
        self.size = 0
        self._sectors: dict[int, bytes] = {}  # each without its trailing zeros

    def read(self, start: int, count: int) -> bytes:
        end = min(start + count, self.size)
        numbers = range(start // SECTOR_BYTES, -(-end // SECTOR_BYTES))
        sectors = b"".join(self._sectors.get(number, b"").ljust(SECTOR_BYTES, b"\0") for number in numbers)
        return sectors[start % SECTOR_BYTES :][: max(0, end - start)]

    def write(self, start: int, data: bytes) -> None:
        is_blank = start >= self.size and data.count(0) == len(data)
        self.size = max(self.size, start + len(data))
        while data and not is_blank:
            number, at = divmod(start, SECTOR_BYTES)
            piece, data = data[: SECTOR_BYTES - at], data[SECTOR_BYTES - at :]
            old = self._sectors.pop(number, b"")
            if new := (old[:at].ljust(at, b"\0") + piece + old[at + len(piece) :]).rstrip(b"\0"):
                self._sectors[number] = new
            start += len(piece)


class Files(MutableMapping[str, bytes]):
    """Whole files by their paths, at no cost to the board."""

    def __init__(self) -> None:
        self.stored: dict[str, SparseFile] = {}
        self.flash = SparseFile()  # for a program that goes past the file system

    def __getitem__(self, path: str) -> bytes:
        return self.stored[path].read(0, self.stored[path].size)

    def __setitem__(self, path: str, data: bytes) -> None:
        self.stored[path] = SparseFile()
        self.stored[path].write(0, data)

    def __delitem__(self, path: str) -> None:
        del self.stored[path]

    def __iter__(self) -> Iterator[str]:
        return iter(self.stored)

    def __len__(self) -> int:
        return len(self.stored)
