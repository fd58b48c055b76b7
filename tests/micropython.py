"""Runs a script under real MicroPython, which the suite installs if it must. It fails rather than skips."""

import json
import os
import subprocess
from pathlib import Path

import motelife_firmware
import motelife_protocol
from motelife.emulator.runtimes.micropython import standins
from motelife.emulator.runtimes.micropython.interpreter import find_micropython

PACKAGES = [Path(package.__file__).parent for package in (motelife_firmware, motelife_protocol, standins)]


def run_script(script: Path, *arguments, heap="2M"):
    """What it prints, as JSON. It can import the firmware, the protocol and the `standins`."""
    command = [find_micropython(), "-X", f"heapsize={heap}", script, *map(str, arguments)]
    environment = os.environ | {"MICROPYPATH": os.pathsep.join(str(package.parent) for package in PACKAGES)}
    result = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=120, check=False)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr
    return json.loads(result.stdout)
