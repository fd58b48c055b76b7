"""A table with a row for each node."""

import difflib
import math
import re
from dataclasses import replace
from typing import Any

from motelife.files.sites.contents import Site, SiteNode, Wanted
from motelife.files.sites.names import SUMMARIES, spelling_of
from motelife.files.sites.positions.heights import heights_m
from motelife.files.sites.positions.locate import locate
from motelife.files.sites.positions.own import OwnCoordinates
from motelife.files.sites.positions.rows import NodeRows
from motelife.files.tables.headings import (
    HOW_TO_NAME,
    Column,
    columns_of,
    is_loose,
    list_of,
    role_of,
    spellings_of,
    squashed,
)
from motelife.files.tables.numbers import is_missing, parse_number, typed
from motelife.files.tables.table import Table, listed, quoted
from motelife.model.scenario import MAX_NODES

_PAIRS = (("x", "y"), ("lat", "lon"))
_WORDS = ("chemistry",)  # these keys, the names and the flags are not numbers
_NAMES = ("sensor",)
_FLAGS = ("mains", "senses")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True) | dict.fromkeys(("false", "no", "n", "0", "0.0"), False)
# Tables that version 0.1.0 read may use such a heading for something else, and must still open.
_LATER_KEYS = (*_FLAGS, "max_latency_s", "sensor")
_WKT = re.compile(
    r"(?:multi)?point\s*(z?)m?\s*\(+\s*([^\s(),]+)\s+([^\s(),]+)(?:\s+([^\s(),]+))?(?:\s+[^\s(),]+)?\s*\)+",
    re.IGNORECASE,
)
_LAT_LON = re.compile(r"\(?\s*([^\s(),]+)\s*,\s*([^\s(),]+)\s*\)?")


def read_nodes(table: Table, wanted: Wanted) -> Site:
    rows = NodeRows(table, _choose_columns(table, wanted), notes=[*table.notes], warnings=[*table.warnings])
    _collect_rows(rows, wanted.least_nodes)
    _name_nodes(rows)
    if "point" in rows.columns:
        _split_points(rows)
    values: dict[str, list[Any]] = {}
    unset: tuple[int, ...] = ()
    own = OwnCoordinates()
    if "x" in rows.columns or "lat" in rows.columns:
        positions = locate(rows, wanted.crs, wanted.positions)
        values["x"], values["y"] = positions.metres.T.tolist()
        if (heights := heights_m(rows, positions)) is not None:
            values["z"] = heights.tolist()
        if positions.degrees is not None:
            longitudes, values["lat"] = positions.degrees.T.tolist()
            values["lon"] = [lon - 360 * ((lon > 180) - (lon < -180)) for lon in longitudes]
        unset = positions.unset
        height_unit_m = (rows.columns["z"].scale if "z" in rows.columns else None) or positions.metres_per_unit
        own = replace(positions.own, metres_per_height_unit=height_unit_m)
    for key in [key for key in wanted.keys if key in rows.columns]:
        rows.use(key)
        values[key] = _own_values(rows, key)
    _account_for_other_columns(rows, wanted)
    kept = sorted(set(range(len(rows.rows))) - set(unset))
    if unset:
        rows.warn(f"nodes at 0,0, far from the others, have no position and are left out: {listed(unset, rows.named)}.")
    if wanted.positions:
        _require_distinct_points(rows, values, kept)
    nodes = [
        SiteNode(
            table.place(rows.rows[i][0]),
            {"id": rows.ids[i]} | {key: column[i] for key, column in values.items() if _is_given(column[i])},
        )
        for i in kept
    ]
    return Site(tuple(nodes), coordinates=own, notes=tuple(rows.notes), warnings=tuple(rows.warnings))


def _own_values(rows: NodeRows, key: str) -> list[Any]:
    """NaN where a node has none."""
    if key in _NAMES:
        return [str(cell) or math.nan for cell in rows.cells(key)]
    if key in _WORDS:
        return [math.nan if is_missing(cell) else cell.lower() for cell in rows.cells(key)]
    return _flags(rows, key) if key in _FLAGS else list(rows.numbers(key).tolist())


def _flags(rows: NodeRows, key: str) -> list[bool | float]:
    cells = rows.cells(key)
    flags = [_TRUTHS.get(cell.lower(), math.nan) for cell in cells]
    unknown = [i for i, cell in enumerate(cells) if not (is_missing(cell) or _is_given(flags[i]))]
    if unknown and (key in rows.table.named or any(map(_is_given, flags))):
        raise rows.fault(
            unknown[0], f"has {quoted(cells[unknown[0]])} under {rows.headings(key)}. Write true or false."
        )
    if unknown:
        rows.warn(f"the column {rows.headings(key)} is not used, as it holds neither true nor false.")
    return flags


def _is_given(value: str | float) -> bool:
    return isinstance(value, str) or not math.isnan(value)


def _choose_columns(table: Table, wanted: Wanted) -> dict[str, Column]:
    """Of two pairs of coordinates, one that is named or plainly headed goes alone. Otherwise each checks the other."""
    found = columns_of(table, wanted.keys)

    def strength(pair: tuple[str, str]) -> tuple[bool, bool]:
        return any(role in table.named for role in pair), not any(found[role].is_loose for role in pair)

    whole = [pair for pair in _PAIRS if found.keys() >= set(pair)]
    roles = [role for pair in whole if strength(pair) == max(map(strength, whole)) for role in pair]
    if not roles and "point" in found:
        roles = ["point"]
    is_half_there = any(role in found and not found[role].is_loose for pair in _PAIRS for role in pair)
    if not roles and (wanted.positions or is_half_there):
        raise _no_positions(table, found)
    return {role: found[role] for role in ("id", *roles, "z", "crs", "zone", *wanted.keys) if role in found}


def _no_positions(table: Table, found: dict[str, Column]) -> Exception:
    number, headings = table.header
    unknown = {squashed(heading): heading for heading in headings if role_of(heading) is None}
    hints = [
        f' Did you mean "{spelling}" for {quoted(unknown[near])}?'
        for role in ("lat", "lon", "x", "y", "src", "dst", "rssi")
        if role not in found
        for spelling in spellings_of(role)[:2]
        for near in difflib.get_close_matches(spelling, unknown, n=1, cutoff=0.81)
    ]
    pair = max(_PAIRS, key=lambda roles: sum(role in found for role in roles))
    missing = ["rssi"] if found.keys() >= {"src", "dst"} else [role for role in pair if role not in found]
    return table.fault(
        number, f"no column gives {' or '.join(missing)}. {list_of(headings)}{''.join(hints[:1])}\n{HOW_TO_NAME}"
    )


def _collect_rows(rows: NodeRows, least: int) -> None:
    table = rows.table
    numeric = [column.index for role, column in rows.columns.items() if role != "id"]
    disabled: list[int] = []
    for number, cells in table.rows:
        if table.delimiter and cells[0].startswith("#"):
            has_numbers = any(parse_number(cells[index]) is not None for index in numeric if index < len(cells))
            if not has_numbers or cells[0][1:2] in ("", " "):
                disabled += [number] if any(parse_number(cell) is not None for cell in cells) else []
                continue
        if len(rows.rows) == MAX_NODES:
            raise table.too_many_nodes(number)
        rows.rows.append((number, table.fitted((number, cells))))
    marked = [number for number, cells in rows.rows if table.delimiter and cells[0].startswith("#")]
    if 0 < len(marked) < len(rows.rows):
        raise table.fault(marked[0], 'is this a node or a comment? Remove the "#", or put a space after it.')
    if disabled:
        rows.warn(f"left out as a comment: line {listed(disabled)}.")
    if len(rows.rows) < least:
        need = "a network needs at least two nodes" if least > 1 else "at least one position is needed"
        raise table.fault(0, f"{need}, and this file has {len(rows.rows)}.")


def _name_nodes(rows: NodeRows) -> None:
    table, columns = rows.table, rows.columns
    if "id" in columns and "id" not in table.named and not any(rows.cells("id")):  # QGIS gives each new layer one
        index = columns.pop("id").index
        headings = ["" if i == index else heading for i, heading in enumerate(table.header[1])]
        if other_column := columns_of(replace(table, header=(table.header[0], headings))).get("id"):
            columns["id"] = other_column
    if "id" not in columns.keys() | table.named.keys() and not table.is_of_points:
        first = table.header[1][0]
        is_free = all(column.index for role, column in columns.items() if role not in ("crs", "zone")) and (
            role_of(first) is None or is_loose(first)
        )
        if is_free and len({cells[0] for _, cells in rows.rows}) == len(rows.rows):
            columns["id"] = Column(0, first)
    if "id" not in columns:
        rows.ids = [str(i + 1) for i in range(len(rows.rows))]
        rows.notes.append("No column holds ids, so the nodes are numbered from 1, in order.")
        return
    rows.use("id")
    if squashed(columns["id"].heading) != "id":
        rows.notes.append(f"The ids are in the column {rows.headings('id')}.")
    first_seen: dict[str, int] = {}
    spellings: dict[str, str] = {}
    alike = []
    way_out = "Name another column with --column id=NAME, or have the nodes numbered with --column id=none."
    for (number, _), cell in zip(rows.rows, rows.cells("id"), strict=True):
        if not cell:
            raise table.fault(number, f"the node has no id in {rows.headings('id')}. {way_out}")
        name = table.node_id(number, cell)
        if table.header_is_guessed and "id" not in table.named and (parse_number(name) or 0) % 1:
            naming = "Add a header, or say which columns count, as in --column x=1 --column y=2 --column z=3."
            raise table.fault(number, f"is {name} an id or a coordinate? {naming}")
        if first_seen.setdefault(name, number) != number:
            if table.header_is_guessed:
                way_out = (
                    "If these are links, add the header src,dst,rssi, or --column src=1 --column dst=2 --column rssi=3."
                )
            raise table.fault(
                number, f"the id {quoted(name)} is repeated from {table.row_name} {first_seen[name]}. {way_out}"
            )
        if squashed(name) in SUMMARIES and not table.is_of_points:
            raise table.fault(number, f"{quoted(name)} looks like a summary. Remove the row, or rename the node.")
        if (other := spellings.setdefault(spelling_of(name), name)) != name:
            alike.append(f"{quoted(other)} and {quoted(name)}")
    rows.ids = list(first_seen)
    if alike:
        rows.warn(f"these ids differ only in case or Unicode form, and count as different nodes: {listed(alike)}.")


def _split_points(rows: NodeRows) -> None:
    """Gives each coordinate in a cell such as `POINT (12.1 48.3)` or `(48.3, 12.1)` a column of its own."""
    column, cells = rows.columns["point"], rows.cells("point")
    is_lat_first = squashed(column.heading).startswith(("lat", "geopoint", "location"))
    is_wkt = not (is_lat_first and _LAT_LON.fullmatch(cells[0][:200]))
    found = [(_WKT if is_wkt else _LAT_LON).fullmatch(cell[:200]) for cell in cells]
    if not any(found):
        raise _no_positions(rows.table, rows.columns)
    width = len(rows.table.header[1])
    for i, point in enumerate(found):
        if point is None:
            raise rows.fault(i, f"has {quoted(cells[i])} under {rows.headings('point')}, which is not a point.")
        parts = (
            [point[2], point[3], point[4] if point[1] or "m" not in point[0][5:10].lower() else ""]
            if is_wkt
            else point.groups()
        )
        rows.rows[i] = rows.rows[i][0], [*rows.rows[i][1], *(typed(part or "") for part in parts)]
    rows.use("point")
    has_heights = is_wkt and any(parse_number(cells[-1]) for _, cells in rows.rows)
    for offset, role in enumerate(("x", "y", "z")[: 2 + has_heights] if is_wkt else ("lat", "lon")):
        rows.columns[role] = replace(column, index=width + offset)
    if not is_wkt:
        rows.notes.append(f"The column {rows.headings('point')} is taken as latitude, longitude.")


def _account_for_other_columns(rows: NodeRows, wanted: Wanted) -> None:
    """A column that was meant to set a key must not pass for an extra one."""
    table = rows.table
    number, headings = table.header
    unused = [heading for index, heading in enumerate(headings) if index not in rows.used and heading]
    keys = {squashed(key): key for key in wanted.keys if key not in rows.columns and key not in table.named}
    for heading in unused:
        near = [keys[each] for each in difflib.get_close_matches(squashed(heading), keys, n=1, cutoff=0.85)]
        for key in set(near) - set(_LATER_KEYS):
            way_out = f"Say so with --column {key}=NAME, or else with --column {key}=none."
            raise table.fault(number, f'unknown column {quoted(heading)}. Did you mean "{key}"? {way_out}')
        near += [key for key in keys.values() if key.removeprefix("max_").split("_")[0] in squashed(heading)]
        for key in near[:1]:
            rows.warn(f'the column {quoted(heading)} is not used. Did you mean "{key}"?')
    if unused:
        rows.notes.append(
            f"{'Properties' if table.is_of_points else 'Columns'} not used: {listed(unused, quoted, 40)}."
        )


def _require_distinct_points(rows: NodeRows, values: dict[str, list[Any]], kept: list[int]) -> None:
    occupants: dict[tuple[float, ...], int] = {}
    for i in kept:
        if (other := occupants.setdefault(tuple(values[axis][i] for axis in "xyz" if axis in values), i)) != i:
            cause = f"stands at the same point as node {rows.named(other)}."
            raise rows.fault(i, f"{cause} Move one, or give each a height in a column z.")
