"""Tracebacks as a board prints them, without the emulator's own frames."""

import re
from collections.abc import Collection, Mapping
from traceback import walk_tb

from motelife.emulator.hardware.devices import ERRNO
from motelife.emulator.runtimes import opcodes

HEADING = "Traceback (most recent call last):"

_FRAME = re.compile(r'  File "(.*)", line (\d+)(.*)')
_ERRNO_NAMES = {number: name for name, number in ERRNO.items()}


def from_cpython(error: BaseException) -> str:
    lines = [HEADING]
    for frame, line in walk_tb(error.__traceback__):
        if opcodes.METER in frame.f_builtins:  # which only a board's code has
            lines.append(f'  File "{frame.f_code.co_filename}", line {line}, in {frame.f_code.co_name}')
    kind, text = type(error), str(error)
    if isinstance(error, OSError) and kind.__module__ == "builtins":  # MicroPython has no kinds of OSError
        kind = OSError
        if error.args and isinstance(number := error.args[0], int) and number in _ERRNO_NAMES:
            text = f"[Errno {number}] {_ERRNO_NAMES[number]}"
    return "\n".join([*lines, f"{kind.__name__}: {text}", ""])


def from_twins(text: str, lines: Mapping[str, Mapping[int, int]]) -> str:
    """What the Unix port printed. `lines` has the user's line for each line of a twin, by its file's name."""
    kept = []
    for row in text.splitlines(keepends=True):
        if not (frame := _FRAME.match(row)):
            kept.append(row)
        elif "/standins/" not in frame[1]:
            line = lines.get(frame[1], {}).get(int(frame[2]), frame[2])
            kept.append(f'  File "{frame[1]}", line {line}{frame[3]}\n')
    return "".join(kept)


def only_in(file_names: Collection[str], text: str) -> str:
    """With the frames of other files left out."""
    rows = [row for row in text.splitlines() if not row.startswith('  File "') or row.split('"')[1] in file_names]
    return "\n".join(rows[1:] if len(rows) > 1 and not _FRAME.match(rows[1]) else rows).rstrip()
