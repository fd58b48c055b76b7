"""Each node's decoder, from a scenario or a plan."""

from pathlib import Path

from motelife.errors import InputError
from motelife.files.stored.plan import is_plan_file, load_plan
from motelife.files.stored.scenario import load_scenario
from motelife.model.scenario import RealScenario
from motelife.model.sensors.sensor import FieldValue, Sensor

__all__ = ["FieldValue", "Sensor", "read_decoders"]


def read_decoders(path: Path) -> dict[str, Sensor]:
    """By id, for the nodes that name a sensor and take readings. So the sink and plain relays are never among them."""
    scenario = load_plan(path).scenario if is_plan_file(path) else load_scenario(path)
    if not isinstance(scenario, RealScenario):
        raise InputError(f"{path} is for the ideal radio, whose nodes have no readings to decode.")
    sensors = {name: Sensor(name, table) for name, table in scenario.sensors.items()}
    return {node: sensors[name] for node, name in scenario.sensor_names().items()}
