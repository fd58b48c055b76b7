"""Writing a file whole or not at all."""

import os
import secrets
from pathlib import Path

from motelife.errors import InputError


def write_whole(path: Path, contents: str | bytes) -> None:
    """Replace `path` in one step, so that a failure leaves an existing file as it was."""
    data = contents.encode() if isinstance(contents, str) else contents
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(data)
            return
        try:
            with draft.open("xb") as file:
                file.write(data)
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error


def require_distinct(output: Path, *inputs: Path) -> None:
    """An output must not replace a file that the command reads."""
    if any(output.exists() and source.exists() and output.samefile(source) for source in inputs):
        raise InputError(f"{output} is this command's input, and would be lost. Choose another name for the output.")
