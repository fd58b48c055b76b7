"""The wheel carries all that the product needs. benchmarks/install.py goes on to install it in a new environment."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

_USE = """
import sys, motelife, motelife_firmware, motelife_protocol
from motelife.fleet.flashing.image import firmware_files
assert all(package.__file__.startswith(sys.argv[1]) for package in (motelife, motelife_firmware, motelife_protocol))
print(*firmware_files("pico"))
"""
_OTHER_TEST = """
import sys

def test_other():
    print("Loaded:", *sys.modules)
"""


@pytest.fixture(scope="module")
def wheel_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel_file):
    with zipfile.ZipFile(wheel_file) as wheel:
        wheel.extractall(wheel_file.with_name("installed"))
    return wheel_file.with_name("installed")


def run_python(installed, folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(installed)}
    line = [sys.executable, *arguments]
    return subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True, timeout=120, check=False)


def test_the_wheel_holds_every_source_file_and_flash_finds_the_firmware_in_it(wheel_file, installed, tmp_path):
    with zipfile.ZipFile(wheel_file) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("protocol", "firmware", "host")
        for path in (ROOT / folder).glob("motelife*/**/*")
        if path.is_file() and path.suffix not in (".pyc", ".mpy") and not path.name.startswith(".")
    }
    used = run_python(installed, tmp_path, "-c", _USE, installed)
    assert "main.py" in used.stdout.split(), used.stderr


def test_a_pytest_run_that_does_not_use_the_plugin_loads_next_to_nothing_for_it(installed, tmp_path):
    (tmp_path / "test_other.py").write_text(_OTHER_TEST)

    def loaded(*options):
        done = run_python(installed, tmp_path, "-m", "pytest", "-s", *options)
        assert done.returncode == 0, done.stdout
        return set(done.stdout.partition("Loaded:")[2].splitlines()[0].split())

    assert loaded() - loaded("-p", "no:motelife") == {"motelife", "motelife.testing", "motelife.testing.plugin"}


def test_in_an_empty_folder_the_example_passes_and_a_drivers_bug_shows_its_traceback(installed, tmp_path):
    for name in ("sound", "buggy"):
        shutil.copytree(ROOT / "examples/sht31", tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    driver = tmp_path / "buggy/sht31.py"
    driver.write_text(driver.read_text().replace("reply[5]", "reply[6]"))
    line = next(n for n, text in enumerate(driver.read_text().splitlines(), start=1) if "reply[6]" in text)
    (tmp_path / "buggy/test_soil.py").rename(tmp_path / "buggy/test_buggy.py")

    done = run_python(installed, tmp_path, "-m", "pytest", "-k", "test_my_sensor")
    assert "1 failed, 1 passed" in done.stdout and "FAILED buggy/" in done.stdout, done.stdout
    assert f'File "sht31.py", line {line}, in measure' in done.stdout and "IndexError" in done.stdout
    assert "network.py" not in done.stdout
