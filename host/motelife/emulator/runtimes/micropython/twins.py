"""For each file of the firmware that `flash` installs, a twin that also counts its opcodes.

The counters go in before the source is shrunk, so they count the same as in the CPython runtime.
"""

import ast
import hashlib
from collections.abc import Mapping
from functools import cache

from motelife.emulator.runtimes.opcodes import metered
from motelife.fleet.flashing import image


def metered_text(source: str) -> str:
    return ast.unparse(metered(source).tree)


def digest_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


@cache
def firmware_twins(model: str, radio: str) -> Mapping[bytes, bytes]:
    """Each twin, by the digest of the installed file that it replaces."""
    installed = image.firmware_files(model, radio=radio)
    program = image.program_for(model, radio)
    sources = {name: metered_text(source) for name, source in program.sources.items()}
    twins = {digest_of(installed[image.MAIN]): metered_text(installed[image.MAIN].decode()).encode()}
    for name, source in image.linked(f"{model}-{radio}-metered", program._replace(sources=sources)).items():
        twin = image.compile_module(source, name.rpartition(".")[2], lean=True)
        twins[digest_of(installed[image.path_of(name)])] = twin
    return twins
