"""For each file that `flash` installs, a twin that also counts its opcodes.

The counters go in before the source is shrunk, so they count the same as in the CPython runtime.
"""

import ast
import hashlib
from collections.abc import Mapping
from functools import cache

from motelife.emulator.runtimes.opcodes import metered
from motelife.emulator.runtimes.user_code import UserCode, sent_module
from motelife.errors import InputError
from motelife.fleet.flashing import image


def metered_text(source: str) -> str:
    return ast.unparse(metered(source).tree)


def digest_of(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def user_twins(code: UserCode) -> dict[bytes, bytes]:
    """As `firmware_twins`. Their line numbers are those of the metered text."""
    return {
        digest_of(code.compiled[name]): image.compile_module(module.text, module.file_name)
        for name, module in code.modules.items()
    }


def sent_twin(digest: bytes) -> bytes:
    """For a module of an update. Empty if there is none, and the module then runs with no opcode counted."""
    try:
        module = sent_module(digest)
    except InputError:
        return b""
    return image.compile_module(module.text, module.file_name) if module else b""


@cache
def firmware_twins(model: str, radio: str) -> Mapping[bytes, bytes]:
    """Each twin, by the digest of the installed file that it replaces."""
    installed = {**image.firmware_files(model, radio=radio), **image.lent_files(model, radio=radio)}
    program = image.program_for(model, radio)
    sources = {name: metered_text(source) for name, source in program.sources.items()}
    twins = {digest_of(installed[image.MAIN]): metered_text(installed[image.MAIN].decode()).encode()}
    for name, source in image.linked(f"{model}-{radio}-metered", program._replace(sources=sources)).items():
        twin = image.compile_module(source, name.rpartition(".")[2], lean=True)
        twins[digest_of(installed[image.path_of(name)])] = twin
    return twins
