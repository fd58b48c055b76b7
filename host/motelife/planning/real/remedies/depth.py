"""Sites that are too many hops deep for their nodes to keep time, and what makes them shallower."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.errors import Remedy
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.arrays import Floats, Network, network_of
from motelife.planning.real.network.guards import MAX_GUARD_US, guard_us
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S

_KEPT_SHARES = (0.75, 0.5)  # of the most hops; a site at the very limit has guards so wide that its slots seldom fit


def too_deep(scenario: RealScenario) -> str | None:
    """Why this connected site has no plan, if its depth alone rules one out. That is far quicker than planning it."""
    network = network_of(scenario)
    hops, most = int(_hops_from(_graph(network), network.sink).max()), _most_hops(network)
    return f"a path would have {hops:,} hops, and nodes keep time over {most} at most" if hops > most else None


def shallower(scenario: RealScenario) -> Iterator[Remedy]:
    """The sink in the middle of the longest path, and then the site without its deepest nodes."""
    network = network_of(scenario)
    graph = _graph(network)
    depth = _hops_from(graph, network.sink)
    from_one_end = _hops_from(graph, int(depth.argmax()))
    middle = int(np.maximum(from_one_end, _hops_from(graph, int(from_one_end.argmax()))).argmin())
    if middle != network.sink:
        yield Remedy(f"make node {network.ids[middle]} the sink", (("sink", network.ids[middle]),))
    for share in _KEPT_SHARES:
        kept = int(share * _most_hops(network))
        if far := tuple(network.ids[node] for node in np.flatnonzero(depth > kept)):
            yield Remedy(f"leave out the {len(far):,} nodes that are over {kept} hops from the sink", without=far)


def _most_hops(network: Network) -> int:
    depths = np.arange(1, network.count)
    return int((guard_us(network, depths, MIN_SLOTFRAME_S, 0.0) <= MAX_GUARD_US).sum())


def _graph(network: Network) -> csr_array:
    tx, rx = usable_pairs(network)
    return csr_array((np.ones(len(tx)), (tx, rx)), shape=(network.count, network.count))


def _hops_from(graph: csr_array, node: int) -> Floats:
    hops: Floats = dijkstra(graph, directed=False, indices=node, unweighted=True)
    return hops
