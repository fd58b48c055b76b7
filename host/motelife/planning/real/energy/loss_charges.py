"""What the mishaps of losses.py cost, and how far a link can afford to be boosted."""

from typing import NamedTuple

import numpy as np

from motelife.model.figures import LOAD_BYTE_US, MPY_BYTES_PER_OPCODE
from motelife.planning.real.energy.adaptation import Direction, Sent, lost_lately
from motelife.planning.real.energy.losses import Chances, Mishaps, mishaps
from motelife.planning.real.energy.phases import Packet, Phases, duration_us
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.radio_settings import header_loss_rate, loss_rate
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol.link.packets import DATA_BYTES
from motelife_protocol.timing import MAX_FAILURES

_USUAL_WINDOW_BURSTS = 1.5  # a window with time to spare holds its burst this many times, besides the retries
# A choice: the share of either end's charge that fading alone may add by boosting a link. One that has learnt too
# high a level pays several times the mean for good. So more lets more links ride out a lasting fade, but lets their
# lifetimes stray further from the prediction.
MOST_BOOSTING_SHARE = 0.005


class Link(NamedTuple):
    """Some links, with their packets at the planned settings."""

    bursts: Bursts
    up: Direction
    down: Direction
    data: Packet  # of the mean length
    empty: Packet
    ack: Packet


class LossCharges:
    """For one network. Its tables are by a data packet's length, and leave out all airtime and headers."""

    def __init__(self, network: Network, phases: Phases, collection_nc: float, packet_garbage_nc: float) -> None:
        self._network, self._idling_ma = network, phases.idling_ma
        self._hearing_ma = phases.idling_ma + network.radio.rx_ma
        data, ack = Packet(np.arange(network.phy.max_packet_bytes + 1.0), 0.0), Packet(network.ack_bytes, 0.0)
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

    def unboosted_nc(self, link: Link) -> tuple[Floats, Floats]:
        """What losses add at the sender and at the receiver, in a usual window and at the planned settings."""
        room = _USUAL_WINDOW_BURSTS * link.bursts.exchanges + MAX_FAILURES
        lost, ack_lost = link.up.planned_loss, link.down.planned_loss
        slot = mishaps(link.bursts, Chances(lost, ack_lost, lost, ack_lost, *self._rarer_losses(link)), room)
        return self._planned_nc(link, slot)

    def charges_nc(self, link: Link, reach: Ints, open_us: Floats) -> tuple[Floats, Floats]:
        """The same in these windows, and with the boosts that follow losses."""
        lately = lost_lately(link.up, link.down)
        up, down = link.up.adapted(reach, lately), link.down.adapted(reach, lately)
        losses = up.usual.loss, down.usual.loss, up.fourth_try.loss, down.fourth_try.loss, *self._rarer_losses(link)
        slot = mishaps(link.bursts, Chances(*losses), open_us / self._try_us(link))
        sender_nc, receiver_nc = self._planned_nc(link, slot)

        acks = link.bursts.exchanges + slot.repeated_earlier
        heard = acks + slot.lost_earlier + slot.lost_last
        usual_us, usual_nc = self._boost(link.data, up.usual)
        fourth_us, fourth_nc = self._boost(link.data, up.fourth_try)
        call_us, call_nc = self._boost(link.empty, up.after_four_tries)
        ack_us, ack_nc = self._boost(link.ack, down.usual)
        blind_ack_us, blind_ack_nc = self._boost(link.ack, down.after_four_tries)
        sending_nc = (heard + slot.unheard) * usual_nc + slot.blind_calls * call_nc
        sending_nc = sending_nc + (slot.fourth_tries + slot.unheard_fourth_tries) * (fourth_nc - usual_nc)
        data_us = heard * usual_us + slot.fourth_tries * (fourth_us - usual_us) + slot.blind_calls * call_us
        acks_us = acks * ack_us + slot.blind_calls * blind_ack_us
        sender_nc = sender_nc + sending_nc + acks_us * self._hearing_ma
        receiver_nc = receiver_nc + acks * ack_nc + slot.blind_calls * blind_ack_nc + data_us * self._hearing_ma
        # A slower MCS at less power can be the cheaper one, but the bound on the lifetime counts on no saving.
        return np.maximum(sender_nc, 0), np.maximum(receiver_nc, 0)

    def reach(self, link: Link, lossless_nc: tuple[Floats, Floats]) -> Ints:
        """By link: the furthest of `Reaches` that both ends can afford, given their charges with no loss."""
        often = link.bursts.exchanges * lost_lately(link.up, link.down)
        sending_nc, hearing_nc = [], []
        for direction, packet in ((link.up, link.data), (link.down, link.ack)):
            stretch, stretched_ma = direction.by_reach()
            body_us = (often * (packet.airtime_us - self._network.rates.unstretched_us))[..., None]
            more_us = body_us * (stretch - 1)
            sending_nc.append(
                more_us * self._idling_ma + body_us * (stretched_ma - np.asarray(packet.tx_ma)[..., None])
            )
            hearing_nc.append(more_us * self._hearing_ma)
        sender_nc, receiver_nc = (MOST_BOOSTING_SHARE * each[..., None] for each in lossless_nc)
        is_affordable = (sending_nc[0] + hearing_nc[1] <= sender_nc) & (sending_nc[1] + hearing_nc[0] <= receiver_nc)
        is_affordable[..., -1] = True
        return np.asarray(is_affordable.argmax(axis=-1))

    def _planned_nc(self, link: Link, slot: Mishaps) -> tuple[Floats, Floats]:
        """What the mishaps cost each end if every packet goes at its planned setting."""
        length, data, empty, ack = _row(link), link.data, link.empty, link.ack
        earlier, last = slot.lost_earlier + slot.repeated_earlier, slot.lost_last + slot.unheard
        acks_us, calls_us = (slot.repeated_earlier + slot.calls) * ack.airtime_us, slot.calls * empty.airtime_us
        header_us = self._header_us(link)
        sender_nc = (
            ((earlier + last) * data.airtime_us + calls_us) * (data.tx_ma + self._idling_ma)
            + (acks_us + (slot.lost_earlier + last) * header_us) * self._hearing_ma
            + slot.lost_earlier * self._earlier_nc[length]
            + slot.repeated_earlier * self._repeating_nc[length]
            + last * self._last_nc[length]
            + slot.calls * self._calling_nc[length]
            + slot.outage_loads * self._outage_load_nc
            + slot.outage_runs * self._outage_run_nc
        )
        # The receiver listens through all of a try that it misses.
        missing_us = slot.lost_earlier * self._earlier_us[length] + slot.lost_last * self._last_us[length]
        missing_us = missing_us + (slot.lost_earlier + slot.lost_last) * header_us
        data_us = (earlier + slot.lost_last) * data.airtime_us + calls_us
        receiver_nc = (
            (data_us + missing_us + slot.in_vain * self._try_us(link)) * self._hearing_ma
            + acks_us * (ack.tx_ma + self._idling_ma)
            + slot.repeated_earlier * self._answering_again_nc[length]
            + slot.calls * self._answering_call_nc[length]
        )
        return sender_nc, receiver_nc

    def _try_us(self, link: Link) -> Floats:
        """From one try of a mean packet to the next."""
        count, length = link.bursts.exchanges, _row(link)
        try_us: Floats = link.data.airtime_us + (self._last_us[length] + (count - 1) * self._earlier_us[length]) / count
        return try_us + self._header_us(link)

    def _header_us(self, link: Link) -> Floats:
        """How long the sender waits for the header of an ACK that does not come."""
        header_us: Floats = self._network.rates.header_us[link.down.settings.mcs]
        return header_us

    def _rarer_losses(self, link: Link) -> tuple[Floats, Floats]:
        """The chance of losing a call, and an ACK's header."""
        return loss_rate(self._network, link.up.settings, DATA_BYTES), header_loss_rate(
            self._network, link.down.settings
        )

    def _boost(self, planned: Packet, sent: Sent) -> tuple[Floats, Floats]:
        """What it adds to one packet's airtime, and to its sender's charge."""
        more_us = (planned.airtime_us - self._network.rates.unstretched_us) * (sent.stretch - 1)
        return more_us, more_us * (sent.tx_ma + self._idling_ma) + planned.airtime_us * (sent.tx_ma - planned.tx_ma)


def _row(link: Link) -> Ints:
    return np.minimum(link.data.length, DATA_BYTES + link.bursts.room_bytes).astype(np.intp)
