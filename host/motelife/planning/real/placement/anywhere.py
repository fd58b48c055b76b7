"""Few relays that connect a site, if they may stand anywhere.

Finding the fewest is NP-hard. Relays are spaced evenly along the gaps of the minimum spanning tree, and two gaps give
way to a hub with three arms wherever that saves a relay.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from motelife.model.reach.spanning import shortest_links
from motelife.model.scenario import MAX_NODES
from motelife.planning.real.network.arrays import Floats, Ints

SLACK_M = 0.05  # that a new hop leaves of the range, so that its ends can be rounded to the centimetre

# These are choices. More takes longer, and may save a relay.
_MOST_PASSES = 20  # each adds all hubs that do not share a gap
_NEAREST_GAPS = 12  # at one group of nodes, a gap is paired with this many others
_ITERATIONS = 200  # towards a hub's best position
_MOST_HUB_CHECKS = 20_000  # hubs × nodes, for trying the site without each hub
_ARM_CHANGES = np.array(list(product((-1, 0, 1), repeat=3)))  # in hops, round the shortest arms


def joining(points_m: Floats, range_m: float, should_stop: Callable[[], bool] = lambda: False) -> Floats | None:
    """Positions for relays with which all points are connected. None if a scenario could not hold so many."""
    hubs_m, tree = points_m[:0], shortest_links(points_m)
    if (needed := _relays_along(tree[1], range_m)) + len(points_m) > MAX_NODES:
        return None

    def keep_if_fewer(other_hubs_m: Floats, most: float) -> bool:
        nonlocal hubs_m, tree, needed
        other_tree = shortest_links(np.vstack([points_m, other_hubs_m]))
        if (total := len(other_hubs_m) + _relays_along(other_tree[1], range_m)) > most:
            return False
        hubs_m, tree, needed = other_hubs_m, other_tree, total
        return True

    for _ in range(_MOST_PASSES):
        new_m = hubs_m[:0] if should_stop() else _hubs(np.vstack([points_m, hubs_m]), *tree, range_m)
        if not len(new_m) or not keep_if_fewer(np.vstack([hubs_m, new_m]), needed - 1):
            break
    if len(hubs_m) * len(points_m) <= _MOST_HUB_CHECKS:  # a later hub may have made an earlier one needless
        for hub in reversed(range(len(hubs_m))):
            keep_if_fewer(np.delete(hubs_m, hub, axis=0), needed)
    all_m, (parents, lengths_m) = np.vstack([points_m, hubs_m]), tree
    hops = hops_over(lengths_m, range_m)
    chains_m = [spaced(all_m[parents[end]], all_m[end], int(hops[end]) - 1) for end in np.flatnonzero(hops > 1)]
    return np.vstack([hubs_m, *chains_m])


def spaced(start_m: Floats, end_m: Floats, count: int) -> Floats:
    """Points at even steps between two others. The ground is taken to slope evenly between those."""
    points_m: Floats = np.linspace(start_m, end_m, count + 2)[1:-1].round(2) + 0.0  # never -0.0
    return points_m


def hops_over(lengths_m: Floats, range_m: float) -> Floats:
    return np.where(lengths_m <= range_m, 1.0, np.ceil(lengths_m / max(range_m - SLACK_M, 1e-9)))


def groups_of(parents: Ints, lengths_m: Floats, range_m: float) -> Ints:
    """By point of a spanning tree: a number that it shares with all that it can reach."""
    near, count = np.flatnonzero(lengths_m <= range_m), len(parents)
    groups: Ints = connected_components(csr_array((np.ones(len(near)), (near, parents[near])), (count, count)))[1]
    return groups


def _relays_along(lengths_m: Floats, range_m: float) -> float:
    return float((hops_over(lengths_m, range_m) - 1).sum())


def _hubs(points_m: Floats, parents: Ints, lengths_m: Floats, range_m: float) -> Floats:
    """Hubs that each save relays, and of which no two replace the same gap."""
    rows = _neighbouring_gaps(points_m, parents, lengths_m, range_m)
    if not len(rows):
        return points_m[:0]
    gaps, corners_m, reach_m = rows[:, :2], points_m[rows[:, 2:]], range_m - SLACK_M
    hops_now = hops_over(lengths_m, range_m)[gaps].sum(axis=1)
    shortest_m = _arms_m(corners_m, _fermat_points(corners_m))
    arms = np.maximum(1, np.ceil(shortest_m / reach_m)[:, None] + _ARM_CHANGES)
    totals = arms.sum(axis=2)
    row, change = np.nonzero((totals < hops_now[:, None]) & (totals * reach_m >= shortest_m.sum(axis=1)[:, None]))
    hubs_m = _centres(corners_m[row], arms[row, change])
    longest_hop_m = (_arms_m(corners_m[row], hubs_m) / arms[row, change]).max(axis=1)
    chosen: list[int] = []
    replaced: set[int] = set()
    for hub in np.lexsort((longest_hop_m, totals[row, change] - hops_now[row])).tolist():
        if longest_hop_m[hub] <= reach_m and replaced.isdisjoint(gaps[row[hub]].tolist()):
            chosen.append(hub)
            replaced.update(gaps[row[hub]].tolist())
    return hubs_m[chosen].round(2) + 0.0


def _neighbouring_gaps(points_m: Floats, parents: Ints, lengths_m: Floats, range_m: float) -> Ints:
    """Rows of two gaps that meet at one group of nodes, and three points that a hub could join in their place."""
    groups = groups_of(parents, lengths_m, range_m)
    by_group: dict[int, list[tuple[int, int, int]]] = defaultdict(list)  # each gap, its end here and its other end
    for gap in np.flatnonzero(lengths_m > range_m).tolist():
        by_group[groups[gap]].append((gap, gap, parents[gap]))
        by_group[groups[parents[gap]]].append((gap, parents[gap], gap))
    rows = set()
    for gaps in by_group.values():
        far_m = points_m[[far for _, _, far in gaps]]
        for one, end_m in zip(gaps, far_m, strict=True):
            for other in np.argsort(np.linalg.norm(far_m - end_m, axis=1), kind="stable")[1 : _NEAREST_GAPS + 1]:
                first, second = sorted((one, gaps[other]))
                rows |= {(first[0], second[0], first[2], second[2], near) for near in (first[1], second[1])}
    return np.array(sorted(rows), dtype=np.intp)


def _arms_m(corners_m: Floats, hubs_m: Floats) -> Floats:
    lengths_m: Floats = np.linalg.norm(corners_m - hubs_m[:, None], axis=2).clip(1e-9)
    return lengths_m


def _means(corners_m: Floats, weights: Floats) -> Floats:
    means_m: Floats = (weights[..., None] * corners_m).sum(axis=1) / weights.sum(axis=1, keepdims=True)
    return means_m


def _fermat_points(corners_m: Floats) -> Floats:
    """By triangle: the point with the least sum of arms, by Weiszfeld's iteration."""
    points_m: Floats = corners_m.mean(axis=1)
    for _ in range(_ITERATIONS):
        points_m = _means(corners_m, 1 / _arms_m(corners_m, points_m))
    return points_m


def _centres(corners_m: Floats, hops: Floats) -> Floats:
    """By triangle: the point whose longest hop is least, with so many hops on each arm, by Lawson's iteration."""
    weights = np.ones_like(hops)
    for _ in range(_ITERATIONS):
        weights *= _arms_m(corners_m, _means(corners_m, weights / hops**2)) / hops
        weights /= weights.sum(axis=1, keepdims=True)
    return _means(corners_m, weights / hops**2)
