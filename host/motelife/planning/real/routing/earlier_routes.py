"""An earlier plan's routes, carried over to a site whose nodes or links may have changed."""

from dataclasses import dataclass

import numpy as np

from motelife.model.real_plan import RealPlan
from motelife.planning.real.network.arrays import Flags, Floats
from motelife.planning.real.network.routes import Routes, nodes_on_cycles, routes_from_flows
from motelife.planning.real.routing.linear_model import Problem, shortest_path_tree


@dataclass(frozen=True)
class EarlierRoutes:
    """By the ids of a link's ends: its share of the sender's traffic. Spare and backup links are left out."""

    shares: dict[tuple[str, str], float]
    slotframe_s: float

    @classmethod
    def of(cls, plan: RealPlan) -> "EarlierRoutes":
        shares: dict[tuple[str, str], float] = {}
        senders = set()
        # A relay with no readings to carry still has its first link.
        for sent in sorted((each for each in plan.links if not each.standby), key=lambda each: -each.packets):
            if sent.packets or sent.tx not in senders:
                shares[sent.tx, sent.rx] = sent.packets or 1.0
            senders.add(sent.tx)
        return cls(shares, plan.frame_s)

    def carried_over(self, problem: Problem, lengths: Floats) -> tuple[Routes, Flags]:
        """Routes with as few other links as connect the site, and by the problem's link, whether taking it is a change.

        Among equally few, `lengths` decide. A node that has to leave its parents anyway may take any link.
        """
        network, links, index = problem.network, problem.links, problem.network.scenario.index()
        keys, share = links.tx * network.count + links.rx, np.zeros(len(links))
        for (tx, rx), part in self.shares.items():
            if tx in index and rx in index:
                row = min(int(np.searchsorted(keys, key := index[tx] * network.count + index[rx])), len(keys) - 1)
                share[row] += part * (keys[row] == key)
        tree = shortest_path_tree(network, links, lengths + (share == 0) * lengths.max() * network.count)
        must_move = np.zeros(network.count, dtype=bool)
        must_move[links.tx[tree]] = share[tree] == 0
        rows = np.union1d(tree, np.flatnonzero((share > 0) & ~must_move[links.tx]))
        tangled = nodes_on_cycles(network.count, links.tx[rows], links.rx[rows])
        rows = np.union1d(tree, rows[~np.isin(links.tx[rows], tangled)])
        routes = routes_from_flows(network, links.tx[rows], links.rx[rows], share[rows]).loaded()
        return routes, (share == 0) & ~must_move[links.tx]
