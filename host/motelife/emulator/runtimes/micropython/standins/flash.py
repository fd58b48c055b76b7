"""Each board's flash chip, kept in a file so that it outlives the process, under its port's file system."""

import errno

import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import BinaryIO

_PAGE_BYTES = 2048
_SECTOR_BYTES = 512  # of FAT
_BLOCK_BYTES = 4096  # of littlefs


class Flash:
    # The requests of a block device's `ioctl`.
    SYNC = 3
    BLOCK_COUNT = 4
    BLOCK_SIZE = 5
    ERASE = 6

    def __init__(self, image: "BinaryIO", size_bytes: int) -> None:
        self.on_written: Callable[[int], None] = lambda pages: None
        self._image, self._size_bytes = image, size_bytes
        self._written_bytes = 0

    def read(self, address: int, into: "bytearray | memoryview") -> None:
        if address + len(into) > self._size_bytes:
            raise OSError(errno.EIO)
        self._image.seek(address)
        data = self._image.read(len(into))
        into[:] = data + bytes(len(into) - len(data))

    def erase(self, address: int, size: int) -> None:
        self._image.seek(address)
        self._image.write(b"\xff" * size)

    def program(self, address: int, data: "bytes | bytearray") -> None:
        self._image.seek(address)
        self._image.write(data)
        self._written_bytes += len(data)

    def sync(self) -> None:
        self._stall()

    def _stall(self) -> None:
        pages, self._written_bytes = -(-self._written_bytes // _PAGE_BYTES), 0
        if pages:
            self.on_written(pages)


class LittleFsFlash(Flash):
    """NOR flash as the rp2 port offers it."""

    def file_system(self, is_new: bool) -> object:
        if is_new:
            vfs.VfsLfs2.mkfs(self, progsize=256)
        return vfs.VfsLfs2(self, progsize=256)

    def readblocks(self, block: int, into: bytearray, offset: int = 0) -> None:
        self.read(block * _BLOCK_BYTES + offset, into)

    def writeblocks(self, block: int, data: bytes, offset: int) -> None:
        self.program(block * _BLOCK_BYTES + offset, data)

    def ioctl(self, request: int, block: int) -> int:
        if request == self.SYNC:
            self.sync()
        elif request == self.ERASE:
            self.erase(block * _BLOCK_BYTES, _BLOCK_BYTES)
        return {self.BLOCK_COUNT: self._size_bytes // _BLOCK_BYTES, self.BLOCK_SIZE: _BLOCK_BYTES}.get(request, 0)


class FatFlash(Flash):
    """The stm32 port's block device. It caches one page of four sectors, and erases that page to write it back."""

    def __init__(self, image: "BinaryIO", size_bytes: int) -> None:
        super().__init__(image, size_bytes)
        self._page = bytearray(_PAGE_BYTES)
        self._dirty_address = -1

    def file_system(self, is_new: bool) -> object:
        chip = self

        class Flash:
            """The port's class. A program that has found it can make another for the same chip."""

            def __init__(self, *, start: int) -> None:
                if start:
                    raise NotImplementedError

            def readblocks(self, sector: int, into: bytearray) -> None:
                chip.readblocks(sector, into)

            def writeblocks(self, sector: int, data: bytes) -> None:
                chip.writeblocks(sector, data)

            def ioctl(self, request: int, argument: int) -> int:
                return chip.ioctl(request, argument)

        if is_new:
            vfs.VfsFat.mkfs(self)
        return vfs.VfsFat(Flash(start=0))

    def readblocks(self, sector: int, into: bytearray) -> None:
        for at in range(0, len(into), _SECTOR_BYTES):
            address = sector * _SECTOR_BYTES + at
            offset = address % _PAGE_BYTES
            if address - offset == self._dirty_address:
                into[at : at + _SECTOR_BYTES] = self._page[offset : offset + _SECTOR_BYTES]
            else:
                self.read(address, memoryview(into)[at : at + _SECTOR_BYTES])

    def writeblocks(self, sector: int, data: bytes) -> None:
        for at in range(0, len(data), _SECTOR_BYTES):
            address = sector * _SECTOR_BYTES + at
            offset = address % _PAGE_BYTES
            if address - offset != self._dirty_address:
                self._write_back()
                self._dirty_address = address - offset
                self.read(self._dirty_address, self._page)
            self._page[offset : offset + _SECTOR_BYTES] = data[at : at + _SECTOR_BYTES]

    def ioctl(self, request: int, _: int) -> int:
        if request == self.SYNC:
            self.sync()
        return {self.BLOCK_COUNT: self._size_bytes // _SECTOR_BYTES, self.BLOCK_SIZE: _SECTOR_BYTES}.get(request, 0)

    def sync(self) -> None:
        self._write_back()

    def _write_back(self) -> None:
        address, self._dirty_address = self._dirty_address, -1
        if address >= 0:
            self.erase(address, _PAGE_BYTES)
            self.program(address, self._page)
            self._stall()
