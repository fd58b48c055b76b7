"""Leaving a large site's far nodes to other sinks. Other changes take minutes to try there, and seldom do alone."""

from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.errors import Remedy
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.remedies.levers import Lever

# These are choices.
_MOST_NODES_UNDIVIDED = 2000
_KEPT_SHARES = (1 / 2, 1 / 3, 1 / 4, 1 / 10)


def dividing(scenario: RealScenario) -> list[Lever]:
    """One lever, or none for a smaller site. Every node must have a path to the sink."""
    if len(scenario.nodes) <= _MOST_NODES_UNDIVIDED:
        return []
    network = network_of(scenario)
    tx, rx = usable_pairs(network)
    # In the order of their shortest paths, each node comes after its parent, so those that stay are connected.
    losses_db = csr_array(((-network.gains_db[tx, rx]).clip(1), (rx, tx)), shape=(network.count, network.count))
    ids = [network.ids[node] for node in dijkstra(losses_db, indices=network.sink).argsort(kind="stable")]
    steps = (
        Remedy(
            f"keep the {kept:,} nodes that are fewest hops from this sink, and give the other {len(ids) - kept:,} "
            "sinks of their own",
            without=tuple(ids[kept:]),
        )
        for kept in (round(share * len(ids)) for share in _KEPT_SHARES)
    )
    return [Lever("sinks", tuple(steps))]
