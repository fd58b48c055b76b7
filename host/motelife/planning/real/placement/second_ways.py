"""Relays that leave no node whose death would cut others off from the sink."""

import numpy as np
from scipy.spatial import KDTree

from motelife.model.reach.spanning import shortest_links
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.placement.ground import Ground

_NEIGHBOURS = 32  # links for each node that are searched for second ways; with more, a dense site is only slower


def with_second_ways(nodes_m: Floats, relays_m: Floats, sink: int, range_m: float, ground: Ground) -> Floats:
    """These relays, which connect the site, and others that bridge each single point of failure where they can.

    A bridge makes no new single point, since the node that it bridges is a way round each of its relays.
    """
    for node in single_points(np.vstack([nodes_m, relays_m]), sink, range_m):
        all_m = np.vstack([nodes_m, relays_m])
        if ground.should_stop():
            return relays_m
        if (bridge_m := ground.joining(np.delete(all_m, node, axis=0), range_m, all_m)) is not None:
            relays_m = np.vstack([relays_m, bridge_m])
    remaining = len(single_points(np.vstack([nodes_m, relays_m]), sink, range_m))
    for relay in reversed(range(len(relays_m))):  # a later bridge may have made an earlier relay needless
        fewer_m = np.vstack([nodes_m, np.delete(relays_m, relay, axis=0)])
        if ground.should_stop():
            break
        is_connected = shortest_links(fewer_m)[1].max() <= range_m
        if is_connected and len(single_points(fewer_m, sink, range_m)) <= remaining:
            relays_m = fewer_m[len(nodes_m) :]
    return relays_m


def single_points(points_m: Floats, sink: int, range_m: float) -> list[int]:
    """The points but the sink that every path from some other crosses, by Hopcroft and Tarjan's depth-first search."""
    count = len(points_m)
    nearest = KDTree(points_m).query(points_m, k=_NEIGHBOURS + 1, distance_upper_bound=range_m)[1]
    peers: list[set[int]] = [set() for _ in range(count)]
    for node, others in enumerate(np.column_stack([nearest, shortest_links(points_m)[0]]).tolist()):
        for other in set(others) - {node, count}:
            peers[node].add(other)
            peers[other].add(node)
    depth, highest = {sink: 0}, {sink: 0}  # the least depth that a node's subtree has a link to
    path, found = [(sink, iter(peers[sink]))], set()
    while path:
        node, untried = path[-1]
        if (peer := next(untried, None)) is None:
            path.pop()
            if len(path) > 1:
                parent = path[-1][0]
                highest[parent] = min(highest[parent], highest[node])
                found |= {parent} if highest[node] >= depth[parent] else set()
        elif peer in depth:
            highest[node] = min(highest[node], depth[peer])
        else:
            depth[peer] = highest[peer] = len(path)
            path.append((peer, iter(peers[peer])))
    return sorted(found)
