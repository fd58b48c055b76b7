"""Installs the committed product in each way, in a new environment outside the checkout, and uses it there.

python benchmarks/install.py [make] [wheel] [git]    (default: all three; pip needs its index)
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from verdicts import Result, conclude

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("make", "wheel", "git")
MOST_HELP_S = 0.35

_FIND_FIRMWARE = """
import motelife_firmware
from motelife.fleet.flashing.image import firmware_files
print(len(firmware_files("pico")), len(firmware_files("nucleo-l476rg")), motelife_firmware.__file__)
"""


def run(*command: object, cwd: Path) -> tuple[str, float]:
    """Its output and its wall time. A failure ends the benchmark."""
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    started_s = time.perf_counter()
    words = list(map(str, command))
    done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True, timeout=900, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout, time.perf_counter() - started_s


def install(way: str, folder: Path) -> tuple[Path, float]:
    """The new environment's programs, and the time that installing took."""
    if way == "make":
        run("git", "clone", ROOT, "clone", cwd=folder)
        return folder / "clone/.venv/bin", run("make", ".venv/installed", cwd=folder / "clone")[1]
    source: object = f"git+{ROOT.as_uri()}"
    if way == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", source, cwd=folder)
        source = next(folder.glob("*.whl"))
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    return folder / "venv/bin", run(folder / "venv/bin/python", "-m", "pip", "install", source, cwd=folder)[1]


def trial(way: str, folder: Path) -> Iterator[Result]:
    programs, install_s = install(way, folder)
    if way == "make":
        said, demo_s = run("make", "demo", cwd=folder / "clone")
    else:
        said, demo_s = run(programs / "motelife", "demo", cwd=folder)
    yield f"{way}: install, demo", f"{install_s:.0f} s, {demo_s:.0f} s", "it runs", "measured" in said

    pico, nucleo, place = run(programs / "python", "-c", _FIND_FIRMWARE, cwd=folder)[0].split(maxsplit=2)
    found = int(pico) > 0 and int(nucleo) > 0 and Path(place.strip()).is_relative_to(folder)
    yield f"{way}: firmware for flash", f"{pico} and {nucleo} files", "from the new environment", found

    run(programs / "motelife", "init", ROOT / "examples/orchard.csv", cwd=folder)
    run(programs / "motelife", "plan", "orchard.toml", "-o", "plan.json", cwd=folder)
    run(programs / "motelife", "report", "plan.json", cwd=folder)
    page = (folder / "plan.html").read_text(encoding="utf-8")
    yield f"{way}: init, plan, report", f"{len(page) / 1000:.0f} kB", "a page", "<svg" in page

    help_s = statistics.median(run(programs / "motelife", "--help", cwd=folder)[1] for _ in range(11))
    yield f"{way}: --help, median of 11", f"{help_s:.2f} s", f"{MOST_HELP_S} s", help_s <= MOST_HELP_S


def main() -> None:
    if not set(sys.argv[1:]) <= set(WAYS):
        sys.exit(__doc__)
    results: list[Result] = []
    for way in sys.argv[1:] or WAYS:
        with tempfile.TemporaryDirectory() as folder:
            results += trial(way, Path(folder).resolve())
    conclude(results)


if __name__ == "__main__":
    main()
