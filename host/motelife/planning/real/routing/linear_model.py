"""The linear model, on which routes are chosen: each usable link costs a fixed drain plus a drain per byte.

It is an approximation. The routes that it leads to are then tuned, laid out and budgeted exactly. The searches share
these terms:

- Supply: the bytes of records that a node makes in a second.
- Wear: a node's drain as the objective weighs it. For the lifetime, it is the inverse of the node's own lifetime.
- Fill: the share of a node's memory or of its duty cycle that the routes use, whichever is scarcer. 1 is the limit.
- Time: the share of the slotframe that links take.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.model.node_figures import airtime_limit_us, queue_bytes
from motelife.model.plan import Objective
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Style, steady_ma, wear_per_ma
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, Network
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.radio_settings import Settings, alternatives
from motelife.planning.real.network.traffic import (
    RECORD_ROOM_BYTES,
    REPORT_BYTES,
    Bursts,
    most_own_readings,
    most_reading_bytes,
    own_records,
)
from motelife.planning.real.timetable import beacons
from motelife.planning.real.timetable.constraints import most_data_slots
from motelife.planning.real.timetable.slotframe import AIRTIME_SPARE, QUEUE_FILL, SINK_FILL
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.schedule import SLOT_RAM_BYTES
from motelife_protocol.timing import HEALTH_PERIOD_S, QUEUE_RESERVE_BYTES

_LEVELS_PER_DB = 4  # powers are quarters of a dB, so links in one such band need the same settings
_LEAST_LEVEL_DB, _MOST_LEVEL_DB = -125, -60  # gain less fade margin

# These are choices. They affect which routes are tried, and not the budget of a plan.
_TYPICAL_DEPTH = 3  # hops, for every link's guard, since depths are unknown until routes are chosen
_SINK_SLOT_MEMORY = 0.55  # share of the sink's memory for slots; more allows more children, but smaller bursts
_RELAYED_NODES = 4  # whose bytes a typical relay adds to its own; more suits busy relays, and fewer suits leaves
_LEAST_RELAYED_BYTES = 200  # so that the line's two points are far enough apart to give a slope
_MOST_RELAYED_PACKETS = 4  # so that the line stays close to the cost of a leaf's burst
_WEIGHT_STEPS = 10  # between tuning a link for its receiver alone and for its sender alone; more is finer and slower
_MOST_RETRY_SHARE = 0.5  # of a node's duty cycle kept for a retry, so that a tight one still leaves room for traffic


@dataclass(frozen=True)
class Links:
    """Links and their costs at each end. Drains are in mA, and flows in bytes of records a second."""

    tx: Ints
    rx: Ints
    tx_fixed: Floats
    rx_fixed: Floats
    tx_per_flow: Floats
    rx_per_flow: Floats

    def __len__(self) -> int:
        return len(self.tx)

    def only(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class SizedLinks(Links):
    """Links with the time that each takes, and the fill that it causes at its ends."""

    time_fixed: Floats
    time_per_flow: Floats
    tx_fill_per_flow: Floats
    rx_fill_fixed: Floats


@dataclass(frozen=True)
class Problem:
    """The routing problem: send every node's `supply` to the sink, with no node's fill above 1.

    The lifetime objective minimises the largest wear, and the energy objective the sum.
    """

    network: Network
    objective: Objective
    slotframe_s: float
    links: SizedLinks
    supply: Floats
    steady_ma: Floats
    wear_per_ma: Floats
    relaying_ma: float  # what a node adds to `steady_ma` once it has any children: it sends more beacons

    def with_relays(self, relays: Ints) -> "Problem":
        """The problem with `relaying_ma` moved into the other costs, since a linear program cannot hold that step.

        `relays` pay it in their steady drain. Any other node pays it for each inbound link, which is exact for one.
        """
        is_relay = np.isin(np.arange(self.network.count), relays)
        links = replace(self.links, rx_fixed=self.links.rx_fixed + self.relaying_ma * ~is_relay[self.links.rx])
        return replace(self, links=links, steady_ma=self.steady_ma + self.relaying_ma * is_relay, relaying_ma=0.0)

    def only(self, rows: Ints) -> "Problem":
        return replace(self, links=self.links.only(rows))

    def tightened(self, strictness: Floats) -> "Problem":
        """With each node's fill this many times higher, for when the exact limits have proved stricter."""
        links = self.links
        sending, receiving = strictness[links.tx] * links.tx_fill_per_flow, strictness[links.rx] * links.rx_fill_fixed
        return replace(self, links=replace(links, tx_fill_per_flow=sending, rx_fill_fixed=receiving))


def level_index(network: Network, tx: Ints, rx: Ints, headroom_db: float = 0.0) -> Ints:
    """By link: its row in `settings_by_level`."""
    level_db = network.gains_db[tx, rx] - network.margin_db - headroom_db + ROUNDING_DB
    above_least_db = level_db.clip(_LEAST_LEVEL_DB, _MOST_LEVEL_DB) - _LEAST_LEVEL_DB
    index: Ints = np.floor(_LEVELS_PER_DB * above_least_db).astype(np.intp)
    return index


def settings_by_level(network: Network, extra_steps: tuple[int, ...]) -> Settings:
    """The alternative settings for each level, which is a link's gain less the fade margin."""
    level_db = np.arange(_LEVELS_PER_DB * _LEAST_LEVEL_DB, _LEVELS_PER_DB * _MOST_LEVEL_DB + 1) / _LEVELS_PER_DB
    return alternatives(network, level_db + network.margin_db, 0.0, extra_steps)


def planning_problem(
    network: Network, tx: Ints, rx: Ints, objective: Objective, slotframe_s: float, style: Style
) -> Problem:
    """The linear model of these links at one slotframe length. Each is tuned for the sum of its ends' wear."""
    records, blocks, record_bytes = own_records(network, slotframe_s)
    size, block_bytes = record_bytes.sum() / records.sum(), record_bytes.sum() / blocks.sum()
    room_bytes = RECORD_ROOM_BYTES - size / 2
    # A slot's charge rises in steps, one for each exchange. The model is the line through two points: a typical node's
    # own burst, and a typical relay's.
    small_bytes = float(np.median(record_bytes[network.sends]))
    relayed_bytes = np.clip(_RELAYED_NODES * small_bytes, _LEAST_RELAYED_BYTES, _MOST_RELAYED_PACKETS * room_bytes)
    large_bytes = small_bytes + float(relayed_bytes)
    bursts = [
        Bursts(*map(np.array, (each / size, each / block_bytes, each, max(1.0, 0.5 + each / room_bytes))))
        for each in (small_bytes, large_bytes)
    ]
    wear = wear_per_ma(network, objective)
    guard = guard_us(network, np.array(_TYPICAL_DEPTH), slotframe_s, 0.0)
    charges_nc, mcs, ack_mcs = _tuned(network, tx, rx, bursts, guard, style, wear[tx] / (wear[tx] + wear[rx]))
    per_flow = (charges_nc[1] - charges_nc[0]) / (large_bytes - small_bytes) / 1e6
    fixed = (charges_nc[0] / 1e6 - per_flow * small_bytes).clip(0) / slotframe_s

    empty_us, full_us = (
        costs.exchange_us(network, mcs, ack_mcs, np.array(length)) + costs.turnaround_us(network, np.array(length))
        for length in (float(DATA_BYTES), DATA_BYTES + room_bytes)
    )
    tries = 1 + min(1.0, room_bytes / large_bytes)  # a slot has room to repeat its largest exchange
    time_fixed = 2 * (empty_us + guard) / (1e6 * slotframe_s)
    time_per_flow = tries * full_us / room_bytes / 1e6
    fills = _fills(network, rx, slotframe_s, mcs, ack_mcs, room_bytes)
    links = SizedLinks(tx, rx, fixed[0], fixed[1], per_flow[0], per_flow[1], time_fixed, time_per_flow, *fills)
    leaf_ma = steady_ma(network, slotframe_s, False)
    relaying_ma = float((steady_ma(network, slotframe_s, True) - leaf_ma).max())
    return Problem(network, objective, slotframe_s, links, record_bytes / slotframe_s, leaf_ma, wear, relaying_ma)


def _tuned(
    network: Network, tx: Ints, rx: Ints, bursts: list[Bursts], guard: Floats, style: Style, sender_weight: Floats
) -> tuple[Floats, Ints, Ints]:
    """Charges by [burst, end, link], and each link's MCS for data and for ACKs.

    Settings are compared once for each level, and each link then looks up its own.
    """
    options = settings_by_level(network, style.extra_steps)
    strong = Settings(options.mcs[-1:, 5:6], options.step[-1:, 5:6], options.gain_db[-1:])
    # [burst, end, level, alternative]. Data and ACKs are tuned apart, each with the other on the strongest link.
    # Their charges then add up, except for those of retries, which are rare.
    both_strong = np.array([costs.link_charges_nc(network, burst, strong, strong, guard) for burst in bursts])
    as_data = np.array([costs.link_charges_nc(network, burst, options, strong, guard) for burst in bursts])
    as_ack = np.array([costs.link_charges_nc(network, burst, strong, options, guard) for burst in bursts]) - both_strong
    ruled_out = np.where(style.fastest & (options.mcs < options.mcs.max(axis=1, keepdims=True)), np.inf, 0.0)
    weights = np.linspace(0, 1, _WEIGHT_STEPS + 1)
    weight = np.rint(_WEIGHT_STEPS * sender_weight).astype(np.intp)
    charges_nc, chosen_mcs = np.zeros((2, 2, len(tx))), []
    for table, ends in ((as_data, (tx, rx)), (as_ack, (rx, tx))):
        level = level_index(network, *ends, style.headroom_db)
        weighted = np.tensordot(np.column_stack([weights, 1 - weights]), table.sum(axis=0), 1)
        choice = (weighted + ruled_out).argmin(axis=2)[weight, level]
        charges_nc += table[:, :, level, choice]
        chosen_mcs.append(options.mcs[level, choice])
    return charges_nc, chosen_mcs[0], chosen_mcs[1]


def _fills(
    network: Network, rx: Ints, slotframe_s: float, mcs: Ints, ack_mcs: Ints, room_bytes: float
) -> tuple[Floats, Floats]:
    """By link: the sender's fill for each unit of flow, and the receiver's fill for having the child.

    Memory and the duty cycle make one limit: a byte or a child counts as the larger of its shares of the two.
    """
    join_slots, to_sink = costs.beacons_per_slotframe(slotframe_s), rx == network.sink
    most = most_own_readings(network, slotframe_s)
    reports = 2 * network.sends * slotframe_s / HEALTH_PERIOD_S
    flow = own_records(network, slotframe_s)[2].sum() / slotframe_s
    queued_per_flow = (most_reading_bytes(network, most).sum() + reports.sum() * REPORT_BYTES) / flow
    open_bytes = queue_bytes(network.board, join_slots + 1) - QUEUE_RESERVE_BYTES
    most_children = min(
        most_data_slots(network, slotframe_s), max(1, int(_SINK_SLOT_MEMORY * open_bytes / SLOT_RAM_BYTES))
    )
    sink_bytes = SINK_FILL * (open_bytes - SLOT_RAM_BYTES * min(most_children, to_sink.sum()))
    burst_bytes = np.where(to_sink, min(sink_bytes, QUEUE_FILL * open_bytes), QUEUE_FILL * open_bytes)
    per_flow = queued_per_flow / (burst_bytes - 2 * REPORT_BYTES)
    per_child = np.where(to_sink, 1 / most_children, SLOT_RAM_BYTES / open_bytes)
    if network.radio.duty_cycle < 1:
        allowed_us = airtime_limit_us(network.radio.duty_cycle, slotframe_s) - join_slots * beacons.airtime_of_one_us(
            network
        )
        limit_us = np.maximum(1, allowed_us - costs.airtime_us(mcs, DATA_BYTES + REPORT_BYTES))
        fullest_per_flow = (
            slotframe_s * (most + reports).sum() / (network.readings_per_s * slotframe_s + reports / 2).sum()
        )
        byte_us = (costs.airtime_us(mcs, DATA_BYTES + room_bytes) + costs.ack_airtime_us(network, mcs)) / room_bytes
        spare = np.clip(room_bytes * byte_us / limit_us, AIRTIME_SPARE / (1 + AIRTIME_SPARE), _MOST_RETRY_SHARE)
        per_flow = np.maximum(per_flow, fullest_per_flow * byte_us / limit_us / (1 - spare))
        per_child = np.maximum(per_child, (1 + AIRTIME_SPARE) * costs.ack_airtime_us(network, ack_mcs) / limit_us)
    return per_flow, per_child


def priced(links: Links, prices: Floats) -> tuple[Floats, Floats]:
    """Each link's fixed cost and cost per flow, when each node's mA has a price."""
    at_tx, at_rx = prices[links.tx], prices[links.rx]
    return at_tx * links.tx_fixed + at_rx * links.rx_fixed, at_tx * links.tx_per_flow + at_rx * links.rx_per_flow


def distances(network: Network, links: Links, lengths: Floats) -> Floats:
    """By node: the length of its shortest path to the sink."""
    graph = csr_array((lengths, (links.rx, links.tx)), shape=(network.count, network.count))
    result: Floats = dijkstra(graph, indices=network.sink)
    return result


def least_per_sender(links: Links, values: Floats, count: int = 1) -> Ints:
    """The rows of each sender's `count` smallest values. The links must be in the order of their senders."""
    edges = np.flatnonzero(np.diff(links.tx, prepend=-1, append=-1))
    if count == 1:
        least = np.flatnonzero(values == np.repeat(np.minimum.reduceat(values, edges[:-1]), np.diff(edges)))
        return least[np.searchsorted(least, edges[:-1])]
    return np.concatenate(
        [start + np.argsort(values[start:end], kind="stable")[:count] for start, end in pairwise(edges)]
    )


def shortest_path_tree(network: Network, links: Links, lengths: Floats) -> Ints:
    """Rows of `links`, one for each node but the sink. Lengths must be positive."""
    return least_per_sender(links, lengths + distances(network, links, lengths)[links.rx])
