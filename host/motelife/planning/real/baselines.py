"""The paper's baselines, with the same firmware costs, slotframe rule and MCS rule as `best`."""

from dataclasses import replace

import numpy as np

from motelife.model.options import Options
from motelife.planning.real.energy.link_tuning import Style, wear_per_ma
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.routes import MAX_PARENTS, Routes
from motelife.planning.real.routing.balancing import balanced
from motelife.planning.real.routing.flows import best_flows
from motelife.planning.real.routing.linear_model import (
    Problem,
    distances,
    least_per_sender,
    planning_problem,
    priced,
    shortest_path_tree,
)
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.fitting import UNSHARED, Fit, fit_for, longest_slotframe_s

EQUAL_SLOTS = tuple(replace(packing, equal_slots=True) for packing in UNSHARED)


def min_energy(network: Network, tx: Ints, rx: Ints, options: Options) -> Fit:
    return fit_for(min_energy_tree(network, tx, rx), options)


def min_energy_tree(network: Network, tx: Ints, rx: Ints) -> Routes:
    """The shortest-path tree on both ends' charge per reading."""
    problem = _charge_problem(network, tx, rx)
    tree = shortest_path_tree(network, problem.links, charge_per_flow(problem))
    return Routes(network, tx[tree], rx[tree], np.ones(len(tree)))


def uniform_tdma(network: Network, tx: Ints, rx: Ints, options: Options) -> Fit:
    """One slot of the same length for every link, whatever it carries, and the best flows over those slots.

    The links are each node's cheapest ones towards the sink: as many as a node can hold and the slotframe has room for.
    """
    problem, objective = _charge_problem(network, tx, rx), options.objective
    lengths = charge_per_flow(problem)
    distance = distances(network, problem.links, lengths)
    onward = np.flatnonzero(distance[rx] < distance[tx])
    links, path_lengths = problem.links.only(onward), (lengths + distance[rx])[onward]

    def with_parents(count: int) -> Fit:
        rows = onward[least_per_sender(links, path_lengths, count)]
        routes = best_flows(
            planning_problem(network, tx[rows], rx[rows], objective, problem.slotframe_s, Style()).smoothed()
        ).routes
        return balanced(fit_for(routes, options, EQUAL_SLOTS), options, EQUAL_SLOTS)

    for count in range(MAX_PARENTS, 1, -1):
        try:
            return with_parents(count)
        except ConstraintViolationError:
            continue
    return with_parents(1)


def charge_per_flow(problem: Problem) -> Floats:
    """What a link costs both ends for each unit of flow, with its fixed cost spread over the sender's own flow."""
    fixed, per_flow = priced(problem.links, wear_per_ma(problem.network, "energy"))
    return per_flow + fixed / problem.supply[problem.links.tx]


def _charge_problem(network: Network, tx: Ints, rx: Ints) -> Problem:
    return planning_problem(network, tx, rx, "energy", longest_slotframe_s(network), Style()).smoothed()
