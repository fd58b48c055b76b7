"""The file that tells a board who it is. Unlike the firmware, it differs from node to node."""

import json
from typing import NamedTuple

from motelife.files.stored.validation import require_format
from motelife.fleet.flashing.region import Region
from motelife.model.radios.radio import RealRadio
from motelife_protocol.link.auth import KEY_BYTES

SETTINGS = "motelife/settings.json"
SETTINGS_FORMAT = 1

# A node reads only the limits that follow from these. The next `flash` needs them to work out the limits again.
_ASKED_KEYS = {"region", "antenna_gain_dbi", "max_power_dbm", "duty_cycle"}


class Settings(NamedTuple):
    """What is missing or damaged is None."""

    node_id: str | None = None
    key: bytes | None = None
    radio: dict[str, object] | None = None  # the `[radio]` keys that the board was flashed with
    queue_bytes: int | None = None


def settings_file(node_id: str, key: bytes, radio: RealRadio, queue_bytes: int, code: int = 0) -> bytes:
    """`code` is the version of the user's code, if that is known."""
    limits = Region.of(radio)._asdict()
    rules = {name: value for name, value in limits.items() if value != Region._field_defaults.get(name)}
    settings = {"format": SETTINGS_FORMAT, "id": node_id, "key": key.hex(), "region": rules, "queue_bytes": queue_bytes}
    if code:
        settings["code"] = code
    if radio.region != "none" or radio.antenna_gain_dbi:
        settings["radio"] = radio.model_dump(include=_ASKED_KEYS)
    return json.dumps(settings, ensure_ascii=False).encode()


def parse_settings(text: bytes, port: str) -> Settings:
    try:
        settings = json.loads(text)
        require_format(settings, SETTINGS_FORMAT, f"The settings of the board on {port}")
        node_id, key = settings["id"], bytes.fromhex(settings["key"])
        radio = {**Region(**settings["region"]).as_keys(), **settings.get("radio", {})}
        queue_bytes = settings.get("queue_bytes")  # version 0.1.0 wrote none
    except (ValueError, KeyError, TypeError, AttributeError):
        return Settings()
    return Settings(
        node_id, key if len(key) == KEY_BYTES else None, radio, queue_bytes if isinstance(queue_bytes, int) else None
    )
