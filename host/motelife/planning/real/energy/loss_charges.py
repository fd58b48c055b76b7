"""What the mishaps of losses.py cost, and how far a link can afford to fall back."""

from typing import NamedTuple

import numpy as np

from motelife.model.figures import LOAD_BYTE_US, MPY_BYTES_PER_OPCODE
from motelife.planning.real.energy.adaptation import Direction, lost_lately
from motelife.planning.real.energy.losses import Tries, mishaps
from motelife.planning.real.energy.phases import Figure, Packet, Phases, duration_us
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.phy.ofdm import HEADER_US, MAX_PACKET_BYTES
from motelife_protocol.timing import MAX_FAILURES

_USUAL_WINDOW_BURSTS = 1.5  # a window with time to spare holds its burst this many times, besides the retries
# A choice: the share of a slot's mean charge that fading alone may add by slowing the link. A link that has learnt too
# high a level pays several times the mean for good. So more lets more links ride out a lasting fade, but lets their
# lifetimes stray further from the prediction.
MOST_FALL_BACK_SHARE = 0.01


class Link(NamedTuple):
    """Some links, with their packets at the planned settings."""

    bursts: Bursts
    up: Direction
    down: Direction
    data: Packet  # of the mean length
    empty: Packet
    ack: Packet


class LossCharges:
    """For one network. Its tables are by a data packet's length, and leave out all airtime."""

    def __init__(self, network: Network, phases: Phases, collection_nc: float, packet_garbage_nc: float) -> None:
        self._network, self._idling_ma = network, phases.idling_ma
        self._hearing_ma = phases.idling_ma + network.radio.rx_ma
        data, ack = Packet(np.arange(MAX_PACKET_BYTES + 1.0), 0.0), Packet(network.ack_bytes, 0.0)
        silence, pause, retry = (
            phases.sender_silence(data),
            phases.sender_pause(data, ack, 1),
            phases.sender_retry(data),
        )
        silence_nc, pause_nc = phases.charge_nc(silence) + packet_garbage_nc, phases.charge_nc(pause)
        sending_nc = phases.charge_nc(phases.sender_exchange(data, ack)) + 2 * packet_garbage_nc
        receiving_nc = phases.charge_nc(phases.receiver_exchange(data, ack)) + 2 * packet_garbage_nc
        waiting_nc = phases.charge_nc(phases.receiver_pause(data, ack, 1))
        self._earlier_us, self._last_us = duration_us([*silence, *pause]), duration_us([*silence, retry])
        self._earlier_nc, self._last_nc = silence_nc + pause_nc, silence_nc + phases.charge_nc([retry])
        self._repeating_nc, self._answering_again_nc = sending_nc + pause_nc, receiving_nc + waiting_nc
        self._calling_nc = sending_nc[DATA_BYTES] + pause_nc
        self._answering_call_nc = receiving_nc[DATA_BYTES] + waiting_nc
        # The heap is collected before a job is loaded, and again after.
        loading_us = phases.work.outage_code * MPY_BYTES_PER_OPCODE * LOAD_BYTE_US / network.board.cpu_speed
        self._outage_load_nc = loading_us * phases.awake_ma + 2 * collection_nc
        self._outage_run_nc = phases.code_us(phases.work.outage) * phases.awake_ma

    def charges_nc(self, link: Link, slowest_mcs: Ints | int, open_us: Floats | None) -> tuple[Floats, Floats]:
        """What losses, and the boosts that follow them, add at the sender and at the receiver."""
        count, length = link.bursts.exchanges, np.minimum(link.data.length, MAX_PACKET_BYTES).astype(np.intp)
        earlier_us, last_us = self._earlier_us[length], self._last_us[length]
        try_us = link.data.airtime_us + (last_us + (count - 1) * earlier_us) / count
        room = _USUAL_WINDOW_BURSTS * count + MAX_FAILURES if open_us is None else open_us / try_us
        slot = mishaps(self._network, link.bursts, link.up, link.down, slowest_mcs, room)

        data_us, data_nc = self._on_air(link.data, slot.data, count)
        unheard_nc = self._on_air(link.data, slot.unheard_data, 0)[1]
        calls_us, calls_nc = self._on_air(link.empty, slot.call_data, 0)
        acks_us, acks_nc = self._on_air(link.ack, slot.acks, count)
        sender_nc = (
            (data_nc + unheard_nc + calls_nc + acks_us * self._hearing_ma)
            + slot.lost_earlier * self._earlier_nc[length]
            + slot.repeated_earlier * self._repeating_nc[length]
            + (slot.lost_last + slot.unheard) * self._last_nc[length]
            + slot.calls * self._calling_nc[length]
            + slot.outage_loads * self._outage_load_nc
            + slot.outage_runs * self._outage_run_nc
        )
        # The receiver listens through all of a try that it misses.
        missing_us = slot.lost_earlier * earlier_us + slot.lost_last * last_us + slot.in_vain * try_us
        receiver_nc = (
            (acks_nc + (data_us + calls_us + missing_us) * self._hearing_ma)
            + slot.repeated_earlier * self._answering_again_nc[length]
            + slot.calls * self._answering_call_nc[length]
        )
        # A slower MCS at less power can be the cheaper one, but the bound on the lifetime counts on no saving.
        return np.maximum(sender_nc, 0), np.maximum(receiver_nc, 0)

    def slowest_mcs(self, link: Link, lossless_nc: Floats) -> Ints:
        """The slowest MCS to which each link may fall back. `lossless_nc` is its slot's charge at both ends."""
        data_nc, ack_nc = (
            (direction.stretch_by_slowest_mcs()[..., 1:] - 1)
            * np.expand_dims((packet.airtime_us - HEADER_US) * (packet.tx_ma + self._idling_ma + self._hearing_ma), -1)
            for direction, packet in ((link.up, link.data), (link.down, link.ack))
        )
        often = link.bursts.exchanges * lost_lately(link.up, link.down)
        is_too_dear = often[..., None] * (data_nc + ack_nc) > MOST_FALL_BACK_SHARE * lossless_nc[..., None]
        slowest: Ints = np.minimum(1 + is_too_dear.sum(axis=-1), link.up.settings.mcs)
        return slowest

    def _on_air(self, planned: Packet, kinds: tuple[Tries, ...], counted: Figure) -> tuple[Floats, Floats]:
        """The airtime of these packets and what it costs their sender, beyond so many at the planned setting."""
        body_us = planned.airtime_us - HEADER_US
        total_us = np.asarray(-counted * planned.airtime_us)
        total_nc = total_us * planned.tx_ma
        for packets, sent in kinds:
            on_air_us = packets * (HEADER_US + body_us * sent.stretch)
            total_us, total_nc = total_us + on_air_us, total_nc + on_air_us * sent.tx_ma
        return total_us, total_nc + total_us * self._idling_ma
