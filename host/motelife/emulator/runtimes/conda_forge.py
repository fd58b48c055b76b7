"""Installs a program from conda-forge in the user's cache folder, once."""

import asyncio
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from platformdirs import user_cache_path

from motelife.errors import MotelifeError

_INSTALL_TIMEOUT_S = 240


def install_once(name: str, packages: Sequence[str]) -> Path:
    """The prefix that holds `bin/<name>`. An error's message is a clause, for the caller to put in a sentence."""
    prefix = user_cache_path("motelife") / name
    program = prefix / "bin" / name
    if not program.is_file():
        try:
            _install(prefix, program, packages)
        except OSError as error:
            raise MotelifeError(f"it cannot be installed in {prefix}: {error.strerror or error}") from error
    return prefix


def _install(prefix: Path, program: Path, packages: Sequence[str]) -> None:
    """Install beside `prefix` and rename, so that neither a crash nor a parallel caller sees half a copy."""
    if find_spec("rattler") is None:
        raise MotelifeError("py-rattler, which fetches it, is missing (pip install py-rattler)")
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=prefix.parent, prefix="installing-") as folder:
        _fetch_in_a_child(Path(folder), packages)
        if prefix.exists() and not program.is_file():  # a cache cleaner has been here
            shutil.rmtree(prefix, ignore_errors=True)
        try:
            Path(folder, "prefix").rename(prefix)
        except OSError:
            if not program.is_file():  # else a parallel caller was first
                raise


def _fetch_in_a_child(folder: Path, packages: Sequence[str]) -> None:
    """A child process gives the download a deadline, and keeps rattler's threads out of this one."""
    command = [sys.executable, "-m", __name__, str(folder), *packages]
    try:
        child = subprocess.run(command, capture_output=True, text=True, timeout=_INSTALL_TIMEOUT_S, check=False)
    except subprocess.TimeoutExpired as error:
        raise MotelifeError(f"conda-forge did not deliver it within {_INSTALL_TIMEOUT_S} s") from error
    if not (folder / "done").exists():
        reason = child.stderr.strip() or f"exit status {child.returncode}"
        raise MotelifeError(f"installing it from conda-forge failed: {reason}")


async def _fetch(folder: Path, packages: Sequence[str]) -> None:
    import rattler

    records = await rattler.solve(
        ["conda-forge"],
        packages,
        gateway=rattler.Gateway(cache_dir=folder / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, folder / "prefix", cache_dir=folder / "packages", show_progress=False)
    (folder / "done").touch()


if __name__ == "__main__":
    try:
        asyncio.run(_fetch(Path(sys.argv[1]), sys.argv[2:]))
    except Exception as failure:  # rattler's errors share no base class
        sys.exit(str(failure).strip().rstrip("."))
