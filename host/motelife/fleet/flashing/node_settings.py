"""The file that tells a board who it is. Unlike the firmware, it differs from node to node."""

import json

from motelife.fleet.flashing.region import Region

SETTINGS = "motelife/settings.json"
SETTINGS_FORMAT = 1


def settings_file(node_id: str, key: bytes, region: Region, queue_bytes: int) -> bytes:
    rules = {name: value for name, value in region._asdict().items() if value != Region._field_defaults.get(name)}
    settings = {"format": SETTINGS_FORMAT, "id": node_id, "key": key.hex(), "region": rules}
    return json.dumps(settings | {"queue_bytes": queue_bytes}, ensure_ascii=False).encode()
