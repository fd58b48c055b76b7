"""The paper's baselines, with the same firmware costs, frame rule and MCS rule as `best`."""

import numpy as np

from motelife.real.linear import Problem, priced, shortest_path_tree
from motelife.real.network import Floats
from motelife.real.routes import Routes


def charge_per_reading(problem: Problem) -> Floats:
    """What a link costs both ends for each unit of flow, with its fixed cost spread over the sender's own flow."""
    fixed, per_flow = priced(problem.links, problem.network.on_battery.astype(float))
    return per_flow + fixed / problem.supply[problem.links.tx]


def min_energy_routes(problem: Problem) -> Routes:
    tree = problem.links.only(shortest_path_tree(problem.network, problem.links, charge_per_reading(problem)))
    return Routes(problem.network, tree.tx, tree.rx, np.ones(len(tree)))
