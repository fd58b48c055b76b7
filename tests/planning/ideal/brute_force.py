"""The best schedule of a tiny network, by solving P2 for every one that could win."""

import math
from itertools import combinations, combinations_with_replacement

import numpy as np

from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.model.routes import live_links, stranded_sources
from motelife.planning.ideal.model.schedule import Schedule
from motelife.planning.ideal.p2.solve import try_allocate


def longest_life(scenario, *, tdma):
    """With `tdma`, over slotframes of exactly `frame.slots` with one link in a slot; else over all. 0 if none works."""
    network = build_network(scenario)
    floors = {schedule: _load_floor(network, schedule) for schedule in _schedules(network, tdma)}
    least = math.inf
    for schedule in sorted(floors, key=floors.get):
        if floors[schedule] > least:
            break
        if allocation := try_allocate(network, schedule, softness=1e-6):
            assert allocation.load >= floors[schedule] * (1 - 1e-6)
            least = min(least, allocation.load)
    return network.lifetime_unit / least


def _load_floor(network, schedule):
    """No rates give this schedule a smaller load. It shares no code with the planner's bounds, which it helps to test.

    Each node sends at least its own data. That costs least at one steady rate, on its best link, with no interference.
    """
    time_on = np.zeros(len(network.tx))
    for mode, share in schedule.modes.items():
        time_on[list(mode)] += share
    loads = []
    for node in set(network.tx[time_on > 0]):
        own = (network.tx == node) & (time_on > 0)
        time = time_on[own].sum()
        power = network.unit_power[own].min() * network.sinr_for(network.source_rate[node] / time)
        loads.append(network.weight[node] * time * (power + network.tx_circuit))
    return max(loads)


def _schedules(network, tdma):
    links, most_slots = range(len(network.tx)), network.slotframe_slots
    modes = [
        mode
        for size in range(2 if tdma else len(network.ids) // 2 + 1)
        for mode in combinations(links, size)
        if len({*network.tx[list(mode)], *network.rx[list(mode)]}) == 2 * size
    ]
    for length in (
        [most_slots] if tdma else range(most_slots // 2 + 1, most_slots + 1)
    ):  # shorter slotframes are these, repeated
        for slots in combinations_with_replacement(modes, length):
            used = {link for slot in slots for link in slot}
            if used and not stranded_sources(network, used) and live_links(network, used) == used:
                yield Schedule(slots)
