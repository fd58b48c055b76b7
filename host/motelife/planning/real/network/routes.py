"""Which links are scheduled, and how each node divides its traffic among its parents."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, dok_array
from scipy.sparse.csgraph import connected_components, dijkstra

from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.failures import Backup, Detour, Ways
from motelife_protocol.schedule import WHOLE_SHARE
from motelife_protocol.timing import SPARE_SLOTFRAMES

MAX_PARENTS = 4


@dataclass(frozen=True)
class Routes:
    """Regular links without a cycle, over which every node reaches the sink, and any backup links.

    A spare link and a backup link have a share of zero. Parents, children and depths are those of the regular links.
    """

    network: Network
    tx: Ints
    rx: Ints
    share: Floats  # of all that the sender has to send
    standby: Ints | int = 0  # by link, as in a plan: above 0 on a backup link

    @cached_property
    def is_backup(self) -> Flags:
        return np.broadcast_to(self.standby, self.tx.shape) > 0

    @cached_property
    def channel_masks(self) -> Ints:
        return self.network.channels.masks[self.tx, self.rx]

    @cached_property
    def backup_link(self) -> Ints:
        """By node: its backup link, or -1."""
        links = np.full(self.network.count, -1)
        links[self.tx[self.is_backup]] = np.flatnonzero(self.is_backup)
        return links

    @cached_property
    def ways(self) -> Ways:
        standby = np.broadcast_to(self.standby, self.tx.shape)
        rows = np.column_stack((self.tx, self.rx, standby))[self.is_backup].tolist()
        backups = {node: Backup(parent, every) for node, parent, every in rows}
        ends = self.tx.tolist(), self.rx.tolist()
        return Ways(self.network.sink, *ends, self.inbound, self.outbound, self.depth.tolist(), backups)

    @cached_property
    def detours(self) -> list[Detour]:
        """What a plan on these routes is sized for: with any backup link, each failure that some node gets round."""
        if not self.is_backup.any():
            return []
        detours = (self.ways.after(failure) for failure in self.ways.deaths() + self.ways.link_losses())
        return [detour for detour in detours if detour.depth]

    @cached_property
    def deepest(self) -> Ints:
        """By node: its greatest depth, before or after a failure."""
        depth = self.depth.copy()
        for detour in self.detours:
            np.maximum.at(depth, list(detour.depth), list(detour.depth.values()))
        return depth

    @cached_property
    def oldest(self) -> Ints:
        """By node: the most slotframes since its time left the sink, while it still sends."""
        # The time waits a slotframe wherever it meets a jammed channel.
        age = np.floor(self.deepest * self.network.channels.catch_up + 1e-9).astype(np.intp) + SPARE_SLOTFRAMES
        for detour in self.detours:
            nodes = list(detour.depth)
            age[nodes] = np.maximum(age[nodes], self.depth[nodes] + detour.settled_at)
        return age

    @cached_property
    def worst_ends(self) -> tuple[Ints, Ints]:
        """By link: the greatest depth and age at either end. For a backup, only after the failures that call on it.

        Its parent listens through the whole guard, so that must be no wider than it has to be.
        """
        depth, age = (np.maximum(most[self.tx], most[self.rx]) for most in (self.deepest, self.oldest))
        depth[self.is_backup] = np.maximum(self.depth[self.tx], self.depth[self.rx])[self.is_backup]
        age[self.is_backup] = depth[self.is_backup] + SPARE_SLOTFRAMES
        for detour in self.detours:
            for node in detour.taken_at:
                link = self.backup_link[node]
                for end in detour.depth.keys() & {node, int(self.rx[link])}:
                    depth[link] = max(depth[link], detour.depth[end])
                    age[link] = max(age[link], depth[link] + SPARE_SLOTFRAMES, self.depth[end] + detour.settled_at)
        return depth, age

    @cached_property
    def depth(self) -> Ints:
        """Each node's fewest hops to the sink."""
        hops: Floats = dijkstra(self._downward(np.ones(len(self.tx))), indices=self.network.sink, unweighted=True)
        return hops.astype(np.intp)

    @cached_property
    def inbound(self) -> list[list[int]]:
        return self._regular_by(self.rx)

    @cached_property
    def outbound(self) -> list[list[int]]:
        return self._regular_by(self.tx)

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

    def with_backups(self, backups: dict[int, Backup]) -> "Routes":
        """The regular links, and after them these backups."""
        keep = ~self.is_backup
        tx, rx, standby = np.array([(node, *backups[node]) for node in sorted(backups)], dtype=np.intp).reshape(-1, 3).T
        # If a hopping link's cycle divided this, its parent would always listen on the same channel.
        cycle = np.array([len(self.network.channels.of(*ends)) for ends in zip(tx, rx, strict=True)], dtype=np.intp)
        standby -= (cycle > 1) & (standby % cycle == 0)
        return replace(
            self,
            tx=np.append(self.tx[keep], tx),
            rx=np.append(self.rx[keep], rx),
            share=np.append(self.share[keep], np.zeros(len(tx))),
            standby=np.append(np.zeros(keep.sum(), dtype=np.intp), standby),
        )

    def carried(self, own: Floats) -> Floats:
        """What each node sends, relayed traffic included. `own` has a row for each node."""
        total, arriving = own.copy(), own
        for _ in range(self.network.count):
            arriving = self._passed_on @ arriving
            if not arriving.any():
                break
            total += arriving
        return total

    def most_rerouted(self, carried: Floats) -> Floats:
        """By link: the most that it carries after any of the `detours`, if the nodes carried this before."""
        most = carried[self.tx] * self.share[:, None]
        if not self.detours:
            return most
        links, count = np.arange(len(self.tx)), self.network.count
        passing = csr_array((np.ones(len(links)), (links, self.rx)), shape=(len(links), count)) @ csr_array(
            (np.ones(len(links)), (self.tx, links)), shape=(count, len(links))
        )
        for column in range(carried.shape[1]):
            # A row for each failure. It holds only the changes, which are few, and follows them hop by hop.
            total = change = self._share_changes.multiply(carried[self.tx, column]).tocsr()
            while change.count_nonzero():
                arriving = change @ passing
                change = (arriving.multiply(self.share) + arriving.multiply(self._share_changes)).tocsr()
                total = total + change
            most[:, column] += np.maximum(0, total.max(axis=0).toarray().ravel())
        return most

    @cached_property
    def _share_changes(self) -> csr_array:
        """By detour and link. The firmware gives a lost share to the last link that is up, so each may get it."""
        changes = dok_array((len(self.detours), len(self.tx)))
        for row, detour in enumerate(self.detours):
            lost = [link for link in detour.down_at if self.tx[link] in detour.depth]
            silenced = [*detour.cut_off, detour.failure.node] if detour.failure.is_death else detour.cut_off
            for link in lost:
                for other in self.outbound[self.tx[link]]:
                    changes[row, other] += self.share[link] * (other not in detour.down_at)
            for link in lost + [link for node in silenced for link in self.outbound[node]]:
                changes[row, link] = -self.share[link]
            for node in detour.taken_at.keys() - detour.cut_off:
                changes[row, self.backup_link[node]] = 1
        return changes.tocsr()

    @cached_property
    def is_relay(self) -> Flags:
        """By node: whether it has children."""
        return np.bincount(self.rx[~self.is_backup], minlength=self.network.count) > 0

    def by_sender(self, values: Floats) -> Floats:
        return np.bincount(self.tx, values, self.network.count).astype(float)

    def by_receiver(self, values: Floats) -> Floats:
        return np.bincount(self.rx, values, self.network.count).astype(float)

    @cached_property
    def _passed_on(self) -> csr_array:
        return self._downward(self.share)

    def _downward(self, weights: Floats) -> csr_array:
        regular, count = ~self.is_backup, self.network.count
        return csr_array((weights[regular], (self.rx[regular], self.tx[regular])), shape=(count, count))

    def _regular_by(self, ends: Ints) -> list[list[int]]:
        groups: list[list[int]] = [[] for _ in range(self.network.count)]
        links = np.flatnonzero(~self.is_backup)
        for link, node in zip(links.tolist(), ends[links].tolist(), strict=True):
            groups[node].append(link)
        return groups


def routes_from_flows(network: Network, tx: Ints, rx: Ints, flows: Floats, standby: Ints | int = 0) -> Routes:
    """Flows may be in any unit. Shares are rounded as a node's schedule holds them.

    A node with no flow still sends health reports, and its first regular link takes them.
    """
    flows = np.maximum(flows, 0)
    idle = np.flatnonzero((np.bincount(tx, flows)[tx] == 0) & (np.asarray(standby) == 0))
    flows[idle[np.unique(tx[idle], return_index=True)[1]]] = 1
    parts = np.rint(WHOLE_SHARE * flows / np.bincount(tx, flows)[tx])
    main_link = Routes(network, tx, rx, parts).main_link
    senders = np.unique(tx)
    parts[main_link[senders]] += WHOLE_SHARE - np.bincount(tx, parts)[senders]
    return Routes(network, tx, rx, parts / WHOLE_SHARE, standby)


def nodes_on_cycles(count: int, tx: Ints, rx: Ints) -> Ints:
    _, labels = connected_components(csr_array((np.ones(len(tx)), (tx, rx)), shape=(count, count)), connection="strong")
    return np.flatnonzero(np.bincount(labels)[labels] > 1)
