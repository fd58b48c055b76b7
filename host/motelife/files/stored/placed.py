"""The files of `motelife place`: its candidate posts, and the relays' positions in the user's own coordinates."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from motelife.errors import InputError
from motelife.files.sites.contents import Site, SiteNode
from motelife.files.sites.formats import read_site
from motelife.files.sites.positions.geography import degrees_by_fit, metres_by_fit
from motelife.files.sites.positions.own import OwnCoordinates
from motelife.files.sites.positions.rows import Numbers
from motelife.files.stored.scenario import Loaded, wanted_by
from motelife.files.stored.site_keys import for_nodes, with_keys_for_flags
from motelife.files.stored.validation import validate
from motelife.model.changes import Placement
from motelife.model.scenario import Node, RealNode, RealScenario


def read_posts(path: Path, loaded: Loaded) -> tuple[RealNode, ...]:
    """The candidates on the scenario's own map. Their file may be of another kind than the site's."""
    site = _read_like_the_site(path, loaded)
    if site.levels:
        raise InputError(f"{path} holds measured levels, where the candidates' positions are needed.")
    for warning in site.warnings:
        logging.getLogger("motelife").warning(with_keys_for_flags(warning))
    posts = [_post(node) for node in site.nodes]
    known = _known(loaded.scenario.nodes)
    if all(post.lat is not None for post in posts) and len(known):
        points_m = metres_by_fit(np.array([(post.lon, post.lat) for post in posts]), known[:, :2], known[:, 2:])
        if points_m is not None:
            return tuple(
                post.model_copy(update={"x": x, "y": y}) for post, (x, y) in zip(posts, points_m.tolist(), strict=True)
            )
    if site.coordinates.is_projected:
        raise InputError(
            f"{path} gives places on the globe, but the scenario's nodes have only x and y. Give the candidates in "
            "those coordinates, or name the site's system as `crs` in the scenario."
        )
    if loaded.coordinates.is_projected:
        raise InputError(f"{path} has only x and y, but the site is in degrees. Give the candidates' lat and lon.")
    return tuple(posts)


def _post(node: SiteNode) -> RealNode:
    return validate(RealNode, node.fields, lambda key: node.place)


def _read_like_the_site(path: Path, loaded: Loaded) -> Site:
    """A file that says by itself where on the globe it is needs no help. Any other is in the site's coordinates."""
    plain = replace(wanted_by(RealScenario), least_nodes=1)
    own, keys = loaded.coordinates, for_nodes(loaded.wanted)
    crs = keys.crs or (own.unit if own.metres_per_unit != 1 else None) or None
    if crs or keys.columns:
        with suppress(InputError):
            site = read_site(path, plain)
            if "lat" in site.nodes[0].fields and not site.coordinates.is_guessed:
                return site
    if keys.columns:
        with suppress(InputError):
            return read_site(path, replace(plain, crs=crs, columns=keys.columns))
    try:
        return read_site(path, replace(plain, crs=crs))
    except InputError as error:
        raise InputError(with_keys_for_flags(str(error))) from None


def with_degrees(placement: Placement) -> Placement:
    """With a latitude and longitude for each relay, if the site's nodes have them."""
    nodes = placement.scenario.nodes[: len(placement.scenario.nodes) - len(placement.added)]
    known, added = _known(nodes), placement.added
    if len(known) and added:
        degrees = degrees_by_fit(np.array([(relay.x, relay.y) for relay in added]), known[:, :2], known[:, 2:])
        if degrees is not None:
            added = tuple(
                relay.model_copy(update={"lon": round(lon, 8), "lat": round(lat, 8)}) if relay.lat is None else relay
                for relay, (lon, lat) in zip(added, degrees.tolist(), strict=True)
            )
    return replace(placement, added=added, scenario=placement.scenario.model_copy(update={"nodes": (*nodes, *added)}))


def in_own_coordinates(relay: RealNode, own: OwnCoordinates) -> dict[str, Any]:
    """Its id, x and y, and its z, lat and lon where it has them. A site in degrees has x and y in metres."""
    assert relay.x is not None and relay.y is not None
    x, y = relay.x / own.metres_per_unit, relay.y / own.metres_per_unit
    if own.grid and relay.lat is not None and relay.lon is not None:
        x, y = own.grid.from_degrees(relay.lon, relay.lat)
    in_degrees = own.grid is not None and own.grid.metres_per_unit is None
    decimals = 8 if in_degrees else 2 + max(0, round(np.log10(own.metres_per_unit)))
    position = {"id": relay.id, "x": round(x, decimals) + 0.0, "y": round(y, decimals) + 0.0}
    if relay.z is not None:
        position["z"] = round(relay.z / own.metres_per_height_unit, 5 if own.metres_per_height_unit > 1 else 2)
    return position | ({} if relay.lat is None else {"lat": relay.lat, "lon": relay.lon})


def _known(nodes: Sequence[Node]) -> Numbers:
    """Rows of x, y, longitude and latitude, for the nodes that have all four."""
    rows = [(node.x, node.y, node.lon, node.lat) for node in nodes]
    return np.array([row for row in rows if None not in row], dtype=float)
