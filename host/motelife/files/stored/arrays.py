"""Scenarios from arrays, for the Python API."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from motelife.errors import InputError
from motelife.files.sites.contents import Level, Site, SiteNode
from motelife.files.size_limits import MAX_PAIRS
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.scenario import scenario_from
from motelife.files.stored.starter import central_node, nested, starting_values
from motelife.model.radios.table import DEFAULT_RADIO, RADIOS
from motelife.model.scenario import MAX_NODES, RealNode, Scenario

_IDEAL_KEYS = ("radio.rate_law", "radio.noise", "frame.slots", "defaults.rate", "defaults.energy")
_IDEAL_LAW_KEYS = ("channel.path_loss_exponent", "channel.gain_at_1m")


def scenario_of_arrays(
    positions_m: ArrayLike | None,
    levels_dbm: ArrayLike | None,
    gains: ArrayLike | None,
    ids: Sequence[str | int] | None,
    sink: str | int | None,
    overrides: Sequence[str],
    per_node: Mapping[str, ArrayLike],
) -> Scenario:
    points = None if positions_m is None else _numbers(positions_m, "positions_m", 2)
    levels = None if levels_dbm is None else _numbers(levels_dbm, "levels_dbm", 2)
    matrix = None if gains is None else _numbers(gains, "gains", 2)
    count = next((len(array) for array in (points, levels, matrix) if array is not None), 0)
    if not 2 <= count <= MAX_NODES:
        raise InputError(f"Give positions_m or levels_dbm or gains for 2 to {MAX_NODES:,} nodes, not {count:,}.")
    if not isinstance(ids, Iterable | None) or not hasattr(per_node, "items"):
        raise InputError('ids is a list, and per_node a dictionary of lists, such as {"battery_mah": [900, 2500]}.')
    names = [str(name) for name in (range(count) if ids is None else ids)]
    columns = {key: _numbers(values, f'per_node["{key}"]', 1) for key, values in per_node.items() if key != "sensor"}
    sensors = _sensor_names(per_node.get("sensor", [None] * count))
    lengths = {"ids": len(names), 'per_node["sensor"]': len(sensors)} | {
        f'per_node["{key}"]': len(column) for key, column in columns.items()
    }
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
        {"id": name}
        | {key: float(column[i]) for key, column in columns.items() if not np.isnan(column[i])}
        | ({"sensor": sensors[i]} if sensors[i] else {})
        for i, name in enumerate(names)
    ]
    heard = () if levels is None else _heard(levels, names)
    rows = () if matrix is None else _gain_rows(matrix, names)

    given = dict(map(parse_override, overrides))
    model = str(given.get(("radio", "model"), "ideal" if rows else DEFAULT_RADIO))
    if (rows and model != "ideal") or (heard and model == "ideal"):
        raise InputError("gains are for the ideal radio, and levels_dbm for a real one. Give only the radio's own.")
    values: dict[tuple[str, ...], Any] = {}
    if model == "ideal":
        _require_ideal_keys({".".join(key) for key in given}, has_gains=bool(rows) or ("channel", "gains") in given)
        values = {("radio", "model"): model} | ({("channel", "gains"): rows} if rows else {})
    elif model in RADIOS:
        values = starting_values(model, measured=bool(heard) or ("channel", "measured") in given)
        values |= {("channel", "measured"): heard} if heard else {}
    if sink is None:
        in_db = heard or tuple((tx, rx, min(0.0, 10 * math.log10(gain))) for tx, rx, gain in rows)
        sink = central_node(Site(tuple(SiteNode("", node) for node in nodes), in_db))
    return scenario_from(nested(values | {("sink",): str(sink), ("nodes",): nodes}), "build_scenario", overrides)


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
        if np.iscomplexobj(values):  # NumPy would drop the imaginary parts
            raise InputError(f"{name} must hold real numbers, not complex ones.")
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from None
    if array.ndim != dimensions:
        raise InputError(f"{name} must have {dimensions} dimension{'s' * (dimensions > 1)}, not {array.ndim}.")
    return array


def _sensor_names(values: Any) -> list[str | None]:
    """None, NaN (as pandas has it) and "" leave a node its default."""
    names = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [0]
    if not all(isinstance(name, str | None) or (isinstance(name, float) and math.isnan(name)) for name in names):
        raise InputError('per_node["sensor"] must be a list with the name of a sensor, or None, for each node.')
    return [str(name) if isinstance(name, str) else None for name in names]


def _heard(levels_dbm: NDArray[np.float64], names: list[str]) -> tuple[Level, ...]:
    if levels_dbm.shape != (len(names), len(names)):
        raise InputError(f"levels_dbm must be {len(names)} by {len(names)}: a row and a column for each node.")
    pairs = np.argwhere((levels_dbm > -np.inf) & ~np.eye(len(names), dtype=bool))
    if not len(pairs):
        raise InputError("levels_dbm holds no level between two nodes.")
    return tuple((names[tx], names[rx], float(levels_dbm[tx, rx])) for tx, rx in pairs)


def _gain_rows(gains: NDArray[np.float64], names: list[str]) -> tuple[tuple[str, str, float], ...]:
    """A row for each pair with a gain. The diagonal means nothing, and is often 0, 1 or infinite."""
    if gains.shape != (len(names), len(names)):
        raise InputError(f"gains must be {len(names)} by {len(names)}: a row and a column for each node.")
    gains = np.where(np.eye(len(names), dtype=bool), 0.0, gains)
    for tx, rx in np.argwhere((gains < 0) | np.isinf(gains))[:1]:
        raise InputError(
            f"gains[{tx}, {rx}] is {gains[tx, rx]:g}, but a gain is a finite ratio of powers, zero or more. "
            "For decibels, give 10 ** (decibels / 10)."
        )
    pairs = np.argwhere(gains > 0)
    if not 0 < len(pairs) <= MAX_PAIRS:
        raise InputError(f"gains must be above 0 for 1 to {MAX_PAIRS:,} pairs of nodes, not {len(pairs):,}.")
    return tuple((names[tx], names[rx], float(gains[tx, rx])) for tx, rx in pairs)


def _require_ideal_keys(given: set[str], *, has_gains: bool) -> None:
    """Validation would name one missing table at a time."""
    if missing := [key for key in _IDEAL_KEYS + _IDEAL_LAW_KEYS * (not has_gains) if key not in given]:
        raise InputError(f"The ideal radio assumes no values, and settings is missing {', '.join(missing)}.")
