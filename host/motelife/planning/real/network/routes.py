"""Which links are scheduled, and how each node divides its traffic among its parents."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife_protocol.schedule import WHOLE_SHARE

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

    @cached_property
    def main_link(self) -> Ints:
        """By node: the link with its largest share. The sink's entry means nothing."""
        order = np.argsort(self.share, kind="stable")
        main = np.zeros(self.network.count, dtype=np.intp)
        main[self.tx[order]] = order
        return main

    @cached_property
    def upstream_first(self) -> list[int]:
        """The nodes, each after all that can send through it."""
        feeders, rx = [len(links) for links in self.inbound], self.rx.tolist()
        order = [node for node, count in enumerate(feeders) if not count]
        for node in order:
            for link in self.outbound[node]:
                feeders[rx[link]] -= 1
                if not feeders[rx[link]]:
                    order.append(rx[link])
        return order

    def loaded(self) -> "Routes":
        """Without the links that carry nothing."""
        keep = self.share > 0
        return Routes(self.network, self.tx[keep], self.rx[keep], self.share[keep])

    def carried(self, own: Floats) -> Floats:
        """What each node sends, relayed traffic included. `own` has a row for each node."""
        total, arriving = own.copy(), own
        for _ in range(self.network.count):
            arriving = self._passed_on @ arriving
            if not arriving.any():
                break
            total += arriving
        return total

    @cached_property
    def is_relay(self) -> Flags:
        """By node: whether it has children."""
        return np.bincount(self.rx, minlength=self.network.count) > 0

    def by_sender(self, values: Floats) -> Floats:
        return np.bincount(self.tx, values, self.network.count).astype(float)

    def by_receiver(self, values: Floats) -> Floats:
        return np.bincount(self.rx, values, self.network.count).astype(float)

    @cached_property
    def _passed_on(self) -> csr_array:
        return self._downward(self.share)

    def _downward(self, weights: Floats) -> csr_array:
        return csr_array((weights, (self.rx, self.tx)), shape=(self.network.count, self.network.count))


def routes_from_flows(network: Network, tx: Ints, rx: Ints, flows: Floats) -> Routes:
    """Flows may be in any unit. Shares are rounded as a node's schedule holds them."""
    flows = np.maximum(flows, 0)
    parts = np.rint(WHOLE_SHARE * flows / np.bincount(tx, flows)[tx])
    main_link = Routes(network, tx, rx, parts).main_link
    senders = np.unique(tx)
    parts[main_link[senders]] += WHOLE_SHARE - np.bincount(tx, parts)[senders]
    return Routes(network, tx, rx, parts / WHOLE_SHARE)


def nodes_on_cycles(count: int, tx: Ints, rx: Ints) -> Ints:
    _, labels = connected_components(csr_array((np.ones(len(tx)), (tx, rx)), shape=(count, count)), connection="strong")
    return np.flatnonzero(np.bincount(labels)[labels] > 1)


def _grouped(ends: Ints, count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    for link, node in enumerate(ends.tolist()):
        groups[node].append(link)
    return groups
