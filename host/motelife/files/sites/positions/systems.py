"""Coordinate systems by name. Only a map grid or an unusual datum loads pyproj."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from motelife.errors import InputError
from motelife.files.sites.positions.rows import Numbers
from motelife.files.tables.headings import METRES_PER_UNIT, squashed
from motelife.files.tables.table import quoted

if TYPE_CHECKING:
    from pyproj import CRS

_WGS84 = re.compile(r"degrees?|deg|wgs84|latlon|lonlat|(\w*epsg\d*)?(4326|4979)|\w*crs84h?")
_LONGEST_NAME_CHARS = 5000  # room for a .prj file's text
_AREA_SLACK_DEG = 3.0


@dataclass(frozen=True)
class Local:
    """Lengths from an origin of the user's own."""

    metres_per_unit: float


@dataclass(frozen=True)
class Wgs84:
    """x is the longitude, and y the latitude."""


@dataclass(frozen=True)
class Grid:
    """Anything else that PROJ knows. x is the easting, whatever order its definition prefers."""

    crs: "CRS"

    @property
    def metres_per_unit(self) -> float | None:
        return self.crs.axis_info[0].unit_conversion_factor if self.crs.is_projected else None

    def to_degrees(self, points: Numbers) -> Numbers:
        """Rows of longitude and latitude, which are infinite for a point that is not on Earth."""
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            return np.column_stack(Transformer.from_crs(self.crs, 4326, always_xy=True).transform(*points.T.tolist()))
        except ProjError:
            return np.full_like(points, np.inf)

    def from_degrees(self, lon: float, lat: float) -> tuple[float, float]:
        from pyproj import Transformer

        x, y = Transformer.from_crs(4326, self.crs, always_xy=True).transform(lon, lat)
        return x, y

    def covers(self, lon: float, lat: float) -> bool:
        if (area := self.crs.area_of_use) is None:
            return True
        width = (area.east - area.west) % 360 or 360
        within_lon = (lon - area.west + _AREA_SLACK_DEG) % 360 <= width + 2 * _AREA_SLACK_DEG
        return within_lon and area.south - _AREA_SLACK_DEG <= lat <= area.north + _AREA_SLACK_DEG


System = Local | Wgs84 | Grid


def system_named(name: str, place: object) -> System:
    word = squashed(name)
    if word in METRES_PER_UNIT:
        return Local(METRES_PER_UNIT[word])
    if _WGS84.fullmatch(word):
        return Wgs84()
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    definition = name
    if (utm := re.fullmatch(r"utm(?:zone)?([0-9]{1,2})([ns])", word)) and 1 <= int(utm[1]) <= 60:
        definition = f"EPSG:{(32600 if utm[2] == 'n' else 32700) + int(utm[1])}"
    elif word.isdecimal():
        definition = f"EPSG:{word}"
    try:
        # PROJ would match a bare word to any system whose title resembles it.
        if len(name) <= _LONGEST_NAME_CHARS and re.search(r"[:=\[]", definition):
            crs = CRS.from_user_input(definition)
            if crs.is_projected or crs.is_geographic:
                return Grid(crs)
    except (CRSError, ValueError):
        pass
    raise InputError(
        f"{place}: {quoted(name)} is not a known system of map coordinates. "
        "Name one with --crs: metres, feet, km, degrees, a UTM zone such as utm33n, or a code such as EPSG:27700."
    )
