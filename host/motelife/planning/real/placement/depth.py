"""Sites that are too many hops deep for their nodes to keep time, and what makes them shallower."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from motelife.errors import Remedy
from motelife.model.reach.connection import range_m
from motelife.model.scenario import RealChannel, RealNode, RealScenario
from motelife.planning.real.network.arrays import Floats, Network, network_of
from motelife.planning.real.network.guards import guard_us, most_guard_us
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.timetable.fitting import MIN_SLOTFRAME_S

_KEPT_SHARES = (0.75, 0.5)  # of the most hops; a site at the very limit has guards so wide that its slots seldom fit


def too_deep(scenario: RealScenario) -> str | None:
    """Why a site with a path-loss law has no plan, if its depth alone rules one out. Planning is far slower."""
    positions_m, count = scenario.positions_m(), len(scenario.nodes)
    ends = KDTree(positions_m).query_pairs(range_m(scenario), output_type="ndarray").T
    graph = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(count, count))
    hops, most = _hops_from(graph, scenario.index()[scenario.sink]).max(), _most_hops(scenario)
    return (
        f"a path would have {hops:,.0f} hops, and nodes keep time over {most} at most" if most < hops < np.inf else None
    )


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
        kept = int(share * _most_hops(scenario))
        if far := tuple(network.ids[node] for node in np.flatnonzero(depth > kept)):
            yield Remedy(f"leave out the {len(far):,} nodes that are over {kept} hops from the sink", without=far)


def _most_hops(scenario: RealScenario) -> int:
    """Guards depend on the board and on the node that wakes most often, so two nodes stand for the site."""
    busiest = scenario.nodes[int(np.where(scenario.sensing(), scenario.column("period_s"), np.inf).argmin())]
    pair = RealNode(id=scenario.sink, x=0, y=0), busiest.model_copy(update={"x": 1, "y": 0})
    law = RealChannel(path_loss_exponent=2, loss_at_1m_db=0, fade_margin_db=0)
    network = network_of(scenario.model_copy(update={"nodes": pair, "channel": law, "links": None}))
    depths = np.arange(1, len(scenario.nodes))
    return int((guard_us(network, depths, MIN_SLOTFRAME_S, 0.0) <= most_guard_us(network)).sum())


def _graph(network: Network) -> csr_array:
    tx, rx = usable_pairs(network)
    return csr_array((np.ones(len(tx)), (tx, rx)), shape=(network.count, network.count))


def _hops_from(graph: csr_array, node: int) -> Floats:
    hops: Floats = dijkstra(graph, directed=False, indices=node, unweighted=True)
    return hops
