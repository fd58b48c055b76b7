"""Adds its named values to a reading.

Each output decodes as it delivers. So all that one run delivers follows its --site, whichever run took it in.
"""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from motelife.fleet.gateway.journal import Message

if TYPE_CHECKING:
    from motelife.model.sensors.sensor import Sensor

Decoders = Mapping[str, "Sensor"]  # by node
Reading = dict[str, Any]


def reading_of(message: Message, decoders: Decoders) -> Reading:
    """A payload that does not fit is kept, and marked."""
    reading: Reading = json.loads(message.text)
    if sensor := decoders.get(reading["node"]):
        try:
            reading["values"] = sensor.decode(bytes.fromhex(reading["payload"]))
        except ValueError as error:
            reading |= {"values": None, "error": str(error)}
    return reading


def fields_of(decoders: Decoders) -> list[str]:
    """Those of all the sensors, each once."""
    return list(dict.fromkeys(field for sensor in decoders.values() for field in sensor.fields))
