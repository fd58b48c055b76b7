"""Cuts an ideal plan into the bytes that each node stores: its own slots, neighbours and cross-gains, and no more."""

import heapq
from collections import Counter, defaultdict
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from motelife.emulator.dual_updates.physics import Site
from motelife.errors import InputError, NotApplicableError
from motelife.model.ideal_plan import IdealPlan
from motelife_protocol import dual_updates as wire

_POWER_CEILING = 1e15  # the radio's own limit, 150 dB above what the median link needs for an SINR of 1
_LARGEST_FIGURE = 1e30
QUEUE_SLOTFRAMES = 4  # a node has room for this many slotframes of its planned traffic
_INNER_ROUNDS = 3  # of the subgradient method for each step of the prices, where links share slots


@dataclass(frozen=True)
class Send:
    """A link in one slot, with the plan's rate and power."""

    slot: int
    tx: int
    rx: int
    rate: float
    power: float


@dataclass(frozen=True)
class Deployment:
    schedules: list[bytes]
    sends: list[Send]
    slot_lengths: list[float]  # their mean is 1
    round_ticks: int


def require_well_formed(plan: IdealPlan) -> None:
    """Refuses a plan that no node could run. Wrong rates and powers pass, so that the emulation shows them."""
    known, shares = set(plan.scenario.ids), plan.slot_shares
    links = [(sent.tx, sent.rx) for slot in plan.slots for sent in slot]
    faults = [f"it has a link from {tx} to {rx}" for tx, rx in links if len({tx, rx} & known) < 2]
    if not links:
        faults.append("its slots are empty")
    if shares is not None and (len(shares) != len(plan.slots) or min(shares, default=0) <= 0):
        faults.append("its slot_shares do not give each slot a length")
    if faults:
        raise InputError(f"No network can run this plan: {faults[0]}. `motelife check` lists all that is wrong.")


def deploy(plan: IdealPlan, site: Site, update: int) -> Deployment:
    index, slot_count = plan.scenario.index(), len(plan.slots)
    sends = [
        Send(slot, index[sent.tx], index[sent.rx], max(sent.rate, 0.0), max(sent.power, 0.0) / site.power_unit)
        for slot, transmissions in enumerate(plan.slots)
        for sent in transmissions
    ]
    lengths = [share * slot_count for share in plan.slot_shares] if plan.slot_shares else [1.0] * slot_count
    schedules = [_empty_schedule(site, address, slot_count, update) for address in range(len(site.ids))]
    useful = _shares_outside_loops(sends, lengths) if update == wire.PLANNED else {}
    rooms = [lengths[send.slot] * useful.get((send.tx, send.rx), 1.0) for send in sends]
    _add_slots(schedules, site, sends, rooms)
    if update != wire.PLANNED:
        tree = _Tree(site, sends)
        _add_tree(schedules, tree, sends)
        _add_interference_prices(schedules, site, tree, sends)
        _add_step_sizes(schedules, site, sends)
    encoded = [_encode(schedule, name) for schedule, name in zip(schedules, site.ids, strict=True)]
    return Deployment(encoded, sends, lengths, wire.round_ticks(slot_count, schedules[0].height))


def _shares_outside_loops(sends: list[Send], lengths: list[float]) -> dict[tuple[int, int], float]:
    """By link, the share of its planned traffic that is in no loop. Only that share may carry real data."""
    planned: dict[tuple[int, int], float] = defaultdict(float)
    for send in sends:
        if send.rate > 0:
            planned[send.tx, send.rx] += send.rate * lengths[send.slot]
    left = dict(planned)
    while loop := _find_loop([link for link, nats in left.items() if nats > 0]):
        circling = min(left[link] for link in loop)
        for link in loop:
            left[link] -= circling
    return {link: left[link] / nats for link, nats in planned.items() if nats > 0}


def _find_loop(links: list[tuple[int, int]]) -> list[tuple[int, int]]:
    order: TopologicalSorter[int] = TopologicalSorter()
    for tx, rx in links:
        order.add(rx, tx)
    try:
        order.prepare()
    except CycleError as cycle:
        return list(pairwise(cycle.args[1]))
    return []


class _Tree:
    """The routes of the global sums. It prefers links with many slots, which is where most data flows."""

    def __init__(self, site: Site, sends: list[Send]) -> None:
        slots_between: dict[int, Counter[int]] = defaultdict(Counter)
        for send in sends:
            slots_between[send.tx][send.rx] += 1
            slots_between[send.rx][send.tx] += 1
        self.parents: dict[int, int] = {}
        self.edges_up: dict[int, frozenset[int]] = {}  # on the way to the sink, each named by its lower end
        frontier = [(0.0, site.sink, site.sink)]
        while frontier:
            distance, node, parent = heapq.heappop(frontier)
            if node not in self.parents:
                self.parents[node] = parent
                self.edges_up[node] = frozenset() if node == site.sink else self.edges_up[parent] | {node}
                for peer, count in slots_between[node].items():
                    heapq.heappush(frontier, (distance + 1 / count, peer, node))
        for node in sorted(slots_between.keys() - self.parents.keys()):
            raise NotApplicableError(
                f'Node "{site.ids[node]}" has slots, but no chain of scheduled links joins it to the sink, '
                "so prices cannot reach it. Take its links out of the schedule."
            )


def _empty_schedule(site: Site, address: int, slot_count: int, update: int) -> wire.DualSchedule:
    """A node's schedule before it has slots or a place in the tree."""
    schedule = wire.DualSchedule()
    schedule.update, schedule.shannon, schedule.inner_rounds = update, site.shannon, 1
    schedule.address = schedule.parent = address
    schedule.depth, schedule.height = int(address != site.sink), 1
    schedule.node_count, schedule.slotframe_slots = len(site.ids), slot_count
    schedule.source_nats = float(site.source_rates[address]) * slot_count
    limit = min(site.max_power, _POWER_CEILING)
    single = np.float32(limit)
    schedule.max_power = float(single if float(single) <= limit else np.nextafter(single, np.float32(0)))
    schedule.rate_unit = schedule.cut_weight = schedule.send_count = 1
    schedule.sends, schedule.listens, schedule.victims, schedule.children, schedule.relays = [], [], [], [], []
    return schedule


def _add_slots(schedules: list[wire.DualSchedule], site: Site, sends: list[Send], rooms: list[float]) -> None:
    for send, room in zip(sends, rooms, strict=True):
        gain = site.sinr_factor * site.gains[send.tx, send.rx]
        power = min(send.power, schedules[send.tx].max_power)
        schedules[send.tx].sends.append((send.slot, send.rx, room, gain, send.rate, power))
        schedules[send.rx].listens.append((send.slot, send.tx))
    # Drains are shares of the smallest battery, whose own size drops out of the updates.
    weights = np.delete(site.energies, site.sink).min() / site.energies
    weights[site.sink] = 0.0
    for schedule, weight in zip(schedules, weights, strict=True):
        schedule.interference_price_count = len(schedule.sends)
        schedule.queue_nats = QUEUE_SLOTFRAMES * sum(room * rate for _, _, room, _, rate, _ in schedule.sends)
        schedule.drain_per_power = weight * site.amplifier
        circuits = len(schedule.sends) * site.tx_circuit + len(schedule.listens) * site.rx_circuit
        schedule.circuit_drain = weight * circuits


def _add_tree(schedules: list[wire.DualSchedule], tree: _Tree, sends: list[Send]) -> None:
    # A link's rate responds to the price of every tree edge between its ends, so those edges share one step.
    cut_weights: Counter[int] = Counter()
    for send in sends:
        path = tree.edges_up[send.tx] ^ tree.edges_up[send.rx]
        cut_weights.update(dict.fromkeys(path, len(path)))
    height = max(1, *map(len, tree.edges_up.values()))
    for schedule in schedules:
        schedule.height = height
    for node, parent in tree.parents.items():
        if node != parent:
            schedule = schedules[node]
            schedule.parent, schedule.depth, schedule.cut_weight = parent, len(tree.edges_up[node]), cut_weights[node]
            schedules[parent].children.append((node,))


def _add_interference_prices(schedules: list[wire.DualSchedule], site: Site, tree: _Tree, sends: list[Send]) -> None:
    """Carry each link's price of interference along the tree to the other transmitters of its slot."""
    places: list[dict[Send, int]] = [{} for _ in schedules]  # where each node keeps each link's price
    slots: dict[int, list[Send]] = defaultdict(list)
    for send in sends:
        places[send.tx][send] = len(places[send.tx])
        slots[send.slot].append(send)

    def place(node: int, send: Send) -> int:
        return places[node].setdefault(send, len(places[node]))

    for victim in sends:
        edges: set[int] = set()
        for other in slots[victim.slot]:
            if other is not victim:
                edges |= tree.edges_up[victim.tx] ^ tree.edges_up[other.tx]
                gain = site.gains[other.tx, victim.rx]
                schedules[other.tx].victims.append((place(other.tx, other), place(other.tx, victim), gain))
        for child in sorted(edges):
            parent = tree.parents[child]
            giver, taker = (child, parent) if child in tree.edges_up[victim.tx] else (parent, child)
            schedules[giver].relays.append((taker, 1, place(giver, victim)))
            schedules[taker].relays.append((giver, 0, place(taker, victim)))
    for schedule, held in zip(schedules, places, strict=True):
        schedule.interference_price_count = len(held)


def _add_step_sizes(schedules: list[wire.DualSchedule], site: Site, sends: list[Send]) -> None:
    """Sets the step sizes from the slots and the traffic alone, without the plan's rates and powers."""
    rate_into_sink = sum(each.source_nats for each in schedules) / max(1, len(schedules[site.sink].listens))
    shares_slots = len({send.slot for send in sends}) < len(sends)
    for schedule in schedules:
        schedule.rate_unit = min(1.0, rate_into_sink) if site.shannon and rate_into_sink else 1.0
        schedule.send_count = len(sends)
        schedule.inner_rounds = _INNER_ROUNDS if shares_slots else 1


def _encode(schedule: wire.DualSchedule, name: str) -> bytes:
    figures = [schedule.source_nats, schedule.queue_nats, schedule.circuit_drain, schedule.drain_per_power]
    figures += [figure for row in [*schedule.sends, *schedule.victims] for figure in row]
    if max(figures) > _LARGEST_FIGURE or wire.decode_schedule(data := wire.encode_schedule(schedule)) is None:
        raise NotApplicableError(
            f'Node "{name}" cannot run this plan: it has two jobs in one slot, or its gains and powers span more '
            "than 32-bit floats hold. `motelife check` says whether the plan itself is sound."
        )
    return data
