"""Simulated annealing over trees, in which every node pays for exactly one outbound link.

A move gives a node, with all that it relays, another parent. Most moves leave the largest wear unchanged, so it cannot
rank them. The search therefore lowers the sum of wear^p over all nodes, and raises p from sweep to sweep. Each sweep
first estimates many moves at once, in arrays, and then judges the few best of each node exactly, one after another.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import exp, inf

import numpy as np
from numpy.random import Generator

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.routing.linear_model import Links, Loading, Problem

# Every number here is a choice. Costs are in units of the worst node's wear.
_POWERS = (1.5, 80.0)  # p at the first sweep and the last: a low one spreads load widely, a high one aims at the worst
# The mean worsening accepted × nodes, as one node matters less among many: first to leave local minima, last to settle.
_TEMPERATURES = (0.2, 0.01)
_COOLING_SHARE = 0.9  # of the sweeps; the rest accept only improvements
_TOTAL_WEAR_WEIGHT = 0.03  # of any node's wear; it keeps needless detours out, and more would give up lifetime
_OVERFILL_COST = 30.0  # for each unit of fill above 1; finite, so that the search can pass through overloaded trees
_EXCESS_PENALTY = 10  # in ranking trees, 1% over a limit counts as 10% more wear, since such a tree may not fit
_LEAST_SWEEPS = 5  # even for a tree whose worst node cannot be helped, so that the others do not waste charge
_ESTIMATED_LINKS = 32  # of each node in a sweep, drawn at random; more finds its best sooner, but takes longer
_ESTIMATED_WEAR = (1e-3, 50.0)  # the range in which wear^p neither vanishes nor overflows

# Once a tree has exceeded the time budget, airtime has a price, which each sweep adjusts.
_TIME_PRICES = (0.002, 1.0)  # for a mean link's time: the least, from which it can grow, and the most
_TIME_TARGET = 0.995  # share of the budget to aim for, so that trees end up inside it and not around it
_TIME_PRICE_GAIN = 8  # change of the price's logarithm for each unit of error; more reacts sooner, but overshoots
_TIME_PRICE_STEPS = (-0.3, 0.7)  # the limits of that change: it rises faster than it falls, as too much time is worse


@dataclass(frozen=True)
class _Prices:
    """What one sweep minimises. A node costs wear^power / power, once wear is scaled so that the worst is 1."""

    power: float
    temperature: float
    time: float
    wear_per_ma: Floats

    def of_links(self, links: Links) -> tuple[Floats, Floats]:
        """What each link costs apart from that: fixed, and per flow."""
        at_tx, at_rx = (_TOTAL_WEAR_WEIGHT * self.wear_per_ma[ends] for ends in (links.tx, links.rx))
        return (
            at_tx * links.tx_fixed + at_rx * links.rx_fixed + self.time * links.time_fixed + links.change_cost,
            at_tx * links.tx_per_flow + at_rx * links.rx_per_flow + self.time * links.time_per_flow,
        )


class Tree:
    """One uplink for each node, and the loads that follow. Arrays are by node, and the sink's uplink means nothing."""

    def __init__(self, problem: Problem, rows: Ints) -> None:
        rows, network = np.sort(rows), problem.network  # which puts them in the order of their senders
        self.problem, self.rows = problem, rows
        self.uplink = np.insert(rows, network.sink, rows[0])
        self.parent = np.where(network.sends, problem.links.rx[self.uplink], network.sink)
        self.load, self.urgency = self._carried(problem.supply), self._carried(problem.urgency)
        self.steps = problem.steps.of(self.load, self.urgency)
        self.loading: Loading = problem.loading(
            problem.links.only(rows), self.load[network.sends], self.steps[network.sends]
        )

    def is_unbeatable(self) -> bool:
        """Whether the worst node is a leaf that no other link would relieve without wearing its receiver as much."""
        problem, node = self.problem, int(self.loading.wear.argmax())
        if problem.objective != "lifetime" or node in self.parent or self.loading.fill.max() > 1 + 1e-9:
            return False
        links = problem.links.only(np.arange(*np.searchsorted(problem.links.tx, [node, node + 1])))
        is_cheaper = links.tx_per_flow < problem.links.tx_per_flow[self.uplink[node]]
        is_cheaper |= links.tx_fixed < problem.links.tx_fixed[self.uplink[node]]
        relay_ma = problem.least_leaf_ma[links.rx] + problem.relaying_ma + links.rx_fixed
        can_relay = relay_ma * problem.wear_per_ma[links.rx] < self.loading.wear[node]
        return not (is_cheaper & can_relay).any() and not self.steps[node]

    def _carried(self, own: Floats) -> Floats:
        sends, total, arriving = self.problem.network.sends, own.copy(), own
        for _ in own:
            if not (arriving := np.bincount(self.parent, arriving, len(own)).astype(float) * sends).any():
                return total
            total += arriving
        raise ValueError("The links form a cycle.")


def _offers(tree: Tree, prices: _Prices, random: Generator) -> Ints:
    """By [offer, node]: the link that seems best within the node's branch, and outside it. Its uplink if none gains.

    A branch is all that sends through one child of the sink, its head. The estimate follows the cost's curve at the
    node, at its old and new parents, and at the heads. At the other relays it is linear.
    """
    problem, network, power = tree.problem, tree.problem.network, prices.power
    nodes, scale, flow, steps = np.arange(network.count), prices.wear_per_ma, tree.load[:, None], tree.steps[:, None]
    first = np.searchsorted(problem.links.tx, np.arange(network.count + 1))
    degree = np.maximum(np.diff(first), 1)[:, None]
    width = min(int(degree.max()), _ESTIMATED_LINKS)
    # One from each stretch of a node's links, so that a node with few has them all. The first column is the uplink.
    drawn = ((np.arange(width) + random.random((network.count, 1))) * degree / width).astype(np.intp)
    rows = np.column_stack([tree.uplink, np.minimum(first[:-1, None] + drawn, len(problem.links) - 1)])
    links, up = problem.links.only(rows), problem.links.only(tree.uplink)
    parent, sign = links.rx, np.where(np.arange(width + 1), 1.0, -1.0)
    wear, fill = tree.loading.wear / tree.loading.wear.max(), tree.loading.fill

    def cost(wear: Floats) -> Floats:
        powered: Floats = np.exp(power * np.log(wear.clip(*_ESTIMATED_WEAR)))
        return powered / power

    def rise(at: Ints, more: Floats) -> Floats:
        return sign * (cost(wear[at] + sign * more) - cost(wear)[at])

    steps_per_flow = (tree.load > problem.steps.first_flow / 2) / problem.steps.packet_flow
    passing = scale * (up.tx_per_flow + up.rx_per_flow + steps_per_flow * (up.tx_per_step + up.rx_per_step))
    is_head, up_per_flow = tree.parent == network.sink, prices.of_links(up)[1] * network.sends
    head, inner = np.where(is_head, nodes, tree.parent), passing * ~is_head
    onward = (up_per_flow + (wear ** (power - 1) * inner)[head]) * ~is_head
    while (head != head[head]).any():
        onward, head = onward + onward[head], head[head]

    own_ma = links.tx_fixed + flow * links.tx_per_flow + steps * links.tx_per_step
    children = np.bincount(tree.parent, minlength=network.count)[parent]
    parent_ma = links.rx_fixed + problem.relaying_ma * (children == (sign < 0))
    fixed, per_flow = prices.of_links(links)
    estimate = cost(wear[:, None] + scale[:, None] * (own_ma - own_ma[:, :1])) + fixed
    estimate += flow * (per_flow + onward[parent]) + rise(parent, scale[parent] * parent_ma + flow * inner[parent])
    branch = head[parent]
    at_head = rise(branch, flow * passing[branch]) + flow * up_per_flow[branch]
    is_within = branch == head[:, None]
    estimate += np.where(is_within, at_head[:, :1], at_head)

    filling = up.tx_fill_per_flow * network.sends
    overfills = fill[parent] + links.rx_fill_fixed + flow * filling[parent] * ~is_within > 1 + 1e-9
    overfills |= ~is_within & (fill[branch] + flow * filling[branch] > 1 + 1e-9)
    is_overfull = np.maximum.reduce([fill, fill[tree.parent], fill[head]]) > 1 + 1e-9
    loss = estimate - estimate[:, :1] + _OVERFILL_COST * (overfills.astype(float) - 2 * is_overfull[:, None])
    loss -= prices.temperature * random.exponential(size=(network.count, 1)) * (1 + random.random(rows.shape))
    loss[(rows == rows[:, :1]) | (tree.parent[parent] == nodes[:, None]) | (is_head[:, None] & is_within)] = inf
    loss[:, 0] = 0
    is_offered = (is_within | (sign < 0), ~is_within | (sign < 0))
    offers: Ints = rows[nodes, [np.where(side, loss, inf).argmin(axis=1) for side in is_offered]]
    return offers


def _swept(tree: Tree, prices: _Prices, random: Generator) -> Tree:
    """The tree after every node was offered a move."""
    rows = np.vstack([tree.uplink, _offers(tree, prices, random)])
    movers = random.permutation(np.flatnonzero(tree.problem.network.sends & (rows != tree.uplink).any(axis=0)))
    uplink = _judged(tree, tree.problem.links.only(rows.ravel()), movers.tolist(), prices, random)
    return Tree(tree.problem, np.delete(rows.take(uplink), tree.problem.network.sink))


def _judged(tree: Tree, links: Links, movers: list[int], prices: _Prices, random: Generator) -> list[int]:
    """Each node's uplink after its turn, as a row of `links`. Node i has the rows i, count + i, and so on.

    It works on lists and not arrays, since a move touches only a few nodes.
    """
    problem, power, scale = tree.problem, prices.power, prices.wear_per_ma
    count, sink = problem.network.count, problem.network.sink
    steps_of, one_exchange = problem.steps.of_one, problem.steps.first_flow
    wear, fill = (tree.loading.wear / tree.loading.wear.max()).tolist(), tree.loading.fill.tolist()
    load, urgency, steps = tree.load.tolist(), tree.urgency.tolist(), tree.steps.tolist()
    tx_fixed, tx_per_flow, tx_per_step = (
        scale[links.tx] * np.array([links.tx_fixed, links.tx_per_flow, links.tx_per_step])
    ).tolist()
    rx_fixed, rx_per_flow, rx_per_step = (
        scale[links.rx] * np.array([links.rx_fixed, links.rx_per_flow, links.rx_per_step])
    ).tolist()
    link_cost_fixed, link_cost_per_flow = (each.tolist() for each in prices.of_links(links))
    fill_per_flow, fill_fixed = links.tx_fill_per_flow.tolist(), links.rx_fill_fixed.tolist()
    parent_of, uplink, relaying = links.rx.tolist(), list(range(count)), (scale * problem.relaying_ma).tolist()
    children = np.bincount(tree.parent, minlength=count).tolist()

    def attach(node: int, link: int, sign: int) -> None:
        """Add the node's load to the path that starts with this link, or with a `sign` of -1 take it off."""
        flow, urgent, more_steps = sign * load[node], sign * urgency[node], sign * steps[node]
        wear[node] += sign * tx_fixed[link] + flow * tx_per_flow[link] + more_steps * tx_per_step[link]
        fill[node] += flow * fill_per_flow[link]
        node = parent_of[link]
        children[node] += sign
        wear[node] += sign * (rx_fixed[link] + relaying[node] * (children[node] == (sign > 0)))
        fill[node] += sign * fill_fixed[link]
        while node != sink:
            more_wear, link = flow * rx_per_flow[link] + more_steps * rx_per_step[link], uplink[node]
            load[node] += flow
            urgency[node] += urgent
            is_stepped = load[node] > one_exchange or urgency[node]
            more_steps = (steps_of(load[node], urgency[node]) if is_stepped else 0.0) - steps[node]
            steps[node] += more_steps
            wear[node] += more_wear + flow * tx_per_flow[link] + more_steps * tx_per_step[link]
            fill[node] += flow * fill_per_flow[link]
            node = parent_of[link]

    def cost_of(mover: int, link: int, enough: float) -> float:
        """The cost of attaching the detached mover by this link; infinite for a cycle, or once over `enough`."""
        flow, urgent, more_steps = load[mover], urgency[mover], steps[mover]
        cost = (wear[mover] + tx_fixed[link] + flow * tx_per_flow[link] + more_steps * tx_per_step[link]) ** power
        cost = cost / power + link_cost_fixed[link] + flow * link_cost_per_flow[link]
        if (over := fill[mover] + flow * fill_per_flow[link] - 1) > 0:
            cost += _OVERFILL_COST * over
        node, more_wear, more_fill = parent_of[link], rx_fixed[link], fill_fixed[link]
        if not children[node]:
            more_wear += relaying[node]
            cost += _TOTAL_WEAR_WEIGHT * relaying[node]
        while node != sink:
            if node == mover or cost > enough:
                return inf
            more_wear += flow * rx_per_flow[link] + more_steps * rx_per_step[link]
            link, before, more_steps = uplink[node], wear[node], 0.0
            if load[node] + flow > one_exchange or urgent:
                more_steps = steps_of(load[node] + flow, urgency[node] + urgent) - steps[node]
                cost += _TOTAL_WEAR_WEIGHT * more_steps * (tx_per_step[link] + rx_per_step[link])
            after = before + more_wear + flow * tx_per_flow[link] + more_steps * tx_per_step[link]
            cost += (after**power - before**power) / power + flow * link_cost_per_flow[link]
            more_fill += flow * fill_per_flow[link]
            if (over := fill[node] + more_fill - 1) > 0:
                cost += _OVERFILL_COST * min(over, more_fill)
            node, more_wear, more_fill = parent_of[link], 0.0, 0.0
        if more_fill and fill[sink] + more_fill > 1 + 1e-9:
            cost += _OVERFILL_COST
        return float(cost)

    allowances = (prices.temperature * random.exponential(size=len(links))).tolist()
    for mover in movers:
        attach(mover, best := mover, -1)
        # With one threshold for all the offers, most are ruled out after a hop or two.
        least = cost_of(mover, best, inf) + allowances[best]
        for link in range(count + mover, len(links), count):
            if parent_of[link] != parent_of[mover] and (cost := cost_of(mover, link, least)) < least:
                best, least = link, cost - allowances[link]
        uplink[mover] = best
        attach(mover, best, 1)
    return uplink


def anneal(
    tree: Tree, sweeps: int, time_budget: float, random: Generator, should_stop: Callable[[], bool], start: float = 0.0
) -> Tree:
    """The best tree that was met. `time_budget` is the share of the slotframe that its links may take.

    With a `start` above 0, that share of the cooling is skipped, which suits a tree that is already good.
    """
    problem = tree.problem
    for_lifetime = problem.objective == "lifetime"
    best, least, time_price = tree, inf, 0.0
    for sweep in range(sweeps + 1):
        wear, fill, time = tree.loading
        excess = max(0.0, fill.max() - 1 - 1e-9) + max(0.0, time / time_budget - 1)
        excess = _EXCESS_PENALTY * excess + problem.links.change_cost[tree.rows].sum()
        if (value := (wear.max() if for_lifetime else wear.sum()) * (1 + excess)) <= least:
            best, least = tree, value
        is_settled = best is tree and sweep >= _LEAST_SWEEPS and not excess and tree.is_unbeatable()
        if sweep == sweeps or is_settled or should_stop():
            break
        if time > time_budget or time_price:
            time_price *= exp(np.clip(_TIME_PRICE_GAIN * (time / time_budget - _TIME_TARGET), *_TIME_PRICE_STEPS))
            time_price = float(np.clip(time_price, *_TIME_PRICES))
        progress = min(1.0, start + (1 - start) * sweep / (_COOLING_SHARE * sweeps))
        power = _POWERS[0] * (_POWERS[1] / _POWERS[0]) ** progress if for_lifetime else 1.0
        temperature = _TEMPERATURES[0] * (_TEMPERATURES[1] / _TEMPERATURES[0]) ** progress * (progress < 1) / len(wear)
        scale = problem.wear_per_ma / wear.max()
        tree = _swept(tree, _Prices(power, temperature, time_price * len(tree.rows) / time, scale), random)
    return best
