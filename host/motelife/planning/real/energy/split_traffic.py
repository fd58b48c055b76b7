"""How a loss on one link changes what the others carry. docs/losses.md has the derivation."""

from dataclasses import replace

import numpy as np

from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.energy.losses import CALM_SLOTFRAMES
from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.radio_settings import header_loss_rate, loss_rate
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol.timing import MAX_FAILURES

CARRIED_BYTES = 512  # the most that the firmware holds against a link, for having sent beyond its share
_BACKED_UP_SHARE = 1 / 16  # of its queue, beyond which a relay that is stuck turns its children away
_BURST_SPREAD = 0.2  # assumed: a relay's bursts lie within this share of their mean
_CASCADE_HOPS = 3  # bursts shrink towards the leaves, so few refusals travel further


def after_losses(routes: Routes, tuning: Tuning, start_us: Floats, link: Ints, planned: Bursts) -> Bursts:
    """By window: the mean burst that it really sends. `link` is each window's, and a link's own has its number."""
    network, links = routes.network, len(routes.tx)
    own = planned.at(slice(links))
    total_bytes = np.maximum(np.bincount(link, planned.record_bytes), 1e-9)
    ack_loss = loss_rate(network, tuning.ack, network.ack_bytes)
    more_bytes = _refused_bytes(routes, tuning, own, ack_loss)
    if ((routes.share > 0) & (routes.share < 1)).any():
        no_ack = 1 - (1 - ack_loss) * (1 - loss_rate(network, tuning.data, own.packet_bytes) ** MAX_FAILURES)
        more_bytes = more_bytes + _moved_bytes(routes, start_us[:links], own, no_ack)
    factor = np.maximum(1 + more_bytes / total_bytes, 0)[link]
    return replace(planned, records=factor * planned.records, record_bytes=factor * planned.record_bytes)


def _moved_bytes(routes: Routes, start_us: Floats, bursts: Bursts, no_ack: Floats) -> Floats:
    """By link: what it gains from the other links of a node with several parents (mac/uplinks.py), or further out."""
    is_split = (routes.share > 0) & (routes.share < 1)
    first_us, last_us = np.full(routes.network.count, np.inf), np.zeros(routes.network.count)
    np.minimum.at(first_us, routes.tx[is_split], start_us[is_split])
    np.maximum.at(last_us, routes.tx[is_split], start_us[is_split])
    is_first, is_last = (is_split & (start_us == each[routes.tx]) for each in (first_us, last_us))
    is_single = np.maximum(2 - bursts.exchanges, 0)

    # A link whose slot has no ACK forfeits its credit to the node's last link. Records are whole, so that is half a
    # record more than its burst. It then has nothing to forfeit until it has asked what arrived, paid back what that
    # slot sent beyond its share, and earned a record.
    forfeits = no_ack * is_single * (is_split & ~is_last)
    halves = 0.5 / np.maximum(bursts.records, 1e-9)
    credit_bytes = np.minimum(bursts.record_bytes * (1 + halves), CARRIED_BYTES)
    forfeited = forfeits * credit_bytes / (1 + forfeits * (2 + halves))
    # When the last link's last packet is unconfirmed, the first link sends as much more, and pays back only some of it.
    unconfirmed_bytes = is_single * bursts.first_packet_bytes + (1 - is_single) * bursts.later_packet_bytes
    left_over = is_last * no_ack * np.maximum(unconfirmed_bytes - CARRIED_BYTES, 0)

    gained = is_last * routes.by_sender(forfeited)[routes.tx] + is_first * routes.by_sender(left_over)[routes.tx]
    moved: Floats = gained - forfeited - left_over
    return moved + routes.carried(routes.by_receiver(moved))[routes.tx] * routes.share


def _refused_bytes(routes: Routes, tuning: Tuning, bursts: Bursts, ack_loss: Floats) -> Floats:
    """By link: what it sends in vain, to a relay that has just loaded its outage job with a backlog (sync/outage.py).

    The child then loads the job too, and may turn its own children away.
    """
    network = routes.network
    fill = routes.by_sender(bursts.record_bytes) / (_BACKED_UP_SHARE * network.board.queue_bytes)
    is_backed_up = (0.5 + (fill - 1) / (2 * _BURST_SPREAD)).clip(0, 1)
    refusals = np.zeros(len(routes.tx))
    if is_backed_up.any():
        damaged = np.maximum(ack_loss - header_loss_rate(network, tuning.ack), 0)
        is_single = np.maximum(2 - bursts.exchanges, 0) * (routes.share > 0)
        for _ in range(_CASCADE_HOPS):
            trouble = routes.by_sender(is_single * (damaged + refusals) * routes.share)
            refusals = (is_backed_up * trouble * (1 - trouble) ** CALM_SLOTFRAMES)[routes.rx]
    return refusals * bursts.record_bytes / bursts.exchanges
