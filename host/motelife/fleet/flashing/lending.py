"""Has a board with little flash import one of the firmware's modules from RAM. Only `selftest` needs those."""

import hashlib
from functools import partial

from motelife.errors import MotelifeError
from motelife.fleet.flashing import image
from motelife.fleet.flashing.repl import Repl
from motelife.model.radios.radio import RealRadio

_PACKAGE = "motelife_firmware.boards"
_PIECE_BYTES = 512

# These run on the board. MicroPython imports compiled code only from a file system.
_DIGEST = """
import hashlib
digest = hashlib.sha256()
with open({!r}, "rb") as file:
    while piece := file.read(256):
        digest.update(piece)
"""
_FILE_SYSTEM = """
import io, vfs
class Lent:
    data = b""
    def mount(self, *flags):
        pass
    umount = mount
    def stat(self, path):
        if path != "/lent.mpy":
            raise OSError(2)
        return (0x8000,) + (0,) * 9
    def open(self, path, mode):
        return io.BytesIO(Lent.data)
"""
_IMPORT = """vfs.mount(Lent(), "/lent")
sys.path.append("/lent")
try:
    sys.modules[{!r}] = __import__("lent")
finally:
    vfs.umount(sys.path.pop())
Lent.data = Lent = None
"""


def lend(repl: Repl, radio: RealRadio, module: str) -> str:
    """Sends this module of `boards`, if the board lacks it. Returns the lines that must come before its import."""
    name = f"{_PACKAGE}.{module}"
    if image.path_of(name) not in repl.await_work(lambda: image.lent_files(repl.model, False, radio.model)):
        return ""
    data = image.lent_files(repl.model, _has_line_numbers(repl, radio), radio.model)[image.path_of(name)]
    repl.exec(_FILE_SYSTEM)
    for at in range(0, len(data), _PIECE_BYTES):
        repl.exec(f"Lent.data += {data[at : at + _PIECE_BYTES]!r}")
    return _IMPORT.format(name)


def _has_line_numbers(repl: Repl, radio: RealRadio) -> bool:
    """The linker's names fit only the firmware that they were linked with."""
    path = image.path_of(image.MAIN_BUNDLE)
    repl.exec(_DIGEST.format(path))
    digest = repl.value_of("digest.digest()")
    for line_numbers in (False, True):
        files = repl.await_work(partial(image.firmware_files, repl.model, line_numbers, radio.model))
        if hashlib.sha256(files[path]).digest() == digest:
            return line_numbers
    raise MotelifeError(f"The board has another version's firmware. Run: motelife flash {repl.device_name} --id ID")
