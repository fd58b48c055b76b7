"""Simulated annealing over trees, in which every node pays for exactly one outbound link.

A move gives a node, with all that it relays, another parent. Most moves leave the largest wear unchanged, so it cannot
rank them. The search therefore lowers the sum of wear^p over all nodes, and raises p from sweep to sweep.
"""

from collections.abc import Callable
from math import exp, inf, log
from random import Random

import numpy as np

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.routing.linear_model import Problem

# Every number here is a choice. Costs are in units of the worst node's wear.
_POWERS = (5.0, 40.0)  # p at the first sweep and the last: a low one spreads load widely, a high one aims at the worst
_TEMPERATURES = (0.02, 0.0005)  # the mean worsening accepted, first to leave local minima and last to settle in one
_COOLING_SHARE = 0.9  # of the sweeps; the rest accept only improvements
_TOTAL_WEAR_WEIGHT = 0.02  # of any node's wear; it keeps needless detours out, and more would give up lifetime
_OVERFILL_COST = 30.0  # for each unit of fill above 1; finite, so that the search can pass through overloaded trees
_EXCESS_PENALTY = 10  # in ranking trees, 1% over a limit counts as 10% more wear, since such a tree may not fit

# Once a tree has exceeded the time budget, airtime has a price, which each sweep adjusts.
_TIME_PRICES = (0.002, 1.0)  # for a mean link's time: the least, from which it can grow, and the most
_TIME_TARGET = 0.995  # share of the budget to aim for, so that trees end up inside it and not around it
_TIME_PRICE_GAIN = 8  # change of the price's logarithm for each unit of error; more reacts sooner, but overshoots
_TIME_PRICE_STEPS = (-0.3, 0.7)  # the limits of that change: it rises faster than it falls, as too much time is worse


class Tree:
    """Each node's uplink and load. They are lists and not arrays, since a move touches only a few nodes."""

    def __init__(self, problem: Problem, rows: Ints) -> None:
        self.problem, self.sink = problem, problem.network.sink
        links, count = problem.links, problem.network.count
        self.parent_of: list[int] = links.rx.tolist()
        self.choices: list[list[int]] = [[] for _ in range(count)]
        for link, node in enumerate(links.tx.tolist()):
            self.choices[node].append(link)
        uplink = np.full(count, -1)
        uplink[links.tx[rows]] = rows
        self.uplink: list[int] = uplink.tolist()
        self.load: list[float] = [0.0] * count
        for node, supply in enumerate(problem.supply.tolist()):
            while node != self.sink:
                self.load[node] += supply
                node = self.parent_of[self.uplink[node]]

    @property
    def rows(self) -> Ints:
        return np.delete(self.uplink, self.sink)

    def state(self) -> tuple[Floats, Floats, float]:
        """Each node's wear and fill, and the share of the slotframe that the links take."""
        problem, links = self.problem, self.problem.links.only(self.rows)
        count, flow = problem.network.count, np.array(self.load)[links.tx]
        drain_ma = (
            problem.steady_ma
            + problem.relaying_ma * (np.bincount(links.rx, minlength=count) > 0)
            + np.bincount(links.tx, links.tx_fixed + flow * links.tx_per_flow, count)
            + np.bincount(links.rx, links.rx_fixed + flow * links.rx_per_flow, count)
        )
        fill = np.bincount(links.tx, flow * links.tx_fill_per_flow, count).astype(float)
        fill += np.bincount(links.rx, links.rx_fill_fixed, count)
        return drain_ma * problem.wear_per_ma, fill, float((links.time_fixed + flow * links.time_per_flow).sum())

    def sweep(self, power: float, temperature: float, time_price: float, random: Random) -> None:
        """Offer every node a move. Wear is scaled so that the worst is 1, and a node's cost is wear^power / power."""
        problem, links, sink = self.problem, self.problem.links, self.sink
        absolute_wear, fills, _ = self.state()
        scale = problem.wear_per_ma / absolute_wear.max()
        wear, fill = (absolute_wear / absolute_wear.max()).tolist(), fills.tolist()
        at_tx, at_rx = scale[links.tx], scale[links.rx]
        fixed, per_flow = (
            (at_tx * links.tx_fixed, at_rx * links.rx_fixed),
            (at_tx * links.tx_per_flow, at_rx * links.rx_per_flow),
        )
        tx_fixed, rx_fixed, tx_per_flow, rx_per_flow = (each.tolist() for each in (*fixed, *per_flow))
        link_cost_fixed = (_TOTAL_WEAR_WEIGHT * (fixed[0] + fixed[1]) + time_price * links.time_fixed).tolist()
        link_cost_per_flow = (
            _TOTAL_WEAR_WEIGHT * (per_flow[0] + per_flow[1]) + time_price * links.time_per_flow
        ).tolist()
        fill_per_flow, fill_fixed = links.tx_fill_per_flow.tolist(), links.rx_fill_fixed.tolist()
        parent_of, uplink, load = self.parent_of, self.uplink, self.load
        relaying = (scale * problem.relaying_ma).tolist()
        children = np.bincount(links.rx[self.rows], minlength=len(load)).tolist()

        def attach(node: int, link: int, sign: int) -> None:
            """Add the node's load to the path that starts with this link, or with a `sign` of -1 take it off."""
            flow = sign * load[node]
            wear[node] += sign * tx_fixed[link] + flow * tx_per_flow[link]
            fill[node] += flow * fill_per_flow[link]
            node = parent_of[link]
            children[node] += sign
            wear[node] += sign * (rx_fixed[link] + relaying[node] * (children[node] == (sign > 0)))
            fill[node] += sign * fill_fixed[link]
            while node != sink:
                wear[node] += flow * (rx_per_flow[link] + tx_per_flow[uplink[node]])
                link = uplink[node]
                fill[node] += flow * fill_per_flow[link]
                load[node] += flow
                node = parent_of[link]

        def cost_of(mover: int, link: int, enough: float) -> float:
            """The cost of attaching the detached mover by this link; infinite for a cycle, or once over `enough`."""
            flow = load[mover]
            cost = (wear[mover] + tx_fixed[link] + flow * tx_per_flow[link]) ** power / power
            cost += link_cost_fixed[link] + flow * link_cost_per_flow[link]
            if (over := fill[mover] + flow * fill_per_flow[link] - 1) > 0:
                cost += _OVERFILL_COST * over
            node, more_wear, more_fill = parent_of[link], rx_fixed[link], fill_fixed[link]
            if not children[node]:
                more_wear += relaying[node]
                cost += _TOTAL_WEAR_WEIGHT * relaying[node]
            while node != sink:
                if node == mover or cost > enough:
                    return inf
                onward, before = uplink[node], wear[node]
                after = before + more_wear + flow * (rx_per_flow[link] + tx_per_flow[onward])
                cost += (after**power - before**power) / power + flow * link_cost_per_flow[onward]
                more_fill += flow * fill_per_flow[onward]
                if (over := fill[node] + more_fill - 1) > 0:
                    cost += _OVERFILL_COST * min(over, more_fill)
                link, node, more_wear, more_fill = onward, parent_of[onward], 0.0, 0.0
            if (over := fill[sink] + more_fill - 1) > 1e-9:
                cost += _OVERFILL_COST * bool(more_fill)
            return float(cost)

        movers = [node for node, choices in enumerate(self.choices) if len(choices) > 1]
        random.shuffle(movers)
        for mover in movers:
            best = uplink[mover]
            attach(mover, best, -1)
            # With one threshold for all the alternatives, most are ruled out after a hop or two.
            least = cost_of(mover, best, inf) - temperature * log(1 - random.random())
            current = best
            for link in self.choices[mover]:
                if link != current and (cost := cost_of(mover, link, least)) < least:
                    best, least = link, cost + temperature * log(1 - random.random())
            uplink[mover] = best
            attach(mover, best, 1)


def anneal(
    problem: Problem, start: Ints, sweeps: int, time_budget: float, random: Random, should_stop: Callable[[], bool]
) -> Ints:
    """The rows of the best tree that was met. `time_budget` is the share of the slotframe that its links may take."""
    tree = Tree(problem, start)
    for_lifetime = problem.objective == "lifetime"
    best, least, time_price = start, inf, 0.0
    for sweep in range(sweeps + 1):
        wear, fill, time = tree.state()
        excess = max(0.0, fill.max() - 1 - 1e-9) + max(0.0, time / time_budget - 1)
        if (value := (wear.max() if for_lifetime else wear.sum()) * (1 + _EXCESS_PENALTY * excess)) <= least:
            best, least = tree.rows, value
        if sweep == sweeps or should_stop():
            break
        if time > time_budget or time_price:
            time_price *= exp(np.clip(_TIME_PRICE_GAIN * (time / time_budget - _TIME_TARGET), *_TIME_PRICE_STEPS))
            time_price = float(np.clip(time_price, *_TIME_PRICES))
        progress = min(1.0, sweep / (_COOLING_SHARE * sweeps))
        power = _POWERS[0] * (_POWERS[1] / _POWERS[0]) ** progress if for_lifetime else 1.0
        temperature = _TEMPERATURES[0] * (_TEMPERATURES[1] / _TEMPERATURES[0]) ** progress
        tree.sweep(power, temperature * (progress < 1), time_price * len(start) / time, random)
    return best
