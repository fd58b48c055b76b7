"""What a `struct` format means on the boards, which are 32-bit and little-endian, whatever this computer is."""

import re
import struct
from typing import NamedTuple

MAX_READING_BYTES = 240
TEXT_CODES = "csp"
NUMBER_CODES = "bBhHiIlLqQefd"

_CODES = f"{NUMBER_CODES}?{TEXT_CODES}x"
_ITEM = re.compile(r"\s*([0-9]*)(.)", re.DOTALL)
_EXAMPLE = 'such as "<hB" for a signed 16-bit number and a byte'


class Layout(NamedTuple):
    portable: str  # a format with a byte-order mark, and with any padding written out
    codes: str  # one for each value
    size_bytes: int


def layout_of(text: str) -> Layout:
    """Raises ValueError, with the cause and the way out."""
    mark, items = (text[0], text[1:]) if text.startswith(tuple("@=<>!")) else ("@", text)
    portable, codes, size_bytes = ">" if mark in ">!" else "<", "", 0
    for found in _ITEM.finditer(items.rstrip()):
        digits, code = found.groups()
        _require_known(code)
        count = int(digits.lstrip("0")[:4] or 0) if digits else 1  # four digits are already too many
        if not count:
            raise ValueError(f'"0{code}" stands for nothing. Leave it out, and write any padding as x')
        item_bytes = struct.calcsize(f"<{code}")
        # On ARM, MicroPython starts each number at a multiple of its size, unless the format has a mark.
        padding_bytes = -size_bytes % item_bytes if mark == "@" else 0
        size_bytes += padding_bytes + count * item_bytes
        if size_bytes > MAX_READING_BYTES:
            raise ValueError(
                f"it takes more than {MAX_READING_BYTES} bytes, the most that a reading holds. Check its repeat counts"
            )
        portable += f"{'x' * padding_bytes}{count}{code}"
        codes += "" if code == "x" else code if code in "sp" else code * count
    if not codes:
        raise ValueError(f"it gives no value. Write a format for Python's struct, {_EXAMPLE}")
    return Layout(portable, codes, size_bytes)


def _require_known(code: str) -> None:
    if code in "@=<>!":
        raise ValueError(f'the byte-order mark "{code}" may stand only once, at the very start')
    if code in "nNP":
        raise ValueError(f'the size of "{code}" depends on the computer. For the boards\' 32 bits, write i or I')
    if code in "0123456789" or code.isspace():
        raise ValueError(f"a repeat count needs a code right after it, as in 3h. The codes are {' '.join(_CODES)}")
    if code not in _CODES:
        raise ValueError(
            f"{code!r} is not one of struct's codes, which are {' '.join(_CODES)}. Write a format {_EXAMPLE}"
        )
