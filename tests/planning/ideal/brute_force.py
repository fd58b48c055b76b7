"""The best schedule of a tiny network, by solving P2 for every one."""

from itertools import combinations, combinations_with_replacement

from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.model.routes import live_links, stranded_sources
from motelife.planning.ideal.model.schedule import Schedule
from motelife.planning.ideal.p2.solve import try_allocate


def longest_life(scenario, *, tdma):
    """With `tdma`, over slotframes of exactly `frame.slots` with one link in a slot; else over all. 0 if none works."""
    network = build_network(scenario)
    loads = (try_allocate(network, schedule, softness=1e-6) for schedule in _schedules(network, tdma))
    return max((network.lifetime_unit / allocation.load for allocation in loads if allocation), default=0.0)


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
