"""The files that `flash` puts on a board, by their paths there."""

import json
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import mpy_cross

from motelife.errors import InputError
from motelife.fleet.region import Region
from motelife.fleet.shrink import shrink

FOLDER = "motelife"
MAIN = "main.py"
SETTINGS = f"{FOLDER}/settings.json"
SETTINGS_FORMAT = 1
SENSOR_FOLDER = f"{FOLDER}/sensor"  # the user's modules
READING = f"{SENSOR_FOLDER}/reading.mpy"
MARK = b"`motelife flash`"  # in our main.py and boot.py, to tell them from the user's

_PACKAGES = ("motelife_firmware", "motelife_protocol")
_ADAPTERS = {"pico": "motelife_firmware.boards.pico", "nucleo-l476rg": "motelife_firmware.boards.nucleo"}
_ENTRY_POINTS = {
    "motelife_firmware.boards.start": "run_node",
    "motelife_firmware.boards.selftest": "measure",
    "motelife_firmware.boards.renewal": "renew",
}
_NUCLEO_BOOT = (
    b"# From `motelife flash`. Native USB is unused, and sleep would drop it.\nimport pyb\npyb.usb_mode(None)\n"
)
_COMPILE_TIMEOUT_S = 60


@cache
def firmware_files(model: str) -> Mapping[str, bytes]:
    """What every board of this model gets."""
    sources = {name: source for package in _PACKAGES for name, source in _read_package(package).items()}
    files = {MAIN: sources["motelife_firmware.main"].encode()}
    if model == "nucleo-l476rg":
        files["boot.py"] = _NUCLEO_BOOT
    for other in _ADAPTERS.keys() - {model}:
        del sources[_ADAPTERS[other]]
    for name, source in shrink(sources, _ENTRY_POINTS, keywords=Region._fields).items():
        files[f"{FOLDER}/{name.replace('.', '/')}.mpy"] = compile_module(source, name.rpartition(".")[2], lean=True)
    return dict(sorted(files.items()))


def settings_file(node_id: str, key: bytes, region: Region) -> bytes:
    settings = {"format": SETTINGS_FORMAT, "id": node_id, "key": key.hex(), "region": region._asdict()}
    return json.dumps(settings, ensure_ascii=False).encode()


def compile_module(source: str, name: str, lean: bool = False) -> bytes:
    """`name` is for messages and tracebacks. Lean code has neither line numbers nor assertions."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_text(source, encoding="utf-8")
        arguments = ("-O3" if lean else "-O0", "-s", name, "-o", "out.mpy", "in.py")
        with mpy_cross.run(*arguments, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as compiler:
            complaint = compiler.communicate(timeout=_COMPILE_TIMEOUT_S)[0].decode(errors="replace")
        if compiler.returncode:
            reason = " ".join(complaint.removeprefix("Traceback (most recent call last):").split())
            raise InputError(f"MicroPython cannot compile {name}: {reason.replace('in.py', name)}")
        return Path(folder, "out.mpy").read_bytes()


def _read_package(package: str) -> dict[str, str]:
    """Read as text: the fleet never imports the firmware."""
    spec = find_spec(package)
    assert spec and spec.origin
    root = Path(spec.origin).parent
    paths = {".".join(path.relative_to(root.parent).with_suffix("").parts): path for path in root.rglob("*.py")}
    return {name.removesuffix(".__init__"): path.read_text(encoding="utf-8") for name, path in paths.items()}
