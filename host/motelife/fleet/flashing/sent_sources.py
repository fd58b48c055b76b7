"""The source of each module that `update` has sent to an emulated network, kept in motelife's cache folder.

An update holds only MicroPython's bytecode. CPython cannot run that, and the Unix port cannot count its opcodes, so
those two runtimes look its source up here.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from platformdirs import user_cache_path

from motelife.errors import MotelifeError

_MOST_KEPT = 200


class Source(NamedTuple):
    file_name: str
    text: str
    module_names: list[str]  # all that it has been sent with


def _folder() -> Path:
    return user_cache_path("motelife") / "sent"


def keep_sources(sensor: Mapping[str, bytes], files: Sequence[tuple[str, str]]) -> None:
    """`sensor` is what `compile_sensor` made of these files, each of which is a name and a text."""
    names = [PurePosixPath(path).stem for path in sensor]
    for compiled, (file_name, text) in zip(sensor.values(), files, strict=True):
        _keep(compiled, Source(file_name, text, names))


def _keep(compiled: bytes, source: Source) -> None:
    digest = hashlib.sha256(compiled).digest()
    if earlier := source_of(digest):
        source = source._replace(module_names=sorted({*earlier.module_names, *source.module_names}))
    try:
        _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        (_folder() / digest.hex()).write_text(json.dumps(source), encoding="utf-8")
    except OSError as error:
        raise MotelifeError(f"Cannot leave the source for the emulator in {_folder()}: {error.strerror}.") from None
    with suppress(OSError):
        for path in sorted(_folder().iterdir(), key=lambda path: path.stat().st_mtime)[:-_MOST_KEPT]:
            path.unlink()


def source_of(digest: bytes) -> Source | None:
    """By the SHA-256 of the compiled module."""
    try:
        return Source(*json.loads((_folder() / digest.hex()).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
