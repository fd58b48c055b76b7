"""The best flows over given links. Their fixed costs are then constants, so this is a linear program."""

from typing import NamedTuple

import numpy as np

from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing import highs
from motelife.planning.real.routing.linear_model import Problem

# The objective's weights are choices, against a weight of 1 for the worst node's wear.
_MEAN_WEAR_WEIGHT = 0.01  # keeps needless detours out; more would give up lifetime to save total charge
_OVERFILL_COST = 20.0  # for each unit of fill above 1; finite, so that overloaded routes get the least overload


class BestFlows(NamedTuple):
    routes: Routes
    weights: Floats  # by node: the percent of life that 1% less wear there would give, on these links


def best_flows(problem: Problem, most_flow: Floats | None = None) -> BestFlows:
    """Over all the problem's links, which must have no cycle. It sees no steps, but keeps to `most_flow`."""
    network, links = problem.network, problem.links
    count, unit, nodes, flows = network.count, problem.supply.mean(), np.arange(network.count), np.arange(len(links))
    idle = problem.loading(links, np.zeros(len(links)), np.zeros(len(links)))
    scale = unit * problem.wear_per_ma / idle.wear.max()
    at_tx, at_rx = scale[links.tx] * links.tx_per_flow, scale[links.rx] * links.rx_per_flow
    # Rows: each node's wear, its fill and its balance. Columns: the flows, each node's overfill, and the worst wear.
    entries: highs.Entries = [
        (links.tx, flows, at_tx),
        (links.rx, flows, at_rx),
        (nodes, len(links) + count, -1.0),
        (count + links.tx, flows, unit * links.tx_fill_per_flow),
        (count + nodes, len(links) + nodes, -1.0),
        (2 * count + links.tx, flows, 1.0),
        (2 * count + links.rx, flows, -network.sends[links.rx].astype(float)),
    ]
    for_lifetime, supply = problem.objective == "lifetime", problem.supply / unit
    mean_wear = (_MEAN_WEAR_WEIGHT if for_lifetime else 1.0) * (at_tx + at_rx) / count
    solver = highs.program(
        np.concatenate([mean_wear, np.full(count, _OVERFILL_COST), [for_lifetime]]),
        entries,
        np.concatenate([np.full(2 * count, -np.inf), supply]),
        np.concatenate([-idle.wear / idle.wear.max(), 1 - idle.fill, supply]),
    )
    if most_flow is not None:
        solver.changeColsBounds(len(links), flows, np.zeros(len(links)), most_flow / unit)
    values, duals = highs.solve(solver)
    return BestFlows(routes_from_flows(network, links.tx, links.rx, values[: len(links)]), -duals[:count])
