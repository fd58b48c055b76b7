"""Home Assistant's discovery messages: a device for each node that has a sensor, with an entity for each field."""

import json
from collections.abc import Iterator

from motelife.fleet.gateway.journal import READING
from motelife.fleet.outputs.mqtt.topics import topic_of
from motelife.fleet.outputs.values import Decoders

_PREFIX = "homeassistant"
_BATTERY = {
    "name": "Battery",
    "value_template": "{{ value_json.battery_v }}",
    "unit_of_measurement": "V",
    "device_class": "voltage",
    "state_class": "measurement",
    "entity_category": "diagnostic",
}


def announcements(decoders: Decoders) -> Iterator[tuple[str, str]]:
    """Each topic, with its payload."""
    for node, sensor in decoders.items():
        for field in sensor.fields:
            # A reading that does not fit has no values. It renders as None, which Home Assistant shows as unknown.
            template = f"{{{{ (value_json.get('values') or dict()).get('{_in_jinja(field)}') }}}}"
            entity = {"name": field, "state_topic": topic_of(READING, node), "value_template": template}
            if unit := sensor.unit_of(field):
                entity |= {"unit_of_measurement": unit, "state_class": "measurement"}
            yield _announcement(node, _as_id(field), entity)
        yield _announcement(node, "--battery", _BATTERY | {"state_topic": topic_of("health", node)})


def _announcement(node: str, object_id: str, entity: dict[str, str]) -> tuple[str, str]:
    device_id = f"motelife_{_as_id(node)}"
    device = {"identifiers": [device_id], "name": node, "model": "motelife node"}
    config = entity | {"unique_id": f"{device_id}--{object_id}", "qos": 1, "device": device}
    return f"{_PREFIX}/sensor/{device_id}/{object_id}/config", json.dumps(config)


def _is_plain(char: str) -> bool:
    return char.isascii() and (char.isalnum() or char == "_")


def _as_id(text: str) -> str:
    """An id may hold letters, digits, _ and -. Each other byte becomes - and its hex, so no result holds --."""
    return "".join(char if _is_plain(char) else "-" + char.encode().hex("-") for char in text)


def _in_jinja(text: str) -> str:
    """The inside of a string literal, with nothing that could end it."""
    return "".join(char if _is_plain(char) else f"\\U{ord(char):08x}" for char in text)
