"""Where one more relay would most relieve the nodes that die first, estimated from a plan with no further planning.

A relay takes over some links: a node's way to its parent, or those from its children. It passes their traffic to a
node in its range, from which that follows the plan's routes. The linear model gives the change in every node's drain.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, eye_array
from scipy.sparse.linalg import splu

from motelife.model.changes import with_relays
from motelife.model.reach.connection import range_m
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealNode, RealScenario
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Floats, Ints, network_of
from motelife.planning.real.placement.anywhere import SLACK_M
from motelife.planning.real.placement.ground import Ground
from motelife.planning.real.routing.linear_model import planning_problem
from motelife_protocol.link.blocks import OFFSET_BYTES

# These are choices. They affect which spots are proposed, and no lifetime that is quoted.
_STRAIN_EXPONENT = 20  # a higher one heeds only the first node to die, and a lower one also those that soon follow
_HELPED_NODES = 3  # the first to die, round which spots are tried
_ONWARD_NODES = 8  # the nearest to a spot that its relay may send to; the helped node's parents are added
_MOST_CHILDREN = 8  # that one relay takes over
_PROBED_LENGTHS = 40  # at which a link's costs are tabulated
_DISTINCT_SHARE = 0.2  # of the range: proposed spots are at least this far apart


def with_extra_relay(scenario: RealScenario, plan: RealPlan) -> RealScenario | None:
    """With one more relay, as the last node, at the spot that promises most. None if no spot promises anything."""
    if scenario.channel.measured is not None or scenario.links is not None:
        return None
    spots_m = best_spots(plan, Ground(), 1, must_promise=True)
    return with_relays(scenario, spots_m.tolist()) if len(spots_m) else None


def strain(plan: RealPlan) -> float:
    """A smooth stand-in for the inverse of the lifetime, which also falls when only one of several equals is helped."""
    wear = relative_wear(plan)
    return float((wear**_STRAIN_EXPONENT).sum() ** (1 / _STRAIN_EXPONENT) / plan.lifetime)


def first_to_die(plan: RealPlan) -> Ints:
    wear = relative_wear(plan)
    return np.argsort(-wear, kind="stable")[: min(_HELPED_NODES, int(np.count_nonzero(wear)))]


def best_spots(plan: RealPlan, ground: Ground, count: int, must_promise: bool = False) -> Floats:
    """Up to so many spots that promise a gain, the best first.

    The estimate keeps the plan's routes, so it may miss a gain. If no spot promises one, the least bad is still given.
    """
    model, rated = _Model(plan), []
    for node in first_to_die(plan).tolist():
        peers = np.concatenate([model.rx[model.tx == node], model.tx[model.rx == node][:_MOST_CHILDREN]])
        for spot_m in ground.near(model.points_m[node], model.points_m[peers], model.points_m, model.range_m):
            if not ground.should_stop():
                rated.append((model.change_in_strain(node, spot_m), spot_m))
    chosen: list[Floats] = []
    for change, spot_m in sorted(rated, key=lambda each: each[0]):
        is_distinct = all(np.linalg.norm(spot_m - other_m) > _DISTINCT_SHARE * model.range_m for other_m in chosen)
        if len(chosen) < count and is_distinct and change < (0 if must_promise or chosen else np.inf):
            chosen.append(spot_m)
    return np.array(chosen).reshape(-1, 3)


def relative_wear(plan: RealPlan) -> Floats:
    """By node: the share of its battery that it has used when the first dies."""
    return np.array([plan.lifetime / (plan.nodes[name].lifetime or np.inf) for name in plan.scenario.ids])


@dataclass(frozen=True)
class _Costs:
    """The linear model of a link, by its length. Drains are in mA, and flows in bytes a second."""

    lengths_m: Floats
    table: Floats  # [sender or receiver, fixed or per flow, length]
    relay_ma: float  # a relay's drain without its links
    relaying_ma: float  # the part of that which a node without children saves
    report_flow: float

    def ma(self, end: int, lengths_m: Floats, flow: Floats | float, slots: Floats | float = 1.0) -> Floats:
        fixed, per_flow = (np.interp(lengths_m, self.lengths_m, each) for each in self.table[end])
        drain_ma: Floats = slots * fixed + flow * per_flow
        return drain_ma


def _costs(plan: RealPlan) -> _Costs:
    """From a made-up site with the plan's figures: a sink, a relay, and typical nodes at many distances from that."""
    scenario, sensing = plan.scenario, plan.scenario.sensing()
    lengths_m = np.linspace(0, range_m(scenario) * (1 - 1e-6), _PROBED_LENGTHS + 1)[1:]
    typical = {
        key: np.quantile(scenario.column(key)[sensing], 0.5, method="lower") for key in ("period_s", "payload_bytes")
    }
    nodes = [RealNode(id="sink", x=0, y=lengths_m[0]), RealNode(id="relay", x=0, y=0, senses=False, mains=False)]
    nodes += [RealNode(id=str(i), x=x, y=0, senses=True, mains=False, **typical) for i, x in enumerate(lengths_m)]
    network = network_of(scenario.model_copy(update={"nodes": tuple(nodes), "sink": "sink"}))
    senders = np.arange(2, len(nodes))
    problem = planning_problem(network, senders, np.ones_like(senders), "lifetime", plan.frame_s, Style())
    links = problem.links
    table = np.array([[links.tx_fixed, links.tx_per_flow], [links.rx_fixed, links.rx_per_flow]])
    return _Costs(lengths_m, table, problem.steady_ma[1] + problem.relaying_ma, problem.relaying_ma, problem.supply[1])


class _Model:
    """A plan's links with their flows, and each node's wear as a share of the worst."""

    def __init__(self, plan: RealPlan) -> None:
        scenario, index = plan.scenario, plan.scenario.index()
        points_m = scenario.positions_m()
        assert points_m is not None
        self.points_m, self.range_m, self._costs = points_m, range_m(scenario), _costs(plan)
        count, sent = len(points_m), [each for each in plan.transmissions if not each.standby]
        ends, link = np.unique([(index[each.tx], index[each.rx]) for each in sent], axis=0, return_inverse=True)
        self.tx, self.rx = tx, rx = ends.T
        self._slots = np.bincount(link.ravel()).astype(float)
        readings = np.bincount(link.ravel(), [each.packets for each in sent]) + 1e-12
        share = readings / np.bincount(tx, readings)[tx]
        self._lengths_m = np.linalg.norm(points_m[tx] - points_m[rx], axis=1)
        self._onward = splu(csc_array(eye_array(count) - csc_array((share, (rx, tx)), shape=(count, count))))
        own = scenario.sensing() * (scenario.column("payload_bytes") + OFFSET_BYTES) / scenario.column("period_s")
        self._flow = self._onward.solve(own + self._costs.report_flow)[tx] * share
        per_flow = np.concatenate([self._costs.ma(end, self._lengths_m, share, 0.0) for end in (0, 1)])
        self._ma_per_flow = csc_array((per_flow, (np.append(tx, rx), np.append(tx, tx))), shape=(count, count))
        self._wear = relative_wear(plan)
        self._wear_per_ma = self._wear / [sum(plan.nodes[name].drain_ma.values()) or 1 for name in scenario.ids]
        usual = scenario.defaults
        relay_mas = 3600 * usual.battery_mah * usual.usable_fraction * usual.charge_left
        self._relay_wear_per_ma = 0.0 if usual.mains else plan.lifetime / relay_mas
        self._children = np.bincount(rx, minlength=count)
        self._paths: dict[int, tuple[Floats, Floats]] = {}

    def change_in_strain(self, node: int, spot_m: Floats) -> float:
        """By the best use of a relay at this spot for this node. It is infinite if the relay could do nothing there."""
        distances_m = np.linalg.norm(self.points_m - spot_m, axis=1)
        in_range = distances_m <= self.range_m - SLACK_M
        onward = np.union1d(np.argsort(distances_m, kind="stable")[:_ONWARD_NODES], self.rx[self.tx == node])
        beyond = self.rx[np.isin(self.tx, onward)]  # nearer the sink
        onward = np.union1d(onward, beyond)
        onward = onward[in_range[onward]]
        changes = [np.inf]
        for links, part in self._takeovers(node, distances_m):
            # A way that leads back through a moved link's sender would be a loop.
            ways = np.array([way for way in onward.tolist() if not self._path(way)[0][self.tx[links]].any()], np.intp)
            if len(ways):
                changes.append(self._change(links, part, ways, distances_m))
        return min(changes)

    def _takeovers(self, node: int, distances_m: Floats) -> Iterator[tuple[Ints, float]]:
        """Sets of links that the relay could take over, each with the part of their flow that it takes."""
        reachable = distances_m[self.tx] <= self.range_m - SLACK_M
        if len(outbound := np.flatnonzero((self.tx == node) & reachable)):
            yield outbound, 1.0
        inbound = np.flatnonzero((self.rx == node) & reachable)
        inbound = inbound[np.argsort(distances_m[self.tx[inbound]], kind="stable")][:_MOST_CHILDREN]
        for count in range(1, len(inbound) + 1):
            yield inbound[:count], 1.0
        if len(inbound):
            yield inbound[[self._flow[inbound].argmax()]], 0.5

    def _change(self, links: Ints, part: float, ways: Ints, distances_m: Floats) -> float:
        costs, count, tx, rx = self._costs, len(self._wear), self.tx[links], self.rx[links]
        flow, slots, old_m = part * self._flow[links], self._slots[links], self._lengths_m[links]
        dropped = slots * (part == 1)
        change_ma = np.bincount(
            tx, costs.ma(0, distances_m[tx], flow, slots) - costs.ma(0, old_m, flow, dropped), count
        )
        change_ma -= np.bincount(rx, costs.ma(1, old_m, flow, dropped), count)
        change_ma -= sum(each * self._path(end)[1] for each, end in zip(flow, rx.tolist(), strict=True))
        children = self._children - np.bincount(rx, minlength=count) * (part == 1)
        change_ma -= costs.relaying_ma * ((children == 0) & (self._children > 0))
        total = flow.sum() + costs.report_flow
        by_way_ma = change_ma + total * np.array([self._path(way)[1] for way in ways.tolist()])
        receiving_ma = costs.ma(1, distances_m[ways], total, slots.max()) + costs.relaying_ma * (children[ways] == 0)
        by_way_ma[np.arange(len(ways)), ways] += receiving_ma
        relay_ma = costs.relay_ma + costs.ma(1, distances_m[tx], flow, slots).sum()
        relay_wear = self._relay_wear_per_ma * (relay_ma + costs.ma(0, distances_m[ways], total, slots.max()))
        touched = np.flatnonzero(by_way_ma.any(axis=0))
        before = self._wear[touched]
        after = (before + by_way_ma[:, touched] * self._wear_per_ma[touched]).clip(0)
        sums = (after**_STRAIN_EXPONENT - before**_STRAIN_EXPONENT).sum(axis=1) + relay_wear**_STRAIN_EXPONENT
        return float(sums.min())

    def _path(self, node: int) -> tuple[Floats, Floats]:
        """For one unit of flow from this node to the sink: what passes through each node, and each node's drain."""
        if node not in self._paths:
            through = self._onward.solve((np.arange(len(self._wear)) == node).astype(float))
            through[through < 1e-9] = 0
            self._paths[node] = through, self._ma_per_flow @ through
        return self._paths[node]
