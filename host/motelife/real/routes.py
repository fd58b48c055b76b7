"""Which links are scheduled, and how each node divides its traffic among its parents."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from motelife.real.network import Floats, Ints, Network

MAX_PARENTS = 4


@dataclass(frozen=True)
class Routes:
    """Links without a cycle, over which every node reaches the sink. A spare link has a share of zero."""

    network: Network
    tx: Ints
    rx: Ints
    share: Floats  # of all that the sender has to send

    @cached_property
    def depth(self) -> Ints:
        """Each node's fewest hops to the sink."""
        hops: Floats = dijkstra(self._downward(np.ones(len(self.tx))), indices=self.network.sink, unweighted=True)
        return hops.astype(np.intp)

    @cached_property
    def inbound(self) -> list[list[int]]:
        return _grouped(self.rx, self.network.count)

    @cached_property
    def outbound(self) -> list[list[int]]:
        return _grouped(self.tx, self.network.count)

    def carried(self, own: Floats) -> Floats:
        """What each node sends, relayed traffic included. `own` has a row for each node."""
        passed_on = self._downward(self.share)
        total, arriving = own.copy(), own
        for _ in range(self.network.count):
            arriving = passed_on @ arriving
            if not arriving.any():
                break
            total += arriving
        return total

    def by_sender(self, values: Floats) -> Floats:
        return np.bincount(self.tx, values, self.network.count).astype(float)

    def by_receiver(self, values: Floats) -> Floats:
        return np.bincount(self.rx, values, self.network.count).astype(float)

    def _downward(self, weights: Floats) -> csr_array:
        return csr_array((weights, (self.rx, self.tx)), shape=(self.network.count, self.network.count))


def routes_from_flows(network: Network, tx: Ints, rx: Ints, flows: Floats) -> Routes:
    """Flows may be in any unit. Those of a pair that is named twice are added."""
    pairs, position = np.unique(tx * network.count + rx, return_inverse=True)
    tx, rx = np.divmod(pairs, network.count)
    merged = np.bincount(position, np.maximum(flows, 0))
    return Routes(network, tx, rx, merged / np.bincount(tx, merged)[tx])


def nodes_on_cycles(count: int, tx: Ints, rx: Ints) -> Ints:
    _, labels = connected_components(csr_array((np.ones(len(tx)), (tx, rx)), shape=(count, count)), connection="strong")
    return np.flatnonzero(np.bincount(labels)[labels] > 1)


def _grouped(ends: Ints, count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    for link, node in enumerate(ends.tolist()):
        groups[node].append(link)
    return groups
