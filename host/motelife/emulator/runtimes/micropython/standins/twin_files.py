"""The board's file system, in which importing a firmware file loads its twin: a copy that counts its opcodes."""

import hashlib
import io

from . import wire
from .link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PIECE_BYTES = 240


class TwinFiles:
    def __init__(self, link: Link, file_system: "Any") -> None:
        self._link, self._file_system = link, file_system
        self._open = open
        self._is_import = True

    def __getattr__(self, name: str) -> object:
        return getattr(self._file_system, name)

    def open(self, path: str, mode: str) -> object:
        file = self._file_system.open(path, mode)
        if not (self._is_import and path.endswith(".mpy") and "r" in mode):
            return file
        data, buffer = b"", bytearray(_PIECE_BYTES)
        while count := file.readinto(buffer):  # the firmware's own kind of file has no other method
            data += buffer[:count]
        getattr(file, "close", int)()
        return io.BytesIO(self.code_for(data, is_compiled=True))

    def open_plainly(self, path: str, mode: str = "r") -> object:
        """The built-in `open`, which reads the installed files and never their twins."""
        self._is_import = False
        try:
            return self._open(path, mode)
        finally:
            self._is_import = True

    def code_for(self, data: bytes, is_compiled: bool) -> bytes:
        return self._link.ask(wire.FIND_TWIN, len(data) * is_compiled, hashlib.sha256(data).digest()) or data
