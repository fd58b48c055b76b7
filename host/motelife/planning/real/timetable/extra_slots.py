"""Extra slots for urgent nodes: those whose latency limit is tighter than the site's loosest."""

import numpy as np

from motelife.planning.real.network.arrays import Flags, Ints, Network


def is_urgent(network: Network) -> Flags:
    return network.latency_limit_s < network.max_latency_s


def slots_needed(network: Network, slotframe_s: float) -> Ints:
    """By node: the fewest slots in a slotframe that each link on its way to the sink needs. It is 1 for most."""
    needed = np.ceil(slotframe_s / network.latency_limit_s - 1e-9)
    return np.where(is_urgent(network), needed, 1).astype(np.intp)
