"""`open` and the `os` module on `board.files`, with the stalls of the flash writes that a port would make.

Only the time is modelled: what a power cut leaves of a write shows in the runtimes that have real file systems.
"""

import errno
from abc import ABC, abstractmethod
from typing import Self

from motelife.emulator.hardware.board import EmulatedBoard
from motelife.emulator.hardware.files import SECTOR_BYTES, SparseFile

PAGE_BYTES = 2048

_LITTLEFS_BLOCK_BYTES = 4096
_LITTLEFS_INLINE_BYTES = 512
_FILE, _FOLDER = 0x8000, 0x4000


class FileSystem(ABC):
    def __init__(self, board: EmulatedBoard, root: str) -> None:
        self.board = board
        self._stored = board.files.stored
        self._root = root

    def open(self, path: str, mode: str = "r") -> "File":
        path = self._relative(path)
        creates = "r" not in mode and path not in self._stored
        if creates:
            self.board.write_flash(1)  # its entry in the folder
        is_new = creates or "w" in mode
        if is_new:
            self._stored[path] = SparseFile()
        return File(self, self._find(path), mode, is_new)

    def remove(self, path: str) -> None:
        self._find(path)
        del self._stored[self._relative(path)]
        self.commit(None, 0, grew=True)

    def rename(self, old: str, new: str) -> None:
        self._stored[self._relative(new)] = self._find(old)
        del self._stored[self._relative(old)]
        self.commit(None, 0, grew=False)

    def listdir(self, folder: str = "") -> list[str]:
        prefix = f"{self._relative(folder)}/".lstrip("/")
        return sorted({path.removeprefix(prefix).partition("/")[0] for path in self._stored if path.startswith(prefix)})

    def stat(self, path: str) -> tuple[int, ...]:
        kind, size = (_FOLDER, 0) if self.listdir(path) else (_FILE, self._find(path).size)
        return (kind, 0, 0, 0, 0, 0, size, 0, 0, 0)

    def sync(self) -> None:  # noqa: B027, as a port without a cache has nothing to do
        """Write out what the port has cached."""

    def touch(self, file: SparseFile, start: int, end: int, writes: bool) -> None:  # noqa: B027, likewise
        """These bytes have been read or written."""

    @abstractmethod
    def commit(self, file: SparseFile | None, changed_from: int, grew: bool) -> None:
        """A changed file has been closed or flushed, or else only a folder has changed."""

    def _relative(self, path: str) -> str:
        return path.removeprefix(self._root).strip("/")

    def _find(self, path: str) -> SparseFile:
        if (file := self._stored.get(self._relative(path))) is None:
            raise OSError(errno.ENOENT, "ENOENT")
        return file


class LittleFs(FileSystem):
    """It writes a file anew from the block of the first change, and then its folder, which holds small files itself."""

    def commit(self, file: SparseFile | None, changed_from: int, grew: bool) -> None:
        pages = 1
        if file and file.size > _LITTLEFS_INLINE_BYTES:
            pages += -(-(file.size - changed_from + changed_from % _LITTLEFS_BLOCK_BYTES) // PAGE_BYTES)
        self.board.write_flash(pages)


class Fat(FileSystem):
    """FAT holds one sector, and passes it on when it needs another. The port holds one page, and does likewise."""

    def __init__(self, board: EmulatedBoard, root: str) -> None:
        super().__init__(board, root)
        self._sector: tuple[SparseFile, int] | None = None  # a changed one
        self._page: tuple[SparseFile, int] | None = None

    def sync(self) -> None:
        if self._page:
            self._page = None
            self.board.write_flash(1)

    def touch(self, file: SparseFile, start: int, end: int, writes: bool) -> None:
        for number in range(start // SECTOR_BYTES, -(-end // SECTOR_BYTES)):
            if self._sector != (file, number):
                self._pass_sector_on()
            if writes:
                self._sector = file, number

    def commit(self, file: SparseFile | None, changed_from: int, grew: bool) -> None:
        self._pass_sector_on()
        self.sync()
        self.board.write_flash(1 + grew)  # the folder, and the allocation table

    def _pass_sector_on(self) -> None:
        if self._sector:
            (file, number), self._sector = self._sector, None
            page = file, number * SECTOR_BYTES // PAGE_BYTES
            if page != self._page:
                self.sync()
            self._page = page


class File:
    def __init__(self, system: FileSystem, stored: SparseFile, mode: str, is_new: bool) -> None:
        self._system, self._stored = system, stored
        self._is_text, self._is_writable = "b" not in mode, "r" not in mode or "+" in mode
        self._at = stored.size if "a" in mode else 0
        self._committed_size = stored.size
        self._changed_from = 0 if is_new else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._stored.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes | str:
        data = self._take(self._stored.size if size < 0 else size)
        return data.decode() if self._is_text else data

    def readinto(self, into: bytearray | memoryview) -> int:
        data = self._take(len(into))
        into[: len(data)] = data
        return len(data)

    def write(self, data: bytes | bytearray | memoryview | str) -> int:
        if not self._is_writable:
            raise OSError(errno.EACCES, "EACCES")
        self._system.board.cpu.spend(0)
        start, data = self._at, data.encode() if isinstance(data, str) else bytes(data)
        self._at += len(data)
        self._changed_from = start if self._changed_from is None else min(start, self._changed_from)
        self._stored.write(start, data)
        self._system.touch(self._stored, start, self._at, writes=True)
        return len(data)

    def flush(self) -> None:
        changed_from, self._changed_from = self._changed_from, None
        if changed_from is not None:
            self._system.commit(self._stored, changed_from, self._stored.size > self._committed_size)
            self._committed_size = self._stored.size

    close = flush

    def _take(self, size: int) -> bytes:
        start, data = self._at, self._stored.read(self._at, size)
        self._at += len(data)
        self._system.touch(self._stored, start, self._at, writes=False)
        return data
