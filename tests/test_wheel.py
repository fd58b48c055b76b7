"""The wheel carries all that the product needs. benchmarks/install.py goes on to install it in a new environment."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]

_USE = """
import sys, motelife, motelife_firmware, motelife_protocol
from motelife.fleet.flashing.image import firmware_files
assert all(package.__file__.startswith(sys.argv[1]) for package in (motelife, motelife_firmware, motelife_protocol))
print(*firmware_files("pico"))
"""


def test_the_wheel_holds_every_source_file_and_flash_finds_the_firmware_in_it(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("protocol", "firmware", "host")
        for path in (ROOT / folder).glob("motelife*/**/*")
        if path.is_file() and path.suffix not in (".pyc", ".mpy") and not path.name.startswith(".")
    }
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "installed")}
    line = [sys.executable, "-c", _USE, tmp_path / "installed"]
    used = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120, check=False)
    assert "main.py" in used.stdout.split(), used.stderr
