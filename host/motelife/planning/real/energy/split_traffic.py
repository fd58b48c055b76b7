"""How losses move traffic between the links of a node that has several parents (mac/uplinks.py).

A link whose slot ends without any ACK forfeits its credit, and the node's last link in the slotframe takes those bytes.
"""

from dataclasses import replace

import numpy as np

from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.radio_settings import loss_rate
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol.timing import MAX_FAILURES

CARRIED_BYTES = 512  # the most that the firmware holds against a link, for having sent beyond its share


def after_losses(routes: Routes, tuning: Tuning, start_us: Floats, link: Ints, planned: Bursts) -> Bursts:
    """By window: the mean burst that it really carries. `link` is each window's, and a link's own has its number."""
    network, links = routes.network, len(routes.tx)
    is_split = (routes.share > 0) & (routes.share < 1)
    if not is_split.any():
        return planned
    last_us = np.zeros(network.count)
    np.maximum.at(last_us, routes.tx[is_split], start_us[:links][is_split])
    is_last = is_split & (start_us[:links] == last_us[routes.tx])

    # Only a slot of one exchange is likely to have no ACK at all.
    data_loss = loss_rate(network, tuning.data, planned.packet_bytes[:links])
    no_ack = 1 - (1 - loss_rate(network, tuning.ack, network.ack_bytes)) * (1 - data_loss**MAX_FAILURES)
    no_ack *= np.maximum(2 - planned.exchanges[:links], 0) * (is_split & ~is_last)
    # Records are whole, so a link is owed half of one on average, besides its burst.
    total_bytes = np.maximum(np.bincount(link, planned.record_bytes), 1e-9)
    credit_bytes = total_bytes * (1 + 0.5 / np.maximum(np.bincount(link, planned.records), 1e-9))
    # A link that needs several slotframes to earn a record can forfeit each byte only once.
    forfeited = no_ack * np.minimum(credit_bytes, CARRIED_BYTES)
    forfeited *= total_bytes / (total_bytes + no_ack * (credit_bytes - total_bytes))

    moved = is_last * routes.by_sender(forfeited)[routes.tx] - forfeited
    moved += routes.carried(routes.by_receiver(moved))[routes.tx] * routes.share
    factor = np.maximum(1 + moved / total_bytes, 0)[link]
    return replace(planned, records=factor * planned.records, record_bytes=factor * planned.record_bytes)
