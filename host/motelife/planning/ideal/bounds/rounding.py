"""Turning links' shares of time into whole slots."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from motelife.planning.ideal.bounds.timesharing import Sharing
from motelife.planning.ideal.model.network import Floats, Network
from motelife.planning.ideal.model.routes import cheapest_next_links, energy_per_nat, tree_flows

_UNUSED_LINK_COST = 1e3  # far above a used link's cost of about 1 or less, so that the tree takes one as a last resort
_USED_LINK_COST = 1.01  # less the link's share of its node's data; above 1, so that every cost stays positive
_MAX_RATE_SHARE = 0.95  # of a link's highest rate, which leaves some power for overcoming interference


@dataclass(frozen=True)
class Demand:
    """The slots that a link should get."""

    link: int
    slots: int
    flow: float  # the average over the slotframe
    needed: bool  # to keep every source connected


def demands_of(network: Network, sharing: Sharing, slotframe_slots: int) -> list[Demand]:
    """Shares rounded to the nearest slot, with at least one for each link of a tree that follows the largest flows."""
    usage = sharing.link_usage()
    sent: dict[int, float] = defaultdict(float)
    for link, (share, rate) in usage.items():
        sent[network.tx[link]] += share * rate
    frugal = energy_per_nat(network)
    cost = _UNUSED_LINK_COST * (1 + frugal / frugal.min())
    for link, (share, rate) in usage.items():
        cost[link] = _USED_LINK_COST - share * rate / max(sent[network.tx[link]], 1e-300)
    tree = tree_flows(network, cheapest_next_links(network, cost))
    demands = []
    for link in sorted(usage.keys() | tree.keys()):
        share, rate = usage.get(link) or (tree[link], 1.0)
        if slots := max(round(share * slotframe_slots), int(link in tree)):
            demands.append(Demand(link, slots, share * rate, link in tree))
    return demands


def place(
    network: Network, demands: list[Demand], slotframe_slots: int, drain_price: Floats
) -> list[dict[int, float]] | None:
    """Greedy colouring: each transmission takes the slot where it adds least to the priced power of all.

    None if a needed link finds no slot in which both its ends are free.
    """
    slots: list[dict[int, float]] = [{} for _ in range(slotframe_slots)]
    busy = np.zeros((slotframe_slots, len(network.ids)), dtype=bool)
    heard = np.ones(busy.shape)  # noise and interference at each node
    harm = np.zeros(busy.shape)  # what a unit of each node's power costs the links already there
    turns = sorted(
        (turn > 0 or not demand.needed, turn / demand.slots, -demand.flow, number)
        for number, demand in enumerate(demands)
        for turn in range(demand.slots)
    )
    for optional, _, _, number in turns:
        demand = demands[number]
        link, tx, rx = demand.link, network.tx[demand.link], network.rx[demand.link]
        rate = min(demand.flow * slotframe_slots / demand.slots, _MAX_RATE_SHARE * float(network.max_rate[link]))
        power = network.unit_power[link] * network.sinr_for(np.asarray(rate))
        cost = np.where(busy[:, tx] | busy[:, rx], np.inf, heard[:, rx] * (drain_price[tx] + harm[:, tx]))
        slot = int(cost.argmin())
        if busy[slot, tx] or busy[slot, rx]:
            if optional:
                continue
            return None
        slots[slot][link] = rate
        busy[slot, [tx, rx]] = True
        heard[slot] += power * network.gain[tx]
        harm[slot] += drain_price[tx] * power * network.gain[:, rx]
    return slots


def rounded_modes(sharing: Sharing, slotframe_slots: int, offset: float) -> list[dict[int, float]]:
    """The modes that are on at evenly spaced instants of the shared slotframe. `offset` is in [0, 1)."""
    columns = sorted(sharing.shares, key=lambda column: column.links)
    ends = np.cumsum([sharing.shares[column] for column in columns])
    picks = np.searchsorted(ends, (np.arange(slotframe_slots) + offset) / slotframe_slots).tolist()
    return [
        dict(zip(columns[pick].links, columns[pick].rates, strict=True)) if pick < len(columns) else {}
        for pick in picks
    ]
