"""Checks of `[sensors]` and `sensor` that need the rest of the scenario, and that say where in the file they fail."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from motelife.errors import InputError
from motelife.files.sites.contents import Site, SiteNode
from motelife.files.stored.validation import Key, dotted, suggestion
from motelife.files.tables.numbers import is_missing
from motelife.files.tables.table import listed, quoted
from motelife.model.node_figures import largest_reading_bytes
from motelife.model.scenario import RealScenario

_PlaceOf = Callable[[Key], str]


def refuse_sensors(contents: dict[str, Any], place_of: _PlaceOf) -> None:
    """For the ideal radio."""
    for key in [("sensors",)] * ("sensors" in contents) + [key for key, _ in _uses(contents)]:
        raise InputError(
            f"{place_of(key)}: the ideal radio carries rates, and has no readings to decode. Leave out {dotted(key)}."
        )


def require_known_sensors(contents: dict[str, Any], place_of: _PlaceOf) -> None:
    """The model checks this too, but knows neither the line nor what was meant."""
    tables = contents.get("sensors", {})
    if not isinstance(tables, dict):
        raise InputError(f"{place_of(('sensors',))}: give each sensor a table of its own, headed [sensors.NAME].")
    for name, table in tables.items():
        if not name or not isinstance(table, dict):
            raise InputError(
                f"{place_of(('sensors', name))}: each sensor needs a name and a table of its own, headed "
                "[sensors.NAME], with format and fields."
            )
    for key, name in _uses(contents):
        if isinstance(name, str) and name not in tables:
            others = f" The sensors are {listed(list(tables), quoted)}." if tables else ""
            hint = suggestion(name, tables) or f" Add a [sensors.NAME] table for it, with format and fields.{others}"
            raise InputError(f"{place_of(key)}: there is no sensor called {quoted(name)}.{hint}")


def require_fit_for_the_radio(scenario: RealScenario, place_of: _PlaceOf) -> None:
    most_bytes = largest_reading_bytes(scenario.radio.phy)
    for name, table in scenario.sensors.items():
        if table.size_bytes > most_bytes:
            key = ("sensors", name, "format")
            raise InputError(
                f"{place_of(key)}: {dotted(key)} takes {table.size_bytes} bytes, but a reading holds at most "
                f"{most_bytes} on the {scenario.radio.TITLE}. Send fewer or smaller values."
            )


def size_warnings(scenario: RealScenario) -> Iterator[str]:
    """One for each sensor whose readings are larger than the plan would allow for."""
    names, sizes = scenario.sensor_names(), {name: table.size_bytes for name, table in scenario.sensors.items()}
    short: dict[str, list[str]] = {}
    for node in (node for node in scenario.nodes if node.id in names):
        if sizes[names[node.id]] > (node.payload_bytes or scenario.defaults.payload_bytes):
            short.setdefault(names[node.id], []).append(node.id)
    for name, ids in short.items():
        yield (
            f"sensor {quoted(name)} takes {sizes[name]} bytes, more than the payload_bytes of "
            f"node{'s' * (len(ids) > 1)} {listed(ids, quoted)}, so the prediction would not hold. Set that to "
            f"{sizes[name]}."
        )


def names_a_sensor(site: Site, names: Collection[str]) -> bool:
    return any(node.fields.get("sensor") in names for node in site.nodes)


def without_blank_sensors(site: Site, names: Collection[str]) -> Site:
    """A cell such as "n/a" or "-" is empty, unless a sensor has that name."""

    def cleared(node: SiteNode) -> SiteNode:
        name = node.fields.get("sensor")
        if name is None or name in names or not is_missing(name):
            return node
        return replace(node, fields={key: value for key, value in node.fields.items() if key != "sensor"})

    return replace(site, nodes=tuple(map(cleared, site.nodes)))


def _uses(contents: dict[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Each `sensor` key, with its value."""
    nodes = contents.get("nodes")
    tables: list[tuple[Key, Any]] = [(("defaults",), contents.get("defaults"))]
    tables += [(("nodes", i), node) for i, node in enumerate(nodes)] if isinstance(nodes, list | tuple) else []
    for key, table in tables:
        if isinstance(table, dict) and "sensor" in table:
            yield (*key, "sensor"), table["sensor"]
