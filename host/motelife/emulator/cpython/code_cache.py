"""Metered code, kept in motelife's cache folder as Python keeps its own: metering the firmware takes half a second."""

import hashlib
import marshal
import os
from contextlib import suppress
from functools import cache
from importlib.util import MAGIC_NUMBER
from pathlib import Path
from types import CodeType

from platformdirs import user_cache_path

from motelife.emulator import opcodes

_DIGEST_BYTES = 32


def compiled(source: str, file_name: str) -> tuple[CodeType, int]:
    """Metered code, and the opcodes in its text."""
    module = opcodes.metered(source)
    return compile(module.tree, file_name, "exec", dont_inherit=True), module.opcodes


def compiled_file(name: str, path: Path) -> tuple[CodeType, int]:
    """An entry is a digest of all that made it and of itself, then the code. Any other is replaced."""
    source, entry = path.read_bytes(), user_cache_path("motelife") / "metered" / name
    origin = _meter_digest() + os.fsencode(path) + source
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(origin + stored[_DIGEST_BYTES:]).digest():
            found: tuple[CodeType, int] = marshal.loads(stored[_DIGEST_BYTES:])
            return found
    made = compiled(source.decode(), str(path))
    with suppress(OSError):  # a cache that cannot be written only costs time
        entry.parent.mkdir(parents=True, exist_ok=True)
        code = marshal.dumps(made)
        entry.write_bytes(hashlib.sha256(origin + code).digest() + code)
    return made


@cache
def _meter_digest() -> bytes:
    return hashlib.sha256(MAGIC_NUMBER + Path(opcodes.__file__).read_bytes()).digest()
