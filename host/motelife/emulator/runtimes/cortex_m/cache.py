"""Makes things once in the user's cache folder, with outside programs."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from platformdirs import user_cache_path

from motelife.errors import MotelifeError

_LAST_LINES = 12


def make_once(name: str, file_names: Sequence[str], make: Callable[[Path], Path]) -> Path:
    """The cached folder `name`, which holds these files. `make` works in a scratch folder and returns the result.

    That is then renamed, so neither an interruption nor a parallel caller leaves half a folder.
    """
    folder = user_cache_path("motelife") / "cortex-m" / name

    def is_whole() -> bool:
        return all((folder / file_name).is_file() for file_name in file_names)

    if is_whole():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix="making-") as scratch:
            made = make(Path(scratch))
            try:
                if folder.exists() and not is_whole():  # a cache cleaner has been here
                    folder.rename(Path(scratch, "damaged"))
                made.rename(folder)
            except OSError:
                if not is_whole():  # else a parallel caller was first
                    raise
    except OSError as error:
        raise MotelifeError(f"Cannot make {folder} for the cortex-m runtime: {error.strerror or error}.") from error
    return folder


def run_tool(purpose: str, command: Sequence[str], folder: Path, timeout_s: float) -> str:
    """Returns what it printed. `purpose` begins the sentence of an error."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env={name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "CFLAGS")},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,  # so that its own children can be ended with it
    ) as tool:
        try:
            output = tool.communicate(timeout=timeout_s)[0]
        except subprocess.TimeoutExpired as error:
            raise MotelifeError(f"{purpose} did not end within {timeout_s:g} s.") from error
        finally:
            if tool.returncode is None:
                os.killpg(tool.pid, signal.SIGKILL)
    if tool.returncode:
        last_words = "\n".join(output.splitlines()[-_LAST_LINES:])
        raise MotelifeError(f"{purpose} failed. {command[0]} said:\n{last_words}")
    return output
