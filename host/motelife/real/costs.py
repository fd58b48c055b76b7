"""What the firmware's steps cost in time and charge. Each sum follows the firmware's own sequence.

Charges are in nanocoulombs (mA × µs) above the sleep current. Counts may be fractions, since they are means.
"""

import numpy as np

from motelife.model.node_figures import beacon_every
from motelife.real import settings as radio_settings
from motelife.real.network import Floats, Ints, Network
from motelife.real.settings import BITS_PER_SYMBOL, Settings, loss_rate
from motelife.real.traffic import LONG_EXTRA_BYTES, Bursts
from motelife_protocol import ofdm
from motelife_protocol.frames import BEACON_BYTES, DATA_BYTES, MAX_FIELDS_BYTES, PAUSE_UNIT_US
from motelife_protocol.timing import FRAME_END_US, MAX_BEACON_GAP_S, SETTLE_US, early_us

_WAKE_MARGIN_US = 100
_WHOLE_MS_US = 500  # sleeps are whole milliseconds, so on average they end this much early
_RAMP_US = 23  # from the TX command to the first symbol, on average
_FLAG_US = FRAME_END_US / 2  # from the last symbol to its flag, on average
_REPLY_EARLY_US = 100
_REPLY_SLACK_US = 460


def airtime_us(mcs: Ints, frame_bytes: Floats | float, padding_symbols: float = 0.5) -> Floats:
    """The last symbol is half empty on average."""
    symbols: Floats = (8 * (frame_bytes + ofdm.FCS_BYTES) + 6) / BITS_PER_SYMBOL[mcs] + padding_symbols
    return ofdm.HEADER_US + ofdm.SYMBOL_US * symbols


def ack_airtime_us(network: Network, mcs: Ints) -> Floats:
    by_mcs = np.array([0.0] + [ofdm.airtime_us(each, network.ack_bytes) for each in range(1, 7)])
    return by_mcs[mcs]


def load_us(network: Network, frame_bytes: Floats, records: Floats) -> Floats:
    """Timing.load_us, for means."""
    return network.timing.load_us(0, 0) + _handling_us(network, frame_bytes, records)


def exchange_us(network: Network, mcs: Ints, ack_mcs: Ints, frame_bytes: Floats, records: Floats) -> Floats:
    """No less than Timing.exchange_us."""
    timing = network.timing
    fixed_us = timing.load_us(0, 0) + timing.key_us + timing.turnaround_us(0, 0) + 2 * timing.command_us + 2
    on_air_us = airtime_us(mcs, frame_bytes, padding_symbols=1) + ack_airtime_us(network, ack_mcs)
    return fixed_us + 2 * _handling_us(network, frame_bytes, records) + on_air_us


def attempts(network: Network, bursts: Bursts, data: Settings, ack: Settings) -> Floats:
    """The mean number of tries that an exchange takes."""
    return 1 / ((1 - loss_rate(network, data, bursts.frame_bytes)) * (1 - loss_rate(network, ack, network.ack_bytes)))


def link_charges_nc(
    network: Network, bursts: Bursts, data: Settings, ack: Settings, guard_us: Floats, optimistic: bool = False
) -> tuple[Floats, Floats]:
    """What a link's slot costs its sender and its receiver. `optimistic` leaves out retries and padding."""
    timing, radio = network.timing, network.radio
    awake_ma = _awake_ma(network)
    idle_ma, rx_ma = awake_ma + radio.idle_ma, awake_ma + radio.rx_ma
    frame_bytes, records = bursts.frame_bytes, bursts.records / bursts.exchanges
    data_us = _RAMP_US + airtime_us(data.mcs, frame_bytes, 0 if optimistic else 0.5)
    ack_us = _RAMP_US + ack_airtime_us(network, ack.mcs)
    packing_us = load_us(network, frame_bytes, records)
    unpacking_us = timing.unload_us(0, 0) + _handling_us(network, frame_bytes, records)
    turnaround_us = FRAME_END_US + unpacking_us + timing.load_us(network.ack_bytes, 0) + timing.key_us
    reading_ack_us = _FLAG_US + timing.unload_us(network.ack_bytes, 0)
    keying_us = timing.key_us + timing.command_us

    # The radio draws rx_ma while it is keyed or listening, and until the command that stops it. Otherwise it idles.
    busy_us = packing_us + keying_us + data_us + turnaround_us + timing.command_us + ack_us + reading_ack_us
    sending_nc = keying_us * (rx_ma - idle_ma)
    awaiting_ack_us = SETTLE_US + turnaround_us / 128 + 2 * _FLAG_US + 2 * timing.command_us + ack_us
    sender_nc = (
        busy_us * idle_ma
        + sending_nc
        + data_us * (data.tx_ma(network) - radio.idle_ma)
        + awaiting_ack_us * (rx_ma - idle_ma)
    )
    receiver_nc = (
        (data_us + turnaround_us + timing.command_us + ack_us + 2 * timing.command_us) * idle_ma
        + (data_us + _FLAG_US + timing.command_us) * (rx_ma - idle_ma)
        + sending_nc
        + ack_us * (ack.tx_ma(network) - radio.idle_ma)
    )
    # The sender promises a pause of seven eighths of its next load, and the receiver idles for that long.
    between_us = reading_ack_us + packing_us + keying_us
    between_nc = between_us * rx_ma - (7 / 8 * packing_us - SETTLE_US) * (rx_ma - idle_ma)
    first_listen_nc = timing.command_us * idle_ma + (timing.listen_us + early_us(0) + guard_us / 8) * rx_ma
    slot_nc = _slot_nc(network) + network.board.collect_us * awake_ma
    sender_total_nc = slot_nc + bursts.exchanges * sender_nc
    receiver_total_nc = slot_nc + first_listen_nc + bursts.exchanges * receiver_nc + (bursts.exchanges - 1) * between_nc
    if optimistic:
        return sender_total_nc, receiver_total_nc

    retries = bursts.exchanges * (attempts(network, bursts, data, ack) - 1)
    # The sender wakes in time to load records that all have long headers.
    unused_bytes = np.clip(
        ofdm.MAX_FRAME_BYTES - DATA_BYTES - bursts.record_bytes, 0, bursts.records * LONG_EXTRA_BYTES
    )
    early_nc = _handling_us(network, unused_bytes, np.zeros(1)) * idle_ma
    # The receiver listens through all of an exchange that it misses.
    return sender_total_nc + early_nc + retries * sender_nc, receiver_total_nc + retries * busy_us * rx_ma


def beacon_nc(network: Network) -> float:
    """A join slot in which no one replies."""
    timing, radio = network.timing, network.radio
    mcs = radio_settings.beacon_mcs(network)
    loudest = Settings(np.array([mcs]), radio_settings.top_steps(network)[[mcs]], np.zeros(1))
    on_air_us = _RAMP_US + ofdm.airtime_us(mcs, BEACON_BYTES)
    keying_us = timing.key_us + timing.command_us
    pause_us = (timing.reply_us(BEACON_BYTES) // PAUSE_UNIT_US + 1) * PAUSE_UNIT_US
    # From when a reply is due: until it would have been flagged, then two transactions to look and to stop.
    waiting_us = _REPLY_SLACK_US + ofdm.FRAME_START_US + 3 * timing.command_us
    busy_us = timing.load_us(BEACON_BYTES, 0) + keying_us + on_air_us + pause_us + waiting_us + timing.command_us
    return (
        _slot_nc(network)
        + busy_us * (_awake_ma(network) + radio.idle_ma)
        + (keying_us + SETTLE_US + _REPLY_EARLY_US + waiting_us) * (radio.rx_ma - radio.idle_ma)
        + on_air_us * (float(loudest.tx_ma(network)[0]) - radio.idle_ma)
    )


def beacons_per_frame(frame_s: float) -> int:
    """Join slots in a node's schedule."""
    return int(np.ceil(frame_s / MAX_BEACON_GAP_S))


def beacons_ma(network: Network, frame_s: float, join_slots: Ints | int) -> Floats:
    slot_ma = beacon_nc(network) / (1e6 * frame_s * beacon_every(frame_s))
    return np.full(network.count, slot_ma * join_slots, dtype=float)


def sampling_us(network: Network) -> Floats:
    """How long a reading keeps each node from its slots."""
    return network.board.reading_us + network.sample_us


def sampling_ma(network: Network) -> Floats:
    sensor_nc: Floats = network.sample_us * network.sample_ma
    reading_nc: Floats = wake_nc(network) + sampling_us(network) * _awake_ma(network) + sensor_nc
    return reading_nc * network.readings_per_s / 1e6


def steering_ma(network: Network, frame_s: float) -> float:
    """A node that steers reads its battery once a frame."""
    return network.steered * network.board.spi_call_us * _awake_ma(network) / (1e6 * frame_s)


def own_ma(network: Network) -> Floats:
    """What each node draws under any plan, with no radio at all."""
    return network.board.sleep_ma + network.self_discharge_ma + sampling_ma(network)


def wake_nc(network: Network) -> float:
    return (network.board.wake_us + network.board.wake_jitter_us / 2) * _awake_ma(network)


def watchdog_ma(network: Network, frame_s: float, node: Ints, gap_s: Floats) -> Floats:
    """Wakes that only feed the watchdog, given the node and the length of every gap between slots.

    The k-th such wake after a slot or a reading happens if neither comes sooner. Readings fall anywhere in the frame.
    """
    period_s = network.period_s[node]
    wakes = np.zeros(len(node))
    for slept_s in np.arange(1, gap_s.max() / network.board.longest_sleep_s) * network.board.longest_sleep_s:
        after_slot = np.maximum(0, 1 - slept_s / period_s)
        after_readings = (slept_s < period_s) * (gap_s - slept_s) / period_s
        wakes += (slept_s < gap_s) * (after_slot + after_readings)
    return np.bincount(node, wakes, network.count) * wake_nc(network) / (1e6 * frame_s)


def lead_us(network: Network) -> float:
    """From the end of a sleep, at worst, until the radio is ready."""
    return _WAKE_MARGIN_US + network.timing.wake_us + _aligning_us(network) + network.timing.setup_us


def tail_us(network: Network) -> float:
    """From a slot's last frame until the node can turn to the next slot."""
    timing = network.timing
    finishing_us = FRAME_END_US + timing.unload_us(network.ack_bytes + MAX_FIELDS_BYTES, 0) + timing.command_us
    return finishing_us + network.board.collect_us


def first_load_us(network: Network, bursts: Bursts) -> Floats:
    """Loading and keying a slot's first frame, which the sender does before the window opens."""
    return load_us(network, bursts.largest_frame_bytes, bursts.largest_frame_records) + network.timing.key_us


def _slot_nc(network: Network) -> float:
    """Waking early enough, setting the radio up, and putting it to sleep again."""
    timing = network.timing
    awake_us = lead_us(network) + _WHOLE_MS_US + timing.command_us
    return awake_us * _awake_ma(network) + (timing.setup_us + timing.command_us) * network.radio.idle_ma


def _handling_us(network: Network, frame_bytes: Floats, records: Floats) -> Floats:
    timing = network.timing
    return frame_bytes * (timing.spi_byte + timing.hash_byte) / 16 + records * timing.reading_us


def _awake_ma(network: Network) -> float:
    return network.board.awake_ma - network.board.sleep_ma


def _aligning_us(network: Network) -> float:
    """A coarse clock is known to half a step, and is set exactly by waiting for the next."""
    return 1.5 * network.board.clock_step_us if network.board.clock_step_us > 1 else 0.0
