"""The sectors under a Nucleo's file system. The port holds one page, and erases it to write it back.

The firmware finds them in MicroPython's memory. CPython has no such memory, so only the other runtimes test that.
"""

import errno
from array import array
from types import SimpleNamespace

from motelife.emulator.peripherals.file_system import PAGE_BYTES
from motelife.emulator.peripherals.machine import Machine
from motelife.emulator.peripherals.radio_bus import Buffer
from motelife.fleet.flashing.volume import SECTOR_BYTES

_SYNC = 3
_ERASED = b"\xff" * PAGE_BYTES


def flash_modules(machine: Machine) -> dict[str, object]:
    """Those that boards/flash_device.py goes through."""

    class Flash(FlashPages):
        def __init__(self, *, start: int) -> None:
            super().__init__(machine, start)

    device = Flash(start=0)
    return {
        "uctypes": SimpleNamespace(bytes_at=lambda address, size: [device] * size),
        "array": SimpleNamespace(array=lambda code, items=(): items if code == "O" else array(code, items)),
    }


class FlashPages:
    """Like the port, it returns its errors."""

    def __init__(self, machine: Machine, start: int) -> None:
        self._board, self._start, self._end = machine.board, start, machine.FLASH_BYTES
        self._dirty_at: int | None = None
        self._page = bytearray()

    def readblocks(self, sector: int, into: bytearray | memoryview) -> int:
        for at in range(0, len(into), SECTOR_BYTES):
            address = self._start + sector * SECTOR_BYTES + at
            if address >= self._end:
                return -errno.EIO
            offset = address % PAGE_BYTES
            page = self._page if address - offset == self._dirty_at else self._stored(address - offset)
            into[at : at + SECTOR_BYTES] = page[offset : offset + SECTOR_BYTES]
        return 0

    def writeblocks(self, sector: int, data: Buffer) -> int:
        for at in range(0, len(data), SECTOR_BYTES):
            address = self._start + sector * SECTOR_BYTES + at
            if address >= self._end:
                return -errno.EIO
            offset = address % PAGE_BYTES
            if address - offset != self._dirty_at:
                self._write_back()
                self._dirty_at, self._page = address - offset, self._stored(address - offset)
            self._page[offset : offset + SECTOR_BYTES] = data[at : at + SECTOR_BYTES]
        return 0

    def ioctl(self, request: int, argument: int) -> int:
        if request != _SYNC:
            raise NotImplementedError("an emulated board's flash takes only the request to synchronise")
        self._write_back()
        return 0

    def _stored(self, address: int) -> bytearray:
        return bytearray(self._board.files.flash.read(address, PAGE_BYTES).ljust(PAGE_BYTES, b"\0"))

    def _write_back(self) -> None:
        """A power cut during the stall leaves the page erased."""
        address, self._dirty_at = self._dirty_at, None
        if address is not None:
            self._board.files.flash.write(address, _ERASED)
            self._board.write_flash(1)
            self._board.files.flash.write(address, bytes(self._page))
