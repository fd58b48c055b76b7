"""Costs that no plan undercuts, and limits that none exceeds, for a range of slotframe lengths.

Fixed costs are taken at the longest length, where they are lowest, and memory at the shortest, where it holds most.
Drains are in mA, and flows in bytes of records a second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from motelife.model.node_figures import queue_bytes
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.radio_settings import Settings
from motelife.planning.real.network.traffic import REPORT_BYTES, Bursts, least_supply, own_records
from motelife.planning.real.routing.linear_model import level_index, settings_by_level
from motelife.planning.real.timetable.extra_slots import is_urgent
from motelife.planning.real.timetable.slotframe import AIRTIME_SPARE, QUEUE_FILL
from motelife_protocol import timing
from motelife_protocol.link.blocks import HEADER_BYTES, OFFSET_BYTES
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.timing import LEAF_BEACON_EVERY, QUEUE_RESERVE_BYTES

# The bursts under which a slot's least charge is fitted. Between them the charge is straight or bends downwards.
_EXCHANGES = np.array([1, 1.01, 1.5, 2, 3, 100])[:, None]
_FULLNESS = np.linspace(0, 1, 9)

_MAINS_MA = 1e4  # what a node on mains power may draw: more than any can


class Plane(NamedTuple):
    """A floor under one end's cost. It is a charge in nC by bytes, or a drain in mA by flow."""

    fixed: Floats
    slope: Floats
    step: Floats  # for each exchange after the first

    def at(self, where: tuple[Ints | slice | None, ...] | Ints) -> "Plane":
        return Plane(*(each[where] for each in self))


@dataclass(frozen=True)
class LinkFloors:
    """Every usable link's least charges, whatever the slotframe. The links are in the order of their senders."""

    network: Network
    tx: Ints
    rx: Ints
    sending_nc: Plane
    receiving_nc: Plane
    byte_us: Floats  # on the air, at the fastest MCS that holds
    taking_nc: Plane  # by node: under the charges of all its inbound links


def link_floors(network: Network, tx: Ints, rx: Ints) -> LinkFloors:
    """Each end at the setting that is cheapest for it alone, with the narrowest guard and no loss."""
    steps, rates, room_bytes = network.rates.steps.shape[1], network.rates, network.record_room_bytes
    every = Settings(np.repeat(rates.all_mcs, steps), np.tile(np.arange(steps), len(rates.all_mcs)), np.zeros(1), rates)
    one = Settings(every.mcs[-1:], every.step[-1:], np.zeros(1), rates)
    holding = settings_by_level(network, tuple(range(steps)))
    choices = (holding.mcs - rates.sturdiest_mcs) * steps + holding.step
    by_data, by_ack = _planes_nc(network, every, one), _planes_nc(network, one, every)[0]
    # An ACK's setting adds the same to every exchange.
    ack_nc = (by_ack - by_ack[:, -1:])[:, choices].min(axis=-1)[:, level_index(network, rx, tx)]
    # The settings differ, but a plane that is under all of theirs at the corners is under them everywhere.
    fixed, slope, step = by_data
    full = slope * room_bytes
    empty, filled, step, later = (each[:, choices].min(axis=-1) for each in (fixed, fixed + full, step, step + full))
    by_level = empty, (filled - empty) / room_bytes, np.minimum(step, later - (filled - empty))
    level = level_index(network, tx, rx)
    ends = (Plane(*(each[end, level] for each in by_level)) for end in (0, 1))
    sending, receiving = (
        Plane(plane.fixed + more, plane.slope, plane.step + more) for plane, more in zip(ends, ack_nc, strict=True)
    )
    byte_us = rates.byte_us[holding.mcs.max(axis=1)]
    taking = Plane(*np.full((3, network.count), 1e15))
    for least, values in zip(taking, receiving, strict=True):
        np.minimum.at(least, rx, values)
    return LinkFloors(network, tx, rx, sending, receiving, byte_us[level], taking)


def _planes_nc(network: Network, data: Settings, ack: Settings) -> Plane:
    """By [end, setting]: a plane under the charges of all bursts, which touches those of an empty and a full packet."""
    record_bytes = (_EXCHANGES * _FULLNESS * network.record_room_bytes)[..., None]
    exchanges = np.broadcast_to(_EXCHANGES[..., None], record_bytes.shape)
    bursts = Bursts(0 * exchanges, exchanges - 1, record_bytes, exchanges, network.record_room_bytes)
    guard = guard_us(network, np.array(1), 0, 0)
    charges_nc = np.array(costs.lossless_slot_charges_nc(network, bursts, data, ack, guard))
    slope = (charges_nc[:, 0, -1] - charges_nc[:, 0, 0]) / network.record_room_bytes
    rest_nc = charges_nc - slope[:, None, None] * record_bytes
    fixed = rest_nc[:, 0].min(axis=1)
    step = ((rest_nc[:, 1:] - fixed[:, None, None]) / (exchanges[1:] - 1)).min(axis=(1, 2))
    return Plane(fixed, slope, step)


class Floor:
    """What holds for every plan that lives `lifetime_s` with a slotframe from `shortest_s` to `longest_s`.

    Arrays are by node. `spare_ma` is the most that a node can spend on its links.
    """

    def __init__(self, links: LinkFloors, shortest_s: float, longest_s: float, lifetime_s: float) -> None:
        self.links, self._shortest_s, self._longest_s = links, shortest_s, longest_s
        network = links.network
        self.supply = least_supply(network, longest_s)
        room_bytes = queue_bytes(network.board, 1) - QUEUE_RESERVE_BYTES
        self.most_flow = QUEUE_FILL * room_bytes / max(shortest_s, 1e-3)

        # A node wakes at least once in each longest sleep. If its readings and beacons are rarer than that, the missing
        # wakes are added to its steady drain. A slot could serve as one of them, so its slots then pay for no wake.
        beacons_per_s = 1 / (LEAF_BEACON_EVERY * network.beacon_gap_s(longest_s))
        wakes_per_s = (1 / network.board.longest_sleep_s - network.readings_per_s - beacons_per_s).clip(0)
        self._wake_nc = costs.wake_nc(network) * (wakes_per_s > 0)
        steady_ma = costs.own_ma(network) + costs.upkeep_ma(network, longest_s, 1)
        steady_ma += (costs.beacon_nc(network) * beacons_per_s + wakes_per_s * self._wake_nc) / 1e6
        allowed_ma = np.where(network.on_battery, network.usable_mas / lifetime_s, _MAINS_MA)
        sending_nc, taking_nc = links.sending_nc.slope.min(), links.receiving_nc.slope.min()
        most_flow = (1e6 * (allowed_ma - steady_ma) + self.supply * taking_nc) / (sending_nc + taking_nc)
        most_bytes = np.minimum(QUEUE_FILL * room_bytes, longest_s * most_flow + 2 * HEADER_BYTES)
        self._garbage_nc, collecting_ma, beacon_nc = _collecting(network, most_bytes.clip(0), longest_s, beacons_per_s)
        self.steady_ma = steady_ma + collecting_ma
        self.spare_ma = allowed_ma - self.steady_ma
        beacon_nc += costs.beacon_nc(network) - self._wake_nc
        self.relaying_ma = beacon_nc * (LEAF_BEACON_EVERY - 1) * beacons_per_s / 1e6
        self._slots = np.where(is_urgent(network), np.maximum(1, longest_s / network.latency_limit_s), 1)
        self.taking = self._drains(links.taking_nc, np.arange(network.count), 1)
        self._ramp = _ramp(network, shortest_s, longest_s)

    def sending(self, rows: Ints) -> Plane:
        tx = self.links.tx[rows]
        return self._drains(self.links.sending_nc.at(rows), tx, self._slots[tx])

    def receiving(self, rows: Ints) -> Plane:
        return self._drains(self.links.receiving_nc.at(rows), self.links.rx[rows], self._slots[self.links.tx[rows]])

    def _drains(self, charges_nc: Plane, node: Ints, slots: Floats | int) -> Plane:
        garbage_nc, per_nc = self._garbage_nc[node], 1 / (1e6 * self._longest_s)
        exchange_nc = 2 * timing.PACKET_GARBAGE_BYTES * garbage_nc
        fixed = charges_nc.fixed + exchange_nc + timing.SLOT_GARBAGE_BYTES * garbage_nc - self._wake_nc[node]
        step = np.minimum(charges_nc.step + exchange_nc, fixed)
        # An urgent node's extra slot may take over an exchange that would have been a step.
        return Plane(per_nc * (fixed + (slots - 1) * (fixed - step)), charges_nc.slope / 1e6, per_nc * step)

    def most_link_flow(self, rows: Ints) -> Floats:
        """What memory and the duty cycle let each of these links carry."""
        links, duty_cycle = self.links, self.links.network.radio.duty_limit
        airtime_share = duty_cycle / (1 + AIRTIME_SPARE) if duty_cycle < 1 else 1.0
        return np.minimum(self.most_flow, 1e6 * airtime_share / links.byte_us[rows])

    def most_sink_links(self) -> int:
        """As many as the board holds, and as the slotframe has time for beside all the bytes."""
        network, fastest = self.links.network, self.links.network.rates.all_mcs[-1:]
        slot_us = costs.exchange_us(network, fastest, fastest, np.array([float(DATA_BYTES)]))[0]
        slot_us += costs.lead_us(network) + network.timing.rx_lead_us
        free_us = self._longest_s * (1e6 - self.supply.sum() * self.links.byte_us.min())
        return int(np.clip(free_us // slot_us, 0, network.board.max_links))

    def packets(self, flow: Floats) -> Floats:
        """The full packets that this flow makes in the longest slotframe."""
        return flow * (self._longest_s / self.links.network.record_room_bytes)

    def steps(self, flow: Floats) -> Floats:
        """The fewest exchanges after the first in which one link carries this flow."""
        packets = self.packets(flow)
        least = packets * (self._shortest_s / self._longest_s)
        whole = np.ceil(least - self._ramp[0] * np.sqrt(least) - self._ramp[1])
        steps: Floats = np.maximum(np.maximum(packets, whole) - 1, 0)
        return steps


def _ramp(network: Network, shortest_s: float, longest_s: float) -> tuple[float, float]:
    """A link's smallest burst takes a whole number of exchanges. For a mean of p packets it has over p − a·√p − b.

    These are a and b, which follow from how traffic.py spreads the count of records.
    """
    if not shortest_s or is_urgent(network).any() or network.has_dear_airtime:
        return 0.0, 1.0
    records, _, record_bytes = (each[network.sends] for each in own_records(network, shortest_s))
    variance = min(1.0, (0.25 + longest_s / network.health_period_s(shortest_s)) / records.min())
    largest_bytes = max((record_bytes / records).max(), REPORT_BYTES)
    per_packet = max(1.0, (network.record_room_bytes - HEADER_BYTES / 2) // largest_bytes)
    return (3 * variance / per_packet) ** 0.5, 1 / per_packet


def _collecting(
    network: Network, most_bytes: Floats, longest_s: float, beacons_per_s: float
) -> tuple[Floats, Floats, Floats]:
    """Garbage collection: the charge of a byte that a slot leaves, the drain of a node's own, and a beacon's charge.

    The rate of collections is convex in the sums of the lumps and of their squares, so a tangent is a floor under it.
    """
    block_bytes = [REPORT_BYTES, *(HEADER_BYTES + OFFSET_BYTES + network.payload_bytes)]
    room_bytes = network.record_room_bytes
    exchanges = 1 + most_bytes / max(room_bytes - HEADER_BYTES - max(block_bytes), room_bytes / 2)
    blocks = exchanges + most_bytes / min(block_bytes)
    fullest = Bursts(blocks, blocks, most_bytes, exchanges, room_bytes)
    lump_bytes = np.maximum(*costs.slot_garbage_bytes(network, fullest))
    found_bytes = timing.COLLECT_BYTES + lump_bytes / 4

    def byte_nc(size: Floats | float) -> Floats:
        share = 2 - (timing.COLLECT_BYTES + size / 2) / found_bytes
        return np.asarray(share * costs.collection_nc(network) / found_bytes)

    own = costs.own_garbage(network, longest_s, np.array(beacons_per_s))
    beacon_bytes = timing.SLOT_GARBAGE_BYTES + timing.PACKET_GARBAGE_BYTES
    own_ma = np.asarray(sum(per_s * size * byte_nc(size) for per_s, size in own)) / 1e6
    return byte_nc(lump_bytes), own_ma, beacon_bytes * byte_nc(beacon_bytes)
