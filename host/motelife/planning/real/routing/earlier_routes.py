"""An earlier plan's routes, carried over to a site whose nodes or links may have changed."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from motelife.model.real_plan import RealPlan
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.routes import Routes, nodes_on_cycles, routes_from_flows
from motelife.planning.real.routing.linear_model import Problem, shortest_path_tree

Pair = tuple[str, str]  # the ids of a link's sender and receiver


@dataclass(frozen=True)
class EarlierRoutes:
    shares: dict[Pair, float]  # of the links that carry traffic, in any unit
    spares: frozenset[Pair]
    backups: frozenset[Pair]
    slotframe_s: float

    @classmethod
    def of(cls, plan: RealPlan) -> "EarlierRoutes":
        regular = plan.regular_transmissions
        shares = {(sent.tx, sent.rx): sent.packets for sent in regular if sent.packets}
        # A node with no readings to carry sends its reports over its last link.
        senders = {tx for tx, _ in shares}
        shares |= dict.fromkeys({sent.tx: sent.rx for sent in regular if sent.tx not in senders}.items(), 1.0)
        spares = frozenset((sent.tx, sent.rx) for sent in regular).difference(shares)
        return cls(shares, spares, frozenset((sent.tx, sent.rx) for sent in plan.links if sent.standby), plan.frame_s)

    @property
    def regular(self) -> frozenset[Pair]:
        return self.spares.union(self.shares)

    def carried_over(self, problem: Problem, lengths: Floats) -> tuple[Routes, Flags]:
        """Routes in which few nodes take another link, and by the problem's link, whether taking it is a change.

        A node that is new, or has lost all its parents, takes the way out on which the fewest others must move. Among
        those, `lengths` decide. A node that moves anyway may take any link. If the sink would hold too many links, it
        loses those that carry least.
        """
        network, links = problem.network, problem.links
        routes, is_change = self._carried_over(problem, lengths, np.zeros(len(links), dtype=bool))
        inbound = np.flatnonzero(routes.rx == network.sink)
        flows = (routes.carried(problem.supply)[routes.tx] * routes.share)[inbound]
        rows = np.flatnonzero(is_barred := links.rx == network.sink)
        rows = rows[np.searchsorted(links.tx[rows], routes.tx[inbound[np.argsort(-flows, kind="stable")]])]
        if (has_room := np.cumsum(links.rx_fill_fixed[rows]) <= 1 + 1e-9).all():
            return routes, is_change
        is_barred[rows[has_room]] = False
        return self._carried_over(problem, lengths, is_barred)

    def _carried_over(self, problem: Problem, lengths: Floats, is_barred: Flags) -> tuple[Routes, Flags]:
        network, links = problem.network, problem.links
        share = _by_link(self.shares, network, links.tx, links.rx) * ~is_barred
        is_held = among(self.regular, network, links.tx, links.rx) & ~is_barred
        is_orphan = network.sends & (np.bincount(links.tx, share, network.count) == 0)
        moves = is_orphan | ~self.are_intact(network, links.tx, links.rx)
        is_change = ~is_held & ~moves[links.tx]
        changes = is_change + network.count * is_barred
        tree = shortest_path_tree(network, links, lengths + changes * lengths.max() * network.count)
        ways_out = _paths(network, links.tx, links.rx, tree, is_orphan)
        moves[links.tx[ways_out]] |= ~is_held[ways_out]
        # An old link of a node on a way out may lead back into that way.
        rows = np.union1d(ways_out, np.flatnonzero(share))
        tangled = np.intersect1d(nodes_on_cycles(network.count, links.tx[rows], links.rx[rows]), links.tx[ways_out])
        rows = np.union1d(ways_out, rows[~np.isin(links.tx[rows], tangled)])
        routes = routes_from_flows(network, links.tx[rows], links.rx[rows], share[rows]).loaded()
        return routes, ~is_held & ~moves[links.tx]

    def are_intact(self, network: Network, tx: Ints, rx: Ints) -> Flags:
        """By node: whether it had regular links, and all of them are among these."""
        index = network.scenario.index()
        had = np.bincount([index[name] for name, _ in self.regular if name in index], minlength=network.count)
        has = np.bincount(tx[among(self.regular, network, tx, rx)], minlength=network.count)
        intact: Flags = (had > 0) & (has == had)
        return intact

    def are_unmoved(self, routes: Routes, tx: Ints, rx: Ints) -> Flags:
        """By node: whether it can keep all its regular links, and the routes give it no other."""
        network = routes.network
        is_taken = np.isin(tx * network.count + rx, routes.tx * network.count + routes.rx)
        gained = np.bincount(tx[is_taken & ~among(self.regular, network, tx, rx)], minlength=network.count)
        unmoved: Flags = self.are_intact(network, tx, rx) & (gained == 0)
        return unmoved


def among(pairs: Collection[Pair], network: Network, tx: Ints, rx: Ints) -> Flags:
    """By link: whether it is one of the pairs. The links must be in the order of their senders and receivers."""
    return _by_link(dict.fromkeys(pairs, 1.0), network, tx, rx) > 0


def _by_link(values: dict[Pair, float], network: Network, tx: Ints, rx: Ints) -> Floats:
    index, keys, by_link = network.scenario.index(), tx * network.count + rx, np.zeros(len(tx))
    for (sender, receiver), value in values.items():
        if sender in index and receiver in index:
            row = min(int(np.searchsorted(keys, key := index[sender] * network.count + index[receiver])), len(keys) - 1)
            by_link[row] += value * (keys[row] == key)
    return by_link


def _paths(network: Network, tx: Ints, rx: Ints, tree: Ints, starts: Flags) -> Ints:
    """The rows of the tree that lead from the starts to the sink."""
    is_on_a_path = starts.copy()
    while not is_on_a_path[parents := rx[tree[is_on_a_path[tx[tree]]]]].all():
        is_on_a_path[parents] = True
    return tree[is_on_a_path[tx[tree]]]
