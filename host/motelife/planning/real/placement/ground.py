"""Where relays may stand: anywhere, or on given posts."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from motelife.model.reach.spanning import shortest_links
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.placement.anywhere import SLACK_M, joining, spaced
from motelife.planning.real.placement.posts import joining_posts

_LEAST_APART_M = 1.0  # from another node, unless the range leaves no room for that
_STEPS_ASIDE_M = (10, 5, 2, 1, 0.5, 0.2, 0.1, 0.02)  # further is better: what fells one relay should spare its twin
_COMPASS = np.array([(np.cos(angle), np.sin(angle), 0) for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False)])
_RING_SHARES = (0.06, 0.25, 0.5)  # of the range: spots are tried on these rings round a node
_MOST_SPOTS = 60  # posts that are tried round a node
_HEIGHT_NEIGHBOURS = 3


@dataclass(frozen=True, eq=False)
class Ground:
    posts_m: Floats | None = None  # None for anywhere
    should_stop: Callable[[], bool] = lambda: False

    def joining(self, points_m: Floats, range_m: float, taken_m: Floats | None = None) -> Floats | None:
        """Spots that connect the points, or None if there are none. They keep clear of `taken_m` too."""
        taken_m = points_m if taken_m is None else taken_m
        if self.posts_m is not None:
            return joining_posts(points_m, clear_of(self.posts_m, taken_m, SLACK_M), range_m, self.should_stop)
        spots_m = joining(points_m, range_m, self.should_stop)
        return None if spots_m is None else _stepped_aside(spots_m, points_m, taken_m, range_m)

    def near(self, centre_m: Floats, peers_m: Floats, taken_m: Floats, range_m: float) -> Floats:
        """Free spots from which a relay could help the node at `centre_m`, which has links with `peers_m`."""
        if self.posts_m is not None:
            posts_m = clear_of(self.posts_m, taken_m, SLACK_M)
            distances_m = np.linalg.norm(posts_m - centre_m, axis=1)
            order = np.argsort(distances_m, kind="stable")[: int((distances_m <= 2 * range_m).sum())]
            return posts_m[order[:: 1 + len(order) // _MOST_SPOTS]]
        radii_m = np.minimum(range_m, 4 * np.linalg.norm(peers_m - centre_m, axis=1).max()) * np.array(_RING_SHARES)
        rings_m = (centre_m + radii_m[:, None, None] * _COMPASS).reshape(-1, 3)
        rings_m[:, 2] = heights_m(rings_m, taken_m)
        spots_m = np.vstack([rings_m.round(2) + 0.0, *(spaced(centre_m, peer_m, 3) for peer_m in peers_m)])
        return clear_of(spots_m, taken_m, _LEAST_APART_M)


def heights_m(spots_m: Floats, nodes_m: Floats) -> Floats:
    """For spots of unknown height: the mean of the nearest nodes', weighted by the inverse square of the distance."""
    ranks = range(1, 1 + min(_HEIGHT_NEIGHBOURS, len(nodes_m)))
    distances_m, nearest = KDTree(nodes_m[:, :2]).query(spots_m[:, :2], k=list(ranks))
    weights = distances_m.clip(1e-3) ** -2.0
    heights: Floats = ((weights * nodes_m[nearest, 2]).sum(axis=1) / weights.sum(axis=1)).round(2) + 0.0
    return heights


def clear_of(spots_m: Floats, taken_m: Floats, least_m: float) -> Floats:
    clear_m: Floats = spots_m[KDTree(taken_m).query(spots_m)[0] >= least_m]
    return clear_m


def _stepped_aside(spots_m: Floats, points_m: Floats, taken_m: Floats, range_m: float) -> Floats:
    """Moves each spot that falls on another node as far aside as its own links allow."""
    crowded = np.flatnonzero(KDTree(taken_m).query(spots_m)[0] < min(_LEAST_APART_M, range_m / 100))
    if not len(crowded):
        return spots_m
    all_m, taken = np.vstack([spots_m, points_m]), KDTree(taken_m)
    parents = shortest_links(all_m, len(spots_m))[0]
    for spot in crowded:
        peers_m = all_m[np.append(np.flatnonzero(parents == spot), parents[spot])]
        along_m = peers_m[0] - peers_m[-1]
        across = np.array([-along_m[1], along_m[0], 0]) / max(float(np.hypot(*along_m[:2])), 1e-9)
        steps_m = np.array(_STEPS_ASIDE_M)[:, None, None] * np.vstack([across, -across, _COMPASS])
        moved_m = (all_m[spot] + steps_m.reshape(-1, 3)).round(2) + 0.0
        holds = np.linalg.norm(moved_m[:, None] - peers_m, axis=2).max(axis=1) <= range_m
        all_m[spot] = moved_m[(holds * taken.query(moved_m)[0].round(1).clip(0.01)).argmax()]
    return all_m[: len(spots_m)]
