"""What the firmware costs in time and charge, summed from the tables of phases.py.

Charges are in nanocoulombs (mA × µs) above the sleep current. Counts may be fractions, since they are means.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from motelife.model.node_figures import BLOCK_SPAN_S, beacon_every
from motelife.planning.real.energy.adaptation import Direction, reaches_of
from motelife.planning.real.energy.loss_charges import Link, LossCharges
from motelife.planning.real.energy.phases import Packet, Phases
from motelife.planning.real.network import radio_settings
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.radio_settings import Settings, loss_rate
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts, reading_blocks
from motelife_protocol import timing
from motelife_protocol.link.packets import BEACON_BYTES, DATA_BYTES, MAX_FIELDS_BYTES
from motelife_protocol.timing import LEAF_BEACON_EVERY

# The firmware's rules, in sync/network_time.py. tests/planning/real/test_losses.py holds these to it.
LONGEST_LEAP_S, STRIDE_S, LAST_STRIDE_S = 240, 420, 20

_LEAD_EXTRA_BYTES = 130  # a sender wakes in time for a health report and a reading more than it expects


@lru_cache(maxsize=1)  # a search asks thousands of times
def phases_of(network: Network) -> Phases:
    return Phases(network.board, network.radio, network.timing, network.steered)


def airtime_us(network: Network, mcs: Ints, packet_bytes: Floats | float, padding_symbols: float = 0.5) -> Floats:
    """A packet's time on the air. The default padding is the mean: the last symbol is half empty."""
    rates = network.rates
    steps: Floats = (8 * packet_bytes + rates.extra_bits[mcs]) / rates.step_bits[mcs] + padding_symbols
    return rates.preamble_us[mcs] + rates.step_us[mcs] * steps


def ack_airtime_us(network: Network, mcs: Ints) -> Floats:
    ack_bytes = network.ack_bytes
    by_mcs = np.array([float(network.phy.airtime_us(each, ack_bytes)) for each in range(network.phy.fastest_mcs + 1)])
    return by_mcs[mcs]


def exchange_us(network: Network, mcs: Ints, ack_mcs: Ints, packet_bytes: Floats) -> Floats:
    """From a data packet's TX command to its ACK's end, as the sender reckons it, with both ends' lags."""
    data = Packet(packet_bytes, airtime_us(network, mcs, packet_bytes, padding_symbols=2))
    ack_us = airtime_us(network, ack_mcs, timing.USUAL_ACK_BYTES, padding_symbols=1)
    lags_us = network.rates.lag_us[mcs] + network.rates.lag_us[ack_mcs]
    total_us: Floats = data.airtime_us + phases_of(network).ack_gap_us(data) + ack_us + lags_us
    return total_us


def turnaround_us(network: Network, packet_bytes: Floats) -> Floats:
    """From an ACK's end to the TX command of a packet this long, on a board as slow as the margins allow."""
    pause_us = network.timing.pause_us + (packet_bytes - DATA_BYTES) * network.timing.pause_byte / 16
    return np.asarray(timing.slowed(1000) / 1000 * pause_us)


def burst_us(network: Network, bursts: Bursts, mcs: Ints, ack_mcs: Ints) -> Floats:
    """All of a slot's exchanges, with no retry."""
    exchanges_us = bursts.exchanges * exchange_us(network, mcs, ack_mcs, bursts.packet_bytes)
    return exchanges_us + (bursts.exchanges - 1) * turnaround_us(network, bursts.later_packet_bytes)


def attempts(network: Network, bursts: Bursts, data: Settings, ack: Settings) -> Floats:
    """The mean number of tries that an exchange takes."""
    return 1 / ((1 - loss_rate(network, data, bursts.packet_bytes)) * (1 - loss_rate(network, ack, network.ack_bytes)))


def slot_charges_nc(
    network: Network, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats
) -> tuple[Floats, Floats]:
    """What a link's slot costs its sender and its receiver on average. It is never less than with no loss.

    This is for the searches, which do not know the window yet. It takes a usual one, and leaves out boosts.
    """
    return _with_losses_nc(network, _link(network, bursts, data, ack), _work_nc(network, bursts, guard_us))


def lossless_slot_charges_nc(
    network: Network, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats
) -> tuple[Floats, Floats]:
    """The same with no loss, which is a floor under it in any window. The links' gains do not matter."""
    mean = Packet(bursts.packet_bytes, airtime_us(network, data.mcs, bursts.packet_bytes), data.tx_ma(network))
    return _lossless_nc(network, bursts, mean, _ack_packet(network, ack), _work_nc(network, bursts, guard_us))


def mean_slot_charges_nc(
    routes: Routes, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats, open_us: Floats
) -> tuple[Floats, Floats]:
    """The same in windows that are open so long between their guards, with boosts up to `boost_limits`."""
    network, tx, rx, losses = routes.network, routes.tx, routes.rx, _loss_charges_of(routes.network)
    link = _link(network, bursts, data, ack)
    sender_nc, receiver_nc = lossless_slot_charges_nc(network, bursts, data, ack, guard_us)
    reach = losses.reach(link, (sender_nc, receiver_nc))
    if not (network.radio.hops and network.scenario.channel.measured_channels):
        sender_loss_nc, receiver_loss_nc = losses.charges_nc(link, reach, open_us)
        return sender_nc + sender_loss_nc, receiver_nc + receiver_loss_nc
    # A link has as many slots on each of its channels.
    by_channel_db = network.channels.by_channel_db
    is_used = routes.channel_masks >> np.arange(len(by_channel_db))[:, None] & 1
    on_each = [
        replace(settings, gain_db=np.where(is_used, [each[ends] for each in by_channel_db], settings.gain_db))
        for settings, ends in ((data, (tx, rx)), (ack, (rx, tx)))
    ]
    by_channel_nc = losses.charges_nc(_link(network, bursts, *on_each), reach, open_us)
    sender_loss_nc, receiver_loss_nc = (np.average(each, axis=0, weights=is_used) for each in by_channel_nc)
    return sender_nc + sender_loss_nc, receiver_nc + receiver_loss_nc


class BoostLimits(NamedTuple):
    slowest_mcs: Ints
    power_dbm: Floats  # by [data or ACK, link]; infinite where only the radio limits it


def boost_limits(network: Network, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats) -> BoostLimits:
    """How far each link may be boosted, so that fading alone costs it little that way."""
    lossless_nc = lossless_slot_charges_nc(network, bursts, data, ack, guard_us)
    reach = _loss_charges_of(network).reach(_link(network, bursts, data, ack), lossless_nc)
    slowest_mcs, limit_dbm = reaches_of(network.radio)
    power_dbm = np.array([limit_dbm[each.mcs, each.step, reach] for each in (data, ack)])
    return BoostLimits(slowest_mcs[data.mcs, reach], power_dbm)


def _link(network: Network, bursts: Bursts, data: Settings, ack: Settings) -> Link:
    tx_ma, packet_bytes = data.tx_ma(network), bursts.packet_bytes
    mean, empty = (
        Packet(length, airtime_us(network, data.mcs, length), tx_ma) for length in (packet_bytes, DATA_BYTES)
    )
    # Long packets are the likelier to be lost and the dearer to repeat, so the loss is that of a mean byte's packet.
    first_bytes, later_bytes = bursts.first_packet_bytes, bursts.later_packet_bytes
    all_later_bytes = (bursts.exchanges - 1) * later_bytes
    frail_bytes = (first_bytes**2 + all_later_bytes * later_bytes) / (first_bytes + all_later_bytes)
    up, down = Direction(network, data, frail_bytes), Direction(network, ack, network.ack_bytes)
    return Link(bursts, up, down, mean, empty, _ack_packet(network, ack))


def _work_nc(network: Network, bursts: Bursts, guard_us: Floats) -> tuple[Floats, Floats]:
    """What a slot with no loss costs each end, whatever the link's settings: all but the airtime."""
    phases, count, blocks = phases_of(network), bursts.exchanges, bursts.blocks / bursts.exchanges
    mean, first, later, ack = (
        Packet(length, 0.0)
        for length in (bursts.packet_bytes, bursts.first_packet_bytes, bursts.later_packet_bytes, network.ack_bytes)
    )
    return (
        phases.charge_nc([*phases.sender_start(first, _lead_bytes(network, bursts)), *phases.sender_end()])
        + count * phases.charge_nc(phases.sender_exchange(mean, ack))
        + (count - 1) * phases.charge_nc(phases.sender_pause(later, ack, blocks)),
        phases.charge_nc([*phases.receiver_start(guard_us), *phases.receiver_end(bursts.blocks)])
        + count * phases.charge_nc(phases.receiver_exchange(mean, ack))
        + (count - 1) * phases.charge_nc(phases.receiver_pause(later, ack, blocks)),
    )


def _lossless_nc(
    network: Network, bursts: Bursts, data: Packet, ack: Packet, work_nc: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    phases, count = phases_of(network), bursts.exchanges
    return (work_nc[0] + count * phases.airtime_nc(data, ack), work_nc[1] + count * phases.airtime_nc(ack, data))


def _with_losses_nc(network: Network, link: Link, work_nc: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    sender_nc, receiver_nc = _lossless_nc(network, link.bursts, link.data, link.ack, work_nc)
    sender_loss_nc, receiver_loss_nc = _loss_charges_of(network).unboosted_nc(link)
    return sender_nc + sender_loss_nc, receiver_nc + receiver_loss_nc


@lru_cache(maxsize=1)
def _loss_charges_of(network: Network) -> LossCharges:
    packet_garbage_nc = timing.PACKET_GARBAGE_BYTES * garbage_byte_nc(network)
    return LossCharges(network, phases_of(network), collection_nc(network), packet_garbage_nc)


def link_charges_nc(
    network: Network, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats
) -> tuple[Floats, Floats]:
    """A slot's charges, plus an estimate for collecting its garbage. The searches compare links by these."""
    return link_charges_by_setting(network, bursts, guard_us)(data, ack)


def link_charges_by_setting(
    network: Network, bursts: Bursts, guard_us: Floats
) -> Callable[[Settings, Settings], tuple[Floats, Floats]]:
    """`link_charges_nc` as a function of the data's and the ACKs' settings, for trying many on the same bursts."""
    sender_nc, receiver_nc = _work_nc(network, bursts, guard_us)
    byte_nc = garbage_byte_nc(network)
    sender_bytes, receiver_bytes = slot_garbage_bytes(network, bursts)
    work_nc = sender_nc + sender_bytes * byte_nc, receiver_nc + receiver_bytes * byte_nc
    return lambda data, ack: _with_losses_nc(network, _link(network, bursts, data, ack), work_nc)


def standby_charges_nc(
    network: Network, standby: Ints, mcs: Ints, guard_us: Floats, window_us: Floats
) -> tuple[float, Floats]:
    """What an unused backup link costs its child and its parent in a mean slotframe."""
    phases = phases_of(network)
    passing_nc = float(phases.code_us(phases.work.passing_slot)) * phases.awake_ma
    listening_nc = phases.charge_nc(phases.standby(guard_us, window_us, network.rates.header_us[mcs]))
    listening_nc = listening_nc + timing.SLOT_GARBAGE_BYTES * garbage_byte_nc(network)
    return passing_nc, passing_nc + (listening_nc - passing_nc) / standby


def beacon_nc(network: Network) -> float:
    """The charge of a join slot in which no one replies."""
    phases, mcs = phases_of(network), radio_settings.beacon_mcs(network)
    loudest = Settings(np.array([mcs]), radio_settings.top_steps(network)[[mcs]], np.zeros(1), network.rates)
    beacon = Packet(BEACON_BYTES, network.phy.airtime_us(mcs, BEACON_BYTES), float(loudest.tx_ma(network)[0]))
    return float(phases.charge_nc(phases.join_slot(beacon, network.phy.header_us[mcs])))


def beacons_per_slotframe(network: Network, slotframe_s: float) -> int:
    """The number of join slots in a node's schedule."""
    return int(np.ceil(slotframe_s / network.beacon_gap_s(slotframe_s)))


def announcing_share(network: Network, slotframe_s: float, is_relay: Flags | bool) -> Floats:
    """The share of its join slots in which a node sends a beacon."""
    return np.asarray(
        np.where(is_relay, 1, 1 / LEAF_BEACON_EVERY) / beacon_every(network.phy, slotframe_s), dtype=float
    )


def beacons_per_s(network: Network, slotframe_s: float, join_slots: Ints | int, is_relay: Flags | bool) -> Floats:
    return join_slots / slotframe_s * announcing_share(network, slotframe_s, is_relay)


def beacons_ma(network: Network, per_s: Floats) -> Floats:
    return np.full(network.count, beacon_nc(network) / 1e6 * per_s, dtype=float)


def sampling_us(network: Network) -> Floats:
    """The gap between slots that a node needs to take a reading."""
    needed_us: Floats = network.timing.sampling_us + network.sample_us * (1 + 1 / 64) + 3000
    return needed_us


def sampling_ma(network: Network) -> Floats:
    """The drain of sampling if every reading takes the firmware's short path. `lone_readings_ma` adds the rest."""
    phases = phases_of(network)
    busy_us = phases.waking_us + phases.code_us(phases.work.reading) + network.sample_us
    reading_nc: Floats = busy_us * phases.awake_ma + network.sample_us * network.sample_ma
    return reading_nc * network.readings_per_s / 1e6


def lone_readings_ma(network: Network, slotframe_s: float, node: Ints, gap_s: Floats) -> Floats:
    """The extra drain of readings that start a block or a series, as the first after each data slot does."""
    phases = phases_of(network)
    extra_nc = phases.code_us(phases.work.lone_reading - phases.work.reading) * phases.awake_ma
    readings = gap_s * network.readings_per_s[node]
    starts = np.where(gap_s > BLOCK_SPAN_S, reading_blocks(network.period_s[node], readings), np.minimum(1, readings))
    firsts = np.bincount(node, starts, network.count)
    return np.asarray(firsts * extra_nc / (1e6 * slotframe_s))


def upkeep_ma(network: Network, slotframe_s: float, parents: Ints | int) -> Floats:
    """The drain of a node's work once a slotframe: ending it, splitting its queue, steering, and health reports."""
    phases = phases_of(network)
    work = phases.work.slotframe + phases.work.health * slotframe_s / network.health_period_s(slotframe_s)
    splitting_work = np.maximum(np.asarray(parents) - 1, 0) * phases.work.splitting
    steering_work = network.steered * (phases.work.steering + np.asarray(parents) * phases.work.steering_link)
    return np.asarray(phases.code_us(work + splitting_work + steering_work) * phases.awake_ma / (1e6 * slotframe_s))


def own_ma(network: Network) -> Floats:
    """What each node draws under any plan, with no radio at all."""
    return network.sleep_ma + network.self_discharge_ma + sampling_ma(network)


def wake_nc(network: Network) -> float:
    """The charge of a wake that only feeds the watchdog."""
    phases = phases_of(network)
    return float(phases.waking_us + phases.code_us(phases.work.watchdog)) * phases.awake_ma


def watchdog_ma(network: Network, slotframe_s: float, node: Ints, gap_s: Floats) -> Floats:
    """The drain of wakes that only feed the watchdog, given the node and the length of every gap between slots.

    The k-th such wake after a slot or a reading happens if no slot or reading comes sooner. Readings fall anywhere in
    the slotframe.
    """
    period_s, sleep_s = network.period_s[node], network.board.longest_sleep_s
    most = np.maximum(np.ceil(np.minimum(gap_s, period_s) / sleep_s) - 1, 0)
    # The sum, up to that k, of 1 − k·sleep / period after the slot, and of (gap − k·sleep) / period after readings.
    wakes = most * (1 + (gap_s - (most + 1) * sleep_s) / period_s)
    return np.bincount(node, wakes, network.count) * wake_nc(network) / (1e6 * slotframe_s)


def strides_ma(network: Network, slotframe_s: float) -> float:
    """The drain of the wakes in which a node moves its time on through a long slotframe."""
    if slotframe_s <= LONGEST_LEAP_S:
        return 0.0
    phases, strides = phases_of(network), 1 + math.ceil((slotframe_s - LAST_STRIDE_S) / STRIDE_S)
    return (
        strides * float(phases.waking_us + phases.code_us(phases.work.stride)) * phases.awake_ma / (1e6 * slotframe_s)
    )


def collection_nc(network: Network) -> float:
    """The charge of a garbage collection, with the turn of the node's loop that decides on it."""
    phases = phases_of(network)
    busy_us = network.board.collect_us / network.board.cpu_speed
    return float(busy_us + phases.code_us(phases.work.around_collection)) * phases.awake_ma


def garbage_byte_nc(network: Network) -> float:
    """What a byte of garbage costs a typical node."""
    return collection_nc(network) / (timing.COLLECT_BYTES + timing.PACKET_GARBAGE_BYTES)


def slot_garbage_bytes(network: Network, bursts: Bursts) -> tuple[Floats, Floats]:
    """The garbage that a slot leaves at its sender and at its receiver, by the firmware's own estimate."""
    both = timing.SLOT_GARBAGE_BYTES + bursts.exchanges * 2 * timing.PACKET_GARBAGE_BYTES
    fields = network.steered * bursts.exchanges * timing.FIELDS_GARBAGE_BYTES
    return both + fields, both + bursts.blocks * timing.BLOCK_GARBAGE_BYTES


def own_garbage(
    network: Network, slotframe_s: float, beacons_per_s: Floats
) -> list[tuple[Floats | float, Floats | float]]:
    """The garbage that a node makes whatever its links, as pairs: times a second, and bytes each time."""
    return [
        (network.readings_per_s, timing.READING_GARBAGE_BYTES + network.payload_bytes),
        (beacons_per_s, timing.SLOT_GARBAGE_BYTES + timing.PACKET_GARBAGE_BYTES),
        (1 / network.health_period_s(slotframe_s), timing.STATUS_GARBAGE_BYTES),
        (network.steered / slotframe_s, timing.STEERING_GARBAGE_BYTES),
    ]


def collecting_ma(network: Network, bytes_per_s: Floats, squares_per_s: Floats) -> Floats:
    """The drain of garbage collections.

    Garbage comes in lumps, so a collection finds more than COLLECT_BYTES. The mean overshoot is Σ size² / (2 Σ size),
    and `squares_per_s` is that sum of squares for one second.
    """
    found_bytes = timing.COLLECT_BYTES + squares_per_s / (2 * bytes_per_s)
    return bytes_per_s / found_bytes * collection_nc(network) / 1e6


def lead_us(network: Network) -> float:
    """From the end of a sleep, at worst, until the slot's own work starts."""
    return network.timing.wake_us + 2 * phases_of(network).step_us + 1000


def tail_us(network: Network, blocks: Floats | float = 0.0) -> Floats:
    """From a slot's last packet until the node can turn to the next slot, with a collection."""
    phases = phases_of(network)
    work = phases.work.after_sending + phases.work.to_next_sleep + blocks * phases.work.block
    busy_us = phases.code_us(work, 6, MAX_FIELDS_BYTES)
    return np.asarray(timing.slowed(1000) / 1000 * busy_us + network.timing.collect_us)


def first_load_us(network: Network, bursts: Bursts) -> Floats:
    """Waking the radio and loading a slot's first packet, which the sender does before the window opens."""
    return network.timing.tx_lead_us + _lead_bytes(network, bursts) * network.timing.load_byte / 16


def _lead_bytes(network: Network, bursts: Bursts) -> Floats:
    return np.minimum(bursts.record_bytes + _LEAD_EXTRA_BYTES, network.phy.max_packet_bytes)


def _ack_packet(network: Network, ack: Settings) -> Packet:
    return Packet(float(network.ack_bytes), ack_airtime_us(network, ack.mcs), ack.tx_ma(network))
