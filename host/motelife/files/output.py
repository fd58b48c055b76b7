"""Writing a file whole or not at all."""

import os
import secrets
import shutil
from pathlib import Path

from motelife.errors import InputError


def write_whole(path: Path, contents: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves an existing file as it was."""
    data = contents.encode() if isinstance(contents, str) else contents
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}")
        try:
            with draft.open("xb") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def require_writable(output: Path, *inputs: Path) -> None:
    """Refuse now what would otherwise fail after minutes of work, or replace a file that the command reads."""
    try:
        reason = _obstacle(output, inputs)
    except OSError as error:  # such as a name that is too long
        reason = error.strerror
    if reason:
        raise InputError(f"Cannot write {output}: {reason}.")


def _obstacle(output: Path, inputs: tuple[Path, ...]) -> str | None:
    if output.is_dir():
        return "it is a folder. Name a file"
    if output.exists() and not output.is_file():  # a device or a pipe is written in place
        return None
    if output.exists() and any(source.exists() and output.samefile(source) for source in inputs):
        return "it is this command's input, and would be lost. Name another file"
    folder = Path(os.path.realpath(output)).parent
    if not folder.is_dir():
        return f"there is no folder {output.parent}. Create it, or name another place"
    if not os.access(folder, os.W_OK | os.X_OK):
        return "its folder is not writable. Name another place"
    return None
