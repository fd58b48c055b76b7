"""How long each link's window must be, under each way of packing the slotframe."""

from dataclasses import dataclass, field

import numpy as np

from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Style, Tuning
from motelife.planning.real.network.arrays import Floats, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic, packet_load_bytes
from motelife.planning.real.timetable.slot_sharing import Slots
from motelife_protocol.link.packets import DATA_BYTES, MAX_FIELDS_BYTES

# The spare room in a window. These are choices: more room makes fewer readings late, but fewer slots fit.
_LOSSY_TRIES = 1.25  # for each exchange: about 1 / 0.9², enough when a tenth of all data packets and ACKs is lost
_CATCHING_UP = 0.25  # share of a burst, for the backlog after a lost slot
_RETRY_RISK = 0.001  # the chance that a slot needs more retries than it has room for
_SHORT_CATCH_UP_RETRY_RISK = 0.01  # the same, under `Packing.short_catch_up`
_NO_RETRY_RISK = 0.001  # a link that loses a packet in fewer slots than this may go without room for a retry
_SMALL_EXCHANGE_US = 30_000  # an exchange shorter than this takes little room, so it gets two retries and not one
_RETRY_LIMIT = 200  # ends the count of retries for a link that loses nearly everything

_END_SHARE, _END_US = 1 / 127, 200  # a sender keeps this much of its window free, in case its ticks run slow


@dataclass(frozen=True)
class Packing:
    """How tightly the slots are packed into the slotframe. The default is the loosest."""

    overlap_beacons: bool = False  # distant nodes send their beacons at the same time
    short_catch_up: bool = False  # windows have room for a retry, but little for a backlog
    # The next two apply only with `short_catch_up`.
    no_retries: bool = False  # windows have room for a backlog, but none for a retry
    few_retries: bool = False  # as `no_retries`, but only for links that are unlikely to need a retry
    share: bool = False  # links may share slots
    lookahead: int | None = None  # the waiting links that a shared slot chooses from, in place of the usual number
    style: Style = field(default_factory=Style)
    spares_worn: bool = False  # links keep the default style at the nodes that this style would make the first to die
    equal_slots: bool = False  # every window is as long as the longest
    fixed_slots: Slots | None = None  # given slots, in place of those that the layout would choose
    least_tries: float = 0.0  # every window holds each of its exchanges this many times, and one more
    lossy_link_losses: bool = False  # with backups: queues may overflow during the changeover after a link is lost


def longest_no_retry_slotframe_s(network: Network) -> float:
    """The longest slotframe for `Packing.no_retries`: a reading that is lost must have time to wait for the next."""
    return network.max_latency_s / 2


def busy_us(routes: Routes, traffic: Traffic, tuning: Tuning, packing: Packing) -> Floats:
    """By link: the length of its window between the guards."""
    network, bursts, mcs, ack_mcs = routes.network, traffic.fullest, tuning.data.mcs, tuning.ack.mcs
    once_us = costs.burst_us(network, bursts, mcs, ack_mcs)
    # In the tightest packings, a window holds either the link's largest burst, or a usual burst and the spare room.
    usual = traffic.together if packing.few_retries or packing.no_retries else bursts
    usual_us, largest_bytes = costs.burst_us(network, usual, mcs, ack_mcs), usual.first_packet_bytes
    largest_us = costs.exchange_us(network, mcs, ack_mcs, largest_bytes) + costs.turnaround_us(network, largest_bytes)
    retry_us = largest_us + network.timing.ack_slack_us

    # Enough retries that a link with its usual losses fails to finish only with the chosen risk.
    failure = 1 - 1 / costs.attempts(network, bursts, tuning.data, tuning.ack)
    retries = _retries_for(
        bursts.exchanges, failure, _SHORT_CATCH_UP_RETRY_RISK if packing.short_catch_up else _RETRY_RISK
    )
    if packing.short_catch_up:
        has_no_retry = packing.no_retries | (packing.few_retries & (bursts.exchanges * failure <= _NO_RETRY_RISK))
        caught_up = usual.times(1 + _CATCHING_UP + failure / (1 - failure), packet_load_bytes(network))
        no_retry_us = costs.burst_us(network, caught_up, mcs, ack_mcs)
        spared_us = np.where(
            has_no_retry, no_retry_us, np.maximum(usual_us + retries * retry_us, _LOSSY_TRIES * usual_us)
        )
    else:
        retries = np.maximum(retries, np.where(largest_us < _SMALL_EXCHANGE_US, 2, 1))
        spared_us = retries * retry_us + (_LOSSY_TRIES + _CATCHING_UP) * once_us

    # Any window must hold an empty packet, and an ACK with a downlink message.
    empty_bytes = np.full(len(mcs), float(DATA_BYTES))
    empty_us = costs.exchange_us(network, mcs, ack_mcs, empty_bytes)
    fields_us = costs.airtime_us(network, ack_mcs, network.ack_bytes + MAX_FIELDS_BYTES, 1) - costs.ack_airtime_us(
        network, ack_mcs
    )
    needed_us = np.maximum(np.maximum(once_us, spared_us), empty_us + fields_us + network.timing.ack_slack_us)
    if packing.least_tries:
        needed_us = np.maximum(needed_us, packing.least_tries * once_us + retry_us)
    if routes.detours:
        # Readings may be late after a failure, so one allowance serves for retries and for catching up. A backup link
        # opens with an empty packet.
        peak = traffic.after_failure
        tries = costs.attempts(network, peak, tuning.data, tuning.ack)
        spared = peak.times(tries + _CATCHING_UP, packet_load_bytes(network))
        calling_us = routes.is_backup * (empty_us + costs.turnaround_us(network, peak.first_packet_bytes))
        needed_us = np.maximum(needed_us, costs.burst_us(network, spared, mcs, ack_mcs) + calling_us)
    total_us: Floats = np.ceil(needed_us * (1 + _END_SHARE) + _END_US)
    return total_us


def _retries_for(exchanges: Floats, failure: Floats, risk: float) -> Floats:
    """By link: the retries that suffice except with chance `risk` (a negative binomial's quantile), at least one."""
    chance = (1 - failure) ** exchanges
    covered, retries = chance.copy(), np.zeros(len(chance))
    for count in range(1, _RETRY_LIMIT):
        if not (short := covered < 1 - risk).any():
            break
        retries += short
        chance = chance * failure * (exchanges + count - 1) / count
        covered += chance
    return np.maximum(retries, 1)
