"""Which neighbour each node takes as its backup parent.

Failures are taken in turn, nearest the sink first. Each node that one strands gets the cheapest way out. That may
reverse a path through its own descendants, whose backups then also serve for the failures further out. On a tree this
gets round every failure that the usable links allow, with one backup for each node (Xi and Chao's ESCAP).
"""

from collections.abc import Callable
from dataclasses import replace
from heapq import heappop, heappush
from itertools import pairwise

import numpy as np

from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.network.failures import Backup, Detour, Failure
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.linear_model import Problem
from motelife.planning.real.timetable.constraints import free_data_slots

# What a way out costs. These are choices: they decide which backups are tried, and the fit decides if those hold.
_HOP_COST = 1.0  # for each reversed hop, which makes the nodes wait longer
_CHANGE_COST = 3.0  # for a backup that the running plan lacks
_DEPTH_COST = 0.1  # for each hop from the new parent to the sink, since deeper nodes need wider guards
_AIRTIME_COST = 0.15  # for a link as slow as the median; a slow one needs a long window
_FILL_COST, _FILL_EXPONENT = 1.0, 4  # for the fullest node on the new way, at its limit
_WEAR_COST, _WEAR_EXPONENT = 0.5, 30  # for listening, at the node that would die first
_LISTENING_SHARE = 0.03  # of that node's wear: about what listening for one child adds


class Chooser:
    """`problem` has all usable links, and `wear` is each node's under the routes. `is_change` is by link.

    `poll` is called for each failure, and may raise.
    """

    def __init__(
        self,
        problem: Problem,
        routes: Routes,
        wear: Floats,
        is_change: Flags | bool,
        extra_slots: Ints,
        poll: Callable[[], None],
    ) -> None:
        links, network = problem.links, problem.network
        self._poll, self._start_free_slots = poll, free_data_slots(routes, problem.slotframe_s, extra_slots)
        self._routes, self._rx, self._start_wear = routes, links.rx, wear / wear.max()
        self._first_row = np.searchsorted(links.tx, np.arange(network.count + 1)).tolist()
        self._link_costs = _AIRTIME_COST * links.time_per_flow / np.median(links.time_per_flow)
        self._link_costs += _CHANGE_COST * is_change
        self._fill_per_flow = links.tx_fill_per_flow
        self.load = routes.carried(problem.supply)
        # Fills are estimated along each node's main link.
        self._main_parent = np.where(network.sends, routes.rx[routes.main_link], network.sink)
        is_main = links.rx == self._main_parent[links.tx]
        self._node_fill_per_flow = np.bincount(links.tx[is_main], self._fill_per_flow[is_main], network.count)

    def routes(self, barred: set[int]) -> Routes:
        """The routes with backups whose parents listen in every slotframe. The `barred` nodes get none."""
        self._ways, self._barred, self._wear = replace(self._routes.ways, backups={}), barred, self._start_wear.copy()
        self._free_slots = self._start_free_slots.copy()
        rank = np.argsort(self._routes.upstream_first[::-1])
        for failures in (self._ways.deaths(), self._ways.link_losses()):
            for failure in sorted(failures, key=lambda failure: rank[failure.node]):
                self._poll()
                self._get_round(failure)
        return self._routes.with_backups(self._ways.backups)

    def _get_round(self, failure: Failure) -> None:
        given_up: set[int] = set()
        self._load_after = self.load.copy()
        self._load_after[self._way_from(failure.node)] -= self.load[failure.node]
        while True:
            detour = self._ways.after(failure)
            path = self._way_out(detour, given_up)
            if not path:
                return
            new = {node: Backup(parent, 1) for node, parent in path.items() if node not in self._ways.backups}
            self._ways.backups.update(new)
            if self._ways.after(failure).taken_at.keys() >= path.keys() and new:
                self._load_after[self._way_from(list(path.values())[-1])] += self.load[next(iter(path))]
                for node, backup in new.items():
                    self._free_slots[[node, backup.parent]] -= 1
                    self._wear[backup.parent] += _LISTENING_SHARE * (backup.parent != self._ways.sink)
            else:  # the path is too long to reverse in time
                given_up |= path.keys()
                for node in new:
                    del self._ways.backups[node]

    def _way_out(self, detour: Detour, given_up: set[int]) -> dict[int, int]:
        """The cheapest backups that take any stranded node to one that reaches the sink, by Dijkstra's algorithm."""
        ways, is_unsafe = self._ways, np.zeros(len(self.load), dtype=bool)
        is_unsafe[list(detour.cut_off)] = True
        is_unsafe[detour.failure.node] = True
        # Each entry: a cost, whether the path has led out, its last node, and the path.
        heap: list[tuple[float, bool, int, tuple[int, ...]]] = [
            (0.0, False, node, (node,)) for node in sorted(set(detour.stranded) - given_up)
        ]
        seen = set(self._barred)
        while heap:
            cost, is_out, node, path = heappop(heap)
            if is_out:
                return dict(pairwise(path))
            if node in seen:
                continue
            seen.add(node)
            rows = self._rows(node)
            rows = rows[~np.isin(self._rx[rows], [ways.rx[link] for link in ways.outbound[node]])]
            if node in ways.backups:
                rows = rows[self._rx[rows] == ways.backups[node].parent]
            else:  # a new link takes a slot at each end, and a reversed hop into this node may just have taken one
                has_room = self._free_slots[node] > (len(path) > 1 and path[-2] not in ways.backups)
                rows = rows[has_room & (self._free_slots[self._rx[rows]] > 0)]
            parents, costs = self._rx[rows], cost + self._costs(rows, self.load[path[0]])
            if len(safe := np.flatnonzero(~is_unsafe[parents])):
                best = safe[costs[safe].argmin()]
                heappush(heap, (costs[best], True, node, (*path, int(parents[best]))))
            children = [ways.tx[link] for link in ways.inbound[node] if link not in detour.down_at]
            for row in np.flatnonzero(np.isin(parents, children)).tolist():
                child = int(parents[row])
                others = [parent for parent in ways.parents_after(detour, child) if parent != node]
                if not is_unsafe[others].any():  # the child then sends to those, or else takes its own backup
                    heappush(heap, (costs[row] + _HOP_COST * (not others), bool(others), child, (*path, child)))
        return {}

    def _costs(self, rows: Ints, flow: float) -> Floats:
        parents = self._rx[rows]
        fill, onward = flow * self._fill_per_flow[rows], parents
        while (onward != self._ways.sink).any():
            fill = np.maximum(fill, (self._load_after[onward] + flow) * self._node_fill_per_flow[onward])
            onward = self._main_parent[onward]
        costs: Floats = (
            self._link_costs[rows]
            + _DEPTH_COST * self._routes.depth[parents]
            + _FILL_COST * fill**_FILL_EXPONENT
            + _WEAR_COST * self._wear[parents] ** _WEAR_EXPONENT
        )
        return costs

    def _way_from(self, node: int) -> list[int]:
        way = [node]
        while way[-1] != self._ways.sink:
            way.append(int(self._main_parent[way[-1]]))
        return way

    def _rows(self, node: int) -> Ints:
        return np.arange(self._first_row[node], self._first_row[node + 1])
