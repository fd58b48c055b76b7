"""Turning links' shares of time into whole slots."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from motelife.planning.ideal.bounds.timesharing import Sharing
from motelife.planning.ideal.model.network import Floats, Network
from motelife.planning.ideal.model.routes import cheapest_next_links, energy_per_nat, tree_flows


@dataclass(frozen=True)
class Demand:
    link: int
    slots: int
    flow: float  # the average over the frame
    needed: bool  # to keep every source connected


def demands_of(network: Network, sharing: Sharing, frame_slots: int) -> list[Demand]:
    """Shares rounded to the nearest slot, with at least one for each link of a tree that follows the largest flows."""
    usage = sharing.link_usage()
    sent: dict[int, float] = defaultdict(float)
    for link, (share, rate) in usage.items():
        sent[network.tx[link]] += share * rate
    frugal = energy_per_nat(network)
    cost = 1e3 * (1 + frugal / frugal.min())  # links that the sharing leaves unused are a last resort
    for link, (share, rate) in usage.items():
        cost[link] = 1.01 - share * rate / max(sent[network.tx[link]], 1e-300)
    tree = tree_flows(network, cheapest_next_links(network, cost))
    demands = []
    for link in sorted(usage.keys() | tree.keys()):
        share, rate = usage.get(link) or (tree[link], 1.0)
        if slots := max(round(share * frame_slots), int(link in tree)):
            demands.append(Demand(link, slots, share * rate, link in tree))
    return demands


def place(
    network: Network, demands: list[Demand], frame_slots: int, drain_price: Floats
) -> list[dict[int, float]] | None:
    """Greedy colouring: each transmission takes the slot where it adds least to the priced power of all.

    None if a needed link finds no slot in which both its ends are free.
    """
    slots: list[dict[int, float]] = [{} for _ in range(frame_slots)]
    busy = np.zeros((frame_slots, len(network.ids)), dtype=bool)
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
        rate = min(demand.flow * frame_slots / demand.slots, 0.95 * float(network.max_rate[link]))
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


def rounded_modes(sharing: Sharing, frame_slots: int, offset: float) -> list[dict[int, float]]:
    """The modes that are on at evenly spaced instants of the shared frame. `offset` is in [0, 1)."""
    columns = sorted(sharing.shares, key=lambda column: column.links)
    ends = np.cumsum([sharing.shares[column] for column in columns])
    picks = np.searchsorted(ends, (np.arange(frame_slots) + offset) / frame_slots).tolist()
    return [
        dict(zip(columns[pick].links, columns[pick].rates, strict=True)) if pick < len(columns) else {}
        for pick in picks
    ]
