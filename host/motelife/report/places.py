"""Where each node stands on the map."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from motelife.report.subject import Subject

_FLAT = 0.02  # a site this thin, against its length, is a line


@dataclass(frozen=True)
class Places:
    points: NDArray[np.float64]  # a row of two coordinates for each of the scenario's nodes
    axes: tuple[str, str] | None  # their names; None where the distance from the centre counts hops

    @cached_property
    def on_a_line(self) -> bool:
        spreads = np.linalg.svd(self.points - self.points.mean(axis=0), compute_uv=False)
        return bool(spreads[1] <= _FLAT * spreads[0])


def places_of(subject: Subject) -> Places:
    positions_m = subject.plan.scenario.positions_m()
    if positions_m is None:
        return Places(_rings(subject), None)
    spans_m = np.ptp(positions_m, axis=0)
    # Nodes on a mast or a wall are drawn from the side.
    shown = [int(spans_m[:2].argmax()), 2] if spans_m[:2].min() < _FLAT * spans_m[2] else [0, 1]
    return Places(positions_m[:, shown], (f"{'xyz'[shown[0]]} (m)", f"{'xyz'[shown[1]]} (m)"))


def _rings(subject: Subject) -> NDArray[np.float64]:
    """A ring for each hop count. Each node gets a sector of its main receiver's, as wide as its branch has ends."""
    scenario, hops = subject.plan.scenario, subject.hops
    parents = {name: parent for name, parent in subject.parents.items() if name in hops}
    outermost = max(hops.values()) + 1
    rings = {name: hops.get(name, outermost) for name in scenario.ids}
    outward = sorted(rings, key=lambda name: rings[name])[1:]
    ends = dict.fromkeys(rings, 0)
    for name in reversed(outward):
        ends[name] = ends[name] or 1
        ends[parents.get(name, scenario.sink)] += ends[name]
    unclaimed, angles = {scenario.sink: 0}, {scenario.sink: 0.0}
    for name in outward:
        parent = parents.get(name, scenario.sink)
        unclaimed[name] = unclaimed[parent]
        unclaimed[parent] += ends[name]
        angles[name] = 2 * math.pi * (unclaimed[name] + ends[name] / 2) / ends[scenario.sink]
    return np.array([(ring * math.cos(angles[name]), ring * math.sin(angles[name])) for name, ring in rings.items()])
