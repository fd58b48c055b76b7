"""Reaches the flash under the file system where MicroPython is built without `pyb.Flash`, as the NUCLEO-L452RE's is.

The class is there all the same, since the file system is mounted on an object of it. So this takes that object from the
file system's own record, `fs_user_mount_t` in MicroPython's extmod/vfs_fat.h. `flash` also runs this file's text.
"""

from array import array

import uctypes
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# Words of that record: the owners of the methods `readblocks` and `writeblocks`.
_READER = 4
_WRITER = 9
_RECORD_BYTES = 80  # enough for words of 64 bits too


def open_flash() -> "Any":
    """A block device with the file system's first sector as its own first."""
    record: Any = array("O", uctypes.bytes_at(id({root: each for each, root in vfs.mount()}["/flash"]), _RECORD_BYTES))
    if record[_READER] is not record[_WRITER] or type(record[_READER]).__name__ != "Flash":
        raise OSError("this MicroPython hides its flash: install version 1.25")
    return type(record[_READER])(start=0)  # without `start`, a made-up partition table would come first
