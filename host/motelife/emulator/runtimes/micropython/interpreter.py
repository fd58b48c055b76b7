"""Finds a real MicroPython interpreter."""

import shutil
from pathlib import Path

from motelife.emulator.runtimes.conda_forge import install_once
from motelife.errors import MotelifeError


def find_micropython() -> Path:
    """`micropython` on PATH, else conda-forge's build, which is installed on first use."""
    if on_path := shutil.which("micropython"):
        return Path(on_path)
    try:
        return install_once("micropython", ["micropython >=1.24"]) / "bin" / "micropython"
    except MotelifeError as error:
        raise MotelifeError(
            f"There is no `micropython` on PATH, and {error}.\n"
            "Put MicroPython's Unix port on PATH, or use --runtime cpython."
        ) from error
