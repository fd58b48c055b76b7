"""Sites in JSON: GeoJSON points, TSCH-Sim configurations, and plain lists of records."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from motelife.errors import InputError
from motelife.files.documents import parse_json
from motelife.files.tables.headings import role_of
from motelife.files.tables.table import Table, cell_of, listed, quoted, table_of_records

# Each branch also accepts the end of the text, so that an unclosed one is never scanned twice.
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]++|\\.)*+"?)|//[^\n]*+|/\*.*?(?:\*/|\Z)', re.DOTALL)

Records = list[tuple[int, dict[str, Any]]]


def json_table(text: str, path: Path) -> Table:
    document = parse_json(_without_comments(text), path)
    if isinstance(document, list):
        document = {"nodes": document}
    parts = {key.lower(): value for key, value in document.items()} if isinstance(document, dict) else {}
    if "features" in parts:
        return _geojson(parts, path)
    if parts.keys() & {"positions", "connections", "node_types"}:
        return _tsch_sim(parts, path)
    if "nodes" in parts:
        return table_of_records(path, "record", _records(parts["nodes"], "record", path))
    raise InputError(f'{path}: this JSON is no site. It needs "features" (GeoJSON), "POSITIONS" (TSCH-Sim) or "nodes".')


def _without_comments(text: str) -> str:
    """Simulators' configurations often have them. Line numbers stay as they were."""
    if "//" not in text and "/*" not in text:
        return text
    return _STRING_OR_COMMENT.sub(lambda found: found[1] or "\n" * found[0].count("\n"), text)


def _records(entries: Any, name: str, path: Path) -> Records:
    if not isinstance(entries, list):
        raise InputError(f"{path}: expected a list with an object for each {name}.")
    for number, entry in enumerate(entries, start=1):
        if not isinstance(entry, dict):
            raise InputError(f"{path}, {name} {number}: expected an object in {{braces}}.")
    return list(enumerate(entries, start=1))


def _geojson(document: dict[str, Any], path: Path) -> Table:
    if (crs := document.get("crs")) and not re.search(r"CRS84|\b4326\b", str(crs)):
        raise InputError(f"{path}: its crs is not longitude and latitude. Export it in WGS 84 (EPSG:4326).")
    points: Records = []
    shapes = []
    for number, feature in _records(document["features"], "feature", path):
        geometry, properties = feature.get("geometry"), feature.get("properties")
        kind = geometry.get("type") if isinstance(geometry, dict) else None
        if kind in ("LineString", "MultiLineString", "Polygon", "MultiPolygon"):
            shapes.append(number)
            continue
        point = geometry.get("coordinates") if isinstance(geometry, dict) else None
        if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
            kind, point = "Point", point[0]
        if kind != "Point" or not isinstance(point, list) or len(point) < 2:
            raise InputError(f"{path}, feature {number}: a node must be one Point with a longitude and a latitude.")
        own = properties if isinstance(properties, dict) else {}
        record = {key: value for key, value in own.items() if role_of(key) in (None, "id") and value is not None}
        if feature.get("id") is not None and not any(key.lower() == "id" for key in record):
            record["id"] = feature["id"]
        points.append((number, record | dict(zip(("lon", "lat", "z"), point, strict=False))))
    table = table_of_records(path, "feature", points)
    warning = f"{path}: lines and polygons are not nodes, and are left out: feature {listed(shapes)}."
    return replace(table, warnings=(warning,) if shapes else ())


def _tsch_sim(document: dict[str, Any], path: Path) -> Table:
    if document.get("positions"):
        records = _records(document["positions"], "position", path)
        table, id_keys = table_of_records(path, "position", records), {"id"}
    else:
        records = _records(document.get("connections", []), "connection", path)
        if not records or not all({"FROM_ID", "TO_ID", "RSSI"} <= record.keys() for _, record in records):
            raise InputError(
                f"{path}: this TSCH-Sim configuration lists no POSITIONS, nor CONNECTIONS that each have "
                "FROM_ID, TO_ID and RSSI. Add the positions that the simulator generates."
            )
        table, id_keys = table_of_records(path, "connection", records), {"from_id", "to_id"}
    placed = {cell_of(value) for _, record in records for key, value in record.items() if key.lower() in id_keys}
    next_id = 1
    for _, node_type in _records(document.get("node_types", []), "node type", path):
        start, count = node_type.get("START_ID", next_id), node_type.get("COUNT", 0)
        if isinstance(start, int) and isinstance(count, int):
            next_id = start + count
            if absent := next((str(name) for name in range(start, next_id) if str(name) not in placed), None):
                raise InputError(f"{path}: NODE_TYPES declares node {quoted(absent)}, which has no {table.row_name}.")
    return replace(table, notes=("Took only the topology from TSCH-Sim, not its traffic or its link model.",))
