"""JSON and TOML, parsed within the limit on nesting, with faults located by line."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.files.limits import MAX_NESTING


def parse_json(text: str, path: Path) -> Any:
    if not text.strip():
        raise InputError(f"{path} is empty.")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise too_deep(path) from None
    except ValueError:
        raise InputError(f"{path} holds a number with thousands of digits.") from None
    _require_shallow(document, path)
    return document


def parse_toml(text: str, path: Path) -> dict[str, Any]:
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
    return f"{path}, line {found[2]}: not valid TOML ({found[1]}): {line}"
