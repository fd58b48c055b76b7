"""Removes loops and idle links from a solution of P2, whose objective ignores waste at nodes with energy to spare."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from motelife.planning.ideal.model.allocation import Allocation, account_loads, mode_shares
from motelife.planning.ideal.model.network import Floats, Network
from motelife.planning.ideal.model.schedule import ModeTable, Schedule, least_powers

_IDLE = 1e-4  # a rate below this share of all that its node sends counts as idle


def without_loops(network: Network, allocation: Allocation) -> Allocation:
    """Cancels each flow that travels in a circle. Rates only fall, so no power rises."""
    table = allocation.table
    before = _link_flows(network, allocation, allocation.rates)
    after = before.copy()
    while True:
        try:
            _senders_first(network, after)
            break
        except CycleError as error:
            loop = [network.link_at[pair] for pair in pairwise(error.args[1])]
            after[loop] -= after[loop].min()
    rates = allocation.rates * (after / np.maximum(before, 1e-300))[table.link]
    return _with_rates(network, allocation, allocation.schedule, rates) or allocation


def without_idle_links(network: Network, allocation: Allocation) -> Allocation:
    """Drops idle transmissions and moves their data to their nodes' others, unless that raises the load."""
    allocation = without_loops(network, allocation)
    table, shares = allocation.table, mode_shares(allocation.schedule)[:, None]
    sent = np.bincount(table.tx.ravel(), (shares * allocation.rates).ravel(), len(network.ids))
    rates = allocation.rates * (allocation.rates > _IDLE * sent[table.tx])
    flows = _link_flows(network, allocation, rates)
    links_of = defaultdict(list)
    for link in np.flatnonzero(flows).tolist():
        links_of[int(network.tx[link])].append(link)
    due, factor = network.source_rate.copy(), np.zeros(len(network.ids))
    for node in _senders_first(network, flows):
        if links := links_of[node]:
            factor[node] = due[node] / flows[links].sum()
            due[network.rx[links]] += factor[node] * flows[links]
    if not np.isclose(due[network.sink], network.source_rate.sum(), rtol=1e-9, atol=0):
        return allocation
    slots = [{link: r for link, r in slot.items() if r > 0} for slot in allocation.by_slot(rates * factor[table.tx])]
    schedule = Schedule.of(slots)
    # Slots that have become alike get the mean of their rates, since a mode has one set.
    totals: dict[tuple[int, ...], Floats] = {}
    for mode, slot in zip(schedule.slots, slots, strict=True):
        totals[mode] = totals.get(mode, 0.0) + np.array([slot[link] for link in mode]) / len(slots)
    merged = np.zeros((len(schedule.modes), max(map(len, schedule.modes))))
    for row, (mode, share) in enumerate(schedule.modes.items()):
        merged[row, : len(mode)] = totals[mode] / share
    tidy = _with_rates(network, allocation, schedule, merged)
    return tidy if tidy and tidy.load < allocation.load * (1 + 1e-6) else allocation


def _link_flows(network: Network, allocation: Allocation, rates: Floats) -> Floats:
    table, flows = allocation.table, mode_shares(allocation.schedule)[:, None] * rates
    return np.asarray(np.bincount(table.link[table.on], flows[table.on], len(network.tx)), dtype=float)


def _senders_first(network: Network, flows: Floats) -> list[int]:
    """Raises CycleError, which lists a loop's nodes in the direction of the data."""
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for link in np.flatnonzero(flows):
        sorter.add(int(network.rx[link]), int(network.tx[link]))
    return list(sorter.static_order())


def _with_rates(network: Network, old: Allocation, schedule: Schedule, rates: Floats) -> Allocation | None:
    table = ModeTable.of(network, list(schedule.modes))
    powers = least_powers(network, table, rates)
    if not powers.possible.all():
        return None
    load = float(account_loads(network, table, mode_shares(schedule), powers.power).max())
    return Allocation(schedule, table, rates, powers, load, old.prices)
