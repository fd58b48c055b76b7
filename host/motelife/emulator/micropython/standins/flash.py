"""A flash chip, kept in a file so that it outlives the process."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import BinaryIO


class Flash:
    # The requests of a block device's `ioctl`.
    SYNC = 3
    BLOCK_COUNT = 4
    BLOCK_SIZE = 5
    ERASE = 6

    def __init__(self, image: "BinaryIO") -> None:
        self.on_written: Callable[[], None] = lambda: None
        self._image = image
        self._is_written = False

    def read(self, address: int, into: "bytearray | memoryview") -> None:
        self._image.seek(address)
        data = self._image.read(len(into))
        into[:] = data + bytes(len(into) - len(data))

    def erase(self, address: int, size: int) -> None:
        self._image.seek(address)
        self._image.write(b"\xff" * size)

    def program(self, address: int, data: "bytes | bytearray") -> None:
        self._image.seek(address)
        self._image.write(data)
        self._is_written = True

    def sync(self) -> None:
        if self._is_written:
            self._is_written = False
            self.on_written()
