"""A plan's id, from its stored document alone: no default, constant or key of this version plays a part."""

import hashlib
import json
from typing import Any

from motelife.model.released import FORMAT_1_DEFAULTS


def id_of(document: dict[str, Any]) -> str:
    """Sixteen hex digits."""
    contents = {key: value for key, value in document.items() if key != "id"}
    nodes = [{key: value for key, value in node.items() if value is not None} for node in document["scenario"]["nodes"]]
    contents["scenario"] = document["scenario"] | {"nodes": nodes}  # a node's null says no more than an absent key
    if contents.get("format", 1) == 1:
        contents = _without(FORMAT_1_DEFAULTS[contents["scenario"]["radio"]["model"]], contents)
    else:
        contents = json.loads(json.dumps(contents), parse_float=_plain_number)
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()[:16]


def _plain_number(text: str) -> int | float:
    """JSON has one kind of number, and tools that copy a plan may write 2.0 as 2."""
    number = float(text)
    return int(number) if number.is_integer() else number


def _without(defaults: dict[str, Any], table: dict[str, Any]) -> dict[str, Any]:
    kept = {}
    for key, value in table.items():
        if key not in defaults:
            kept[key] = value
        elif isinstance(value, dict) and isinstance(defaults[key], dict):
            if inner := _without(defaults[key], value):
                kept[key] = inner
        elif value != defaults[key]:
            kept[key] = value
    return kept
