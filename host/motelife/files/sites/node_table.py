"""A table with a row for each node."""

import difflib
from dataclasses import dataclass, field
from typing import Any

from motelife.files.sites.contents import Site, SiteNode, Wanted
from motelife.files.sites.geography import local_metres
from motelife.files.tables.headings import Column, columns_of, role_of, spellings_of, squashed, unit_of
from motelife.files.tables.numbers import decimal_mark_shown, is_ambiguous, parse_degrees, parse_number
from motelife.files.tables.table import Row, Table, listed, quoted
from motelife.model.scenario import MAX_NODES

_FARTHEST_FROM_CENTRE_M = 200_000
_LARGEST_COORDINATE_M = 1e9
_SUMMARIES = {"total", "totals", "subtotal", "grandtotal", "sum", "average", "mean", "summe", "gesamt"}
_ANGLES = {"lat": ("latitude", "NS", 90), "lon": ("longitude", "EW", 360)}


@dataclass
class _Reading:
    """The state of reading one table of nodes."""

    table: Table
    columns: dict[str, Column]
    rows: list[Row] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def cells(self, role: str) -> list[str]:
        return [cells[self.columns[role].index] for _, cells in self.rows]

    def fault(self, i: int, cause: str) -> Exception:
        return self.table.fault(self.rows[i][0], f"node {quoted(self.ids[i])} {cause}")


def read_nodes(table: Table, wanted: Wanted) -> Site:
    reading = _Reading(table, _choose_columns(table, wanted), notes=[*table.notes], warnings=[*table.warnings])
    _collect_rows(reading)
    _name_nodes(reading)
    _account_for_other_columns(reading, wanted)
    values = _read_numbers(reading)
    _require_whole_positions(reading, values, wanted)
    if "lat" in values:
        _project(reading, values)
    elif "x" in values:
        _refuse_degrees_as_metres(reading, values)
    if wanted.positions:
        _require_distinct_points(reading, values)
    nodes = [
        SiteNode(table.place(number), {"id": name} | {key: own[i] for key, own in values.items() if own[i] is not None})
        for i, ((number, _), name) in enumerate(zip(reading.rows, reading.ids, strict=True))
    ]
    return Site(tuple(nodes), notes=tuple(reading.notes), warnings=tuple(reading.warnings))


def _choose_columns(table: Table, wanted: Wanted) -> dict[str, Column]:
    found = columns_of(table, wanted.keys)
    pair = max((("x", "y"), ("lat", "lon")), key=lambda roles: sum(role in found for role in roles))
    missing = [role for role in pair if role not in found]
    if missing and (wanted.positions or len(missing) == 1):
        number, headings = table.header
        unknown = {squashed(heading): heading for heading in headings if role_of(heading) is None}
        for role in ("lat", "lon", "x", "y", "src", "dst", "rssi"):
            for spelling in spellings_of(role)[:2] if role not in found else ():
                for near in difflib.get_close_matches(spelling, unknown, n=1, cutoff=0.81):
                    raise table.fault(number, f'unknown column {quoted(unknown[near])}. Did you mean "{spelling}"?')
        if found.keys() >= {"src", "dst"}:
            missing = ["rssi"]
        raise table.fault(
            number,
            f"no column gives {' or '.join(missing)}: the columns are {listed(headings, quoted)}. "
            "Name them id,x,y (metres) or id,lat,lon, or src,dst,rssi for measured links.",
        )
    return {role: found[role] for role in ("id", *pair, "z", *wanted.keys) if role in found}


def _collect_rows(reading: _Reading) -> None:
    table = reading.table
    numeric = [column.index for role, column in reading.columns.items() if role != "id"]
    disabled: list[int] = []
    for number, cells in table.rows:
        if table.delimiter and cells[0].startswith("#"):
            has_numbers = any(parse_number(cells[index]) is not None for index in numeric if index < len(cells))
            if not has_numbers or cells[0][1:2] in ("", " "):
                disabled += [number] if any(parse_number(cell) is not None for cell in cells) else []
                continue
        if len(reading.rows) == MAX_NODES:
            raise table.too_many_nodes(number)
        reading.rows.append((number, table.fitted((number, cells))))
    marked = [number for number, cells in reading.rows if table.delimiter and cells[0].startswith("#")]
    if 0 < len(marked) < len(reading.rows):
        raise table.fault(marked[0], 'is this a node or a comment? Remove the "#", or put a space after it.')
    if disabled:
        reading.warnings.append(f"{table.path}: left out as a comment: line {listed(disabled)}.")
    if len(reading.rows) < 2:
        raise table.fault(0, f"a network needs at least two nodes, and this file has {len(reading.rows)}.")


def _name_nodes(reading: _Reading) -> None:
    table, columns = reading.table, reading.columns
    if "id" not in columns and role_of(first := table.header[1][0]) is None:
        names = {cells[0] for _, cells in reading.rows}
        if len(names) == len(reading.rows) and all(column.index for column in columns.values()):
            columns["id"] = Column(0, first)
    if "id" not in columns:
        reading.ids = [str(i + 1) for i in range(len(reading.rows))]
        reading.notes.append("No column holds ids, so the nodes are numbered from 1, in order.")
        return
    if squashed(columns["id"].heading) != "id":
        reading.notes.append(f"The ids are in the column {quoted(columns['id'].heading)}.")
    first_seen: dict[str, int] = {}
    for (number, _), cell in zip(reading.rows, reading.cells("id"), strict=True):
        name = table.node_id(number, cell)
        if table.header_is_guessed and (parse_number(name) or 0) % 1:
            raise table.fault(number, f"is {name} an id or a coordinate? Add a header, such as id,x,y or x,y,z.")
        if first_seen.setdefault(name, number) != number:
            cause = f"the id {quoted(name)} is repeated from {table.row_name} {first_seen[name]}."
            way_out = " If these are links, add the header src,dst,rssi." if table.header_is_guessed else ""
            raise table.fault(number, cause + way_out)
        if squashed(name) in _SUMMARIES:
            raise table.fault(number, f"{quoted(name)} looks like a summary. Remove the row, or rename the node.")
    reading.ids = list(first_seen)


def _account_for_other_columns(reading: _Reading, wanted: Wanted) -> None:
    """A column that was meant to set a key must not pass for an extra one."""
    table = reading.table
    number, headings = table.header
    used = {column.index for column in reading.columns.values()}
    unused = [heading for index, heading in enumerate(headings) if index not in used and heading]
    keys = {squashed(key): key for key in wanted.keys if key not in reading.columns}
    for heading in unused:
        for near in difflib.get_close_matches(squashed(heading), keys, n=1, cutoff=0.85):
            raise table.fault(number, f'unknown column {quoted(heading)}. Did you mean "{keys[near]}"?')
        for key in [key for key in keys.values() if key.split("_")[0] in squashed(heading)][:1]:
            reading.warnings.append(f'{table.path}: the column {quoted(heading)} is not used. Did you mean "{key}"?')
    if unused:
        reading.notes.append(f"Columns not used: {listed(unused, quoted)}.")


def _read_numbers(reading: _Reading) -> dict[str, list[Any]]:
    """Each numeric column that is not wholly empty, with None for an empty cell."""
    texts = {
        role: [_without_unit(cell, unit_of(role) if column.scale == 1 else "") for cell in reading.cells(role)]
        for role, column in reading.columns.items()
        if role != "id"
    }
    marks = {role: set(map(decimal_mark_shown, cells)) - {None} for role, cells in texts.items()}
    file_marks = set().union(*marks.values())
    return {
        role: [_number(reading, i, role, cell, marks[role] or file_marks) for i, cell in enumerate(cells)]
        for role, cells in texts.items()
        if any(cells) or role in ("x", "y", "lat", "lon")
    }


def _without_unit(cell: str, unit: str) -> str:
    if unit and cell.lower().endswith(unit) and parse_number(number := cell[: -len(unit)].rstrip()) is not None:
        return number
    return cell


def _number(reading: _Reading, i: int, role: str, cell: str, marks: set[str | None]) -> float | None:
    """`marks` are the decimal marks that other cells show."""
    if not cell:
        return None
    if role in _ANGLES:
        name, hemispheres, limit = _ANGLES[role]
        degrees = parse_degrees(cell, hemispheres)
        if degrees is None or abs(degrees) > limit:
            raise reading.fault(i, f"has the {name} {quoted(cell)}, which is not a number of degrees within ±{limit}.")
        return degrees
    if is_ambiguous(cell) and len(marks) != 1:
        usual_mark = "," if reading.table.delimiter == ";" else "."
        if marks or usual_mark not in cell:
            whole, part = cell[:-4], cell[-3:]
            raise reading.fault(i, f"has {role} = {cell}, which is ambiguous. Write {whole}{part} or {whole}.{part}0.")
    value = parse_number(cell, next(iter(marks), None))
    if value is None:
        raise reading.fault(i, f"has {role} = {quoted(cell)}, which is not a finite number.")
    value *= reading.columns[role].scale
    if role in ("x", "y", "z") and abs(value) > _LARGEST_COORDINATE_M:
        raise reading.fault(i, f"has {role} = {cell}, which is beyond the limit of {_LARGEST_COORDINATE_M:g} m.")
    return value


def _require_whole_positions(reading: _Reading, values: dict[str, list[Any]], wanted: Wanted) -> None:
    axes = [axis for axis in ("x", "y", "lat", "lon", "z") if axis in values]
    for i in range(len(reading.rows)):
        missing = [axis for axis in axes if values[axis][i] is None]
        if missing and (wanted.positions or missing != axes or "lat" in axes):
            way_out = " Other nodes have one: fill it in, or remove the column." if missing == ["z"] else ""
            raise reading.fault(i, f"has no {missing[0]} coordinate.{way_out}")


def _project(reading: _Reading, values: dict[str, list[Any]]) -> None:
    east_north_m, from_centre_m = local_metres(values.pop("lat"), values.pop("lon"))
    if from_centre_m[farthest := int(from_centre_m.argmax())] > _FARTHEST_FROM_CENTRE_M:
        distance = f"{from_centre_m[farthest] / 1000:,.0f} km"
        raise reading.fault(farthest, f"is {distance} from the site's centre. Are its coordinates swapped or unset?")
    values["x"], values["y"] = east_north_m.T.tolist()
    reading.notes.append("Latitude and longitude (WGS 84) became metres east and north of the site's centre.")


def _refuse_degrees_as_metres(reading: _Reading, values: dict[str, list[Any]]) -> None:
    """GIS tools call longitude and latitude X and Y. As metres, the whole site would fit on a plate."""
    axes = [[value for value in values[axis] if value is not None] for axis in "xy"]
    if len(set(zip(*axes, strict=True))) > 1:
        span = max(max(axis) - min(axis) for axis in axes)
        if span < 0.25 and 2 < max(abs(axis[0]) for axis in axes) <= 180:
            cause = f"all nodes are within {span:.2g} m, so x and y look like degrees. Name those columns lon and lat."
            raise reading.table.fault(reading.table.header[0], cause)


def _require_distinct_points(reading: _Reading, values: dict[str, list[Any]]) -> None:
    occupants: dict[tuple[float, ...], int] = {}
    for i, point in enumerate(zip(*(values[axis] for axis in "xyz" if axis in values), strict=True)):
        if (other := occupants.setdefault(point, i)) != i:
            where = f"{reading.table.row_name} {reading.rows[other][0]}"
            cause = f"stands at the same point as node {quoted(reading.ids[other])} ({where})."
            raise reading.fault(i, f"{cause} Move one, or give each a height in a column z.")
