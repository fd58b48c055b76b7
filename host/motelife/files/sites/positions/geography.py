"""Latitude and longitude as metres on a local map."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from pyproj import Proj

_EQUATOR_RADIUS_M = 6_378_137.0  # WGS 84
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
FIX_ERROR_M = 10.0  # of a satellite receiver


def local_metres(degrees: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For rows of longitude and latitude: metres east and north of the site's centre, and the distance from it.

    The map is the plane that touches the ellipsoid there, so the poles and the 180th meridian are nothing special.
    Within 50 km of the centre, distances are right to 0.01%.
    """
    lon, lat = np.radians(degrees).T
    normals = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    radii_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    points_m = normals * radii_m[:, None] * [1, 1, 1 - _ECCENTRICITY_SQUARED]
    up = np.median(normals, axis=0)
    centre_lat, centre_lon = np.arctan2(up[2], np.hypot(up[0], up[1])), np.arctan2(up[1], up[0])
    east = [-np.sin(centre_lon), np.cos(centre_lon), 0]
    north = [-np.sin(centre_lat) * np.cos(centre_lon), -np.sin(centre_lat) * np.sin(centre_lon), np.cos(centre_lat)]
    offsets_m = points_m - np.median(points_m, axis=0)
    east_north_m = np.round(offsets_m @ np.transpose([east, north]), 3) + 0.0  # to the millimetre, and never -0.0
    return east_north_m, np.linalg.norm(offsets_m, axis=1)


class _Fit(NamedTuple):
    """A map on the globe: as complex numbers on `plane`, x + y × `y_axis` lies at `turn` × it + `shift`."""

    plane: "Proj"
    y_axis: complex
    turn: complex
    shift: complex


def degrees_by_fit(
    points_m: NDArray[np.float64], known_m: NDArray[np.float64], known_degrees: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Longitudes and latitudes for x and y on a map that may be turned or mirrored, from points that have both.

    None unless those points fix the map.
    """
    if not (fit := _fit(known_m, known_degrees)):
        return None
    placed = fit.turn * (points_m @ (1, fit.y_axis)) + fit.shift
    return np.column_stack(fit.plane(placed.real.tolist(), placed.imag.tolist(), inverse=True)).round(9)


def metres_by_fit(
    degrees: NDArray[np.float64], known_m: NDArray[np.float64], known_degrees: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """The inverse of `degrees_by_fit`."""
    if not (fit := _fit(known_m, known_degrees)):
        return None
    points = (np.transpose(fit.plane(*degrees.T.tolist())) @ (1, 1j) - fit.shift) / fit.turn
    points_m: NDArray[np.float64] = np.column_stack([points.real, points.imag * fit.y_axis.imag]).round(2) + 0.0
    return points_m


def _fit(known_m: NDArray[np.float64], known_degrees: NDArray[np.float64]) -> _Fit | None:
    from pyproj import Proj

    if len(np.unique(known_m, axis=0)) < 2:
        return None
    plane = Proj(proj="aeqd", lon_0=known_degrees[0, 0], lat_0=known_degrees[0, 1], ellps="WGS84")
    true = np.transpose(plane(*known_degrees.T.tolist())) @ (1, 1j)
    fits = []
    for y_axis in 1j, -1j:
        given = known_m @ (1, y_axis)
        centred = given - given.mean()
        turn = np.vdot(centred, true) / np.vdot(centred, centred)
        fit = _Fit(plane, y_axis, turn, true.mean() - turn * given.mean())
        fits.append((np.abs(turn * given + fit.shift - true).max(), fit))
    is_mirrored = fits[1][0] < fits[0][0] - FIX_ERROR_M  # points in a line fit both ways
    misfit_m, fit = fits[int(is_mirrored)]
    return fit if misfit_m <= max(FIX_ERROR_M, 0.02 * np.abs(true).max()) else None
