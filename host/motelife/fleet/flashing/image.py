"""The files that `flash` puts on a board, by their paths there."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import mpy_cross

from motelife.cache import remembered
from motelife.errors import InputError
from motelife.fleet.flashing.linker.line_numbers import Origin, shrink_keeping_lines
from motelife.fleet.flashing.linker.shrink import BUNDLE_PREFIX, Program, shrink
from motelife.fleet.flashing.region import Region
from motelife.model.boards import BOARDS
from motelife.model.radios.table import DEFAULT_RADIO

FOLDER = "motelife"
MAIN = "main.py"
MAIN_BUNDLE = f"{BUNDLE_PREFIX}node"
SENSOR_FOLDER = f"{FOLDER}/sensor"  # the user's modules
READING = f"{SENSOR_FOLDER}/reading.mpy"
LINES = f"{FOLDER}/lines.txt"  # where the lines in tracebacks come from, if the firmware has any
MARK = b"`motelife flash`"  # in our main.py and boot.py, to tell them from the user's

_PACKAGES = ("motelife_firmware", "motelife_protocol")
_ENTRY_POINTS = {
    "motelife_firmware.node": "run",
    "motelife_firmware.boards.layout": "boot",
    "motelife_firmware.boards.start": "open_board",
    "motelife_firmware.boards.selftest": "measure",
    "motelife_firmware.boards.rehearsal": "measure_heap",
    "motelife_firmware.boards.renewal": "renew",
}
_FOR_SELFTEST = ("motelife_firmware.boards.selftest", "motelife_firmware.boards.rehearsal")
_RESIDENT = ("motelife_firmware.parts", "motelife_firmware.config")
_FITTED_DRIVER = "motelife_firmware.radios.fitted"
_SHARED = ("motelife_firmware.control.store", "motelife_firmware.user_code.banks")
_COMPILE_TIMEOUT_S = 60
_NATIVE_ARCH = "armv6m"  # for a driver's native functions, if it has any. Every board runs the Pico's instructions.


@cache
def firmware_files(model: str, line_numbers: bool = False, radio: str = DEFAULT_RADIO) -> Mapping[str, bytes]:
    """What every board of this model gets, with this `radio.model`."""
    files = _all_files(model, line_numbers, radio)
    return {path: data for path, data in files.items() if path not in lent_files(model, line_numbers, radio)}


def lent_files(model: str, line_numbers: bool = False, radio: str = DEFAULT_RADIO) -> Mapping[str, bytes]:
    """A small flash has no room for these, so `selftest` brings them along."""
    files = _all_files(model, line_numbers, radio)
    return {path: files[path] for path in map(path_of, _FOR_SELFTEST) if BOARDS[model].volume_bytes}


@cache
def _all_files(model: str, line_numbers: bool, radio: str) -> Mapping[str, bytes]:
    main = program_for(model, radio).sources["motelife_firmware.main"]
    files = {MAIN: re.sub(r" +# .*", "", main).encode()}  # its comments would take a sector of flash
    if boot_script := BOARDS[model].boot_script:
        files["boot.py"] = boot_script
    if line_numbers:
        bundles, origins = _numbered_bundles(model, radio)
        if not BOARDS[model].volume_bytes:  # a small flash has no room for the table
            files[LINES] = "".join(f"{file} {offset} {source}\n" for file, offset, source in origins).encode()
    else:
        bundles = linked(f"{model}-{radio}", program_for(model, radio))
    for name, source in bundles.items():
        files[path_of(name)] = compile_module(source, name.rpartition(".")[2], lean=True, line_numbers=line_numbers)
    return dict(sorted(files.items()))


def linked(name: str, program: Program) -> dict[str, str]:
    """`shrink`, remembered under this name."""
    linker = [path.read_bytes() for path in sorted(Path(__file__).with_name("linker").glob("*.py"))]
    return remembered(name, [repr(program).encode(), *linker], lambda: shrink(program))


def path_of(bundle: str) -> str:
    return f"{FOLDER}/{bundle.replace('.', '/')}.mpy"


def line_origins(model: str, radio: str = DEFAULT_RADIO) -> list[Origin]:
    """For the firmware that has line numbers."""
    return _numbered_bundles(model, radio)[1]


def compile_module(source: str, name: str, lean: bool = False, line_numbers: bool = False) -> bytes:
    """`name` is for messages and tracebacks. Lean code has no assertions, and line numbers only on request."""
    level = "-O0" if not lean else "-O2" if line_numbers else "-O3"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_text(source, encoding="utf-8")
        arguments = (level, f"-march={_NATIVE_ARCH}", "-s", name, "-o", "out.mpy", "in.py")
        with mpy_cross.run(*arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as compiler:
            complaint = compiler.communicate(timeout=_COMPILE_TIMEOUT_S)[0].decode(errors="replace")
        if compiler.returncode:
            reason = " ".join(complaint.removeprefix("Traceback (most recent call last):").split())
            raise InputError(f"MicroPython cannot compile {name}: {reason.replace('in.py', name)}")
        return Path(folder, "out.mpy").read_bytes()


@cache
def _numbered_bundles(model: str, radio: str) -> tuple[dict[str, str], list[Origin]]:
    return shrink_keeping_lines(program_for(model, radio))


def fitted(text: str, model: str, radio: str) -> str:
    """With this board's store and this radio's modules in place of the names that the firmware has for any."""
    text = text.replace("motelife_firmware.boards.fitted_store", BOARDS[model].store)
    return text.replace(_FITTED_DRIVER, f"motelife_firmware.radios.{radio}")


def program_for(model: str, radio: str = DEFAULT_RADIO) -> Program:
    others = {spec.adapter for spec in BOARDS.values()} - {BOARDS[model].adapter}
    sources = {name: source for package in _PACKAGES for name, source in _read_package(package).items()}
    driver = fitted(_FITTED_DRIVER, model, radio)
    own = {name: fitted(source, model, radio) for name, source in sorted(sources.items()) if name not in others}
    return Program(own, _ENTRY_POINTS, (*_RESIDENT, driver, BOARDS[model].adapter), Region._fields, _SHARED, FOLDER)


def source_of(module: str) -> str:
    return _read_package(module.partition(".")[0])[module]


def _read_package(package: str) -> dict[str, str]:
    """Read as text: the fleet never imports the firmware."""
    spec = find_spec(package)
    assert spec and spec.origin
    root = Path(spec.origin).parent
    paths = {".".join(path.relative_to(root.parent).with_suffix("").parts): path for path in root.rglob("*.py")}
    return {name.removesuffix(".__init__"): path.read_text(encoding="utf-8") for name, path in paths.items()}
