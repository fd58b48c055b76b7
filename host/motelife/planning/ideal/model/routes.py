"""Paths to the sink."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.planning.ideal.model.network import Floats, Ints, Network


def hops_to_sink(network: Network, links: Iterable[int]) -> dict[int, int]:
    """By node, its number of hops. Nodes that do not reach the sink over these links are left out."""
    chosen = list(links)
    return _hops([network.sink], network.rx[chosen], network.tx[chosen])


def stranded_sources(network: Network, links: Iterable[int]) -> list[int]:
    reached = hops_to_sink(network, links)
    return [node for node in np.flatnonzero(network.source_rate).tolist() if node not in reached]


def live_links(network: Network, links: Iterable[int]) -> set[int]:
    """The links that lie on a path from a source to the sink. The others can carry nothing."""
    chosen = list(links)
    tx, rx = network.tx[chosen], network.rx[chosen]
    fed = _hops(np.flatnonzero(network.source_rate).tolist(), tx, rx)
    drained = _hops([network.sink], rx, tx)
    return {link for link, a, b in zip(chosen, tx.tolist(), rx.tolist(), strict=True) if a in fed and b in drained}


def energy_per_nat(network: Network) -> Floats:
    """By link: both ends' energy for a unit of data, at the link's most efficient rate and with no interference."""
    circuits = network.tx_circuit + network.rx_circuit * (network.rx != network.sink)
    least = np.full(len(network.tx), np.inf)
    for tried in 2.0 ** np.arange(-10, 5, 0.25):
        rate = np.minimum(tried, network.max_rate)
        least = np.minimum(least, (network.unit_power * network.sinr_for(rate) + circuits) / rate)
    return least


def cheapest_next_links(network: Network, cost: Floats) -> Ints:
    """By node: the first link of its cheapest path to the sink, or -1."""
    ends = (network.rx.astype(np.int32), network.tx.astype(np.int32))
    _, next_hop = dijkstra(csr_array((cost, ends), network.gain.shape), indices=network.sink, return_predecessors=True)
    return np.where(next_hop >= 0, network.link_at[np.arange(len(next_hop)), np.maximum(next_hop, 0)], -1)


def tree_flows(network: Network, next_link: Ints) -> dict[int, float]:
    """The average rate on each link of a tree that carries data."""
    flows: dict[int, float] = defaultdict(float)
    for source in np.flatnonzero(network.source_rate):
        link = int(next_link[source])
        while link >= 0:
            flows[link] += float(network.source_rate[source])
            link = int(next_link[network.rx[link]])
    return dict(flows)


def min_energy_flows(network: Network) -> dict[int, float]:
    return tree_flows(network, cheapest_next_links(network, energy_per_nat(network)))


def _hops(starts: list[int], tails: Ints, heads: Ints) -> dict[int, int]:
    onward = defaultdict(list)
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        onward[tail].append(head)
    hops, queue = dict.fromkeys(starts, 0), list(starts)
    for node in queue:
        for head in onward[node]:
            if head not in hops:
                hops[head] = hops[node] + 1
                queue.append(head)
    return hops
