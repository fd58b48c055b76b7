"""The fewest of some given posts that connect a site: a Steiner tree in which each post costs one.

It is exact for a few groups of nodes, by Dreyfus and Wagner's method. With more, the nearest are first joined to the
sink one by one.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import KDTree

from motelife.model.reach.spanning import shortest_links
from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.placement.anywhere import groups_of

MOST_EXACT_GROUPS = 7  # cut-off groups; each one more triples the time
_HOP_COST = 1e-4  # of a hop at full range, so that among equally few posts, those with the shorter hops win
_HOP_EXPONENT = 8
_MOST_PAIRS = 2_000_000  # of posts in range; beyond this, posts that stand close together count as one
_THINNING_SHARE = 0.02  # of the range: the first such distance, which doubles until the pairs are few enough


def joining_posts(
    points_m: Floats, posts_m: Floats, range_m: float, should_stop: Callable[[], bool] = lambda: False
) -> Floats | None:
    """The posts with which all points are connected, or None if even all of them would not do."""
    groups = groups_of(*shortest_links(points_m), range_m)
    count = int(groups.max()) + 1
    if count == 1 or not len(posts_m):
        return posts_m[:0] if count == 1 else None
    posts_m = _thinned(posts_m, range_m)
    hops = _hop_costs(points_m, groups, posts_m, range_m)  # its first vertices are the groups, and the rest the posts
    is_chosen = np.arange(hops.shape[0]) < count
    if not _connects(hops, np.ones_like(is_chosen), count):
        return None
    while True:
        costs, before = dijkstra(_with_post_costs(hops, is_chosen), indices=0, return_predecessors=True)
        apart = np.flatnonzero(costs[:count] >= 1)
        if not len(apart):
            break
        if len(apart) <= MOST_EXACT_GROUPS and not should_stop():
            is_chosen[_steiner_tree(_with_post_costs(hops, is_chosen), ~is_chosen, apart)] = True
            break
        for vertex in apart if should_stop() else [apart[costs[apart].argmin()]]:
            while (vertex := before[vertex]) > 0:
                is_chosen[vertex] = True
    for post in np.flatnonzero(is_chosen)[count:]:  # a later path may have made an earlier post needless
        if not should_stop():
            is_chosen[post] = False
            is_chosen[post] = not _connects(hops, is_chosen, count)
    return posts_m[is_chosen[count:]]


def _thinned(posts_m: Floats, range_m: float) -> Floats:
    cell_m = _THINNING_SHARE * range_m
    while (tree := KDTree(posts_m)).count_neighbors(tree, range_m) > _MOST_PAIRS:
        posts_m = posts_m[np.sort(np.unique(posts_m // cell_m, axis=0, return_index=True)[1])]
        cell_m *= 2
    return posts_m


def _hop_costs(points_m: Floats, groups: Ints, posts_m: Floats, range_m: float) -> csr_array:
    count, posts = int(groups.max()) + 1, KDTree(posts_m)
    pairs = posts.query_pairs(range_m, output_type="ndarray")
    ends, lengths_m = [pairs + count], [np.linalg.norm(posts_m[pairs[:, 0]] - posts_m[pairs[:, 1]], axis=1)]
    for group in range(count):
        members_m = points_m[groups == group]
        if len(members_m) == 1:
            near = np.array(posts.query_ball_point(members_m[0], range_m), dtype=np.intp)
        else:
            near = np.arange(len(posts_m))
        to_group_m = KDTree(members_m).query(posts_m[near])[0]
        near, to_group_m = near[to_group_m <= range_m], to_group_m[to_group_m <= range_m]
        ends.append(np.column_stack([np.full(len(near), group), near + count]))
        lengths_m.append(to_group_m)
    costs = _HOP_COST * (1e-3 + (np.concatenate(lengths_m) / range_m) ** _HOP_EXPONENT)
    one_way = csr_array((costs, tuple(np.vstack(ends).T)), shape=(count + len(posts_m),) * 2)
    return csr_array(one_way + one_way.T)


def _with_post_costs(hops: csr_array, is_chosen: Flags) -> csr_array:
    """A hop to a post that is not yet chosen also pays for that post."""
    return csr_array((hops.data + ~is_chosen[hops.indices], hops.indices, hops.indptr), shape=hops.shape)


def _connects(hops: csr_array, is_used: Flags, group_count: int) -> bool:
    labels = connected_components(hops[is_used][:, is_used], directed=False)[1][:group_count]
    return bool((labels == labels[0]).all())


def _steiner_tree(graph: csr_array, own_cost: Flags, ends: Ints) -> list[int]:
    """The vertices of the cheapest tree that joins `ends` to vertex 0.

    For each set of ends and each vertex, the cheapest tree that holds them all is two smaller trees that meet at some
    vertex, and a path from there.
    """
    size, sets = graph.shape[0], 1 << len(ends)
    costs, before = np.zeros((sets, size)), np.zeros((sets, size), dtype=np.intp)
    halves = np.zeros((sets, size), dtype=np.intp)
    for whole in range(1, sets):
        parts = np.array([part for part in range(1, whole) if part & whole == part and part < whole ^ part], np.intp)
        if len(parts):
            met = costs[parts] + costs[whole ^ parts] - own_cost
            start, halves[whole] = met.min(axis=0), parts[met.argmin(axis=0)]
        else:
            start = np.where(np.arange(size) == ends[whole.bit_length() - 1], 0.0, np.inf)
        # One more vertex leads to each at its starting cost, plus one so that no length is zero.
        reached = np.flatnonzero(np.isfinite(start))
        rows = np.append(graph.data, start[reached] + 1), np.append(graph.indices, reached)
        indptr = np.append(graph.indptr, graph.nnz + len(reached))
        extended = csr_array((rows[0], rows[1].astype(np.int32), indptr.astype(np.int32)), shape=(size + 1,) * 2)
        found, steps = dijkstra(extended, indices=size, return_predecessors=True)
        costs[whole], before[whole] = found[:size] - 1, steps[:size]
    vertices, open_trees = [], [(sets - 1, 0)]
    while open_trees:
        whole, vertex = open_trees.pop()
        vertices.append(vertex)
        if before[whole, vertex] != size:
            open_trees.append((whole, int(before[whole, vertex])))
        elif part := int(halves[whole, vertex]):
            open_trees += [(part, vertex), (whole ^ part, vertex)]
    return vertices
