"""`--set TABLE.KEY=VALUE`."""

import json
import tomllib
from contextlib import suppress
from typing import Any

from motelife.errors import InputError

# Names and paths stay as typed: the sink "007" is not node 7.
_TEXT_KEYS = {("sink",), ("nodes",), ("crs",), ("channel", "measured"), ("board", "profile"), ("defaults", "sensor")}


def parse_override(override: str) -> tuple[tuple[str, ...], Any]:
    """The key's parts and the value. A value is read as TOML, or else as bare text."""
    name, _, text = override.partition("=")
    key, text = tuple(part.strip() for part in name.split(".")), text.strip()
    if key[0] == "sensors" and len(key) > 2:
        example = """sensors.NAME={format = "<h", fields = ["level"]}"""
        raise InputError(f"--set {override}: give the sensor's whole table, such as {example}.")
    if not text or len(key) > 2 or not all(key):
        raise InputError(f'--set "{override}": write TABLE.KEY=VALUE, such as board.sleep_ma=0.01.')
    if key[0] == "sensors":
        with suppress(ValueError, RecursionError):  # the Python API writes a dictionary as JSON
            return key, json.loads(text)
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
    return key, text if (key in _TEXT_KEYS or key[0] == "columns") and not isinstance(value, str) else value
