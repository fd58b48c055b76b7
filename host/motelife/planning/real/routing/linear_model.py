"""The linear model, on which routes are chosen: a link costs a fixed drain, a drain per byte, and one per step.

It is an approximation. The routes that it leads to are then tuned, laid out and budgeted exactly. The searches share
these terms:

- Supply: the bytes of records that a node makes in a second.
- Step: an exchange in a slot after its first. An urgent path's extra slots count as steps too.
- Urgency: the extra slots that a node needs on its way to the sink. It adds up along a path, as a flow does.
- Wear: a node's drain as the objective weighs it. For the lifetime, it is the inverse of the node's own lifetime.
- Fill: the share of a node's memory or of its duty cycle that the routes use, whichever is scarcer. 1 is the limit.
- Time: the share that links take of the slotframe's part for slots.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from motelife.model.node_figures import airtime_limit_us, queue_bytes
from motelife.model.plan import Objective
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Style, steady_ma, wear_per_ma
from motelife.planning.real.network.arrays import ROUNDING_DB, Flags, Floats, Ints, Network
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.radio_settings import Settings, alternatives
from motelife.planning.real.network.rates import Rates
from motelife.planning.real.network.traffic import (
    REPORT_BYTES,
    Bursts,
    most_own_readings,
    most_reading_bytes,
    own_records,
)
from motelife.planning.real.timetable import beacons
from motelife.planning.real.timetable.constraints import most_data_slots
from motelife.planning.real.timetable.extra_slots import is_urgent, slots_needed
from motelife.planning.real.timetable.slotframe import AIRTIME_SPARE, QUEUE_FILL, SINK_FILL, active_us
from motelife_protocol.link.blocks import HEADER_BYTES
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.schedule import SLOT_RAM_BYTES
from motelife_protocol.timing import QUEUE_RESERVE_BYTES

_LEVELS_PER_DB = (4, 5, 10, 20, 100)  # the first is taken at which links in one band need the same settings
_MOST_LEVEL_DB = -60  # gain less fade margin

# These are choices. They affect which routes are tried, and not the budget of a plan.
_TYPICAL_DEPTH = 3  # hops, for every link's guard, since depths are unknown until routes are chosen
_SINK_SLOT_MEMORY = 0.55  # share of the sink's memory for slots; more allows more children, but smaller bursts
_RELAYED_NODES = 4  # whose bytes a typical relay adds to its own; more suits busy relays, and fewer suits leaves
_MOST_RELAYED_PACKETS = 4  # so that a smoothed line stays close to the cost of a leaf's burst
_SAMPLED_LINKS = 100  # from which an extra slot's cost in steps is taken; it is much the same on all
_WEIGHT_STEPS = 10  # between tuning a link for its receiver alone and for its sender alone; more is finer and slower
_MOST_RETRY_SHARE = 0.5  # of a node's duty cycle kept for a retry, so that a tight one still leaves room for traffic


@dataclass(frozen=True)
class Links:
    """Links, with what each costs its two ends, the time that it takes, and the fill that it causes.

    Drains are in mA, and flows in bytes of records a second. The fixed drain includes a slot's first exchange.
    """

    tx: Ints
    rx: Ints
    tx_fixed: Floats
    rx_fixed: Floats
    tx_per_flow: Floats
    rx_per_flow: Floats
    tx_per_step: Floats
    rx_per_step: Floats
    time_fixed: Floats
    time_per_flow: Floats
    tx_fill_per_flow: Floats
    rx_fill_fixed: Floats
    change_cost: Floats  # the share of the worst wear that it must save to be chosen, as in place of a running plan's

    def __len__(self) -> int:
        return len(self.tx)

    def only(self, rows: Ints | Flags) -> "Links":
        return Links(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Steps:
    """How a link's drain rises in steps. One step is another exchange in its slot."""

    packet_flow: float  # that fills one packet in each slotframe
    ramp: float  # share of a packet over which a step is spread, since bursts vary in size
    most_extra_slots: float  # that any urgent node needs
    steps_per_slot: float  # what an extra slot costs

    @property
    def first_flow(self) -> float:
        """The most that a link carries in one exchange."""
        return self.packet_flow * (1 - self.ramp / 2)

    def of(self, flow: Floats, urgency: Floats | float = 0.0) -> Floats:
        whole, part = np.divmod(flow / self.packet_flow + self.ramp / 2, 1)
        steps: Floats = np.maximum(whole + np.minimum(part / self.ramp, 1) - 1, 0)
        if not self.most_extra_slots:
            return steps
        slots = np.minimum(urgency, self.most_extra_slots)
        return np.maximum(steps - slots, 0) + slots * self.steps_per_slot

    def of_one(self, flow: float, urgency: float) -> float:
        """`of` for one link, which is many times quicker without arrays."""
        whole, part = divmod(flow / self.packet_flow + self.ramp / 2, 1)
        steps = (whole if part > self.ramp else whole + part / self.ramp - 1) if whole else 0.0
        if not urgency:
            return steps
        slots = min(urgency, self.most_extra_slots)
        return max(steps - slots, 0) + slots * self.steps_per_slot


class Loading(NamedTuple):
    """What some routes do to the nodes."""

    wear: Floats
    fill: Floats
    time: float


@dataclass(frozen=True)
class Problem:
    """The routing problem: send every node's `supply` to the sink, with no node's fill above 1.

    The lifetime objective minimises the largest wear, and the energy objective the sum.
    """

    network: Network
    objective: Objective
    slotframe_s: float
    links: Links
    steps: Steps
    supply: Floats
    urgency: Floats
    steady_ma: Floats
    wear_per_ma: Floats
    relaying_ma: float  # what a node adds to `steady_ma` once it has any children: it sends more beacons

    @cached_property
    def least_leaf_ma(self) -> Floats:
        """By node: its drain with no children, over its cheapest link."""
        links, least_ma = self.links, np.where(self.network.sends, np.inf, 0.0)
        np.minimum.at(least_ma, links.tx, links.tx_fixed + self.supply[links.tx] * links.tx_per_flow)
        return self.steady_ma + least_ma

    def only(self, rows: Ints) -> "Problem":
        return replace(self, links=self.links.only(rows))

    def with_changes(self, change_cost: Floats) -> "Problem":
        return replace(self, links=replace(self.links, change_cost=self.links.change_cost + change_cost))

    def loading(self, links: Links, flow: Floats, steps: Floats) -> Loading:
        """With only these links open, each with this flow and so many steps."""
        count = self.network.count
        drain_ma = (
            self.steady_ma
            + self.relaying_ma * (np.bincount(links.rx, minlength=count) > 0)
            + np.bincount(links.tx, links.tx_fixed + flow * links.tx_per_flow + steps * links.tx_per_step, count)
            + np.bincount(links.rx, links.rx_fixed + flow * links.rx_per_flow + steps * links.rx_per_step, count)
        )
        fill = np.bincount(links.tx, flow * links.tx_fill_per_flow, count).astype(float)
        fill += np.bincount(links.rx, links.rx_fill_fixed, count)
        return Loading(drain_ma * self.wear_per_ma, fill, float((links.time_fixed + flow * links.time_per_flow).sum()))

    def smoothed(self) -> "Problem":
        """Without steps: each link's drain is the line through a typical node's own flow and a typical relay's."""
        links, packet = self.links, self.steps.packet_flow
        own = float(np.median(self.supply[self.network.sends]))
        relayed = own + min(_RELAYED_NODES * own, _MOST_RELAYED_PACKETS * packet)
        own_steps, relayed_steps = (max(0.0, each / packet - 0.5) for each in (own, relayed))
        slope = (relayed_steps - own_steps) / (relayed - own)
        smooth = replace(
            links,
            tx_fixed=links.tx_fixed + (own_steps - slope * own) * links.tx_per_step,
            rx_fixed=links.rx_fixed + (own_steps - slope * own) * links.rx_per_step,
            tx_per_flow=links.tx_per_flow + slope * links.tx_per_step,
            rx_per_flow=links.rx_per_flow + slope * links.rx_per_step,
            tx_per_step=np.zeros(len(links)),
            rx_per_step=np.zeros(len(links)),
        )
        return replace(self, links=smooth)

    def tightened(self, strictness: Floats) -> "Problem":
        """With each node's fill this many times higher, for when the exact limits have proved stricter."""
        links = self.links
        sending, receiving = strictness[links.tx] * links.tx_fill_per_flow, strictness[links.rx] * links.rx_fill_fixed
        return replace(self, links=replace(links, tx_fill_per_flow=sending, rx_fill_fixed=receiving))


@cache
def _levels_db(rates: Rates) -> Floats:
    """Even steps of a link's gain less the fade margin, among them every level from which some setting holds."""
    holding_db = (rates.sensitivity_dbm[:, None] - rates.power_dbm)[rates.all_mcs]
    per_db = next(each for each in _LEVELS_PER_DB if np.allclose(each * holding_db, np.rint(each * holding_db), 0))
    return np.arange(per_db * np.floor(holding_db.min()), per_db * _MOST_LEVEL_DB + 1) / per_db


def level_index(network: Network, tx: Ints, rx: Ints, headroom_db: float = 0.0) -> Ints:
    """By link: its row in `settings_by_level`."""
    level_db = network.gains_db[tx, rx] - network.margin_db - headroom_db + ROUNDING_DB
    least_db, next_db = _levels_db(network.rates)[:2]
    above_least_db = level_db.clip(least_db, _MOST_LEVEL_DB) - least_db
    index: Ints = np.floor(round(1 / (next_db - least_db)) * above_least_db).astype(np.intp)
    return index


def settings_by_level(network: Network, extra_steps: tuple[int, ...], levels: Flags | slice = slice(None)) -> Settings:
    """The alternative settings for each level, which is a link's gain less the fade margin."""
    return alternatives(network, _levels_db(network.rates)[levels] + network.margin_db, 0.0, extra_steps)


def planning_problem(
    network: Network, tx: Ints, rx: Ints, objective: Objective, slotframe_s: float, style: Style
) -> Problem:
    """The linear model of these links at one slotframe length. Each is tuned for the sum of its ends' wear."""
    records, blocks, record_bytes = own_records(network, slotframe_s)
    size, block_bytes = record_bytes.sum() / records.sum(), record_bytes.sum() / blocks.sum()
    per_packet = max(1.0, float((network.record_room_bytes - HEADER_BYTES / 2) // size))
    room_bytes = min(float((per_packet + 0.5) * size), network.record_room_bytes)
    if network.has_dear_airtime:  # a burst has many packets, so what each leaves unused adds up
        room_bytes = float(per_packet * size)
    # The charges are exact for three bursts: a small one, a full packet, and two full packets.
    own_bytes = float(np.median(record_bytes[network.sends]))
    sizes = np.array([min(own_bytes, room_bytes / 4), room_bytes, 2 * room_bytes])
    column, exchanges = sizes[:, None, None], np.array([1.0, 1, 2])[:, None, None]
    bursts = Bursts(column / size, column / block_bytes, column, exchanges, network.record_room_bytes)
    typical_bytes = own_bytes * (1 + _RELAYED_NODES / 2)
    fullness = float(np.interp(typical_bytes, sizes[:2], (0, 1)))
    wear = wear_per_ma(network, objective)
    guard = guard_us(network, np.array(_TYPICAL_DEPTH), slotframe_s, 0.0)
    charges_nc, mcs, ack_mcs = _tuned(network, tx, rx, bursts, fullness, guard, style, wear)
    per_flow = (charges_nc[:, 1] - charges_nc[:, 0]) / (sizes[1] - sizes[0]) / 1e6
    fixed = (charges_nc[:, 0] / 1e6 - per_flow * sizes[0]) / slotframe_s
    per_exchange = ((charges_nc[:, 2] - charges_nc[:, 1]) / 1e6 - per_flow * room_bytes).clip(0) / slotframe_s
    del charges_nc
    # Dividing its queue costs a node some work and a block's header for each link after the first.
    dividing_ma = float(costs.upkeep_ma(network, slotframe_s, 2) - costs.upkeep_ma(network, slotframe_s, 1))
    dividing_ma += float(per_flow[0, :_SAMPLED_LINKS].min()) * HEADER_BYTES / slotframe_s
    fixed[0] += dividing_ma

    every_mcs = np.arange(network.phy.fastest_mcs + 1)
    by_mcs = every_mcs[:, None], every_mcs
    empty_us, full_us = (
        costs.exchange_us(network, *by_mcs, np.array(length)) + costs.turnaround_us(network, np.array(length))
        for length in (float(DATA_BYTES), DATA_BYTES + room_bytes)
    )
    # A slot has room to repeat its largest exchange.
    tries = 1 + min(1.0, room_bytes / (own_bytes * (1 + _RELAYED_NODES)))
    time_fixed = (2 * (empty_us + guard) / active_us(slotframe_s))[mcs, ack_mcs]
    # Other links can use the time that a node needs between its slots, but the sink's slots follow one another.
    time_fixed += (rx == network.sink) * (costs.tail_us(network) + costs.lead_us(network)) / active_us(slotframe_s)
    time_per_flow = (tries * full_us / room_bytes / (active_us(slotframe_s) / slotframe_s))[mcs, ack_mcs]
    fills = _fills(network, rx, slotframe_s, mcs, ack_mcs, room_bytes)
    links = Links(tx, rx, *(*fixed, *per_flow, *per_exchange, time_fixed, time_per_flow, *fills, np.zeros(len(tx))))

    part = network.readings_per_s * slotframe_s % 1
    spread = 2 * np.sqrt(3 * per_packet * (part * (1 - part)).sum() / records.sum()) + 1  # records in a full packet
    steps = Steps(
        room_bytes / slotframe_s,
        min(1.0, float(spread) / per_packet),
        float(slots_needed(network, slotframe_s).max() - 1),
        float(fixed[:, :_SAMPLED_LINKS].sum() / max(per_exchange[:, :_SAMPLED_LINKS].sum(), 1e-12)),
    )
    leaf_ma = steady_ma(network, slotframe_s, False)
    relaying_ma = float((steady_ma(network, slotframe_s, True) - leaf_ma).max())
    supply, urgency = record_bytes / slotframe_s, slots_needed(network, slotframe_s).astype(float) - 1
    return Problem(
        network, objective, slotframe_s, links, steps, supply, urgency, leaf_ma - dividing_ma, wear, relaying_ma
    )


def _tuned(
    network: Network, tx: Ints, rx: Ints, bursts: Bursts, fullness: float, guard: Floats, style: Style, wear: Floats
) -> tuple[Floats, Ints, Ints]:
    """Charges by [end, burst, link], and each link's MCS for data and for ACKs.

    Settings are compared once for each level, for a packet of this `fullness`. Each link then looks up its own.
    """
    levels = [level_index(network, *ends, style.headroom_db) for ends in ((tx, rx), (rx, tx))]
    count = len(_levels_db(network.rates))
    is_used = sum(np.bincount(each, minlength=count) for each in levels) > np.zeros(count)
    is_used[-1] = True
    options, row_of = settings_by_level(network, style.extra_steps, is_used), np.cumsum(is_used) - 1
    fastest = slice(len(network.rates.all_mcs) - 1, len(network.rates.all_mcs))
    strong = Settings(options.mcs[-1:, fastest], options.step[-1:, fastest], options.gain_db[-1:], network.rates)
    # [end, burst, level, alternative]. Data and ACKs are tuned apart, each with the other on the strongest link.
    # Their charges then add up, except for those of retries, which are rare.
    as_data = np.array(costs.link_charges_nc(network, bursts, options, strong, guard))
    as_ack = np.array(costs.link_charges_nc(network, bursts, strong, options, guard)) - as_data[..., -1:, fastest]
    ruled_out = np.where(style.fastest & (options.mcs < options.mcs.max(axis=1, keepdims=True)), np.inf, 0.0)
    weights = np.linspace(0, 1, _WEIGHT_STEPS + 1)
    weight = np.rint(_WEIGHT_STEPS * wear[tx] / (wear[tx] + wear[rx])).astype(np.intp)
    charges_nc, chosen_mcs = np.zeros((2, 3, len(tx))), []
    for table, level in zip((as_data, as_ack), levels, strict=True):
        typical = (1 - fullness) * table[:, 0] + fullness * table[:, 1]
        choice = (np.tensordot(np.column_stack([weights, 1 - weights]), typical, 1) + ruled_out).argmin(axis=2)
        rows, at = np.arange(choice.shape[1]), weight * choice.shape[1] + row_of[level]
        charges_nc += table[:, :, rows, choice].reshape(2, 3, -1).take(at, axis=2)
        chosen_mcs.append(options.mcs[rows, choice].take(at))
    return charges_nc, chosen_mcs[0], chosen_mcs[1]


def _fills(
    network: Network, rx: Ints, slotframe_s: float, mcs: Ints, ack_mcs: Ints, room_bytes: float
) -> tuple[Floats, Floats]:
    """By link: the sender's fill for each unit of flow, and the receiver's fill for having the child.

    Memory and the duty cycle make one limit: a byte or a child counts as the larger of its shares of the two.
    """
    join_slots, to_sink = costs.beacons_per_slotframe(network, slotframe_s), rx == network.sink
    most = most_own_readings(network, slotframe_s)
    reports = 2 * network.sends * slotframe_s / network.health_period_s(slotframe_s)
    flow = own_records(network, slotframe_s)[2].sum() / slotframe_s
    queued_per_flow = (most_reading_bytes(network, most).sum() + reports.sum() * REPORT_BYTES) / flow
    open_bytes = queue_bytes(network.board, join_slots + 1) - QUEUE_RESERVE_BYTES
    most_children = min(
        most_data_slots(network, slotframe_s), max(1, int(_SINK_SLOT_MEMORY * open_bytes / SLOT_RAM_BYTES))
    )
    # Each urgent node's path may end in a link of its own, whose extra slots the sink must hold too.
    most_children -= min(int((slots_needed(network, slotframe_s) * is_urgent(network)).sum()), most_children // 2)
    sink_bytes = SINK_FILL * (open_bytes - SLOT_RAM_BYTES * min(most_children, to_sink.sum()))
    burst_bytes = np.where(to_sink, min(sink_bytes, QUEUE_FILL * open_bytes), QUEUE_FILL * open_bytes)
    per_flow = queued_per_flow / (burst_bytes - 2 * REPORT_BYTES)
    per_child = np.where(to_sink, 1 / most_children, SLOT_RAM_BYTES / open_bytes)
    if network.radio.duty_limit < 1:
        allowed_us = airtime_limit_us(network.radio.duty_limit, slotframe_s) - join_slots * beacons.airtime_of_one_us(
            network
        )
        limit_us = np.maximum(1, allowed_us - costs.airtime_us(network, mcs, DATA_BYTES + REPORT_BYTES))
        fullest_per_flow = (
            slotframe_s * (most + reports).sum() / (network.readings_per_s * slotframe_s + reports / 2).sum()
        )
        byte_us = (
            costs.airtime_us(network, mcs, DATA_BYTES + room_bytes) + costs.ack_airtime_us(network, mcs)
        ) / room_bytes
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
