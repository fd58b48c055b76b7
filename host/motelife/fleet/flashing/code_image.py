"""The user's compiled modules as one image, which is what an update sends and what a version names."""

import hashlib
import struct
from collections.abc import Mapping
from pathlib import PurePosixPath

from motelife_protocol.control.user_code import MODULE_HEADER, version_of

_MOST_MODULE_BYTES = 0xFFFF


def image_of(sensor: Mapping[str, bytes]) -> bytes:
    """`sensor` is what `compile_sensor` gives. A module too long for its header fits no board's bank either."""
    modules = sorted((PurePosixPath(path).stem.encode(), data) for path, data in sensor.items())
    return b"".join(
        struct.pack(MODULE_HEADER, len(name), min(len(data), _MOST_MODULE_BYTES)) + name + data
        for name, data in modules
    )


def code_version(sensor: Mapping[str, bytes]) -> int:
    """The same, whether `flash` or `update` has installed these files."""
    return version_of(hashlib.sha256(image_of(sensor)).digest())
