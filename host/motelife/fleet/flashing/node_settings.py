"""The file that tells a board who it is. Unlike the firmware, it differs from node to node."""

import json
from collections.abc import Mapping
from typing import Any

from motelife.fleet.flashing.region import Region
from motelife.model.radios.radio import RealRadio

SETTINGS = "motelife/settings.json"
SETTINGS_FORMAT = 1

# A node reads only the limits that follow from these. The next `flash` needs them to work out the limits again.
_ASKED_KEYS = {"region", "antenna_gain_dbi", "max_power_dbm", "duty_cycle"}


def settings_file(node_id: str, key: bytes, radio: RealRadio, queue_bytes: int) -> bytes:
    limits = Region.of(radio)._asdict()
    rules = {name: value for name, value in limits.items() if value != Region._field_defaults.get(name)}
    settings = {"format": SETTINGS_FORMAT, "id": node_id, "key": key.hex(), "region": rules, "queue_bytes": queue_bytes}
    if radio.region != "none" or radio.antenna_gain_dbi:
        settings["radio"] = radio.model_dump(include=_ASKED_KEYS)
    return json.dumps(settings, ensure_ascii=False).encode()


def radio_keys(settings: Mapping[str, Any]) -> dict[str, object]:
    """The `[radio]` keys that a board with these settings was flashed with."""
    return {**Region(**settings["region"]).as_keys(), **settings.get("radio", {})}
