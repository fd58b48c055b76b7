"""Deciding where the nodes are, from whichever coordinates a table has."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from motelife.errors import InputError
from motelife.files.sites.positions import evidence
from motelife.files.sites.positions.evidence import Verdict
from motelife.files.sites.positions.geography import local_metres
from motelife.files.sites.positions.own import OwnCoordinates
from motelife.files.sites.positions.rows import NodeRows, Numbers
from motelife.files.sites.positions.systems import Grid, Local, System, Wgs84, system_named
from motelife.files.tables.headings import squashed
from motelife.files.tables.numbers import is_missing
from motelife.files.tables.table import listed

_FARTHEST_FROM_CENTRE_M = 200_000
_METRES_PER_DEGREE = 111_000
_SMALLEST_GRID_COORDINATE = 100_000
_TRUE_TO_SCALE = 0.002
_GIS_HEADINGS = {"objectid", "fid", "ogcfid", "globalid", "gid", "osmid"}
_BAND_S_NORTHINGS_M = (3_500_000, 4_500_000)  # "33S" is then 32° to 40° north, or else the southern hemisphere


@dataclass(frozen=True)
class Positions:
    metres: Numbers  # rows of x and y
    degrees: Numbers | None = None  # rows of longitude and latitude
    unset: tuple[int, ...] = ()  # rows that stand at 0,0 for want of a position
    metres_per_unit: float = 1.0  # for heights
    own: OwnCoordinates = field(default_factory=OwnCoordinates)


def locate(rows: NodeRows, crs: str | None, are_required: bool) -> Positions:
    """`crs` is the user's word on the coordinate system, which goes before the file's."""
    has_xy, has_degrees = "x" in rows.columns, "lat" in rows.columns
    name = crs or rows.table.crs or (_crs_in_column(rows) if has_xy and not has_degrees else None)
    system = system_named(name, rows.table.path) if name else None
    if has_degrees and (not has_xy or isinstance(system, Wgs84)):
        if isinstance(system, Local) or (isinstance(system, Grid) and system.metres_per_unit):
            cause = f"the coordinate system is {name}, but {rows.headings('lat', 'lon')} are headings for degrees."
            raise rows.table.fault(0, f"{cause} Name the columns with --column x=NAME --column y=NAME.")
        return _from_degrees(rows, "lon", "lat")
    if system:
        return _in_system(rows, system, are_required)
    if has_degrees and (positions := _from_both(rows)):
        return positions
    return _by_evidence(rows, are_required)


def _crs_in_column(rows: NodeRows) -> str | None:
    names = {cell for cell in rows.cells("crs") if not is_missing(cell)} if "crs" in rows.columns else set()
    if len(names) > 1:
        cause = f"the column {rows.headings('crs')} names several coordinate systems: {listed(sorted(names))}."
        raise rows.table.fault(0, f"{cause} Export the site in one.")
    if names:
        rows.use("crs")
    return next(iter(names), None)


def _in_system(rows: NodeRows, system: System, are_required: bool) -> Positions:
    if isinstance(system, Wgs84):
        return _from_degrees(rows, "x", "y")
    rows.use("x", "y")
    unit_m = system.metres_per_unit
    points = _pair(rows, unit_m or 1.0)
    _require_whole(rows, points, ("x", "y"), are_required or isinstance(system, Grid))
    if isinstance(system, Local):
        return Positions(points, metres_per_unit=system.metres_per_unit, own=_as_given(rows, system.metres_per_unit))
    degrees = system.to_degrees(points / (unit_m or 1.0))
    if not system.covers(*np.median(np.nan_to_num(degrees), axis=0)) and np.isfinite(degrees).all():
        rows.warn(f"the site lies outside the area of {system.crs.name}. Is that the right --crs, with x to the east?")
    return _from_grid(rows, points, degrees, system.crs.name, system)


def _from_grid(rows: NodeRows, points_m: Numbers, degrees: Numbers, title: str, grid: Grid | None) -> Positions:
    """The grid's own coordinates stay if they are true to scale, which Web Mercator's are far from."""
    unset = _unset(points_m)
    for i in np.flatnonzero(~(np.abs(degrees) <= (360, 90)).all(axis=1) & ~unset)[:1]:
        raise rows.fault(i, f"is nowhere on Earth in {title}. Name the right system with --crs.")
    projected = _project(rows, degrees, unset)
    given_m, true_m = (np.linalg.norm(each[~unset] - each[~unset][0], axis=1) for each in (points_m, projected.metres))
    if np.allclose(given_m, true_m, rtol=_TRUE_TO_SCALE, atol=0.01):
        rows.notes.append(f"The positions are in {title}.")
        return Positions(
            points_m, degrees.round(9), projected.unset, own=_as_given(rows, (grid and grid.metres_per_unit) or 1.0)
        )
    rows.notes.append(f"The positions in {title} became metres east and north of the site's centre.")
    return Positions(projected.metres, degrees.round(9), projected.unset, own=replace(projected.own, grid=grid))


def _from_degrees(rows: NodeRows, east: str, north: str) -> Positions:
    rows.use(east, north)
    degrees = np.column_stack([rows.angles(east, "lon"), rows.angles(north, "lat")])
    _require_whole(rows, degrees, ("lon", "lat"), True)
    rows.notes.append("Latitude and longitude (WGS 84) became metres east and north of the site's centre.")
    return _project(rows, degrees, _unset(degrees, 2 * _FARTHEST_FROM_CENTRE_M / _METRES_PER_DEGREE))


def _project(rows: NodeRows, degrees: Numbers, unset: np.ndarray) -> Positions:
    metres, from_centre_m = np.zeros_like(degrees), np.zeros(len(degrees))
    metres[~unset], from_centre_m[~unset] = local_metres(degrees[~unset])
    if from_centre_m[farthest := int(from_centre_m.argmax())] > _FARTHEST_FROM_CENTRE_M:
        distance = f"{from_centre_m[farthest] / 1000:,.0f} km"
        cause = f"is {distance} from the site's centre, where the limit is {_FARTHEST_FROM_CENTRE_M // 1000} km."
        doubts = "Are its coordinates swapped or unset, or is this more than one site?"
        raise rows.fault(farthest, f"{cause} {doubts} If they are in another system, name it with --crs.")
    return Positions(metres, degrees, tuple(np.flatnonzero(unset).tolist()), own=OwnCoordinates(is_projected=True))


def _unset(points: Numbers, beyond: float = _SMALLEST_GRID_COORDINATE) -> np.ndarray:
    """Which rows are at 0,0, if all the others are far from there."""
    at_zero = ~points.any(axis=1)
    others = points[~at_zero & np.isfinite(points).all(axis=1)]
    return np.asarray(at_zero & (len(others) > 1 and np.abs(others).max(axis=1).min() > beyond))


def _from_both(rows: NodeRows) -> Positions | None:
    """Checks x and y against latitude and longitude. None if the latter are of no use."""
    xy, angles = rows.headings("x", "y"), rows.headings("lat", "lon")
    try:
        degrees = np.column_stack([rows.angles("lon", "lon"), rows.angles("lat", "lat")])
    except InputError as error:
        rows.warnings.append(f"{error} So {xy} are not checked against {angles}.")
        return None
    located = np.asarray(np.isfinite(degrees).all(axis=1) & degrees.any(axis=1))
    if len(np.unique(degrees[located], axis=0)) < max(2, located.sum() / 2):  # such as the building's, in every row
        return None
    try:
        points = _pair(rows)
    except InputError:
        return _from_degrees(rows, "lon", "lat")
    both = located & np.isfinite(points).all(axis=1)
    if len(np.unique(points[both], axis=0)) < 2 or (both != located).any():
        return _from_degrees(rows, "lon", "lat") if located.all() or not np.isfinite(points).all() else None
    if any(np.allclose(points[both], each[both], rtol=0, atol=1e-3) for each in (degrees, degrees[:, ::-1])):
        return _from_degrees(rows, "lon", "lat")
    if evidence.is_web_mercator(points[both], degrees[both]):
        rows.notes.append(f"{xy} are the same positions in Web Mercator, which disagrees with true distances.")
        return _from_degrees(rows, "lon", "lat")
    last_decimal_m = _METRES_PER_DEGREE * 10.0 ** -evidence.decimals_of(degrees[both])
    found = evidence.compare(points[both], local_metres(degrees[both])[0], last_decimal_m)
    if not found.is_same_shape:
        raise rows.fault(
            int(np.flatnonzero(both)[found.worst]),
            f"is {found.worst_m:,.0f} m from where {angles} put it, going by {xy}. "
            "Say which to trust: --crs degrees, or --crs metres for x and y.",
        )
    if not found.is_same_scale:
        unit = f"one of their units is {found.metres_per_unit:.4g} m"
        rows.warn(f"{xy} disagree with {angles} ({unit}), and are not used. To use them instead, add --crs metres.")
        return _from_degrees(rows, "lon", "lat")
    rows.use("x", "y")
    unset = _unset(points)
    _require_whole(rows, points, ("x", "y"), True)
    rows.notes.append(f"The positions are {xy}, in metres, which agree with {angles}.")
    rows.use("lat", "lon")
    return Positions(
        points, np.where(located[:, None], degrees, np.nan), tuple(np.flatnonzero(unset).tolist()), own=_as_given(rows)
    )


def _by_evidence(rows: NodeRows, are_required: bool) -> Positions:
    points, xy = _pair(rows), rows.headings("x", "y")
    has_unit = rows.columns["x"].scale or any(cell.endswith("m") for cell in rows.cells("x"))
    is_from_gis = not _GIS_HEADINGS.isdisjoint(map(squashed, rows.table.header[1]))
    verdict = Verdict.LENGTHS if has_unit else evidence.judge_units(points, is_from_gis)
    if verdict is Verdict.DEGREES:
        guessed = _from_degrees(rows, *_east_and_north(rows, points))
        return replace(guessed, own=replace(guessed.own, is_guessed=True))
    if verdict is Verdict.EITHER:
        cause = f"{xy} could be degrees or metres: as metres, the site would be {_span(points):.2g} m across."
        raise rows.table.fault(rows.table.header[0], f"{cause} Say which, with --crs degrees or --crs metres.")
    rows.use("x", "y")
    _require_whole(rows, points, ("x", "y"), are_required)
    if verdict is Verdict.PROBABLY_LENGTHS:
        rows.warn(
            f"{xy} are taken as metres, so the site is {_span(points):.3g} m across. They could be degrees: "
            "say which, with --crs metres or --crs degrees."
        )
    elif rows.columns["x"].scale in (None, 1) and evidence.is_like_utm(points):
        if positions := _from_utm_zones(rows, points):
            return positions
        rows.notes.append(
            f"{xy} are taken as metres, as in UTM. For maps, or if they are feet, name the system with --crs."
        )
    elif not has_unit and np.nanmax(np.abs(points), initial=0) > _SMALLEST_GRID_COORDINATE:
        rows.warn(
            f"{xy} look like a map grid, and are taken as metres. In feet or in Web Mercator the distances would be "
            "far out. Name the system, as in --crs EPSG:3857 or --crs metres."
        )
    elif not has_unit and rows.table.header_is_guessed:
        rows.notes.append("The positions are taken as metres.")
    unset = tuple(np.flatnonzero(_unset(points, 2 * _FARTHEST_FROM_CENTRE_M)).tolist())
    return Positions(points, unset=unset, own=_as_given(rows))


def _east_and_north(rows: NodeRows, points: Numbers) -> tuple[str, str]:
    """GIS tools put the longitude under X. People who leave out the header mostly put the latitude first."""
    x, y = np.nanmedian(np.abs(points[points.any(axis=1)]), axis=0)
    if max(x, y) <= 90 and rows.table.header_is_guessed:
        first, second = (rows.columns[role].index + 1 for role in "xy")
        raise rows.table.fault(
            0,
            f"columns {first} and {second} look like degrees, but either could be the latitude. "
            f"Say which, as in --column lat={first} --column lon={second}, or add --crs metres.",
        )
    east, north = ("y", "x") if y > 90 else ("x", "y")
    taken = f"{rows.headings(east)} is taken as the longitude and {rows.headings(north)} as the latitude"
    if rows.headings(east) == rows.headings(north):
        taken = f"the points in {rows.headings(east)} are taken as degrees"
    flags = "--crs degrees" if east == "x" else "--column lon=NAME --column lat=NAME"
    why = "since in metres the nodes would be centimetres apart"
    rows.warn(f"{taken}, {why}. To settle it, add {flags} or --crs metres.")
    return east, north


def _from_utm_zones(rows: NodeRows, points: Numbers) -> Positions | None:
    """None unless a column surely holds each node's UTM zone. A farm has zones of its own."""
    if "zone" not in rows.columns or not np.isfinite(points).all():
        return None
    zones = [
        re.fullmatch(r"(?:utm)?(?:zone)?0?([1-9]|[1-5][0-9]|60)([c-x]?)(?:orth|outh)?", squashed(cell))
        for cell in rows.cells("zone")
    ]
    says_utm = "utm" in squashed(rows.headings("zone", "x"))
    names = []
    for zone, north_m in zip(zones, points[:, 1], strict=True):
        if zone is None or not (zone[2] or says_utm):
            return None
        is_open = not zone[2] or (zone[0][-1] == "s" and _BAND_S_NORTHINGS_M[0] < north_m < _BAND_S_NORTHINGS_M[1])
        names.append(f"utm{zone[1]}{'?' if is_open else 's' if zone[2] < 'n' or zone[2] == 's' else 'n'}")
    if any(name.endswith("?") for name in names):
        if len(set(names)) == 1:
            return None
        cause = f"the column {rows.headings('zone')} has several UTM zones, and leaves their hemisphere open."
        raise rows.table.fault(0, f"{cause} Write them as in 33 north, or add --crs metres if they are not UTM's.")
    degrees = np.empty_like(points)
    for name in set(names):
        grid, own = system_named(name, rows.table.path), np.array(names) == name
        assert isinstance(grid, Grid)
        degrees[own] = grid.to_degrees(points[own])
    if not says_utm and not local_metres(degrees)[1].max() <= _FARTHEST_FROM_CENTRE_M:
        return None
    rows.use("zone")
    title = f"UTM zone {listed(sorted({name[3:].upper() for name in names}))}"
    return _from_grid(rows, points, degrees, title, None)


def _pair(rows: NodeRows, scale: float = 1.0) -> Numbers:
    return np.column_stack([rows.numbers("x", scale), rows.numbers("y", scale)])


def _as_given(rows: NodeRows, scale: float = 1.0) -> OwnCoordinates:
    return OwnCoordinates(rows.columns["x"].scale or scale)


def _span(points: Numbers) -> float:
    return float(np.ptp(points[np.isfinite(points).all(axis=1) & points.any(axis=1)], axis=0).max())


def _require_whole(rows: NodeRows, points: Numbers, axes: tuple[str, str], are_required: bool) -> None:
    missing = np.isnan(points)
    for i in np.flatnonzero(missing.any(axis=1) & (are_required | ~missing.all(axis=1)))[:1]:
        raise rows.fault(i, f"has no {axes[int(missing[i].argmax())]} coordinate.")
