"""Times the pytest plugin of a fresh wheel, in an empty folder: the worked example, and a run that does not use it.

python benchmarks/pytest_plugin.py    (the wheel is unpacked beside this environment's dependencies)
"""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from verdicts import conclude

ROOT = Path(__file__).resolve().parents[1]
MOST_EXAMPLE_S = 10
MOST_ADDED_S = 0.05
STARTS = 15


def pytest_s(folder: Path, *arguments: str) -> float:
    """The wall time of a run in this folder, whose parent has the wheel and motelife's cache."""
    environment = os.environ | {
        "PYTHONPATH": str(folder.with_name("installed")),
        "XDG_CACHE_HOME": str(folder.with_name("cache")),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    started_s = time.perf_counter()
    line = [sys.executable, "-m", "pytest", *arguments]
    done = subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True, timeout=600, check=False)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - started_s


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", name]
        subprocess.run(build, cwd=ROOT, check=True, capture_output=True, timeout=120)
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(folder / "installed")
        compileall.compile_dir(folder / "installed", quiet=1)  # as pip does
        example = folder / "example"
        shutil.copytree(ROOT / "examples/sht31", example, ignore=shutil.ignore_patterns("__pycache__"))
        cold_s, warm_s = (pytest_s(example, "-k", "test_my_sensor") for _ in range(2))

        other = folder / "other"
        other.mkdir()
        (other / "test_other.py").write_text("def test_other():\n    assert True\n")
        pairs_s = [(pytest_s(other), pytest_s(other, "-p", "no:motelife")) for _ in range(STARTS)]
    with_s, without_s = (statistics.median(times_s) for times_s in zip(*pairs_s, strict=True))
    conclude(
        [
            ("The example, from a cold cache", f"{cold_s:.1f} s", f"{MOST_EXAMPLE_S} s", cold_s < MOST_EXAMPLE_S),
            ("The example again", f"{warm_s:.1f} s", f"{MOST_EXAMPLE_S} s", warm_s < MOST_EXAMPLE_S),
            (
                f"Another test with the plugin and without, median of {STARTS}",
                f"{with_s:.3f} s and {without_s:.3f} s",
                f"{MOST_ADDED_S} s more",
                with_s - without_s < MOST_ADDED_S,
            ),
        ]
    )


if __name__ == "__main__":
    main()
