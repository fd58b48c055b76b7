"""The most that each link and node can carry for a given lifetime, and whether all the traffic then gets through.

A link carries no more than its sender can afford to take in and send, and its receiver to take in and pass on. What a
node pays to pass traffic on depends on what its own links carry, so the capacities are tightened in rounds.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.routes import MAX_PARENTS
from motelife.planning.real.upper_bound.floors import Floor, Plane

# These are choices, which trade time against how tight the bound is. None can make it wrong.
_FINE_BITS, _COARSE_BITS = 7, 4  # a node's costs are tabled for 2^bits flows
_MOST_ROUNDS = 8
_MOST_LINKS_FOR_ROUNDS = 40_000  # a site with more gets the coarse table, and fewer rounds
_SETTLED = 0.02  # the rounds end when no node's intake has shrunk by more than this share of its flow
_PRICES = 1.25 ** np.arange(8)  # on a byte, as factors on a node's cheapest; each gives a floor for several links

_FLOW_UNITS = 1e8  # in all the traffic; the search for the largest flow takes whole numbers


def sink_takes_all(floor: Floor) -> bool:
    """A quick first test: whether the sink's best links, as many as it can have, could carry all the traffic."""
    links, network = floor.links, floor.links.network
    rows = np.flatnonzero(links.rx == network.sink)
    tx, sending = links.tx[rows], floor.sending(rows)
    own, low, high = floor.supply[tx], np.zeros(len(rows)), floor.most_link_flow(rows)
    high = np.minimum(high, floor.spare_ma[tx].clip(0) / sending.slope)
    for _ in range(12):
        flow = (low + high) / 2
        taking_ma = floor.relaying_ma[tx] + _drain_ma(floor, floor.taking.at(tx), np.maximum(flow - own, 0), False)
        affords = _drain_ma(floor, sending, flow) + (flow > own) * taking_ma <= floor.spare_ma[tx]
        low, high = np.where(affords, flow, low), np.where(affords, high, flow)
    return _sink_takes(floor, high)


def _sink_takes(floor: Floor, capacity: Floats) -> bool:
    return bool(np.sort(capacity)[::-1][: floor.most_sink_links()].sum() >= floor.supply.sum())


def _drain_ma(floor: Floor, plane: Plane, flow: Floats, is_one_link: bool = True) -> Floats:
    """Several links cost at least what one would if it could fill its exchanges."""
    steps = floor.steps(flow) if is_one_link else np.maximum(floor.packets(flow) - 1, 0)
    return plane.fixed + plane.slope * flow + plane.step * steps


def carries_all(floor: Floor, should_stop: Callable[[], bool]) -> bool:
    """False only if it is proven that the traffic cannot get through."""
    if should_stop():
        return True
    found = tightened(floor)
    return bool(
        found and _sink_takes(floor, found.capacity[found.rx == floor.links.network.sink]) and found.lets_through()
    )


def tightened(floor: Floor) -> "Capacities | None":
    """None if some node cannot even send its own traffic."""
    is_small = len(floor.links.tx) <= _MOST_LINKS_FOR_ROUNDS
    found = Capacities(floor, _FINE_BITS if is_small else _COARSE_BITS)
    for _ in range(_MOST_ROUNDS if is_small else 1):
        before = found.intake
        if not found.tighten():
            return None
        if (before - found.intake <= _SETTLED * (floor.supply + before))[floor.links.network.sends].all():
            break
    return found


class Capacities:
    """`capacity` is by link, and `intake`, the most that a node can relay, by node."""

    def __init__(self, floor: Floor, bits: int) -> None:
        self.floor, self.bits, links = floor, bits, floor.links
        self.tx, self.rx, self.count = links.tx, links.rx, links.network.count
        every = np.arange(len(self.tx))
        self.sending, self.receiving = floor.sending(every), floor.receiving(every)
        self.taking = floor.taking.at((slice(None), None))
        affordable = (floor.spare_ma[self.tx] - self.sending.fixed).clip(0) / self.sending.slope
        self.capacity = np.minimum(affordable, floor.most_link_flow(every))
        self.first = np.searchsorted(self.tx, np.arange(self.count))
        self.column = every - self.first[self.tx]
        self.cheapest_slope = self._by_sender(self.sending.slope, np.inf).min(axis=1).clip(max=1e9)
        most = floor.spare_ma.clip(0) / (self.cheapest_slope + self.taking.slope[:, 0])
        fastest = self._by_sender(floor.most_link_flow(every), 0).max(axis=1)
        self.intake = np.minimum(most, fastest - floor.supply).clip(0, floor.supply.sum())

    def tighten(self) -> bool:
        """One round. False if some node cannot even send its own traffic."""
        floor, tx, rx, sends = self.floor, self.tx, self.rx, self.floor.links.network.sends
        relayed = self.intake[:, None] * np.linspace(0, 1, 1 << self.bits)
        sent = floor.supply[:, None] + relayed
        left_ma = (floor.spare_ma - floor.relaying_ma)[:, None]

        taking_ma = _drain_ma(floor, self.taking, relayed, False)
        most = self._most(self.sending, tx, sent, left_ma - taking_ma)
        self.capacity = np.minimum(self.capacity, most)

        sending_ma = self._least_sending_ma(sent)
        if (sending_ma[:, 0] > floor.spare_ma)[sends].any():
            return False
        most = self._most(self.receiving, rx, relayed, left_ma - sending_ma)
        self.capacity = np.where(sends[rx], np.minimum(self.capacity, most), self.capacity)

        # A link's fixed cost is spread over no more than it can carry.
        per_flow = np.full(self.count, np.inf)
        np.minimum.at(per_flow, rx, self.receiving.slope + self.receiving.fixed / np.maximum(self.capacity, 1e-12))
        taking_ma = np.maximum(taking_ma, per_flow.clip(max=1e12)[:, None] * relayed)
        affordable = (taking_ma + sending_ma <= left_ma).sum(axis=1)
        self.intake = relayed[np.arange(self.count), affordable.clip(max=relayed.shape[1] - 1)]
        return True

    def _most(self, plane: Plane, node: Ints, flow: Floats, left_ma: Floats) -> Floats:
        """By link: the first of its node's tabled flows that costs more than is left, or else the last."""
        steps, at = self.floor.steps(flow).ravel(), node << self.bits
        for bit in reversed(range(self.bits)):
            tried = at + ((1 << bit) - 1)
            drain_ma = plane.fixed + plane.slope * flow.take(tried) + plane.step * steps.take(tried)
            at = at + ((drain_ma <= left_ma.take(tried)).astype(np.intp) << bit)
        most: Floats = flow.take(at)
        return most

    def _least_sending_ma(self, sent: Floats) -> Floats:
        """By [node, tabled flow]: the least that it costs to send so much, over one link or several."""
        floor, sending, points = self.floor, self.sending, sent.shape[1]
        spacing = np.maximum(self.intake, 1e-12)[self.tx] / (points - 1)
        reach = np.floor((self.capacity - floor.supply[self.tx]) / spacing + 1e-6).clip(-1, points - 1).astype(np.intp)
        at, tables = self.tx * (points + 1) + reach + 1, []
        for values in sending:
            table = np.full((self.count, points + 1), 1e9)
            np.minimum.at(table.ravel(), at, values)
            tables.append(np.minimum.accumulate(table[:, ::-1], axis=1)[:, -2::-1])
        least_ma = _drain_ma(floor, Plane(*tables), sent)

        # Several links can cost less only where the node's cheapest is too narrow, or where they save an exchange.
        least = Plane(*(self._by_sender(each, 1e9).min(axis=1, keepdims=True) for each in sending))
        several_ma = _drain_ma(floor, least, sent, False) + least.fixed - least.step * floor.steps(sent).clip(max=1)
        nodes = np.flatnonzero((several_ma < least_ma).any(axis=1) & floor.links.network.sends)
        several_ma[nodes] = np.maximum(several_ma[nodes], self._several_links_ma(nodes, sent[nodes], least.step[nodes]))
        return np.maximum.accumulate(np.minimum(least_ma, several_ma), axis=1)

    def _several_links_ma(self, nodes: Ints, sent: Floats, step_ma: Floats) -> Floats:
        """Pay a node any price for each byte. Its cost is at least that pay, less the profit on its best links."""
        fixed, slope, capacity = (
            self._by_sender(each, padding)[nodes]
            for each, padding in ((self.sending.fixed, 1e9), (self.sending.slope, 1e9), (self.capacity, 0))
        )
        counts = np.arange(2, MAX_PARENTS + 1)[:, None, None]
        by_count = np.zeros((len(counts), *sent.shape))
        for factor in (*_PRICES, 1e3):
            price = factor * self.cheapest_slope[nodes, None]
            losses = fixed + np.minimum(slope - price, 0) * capacity
            best = np.sort(np.partition(losses, MAX_PARENTS - 1, axis=1)[:, :MAX_PARENTS], axis=1)
            by_count = np.maximum(by_count, best.cumsum(axis=1).T[1:, :, None] + price * sent)
        least_ma: Floats = (by_count + step_ma * np.maximum(self.floor.packets(sent) - counts, 0)).min(axis=0)
        return least_ma

    def _by_sender(self, values: Floats, padding: float) -> Floats:
        table = np.full((self.count, max(MAX_PARENTS, self.column.max() + 1)), float(padding))
        table[self.tx, self.column] = values
        return table

    def lets_through(self) -> bool:
        """Each node is an inlet and an outlet, joined by an arc as wide as its intake."""
        count, supply, sink = self.count, self.floor.supply, self.floor.links.network.sink
        nodes, unit, is_open = np.arange(count), supply.sum() / _FLOW_UNITS, self.capacity > 0
        sources = np.concatenate([count + self.tx[is_open], nodes, np.full(count, 2 * count)])
        targets = np.concatenate([self.rx[is_open], count + nodes, count + nodes])
        offered = np.floor(supply / unit)
        widths = np.ceil(np.concatenate([self.capacity[is_open], self.intake]) / unit).clip(0, _FLOW_UNITS)
        graph = csr_array((np.append(widths, offered).astype(np.int32), (sources, targets)), shape=(2 * count + 1,) * 2)
        return bool(maximum_flow(graph, 2 * count, sink).flow_value >= offered.sum())
