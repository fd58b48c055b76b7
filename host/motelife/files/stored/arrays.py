"""Scenarios from arrays, for the Python API."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from motelife.errors import InputError
from motelife.files.sites.contents import Level, Site, SiteNode
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.scenario import scenario_from
from motelife.files.stored.starter import central_node, nested, starting_values
from motelife.model.radios.table import DEFAULT_RADIO, RADIOS
from motelife.model.scenario import MAX_NODES, RealNode, Scenario


def scenario_of_arrays(
    positions_m: ArrayLike | None,
    levels_dbm: ArrayLike | None,
    ids: Sequence[str | int] | None,
    sink: str | int | None,
    overrides: Sequence[str],
    per_node: Mapping[str, ArrayLike],
) -> Scenario:
    points = None if positions_m is None else _numbers(positions_m, "positions_m", 2)
    levels = None if levels_dbm is None else _numbers(levels_dbm, "levels_dbm", 2)
    count = len(points) if points is not None else len(levels) if levels is not None else 0
    if not 2 <= count <= MAX_NODES:
        raise InputError(f"Give positions_m or levels_dbm for 2 to {MAX_NODES:,} nodes, not {count:,}.")
    names = [str(name) for name in (range(count) if ids is None else ids)]
    columns = {key: _numbers(values, f'per_node["{key}"]', 1) for key, values in per_node.items()}
    lengths = {"ids": len(names)} | {f'per_node["{key}"]': len(column) for key, column in columns.items()}
    for what, length in lengths.items():
        if length != count:
            raise InputError(f"{what} has {length:,} entries, but there are {count:,} nodes.")
    if len(set(names)) < count:
        raise InputError(f'ids: "{next(name for name in names if names.count(name) > 1)}" is listed twice.')
    if points is not None:
        if points.shape[1] not in (2, 3) or not np.isfinite(points).all():
            raise InputError("positions_m needs a row of two or three finite numbers for each node.")
        columns |= dict(zip("xyz", points.T, strict=False))
    nodes = [
        {"id": name} | {key: float(column[i]) for key, column in columns.items() if not np.isnan(column[i])}
        for i, name in enumerate(names)
    ]
    site = Site(tuple(SiteNode("", node) for node in nodes), () if levels is None else _heard(levels, names))

    given = dict(map(parse_override, overrides))
    model, measured = str(given.get(("radio", "model"), DEFAULT_RADIO)), site.levels or ("channel", "measured") in given
    assumed = starting_values(model, measured=bool(measured)) if model in RADIOS else {}
    values: dict[tuple[str, ...], Any] = {("channel", "measured"): site.levels} if site.levels else {}
    values |= {("sink",): central_node(site) if sink is None else str(sink), ("nodes",): nodes}
    return scenario_from(nested(assumed | values), "build_scenario", overrides)


def posts_of_array(candidates_m: ArrayLike) -> tuple[RealNode, ...]:
    points = _numbers(candidates_m, "candidates_m", 2)
    if points.shape[1] not in (2, 3) or not np.isfinite(points).all() or len(points) > MAX_NODES:
        raise InputError(
            f"candidates_m needs a row of two or three finite numbers for each of up to {MAX_NODES:,} posts."
        )
    rows = ({"id": f"post-{i}"} | dict(zip("xyz", row, strict=False)) for i, row in enumerate(points.tolist()))
    return tuple(map(RealNode.model_validate, rows))


def _numbers(values: ArrayLike, name: str, dimensions: int) -> NDArray[np.float64]:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} must have {dimensions} dimension{'s' * (dimensions > 1)}, not {array.ndim}.")
    return array


def _heard(levels_dbm: NDArray[np.float64], names: list[str]) -> tuple[Level, ...]:
    if levels_dbm.shape != (len(names), len(names)):
        raise InputError(f"levels_dbm must be {len(names)} by {len(names)}: a row and a column for each node.")
    pairs = np.argwhere((levels_dbm > -np.inf) & ~np.eye(len(names), dtype=bool))
    if not len(pairs):
        raise InputError("levels_dbm holds no level between two nodes.")
    return tuple((names[tx], names[rx], float(levels_dbm[tx, rx])) for tx, rx in pairs)
