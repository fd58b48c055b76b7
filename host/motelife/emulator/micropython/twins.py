"""For each file of the firmware that `flash` installs, a twin that also counts its opcodes.

The counters go in before the source is shrunk, so they are the very ones of the CPython runtime.
"""

import ast
import hashlib
from collections.abc import Mapping
from functools import cache

from motelife.emulator.opcodes import metered
from motelife.fleet import image
from motelife.fleet.region import Region
from motelife.fleet.linker.shrink import shrink


def metered_text(source: str) -> str:
    return ast.unparse(metered(source).tree)


def digest_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@cache
def firmware_twins(model: str) -> Mapping[bytes, bytes]:
    """By the digests of the installed files."""
    installed = image.firmware_files(model)
    others = {adapter for board, adapter in image._ADAPTERS.items() if board != model}
    sources = {name: source for package in image._PACKAGES for name, source in image._read_package(package).items()}
    sources = {name: metered_text(source) for name, source in sorted(sources.items()) if name not in others}
    twins = {digest_of(installed[image.MAIN]): metered_text(installed[image.MAIN].decode()).encode()}
    for name, source in shrink(sources, image._ENTRY_POINTS, keywords=Region._fields).items():
        twin = image.compile_module(source, name.rpartition(".")[2], lean=True)
        twins[digest_of(installed[f"{image.FOLDER}/{name.replace('.', '/')}.mpy"])] = twin
    return twins
