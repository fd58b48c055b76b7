"""The user's reading function and its modules, as `flash` takes them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path

from motelife.emulator.runtimes.user.metering import MeteredModule, metered_module
from motelife.errors import InputError
from motelife.files.size_limits import MEGABYTE
from motelife.files.source import read_text
from motelife.fleet.flashing.code_image import code_version
from motelife.fleet.flashing.image import READING, SENSOR_FOLDER, compile_module
from motelife.fleet.flashing.sent_sources import source_of

_MOVED_READING = "emulated_reading"
_EMITTER = re.compile(r"^[ \t]*@[ \t]*micropython\.(native|viper|asm_thumb)\b.*", re.MULTILINE)
# Under MicroPython this stands in for the user's module, and tells `user/watch.py` of each call.
_WATCHER = f"""
import io, sys
import emulated_sensor as watch

def watched(call, is_import):
    watch.begin(is_import)
    try:
        value = call()
    except BaseException as error:
        text = io.StringIO()
        sys.print_exception(error, text)
        watch.fail(text.getvalue())
        raise
    is_bytes = isinstance(value, (bytes, bytearray))
    watch.end(value if is_bytes else None, "" if is_import or is_bytes or value is None else type(value).__name__)
    return value

def load():
    module = __import__("{_MOVED_READING}")
    del sys.modules["{_MOVED_READING}"]
    if hasattr(module, "command"):
        globals()["command"] = module.command
    return module.read

users_read = watched(load, True)

def read():
    return watched(users_read, False)
"""


@dataclass(frozen=True, eq=False)
class UserCode:
    """Both are by the name under which a board imports each module."""

    modules: Mapping[str, MeteredModule]
    compiled: Mapping[str, bytes]  # as `flash` installs them

    @property
    def version(self) -> int:
        return code_version(self.compiled)

    def board_files(self) -> dict[str, bytes]:
        """By path, for a runtime that is MicroPython."""
        names = {name: _MOVED_READING if name == "reading" else name for name in self.compiled}
        return {f"{SENSOR_FOLDER}/{names[name]}.mpy": data for name, data in self.compiled.items()} | {
            READING: _watcher()
        }


def load_user_code(reading: Path, modules: Sequence[Path] = ()) -> UserCode:
    from motelife.fleet.flashing.flash import compile_sensor  # which is slow to import, and most runs do without

    text_of = cache(lambda path: _as_bytecode(read_text(path, MEGABYTE), path))  # both forms come from one reading
    compiled = {Path(path).stem: data for path, data in compile_sensor(reading, modules, text_of).items()}
    paths = {"reading": reading, **{module.stem: module for module in modules}}
    metered = {name: metered_module(text_of(path), path.name, paths) for name, path in paths.items()}
    return UserCode(metered, compiled)


def user_code_of(reading: str | PathLike[str] | None, modules: Sequence[str | PathLike[str]]) -> UserCode | None:
    """For `--reading` and `--module`, both of which may be left out."""
    if reading is None and modules:
        raise InputError("--module goes with --reading: name the file that imports it.")
    return None if reading is None else load_user_code(Path(reading), [Path(module) for module in modules])


def sent_module(digest: bytes) -> MeteredModule | None:
    """The module of an update whose compiled form has this SHA-256, if `motelife update` has left its source."""
    if not (source := source_of(digest)):
        return None
    return metered_module(_as_bytecode(source.text, source.file_name), source.file_name, source.module_names)


def _as_bytecode(source: str, path: Path | str) -> str:
    """No runtime runs machine code. A native function means the same as bytecode, but the other kinds do not."""
    for found in _EMITTER.finditer(source):
        if found[1] != "native":
            line = source.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: a board runs @micropython.{found[1]}, but the emulator does not.")
    return _EMITTER.sub("", source)


@cache
def _watcher() -> bytes:
    return compile_module(_WATCHER, "<emulator>", lean=True)
