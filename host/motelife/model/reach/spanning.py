"""Minimum spanning trees, whose longest link is the widest gap that any routes must cross."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]


def spanning_tree(count: int, root: int, lengths_to: Callable[[int], Floats]) -> tuple[Ints, Floats]:
    """Each node's parent, and the length of its link. Prim's algorithm, in memory that grows only with the nodes.

    `lengths_to(node)` gives every node's link to that one. A node with no path has an infinite length.
    """
    parents, lengths = np.full(count, root), np.zeros(count)
    offers, is_open, node = np.full(count, np.inf), np.ones(count, dtype=bool), root
    for _ in range(count - 1):
        is_open[node], offers[node] = False, np.inf
        new = lengths_to(node)
        closer = is_open & (new < offers)
        offers[closer], parents[closer] = new[closer], node
        node = int(offers.argmin())
        if np.isinf(offers[node]):
            lengths[is_open] = np.inf
            break
        lengths[node] = offers[node]
    return parents, lengths


def shortest_links(points_m: Floats, root: int = 0) -> tuple[Ints, Floats]:
    """The spanning tree by distance, for rows of x, y and z."""
    x, y, z = points_m.T.copy()
    parents, squares = spanning_tree(len(x), root, lambda i: (x - x[i]) ** 2 + (y - y[i]) ** 2 + (z - z[i]) ** 2)
    return parents, np.sqrt(squares)
