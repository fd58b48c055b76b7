"""The syntax of JSON and TOML: parsing within the limit on nesting, locating by line, and writing TOML's values."""

import json
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.files.size_limits import MAX_JSON_CONTAINERS, MAX_NESTING

# tomllib takes quadratic time over such a key.
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]{{0,200}}+"|'[^'\n]{{0,200}}+')[ \t]*+){{{MAX_NESTING}}}""")
_BARE = r"[A-Za-z0-9_-]++"
_PART = rf"""[ \t]*+(?:{_BARE}|"(?:[^"\\]|\\.)*+"|'[^']*+')[ \t]*+"""
_DOTTED = rf"({_PART}(?:\.{_PART})*+)"
_TOML_HINTS = (
    ("\xa0", "Replace the non-breaking space by a plain one."),
    (r"^[^=:]*[,;\s][^=]*$", "Is this a scenario? `motelife init FILE` writes one for a file of positions."),
    (r"[“”‘’„]", 'Use straight quotes (").'),
    (r'=\s*"[^"]*\\', "Write paths with / instead of \\."),
    (r"=\s*-?\d+[, ]\d", "Write numbers with a decimal point and no other separator, as in 2500.5."),
    (r"=\s*-?[\d.]+\s*[A-Za-z%]+\s*(#|$)", "Write the number without its unit."),
    (r"=\s*[A-Za-z]|=\s*0\d", "Put text in quotes."),
    (r"^[\w.]+\s*:", "Write key = value."),
)


def parse_json(text: str, path: Path) -> Any:
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if text.count("[") + text.count("{") > MAX_JSON_CONTAINERS:
        raise InputError(f"{path} has more than {MAX_JSON_CONTAINERS:,} lists and objects, which is the limit.")

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(entries := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f'{path}: the key "{key[:70]}" stands twice in one object. Remove one.')
        return entries

    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise too_deep(path) from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits.") from None
    _require_shallow(document, path)
    return document


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if _DEEP_KEY.search(text):
        raise too_deep(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_toml_complaint(str(error), text, path)) from None
    except RecursionError:
        raise too_deep(path) from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits.") from None
    _require_shallow(document, path)
    return document


def too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested more than {MAX_NESTING} levels deep, which is the limit.")


def toml_key(name: str) -> str:
    return name if re.fullmatch(_BARE, name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        entries = (f"{toml_key(key)} = {toml_value(each)}" for key, each in value.items() if each is not None)
        return "{" + ", ".join(entries) + "}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # which JSON allows, and TOML does not


def table_opened_by(line: str) -> tuple[str, ...]:
    """tomllib keeps no positions. Empty unless the line is a `[table]` heading."""
    return _parts(re.match(rf"\s*\[{_DOTTED}\]\s*(#|$)", line))


def key_set_by(line: str) -> tuple[str, ...]:
    """Empty unless the line starts with `key =`."""
    return _parts(re.match(rf"{_DOTTED}=", line))


def _parts(found: re.Match[str] | None) -> tuple[str, ...]:
    try:
        table = tomllib.loads(f"{found[1]} = 0") if found else None
    except tomllib.TOMLDecodeError:  # a line within a long string
        return ()
    parts = []
    while isinstance(table, dict):
        [(name, table)] = table.items()
        parts.append(name)
    return tuple(parts)


def _require_shallow(document: Any, path: Path) -> None:
    level = [document]
    for _ in range(MAX_NESTING + 1):
        level = [
            child
            for parent in level
            if isinstance(parent, dict | list)
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
    if level:
        raise too_deep(path)


def _toml_complaint(message: str, text: str, path: Path) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", message, re.DOTALL)
    if not found:
        return f"{path}: not valid TOML: {message}."
    line = text.split("\n")[int(found[2]) - 1].strip()[:120]
    cause = "this key or table is given twice" if re.search("overwrite|twice", found[1]) else found[1].lower()
    hints = [hint for pattern, hint in _TOML_HINTS if re.search(pattern, line) and "twice" not in cause]
    return "\n".join([f"{path}, line {found[2]}: not valid TOML, {cause}: {line}", *hints[:1]])
