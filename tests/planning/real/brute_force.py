"""The longest lifetime of a tiny network by enumeration, without the linear model."""

from contextlib import suppress
from itertools import combinations, product

import numpy as np

from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.network.routes import nodes_on_cycles, routes_from_flows
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.fitting import fit


def longest_lifetime(scenario, parts=1):
    """Over every choice, for each node, of one parent or of two that divide its traffic in `parts`."""
    network = network_of(scenario)
    tx, rx = usable_pairs(network)
    choices = []
    for node in np.unique(tx):
        links = np.flatnonzero(tx == node)
        splits = [[(a, k), (b, parts - k)] for a, b in combinations(links, 2) for k in range(1, parts)]
        choices.append([[(link, 1)] for link in links] + splits)
    longest = 0.0
    for choice in product(*choices):
        rows, flows = np.array([pair for pairs in choice for pair in pairs]).T
        if not len(nodes_on_cycles(network.count, tx[rows], rx[rows])):
            with suppress(ConstraintViolationError):
                longest = max(longest, 1 / fit(routes_from_flows(network, tx[rows], rx[rows], flows), "lifetime").score)
    return longest
