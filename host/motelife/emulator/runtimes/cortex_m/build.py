"""Builds MicroPython for each board, and the engine that runs it. Run as a program, it builds them all."""

import ctypes
import hashlib
import os
import platform
import shutil
import sys
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from motelife.emulator.runtimes.cortex_m import debian
from motelife.emulator.runtimes.cortex_m.cache import make_once, run_tool
from motelife.errors import MotelifeError
from motelife.model.boards import BOARDS

_PORT_SOURCES = Path(__file__).with_name("port")
_ENGINE_SOURCES = Path(__file__).with_name("engine")
_PRODUCTS = ("micropython.bin", "symbols.txt")
_BUILD_TIMEOUT_S = 900


@dataclass(frozen=True)
class Interpreter:
    """MicroPython as it would lie in a processor's flash."""

    rom: bytes
    addresses: dict[str, int]  # of its functions and variables


@cache
def interpreter(model: str) -> Interpreter:
    name = f"{model}-{_digest(_PORT_SOURCES, debian.SUITE)}"
    folder = make_once(name, _PRODUCTS, lambda scratch: _build_interpreter(model, scratch))
    symbols = (line.split() for line in (folder / "symbols.txt").read_text().splitlines())
    addresses = {symbol[2]: int(symbol[0], 16) for symbol in symbols if len(symbol) == 3}
    return Interpreter((folder / "micropython.bin").read_bytes(), addresses)


@cache
def engine() -> ctypes.CDLL:
    spec = find_spec("unicorn")
    if not spec or not spec.origin:
        raise MotelifeError("The cortex-m runtime needs Unicorn: pip install 'unicorn>=2.1.4,<3'")
    unicorn = Path(spec.origin).parent
    name = f"engine-{_digest(_ENGINE_SOURCES, version('unicorn') + platform.machine())}"
    folder = make_once(name, ["engine.so"], lambda scratch: _build_engine(unicorn, scratch))
    try:
        ctypes.CDLL(str(unicorn / "lib" / "libunicorn.so.2"), ctypes.RTLD_GLOBAL)
        return ctypes.CDLL(str(folder / "engine.so"))
    except OSError as error:
        raise MotelifeError(f"The cortex-m runtime cannot load Unicorn: {error}. It runs only on Linux.") from error


def _build_interpreter(model: str, scratch: Path) -> Path:
    debian.require_packages()
    work = Path(shutil.copytree(_PORT_SOURCES, scratch / "port"))
    (work / "source").symlink_to(debian.micropython_source())  # make cannot take a path with spaces
    command = ["make", f"-j{os.cpu_count() or 1}", "TOP=source", "BUILD=build", f"MODEL={model}"]
    run_tool(f"Building MicroPython as for the {BOARDS[model].title}", command, work, _BUILD_TIMEOUT_S)
    made = scratch / "made"
    made.mkdir()
    for product in _PRODUCTS:
        (work / "build" / product).rename(made / product)
    return made


def _build_engine(unicorn: Path, scratch: Path) -> Path:
    debian.require_packages()
    made = scratch / "made"
    made.mkdir()
    sources = [str(path) for path in sorted(_ENGINE_SOURCES.glob("*.c"))]
    command = ["gcc", "-O2", "-shared", "-fPIC", f"-I{unicorn / 'include'}", "-o", "engine.so", *sources]
    run_tool("Building the instruction counter", command, made, _BUILD_TIMEOUT_S)
    return made


def _digest(sources: Path, versions: str) -> str:
    digest = hashlib.sha256(versions.encode())
    for path in sorted(path for path in sources.iterdir() if path.is_file()):
        digest.update(path.name.encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


if __name__ == "__main__":
    try:
        engine()
        for each in BOARDS:
            interpreter(each)
    except MotelifeError as failure:
        sys.exit(str(failure))
