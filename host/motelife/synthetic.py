"""Seeded synthetic sites for the real radio: the demo's, and those of tests and benchmarks."""

import math
import random
from typing import Any

from motelife.model.radios.table import DEFAULT_RADIO, usual_board
from motelife.model.scenario import RealScenario

_TABLES: dict[str, dict[str, Any]] = {
    "channel": {"path_loss_exponent": 3.5, "loss_at_1m_db": 40.0, "fade_margin_db": 6.0},
    "radio": {"model": DEFAULT_RADIO},
    "board": {},
    "frame": {},
    "defaults": {"payload_bytes": 64, "period_s": 10.0, "battery_mah": 2500.0},
}


def field(count: int, seed: int = 0, spacing_m: float = 60.0, **tables: dict[str, Any]) -> RealScenario:
    """Nodes scattered round the points of a square grid, with the sink "0" in a corner.

    A keyword such as `board={"model": "pico"}` replaces keys of that table. The default radio reaches about 170 m.
    """
    scatter, columns = random.Random(seed), math.ceil(math.sqrt(count))
    places = [[(axis + scatter.uniform(-0.35, 0.35)) * spacing_m for axis in divmod(i, columns)] for i in range(count)]
    return _site(places, tables)


def chain(hops: int, spacing_m: float = 100.0, **tables: dict[str, Any]) -> RealScenario:
    """A line from the sink "0", in which each node reaches only its neighbours."""
    return _site([[i * spacing_m, 0.0] for i in range(hops + 1)], tables)


def _site(places: list[list[float]], tables: dict[str, dict[str, Any]]) -> RealScenario:
    nodes = [{"id": str(i), "x": round(x, 1), "y": round(y, 1)} for i, (x, y) in enumerate(places)]
    merged = {name: _TABLES.get(name, {}) | tables.get(name, {}) for name in _TABLES | tables}
    merged["board"].setdefault("model", usual_board(merged["radio"]["model"]))
    return RealScenario.model_validate({"sink": "0", "nodes": nodes} | merged)
