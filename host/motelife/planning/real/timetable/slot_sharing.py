"""The order of the links in the frame, and which of them share a slot.

In a shared slot either end of each other link may be on the air at any moment, so a link's data and its
acknowledgements must each survive the louder end of every other link.
"""

from itertools import islice

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from motelife.model.figures import NOISE_FLOOR_DBM
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints
from motelife.planning.real.network.radio_settings import POWER_DBM, top_steps
from motelife.planning.real.network.routes import Routes

Slots = list[list[int]]  # in the order of time, the links of each slot

_LEAST_LOOKAHEAD = 40
_LOOKAHEAD_SHARE = 0.05  # a link that runs further ahead of its turn makes its readings wait longer


def leaves_first(routes: Routes, scatter: bool = False) -> list[int]:
    """Links in an order that puts each after all that feed it, and as close before those it feeds as it can be.

    A node's last link takes whatever has come in since its others, so its main link comes last.
    The sink's links that share descendants are kept together; or, to `scatter` them, taken in turn from far apart.
    """
    network, tx, rx, main = routes.network, routes.tx.tolist(), routes.rx.tolist(), routes.main_link.tolist()
    inner = routes.rx != network.sink
    graph = csr_array((np.ones(inner.sum()), (routes.tx[inner], routes.rx[inner])), shape=(network.count,) * 2)
    rank = np.argsort(reverse_cuthill_mckee(graph))
    stack = sorted(routes.inbound[network.sink], key=lambda link: rank[tx[link]])
    if scatter:
        stack = _far_apart(routes, stack)
    unplaced = [len(links) for links in routes.outbound]
    backwards: dict[int, None] = {}
    while stack:
        link = stack.pop()
        node = tx[link]
        if main[node] not in backwards:
            link = main[node]
        if link in backwards or unplaced[rx[link]]:
            continue  # it comes up again once its receiver's links have their places
        backwards[link] = None
        unplaced[node] -= 1
        stack += routes.outbound[node] if unplaced[node] else routes.inbound[node]
    return list(backwards)[::-1]


def _far_apart(routes: Routes, links: list[int]) -> list[int]:
    senders = routes.tx[links]
    coupling = 10 ** (routes.network.gains_db[np.ix_(senders, senders)] / 40)
    order, recent = [], np.zeros(len(links))
    for _ in links:
        order.append(links[turn := int(recent.argmin())])
        recent = 0.7 * recent + coupling[turn]
        recent[turn] = np.inf
    return order


def shared_slots(routes: Routes, tuning: Tuning, length_us: Floats, pause_us: Floats) -> Slots:
    """Each slot takes the next link in turn, and whichever of the coming ones are ready and can bear each other.

    `pause_us` is what a link's ends need after its slot. Other links can use that time.
    """
    tx, rx = routes.tx, routes.rx
    waiting = dict.fromkeys(leaves_first(routes, scatter=True))
    lookahead = max(_LEAST_LOOKAHEAD, int(_LOOKAHEAD_SHARE * len(tx)))
    feeders = np.bincount(rx, minlength=routes.network.count)
    unplaced = np.bincount(tx, minlength=routes.network.count)
    bearable = bearable_interference(routes, tuning)
    slots, now_us, rested_us = [], 0.0, np.zeros(routes.network.count)
    while waiting:
        coming = np.fromiter(islice(waiting, lookahead), dtype=np.intp)
        coming = coming[feeders[tx[coming]] == 0]
        coming = coming[(coming != routes.main_link[tx[coming]]) | (unplaced[tx[coming]] == 1)]
        ready_us = np.maximum(rested_us[tx[coming]], rested_us[rx[coming]])
        now_us = max(now_us, ready_us.min())
        coming = coming[ready_us <= now_us]
        # After the first, the longest links that hide behind it save the most time.
        hidden_us = length_us[coming[0]] - np.abs(length_us[coming] - length_us[coming[0]])
        coming = coming[np.argsort(-hidden_us, kind="stable")[: np.count_nonzero(hidden_us > 0)]]
        slot = _filled(routes, tuning, bearable, coming)
        for link in slot:
            del waiting[link]
            feeders[rx[link]] -= 1
            unplaced[tx[link]] -= 1
        slots.append(slot)
        rested_us[tx[slot]] = rested_us[rx[slot]] = now_us + length_us[slot] + pause_us[slot]
        now_us += length_us[slot].max()
    return slots


def _filled(routes: Routes, tuning: Tuning, bearable: Floats, candidates: Ints) -> list[int]:
    tx, rx = routes.tx, routes.rx
    members = np.zeros(0, dtype=np.intp)
    left = np.zeros((2, 0))  # what the members can still bear
    room = bearable[:, candidates]
    while len(candidates):
        new, candidates = candidates[:1], candidates[1:]
        left = np.hstack([left - interference(routes, tuning, new, members)[:, 0], room[:, :1]])
        members = np.append(members, new)
        room = room[:, 1:] - interference(routes, tuning, new, candidates)[:, 0]
        fits = (room >= 0).all(axis=0)
        for end in (tx[new], rx[new]):
            fits &= (tx[candidates] != end) & (rx[candidates] != end)
        candidates, room = candidates[fits], room[:, fits]
        fits = (interference(routes, tuning, candidates, members) <= left[:, None]).all(axis=(0, 2))
        candidates, room = candidates[fits], room[:, fits]
    return list(members.tolist())


def bearable_interference(routes: Routes, tuning: Tuning) -> Floats:
    """[data or ack, link], in units of the noise."""
    spare_db = np.array([tuning.data.surplus_db, tuning.ack.surplus_db]) - routes.network.margin_db
    return 10 ** ((spare_db + ROUNDING_DB) / 10) - 1


def interference(routes: Routes, tuning: Tuning, sources: Ints, victims: Ints) -> Floats:
    """[at the victim's receiver or sender, source, victim], in units of the noise."""
    gains_db, tx, rx = routes.network.gains_db, routes.tx, routes.rx
    ears = np.array([rx[victims], tx[victims]])[:, None, :]
    data_dbm = POWER_DBM[tuning.data.mcs[sources], tuning.data.step[sources]]
    ack_dbm = POWER_DBM[tuning.ack.mcs[sources], tuning.ack.step[sources]]
    level_dbm = np.maximum(
        data_dbm[:, None] + gains_db[tx[sources, None], ears], ack_dbm[:, None] + gains_db[rx[sources, None], ears]
    )
    ratio: Floats = 10 ** ((level_dbm - NOISE_FLOOR_DBM) / 10)
    return ratio


def suffered_interference(routes: Routes, tuning: Tuning, links: Ints) -> Floats:
    """[data or ack, link] for the links of one slot, each from all the others."""
    total: Floats = (interference(routes, tuning, links, links) * ~np.eye(len(links), dtype=bool)).sum(axis=1)
    return total


def power_limits_dbm(routes: Routes, tuning: Tuning, slots: Slots) -> Floats:
    """[data or ack, link]: powers that harm no other link, even if all the links of a slot rise to them at once."""
    network = routes.network
    planned_dbm = np.array([tuning.data.power_dbm, tuning.ack.power_dbm])
    limits_dbm = np.full(planned_dbm.shape, POWER_DBM[1, top_steps(network)[1]])
    bearable = bearable_interference(routes, tuning)
    for slot in slots:
        if len(slot) > 1:
            links = np.array(slot)
            others = ~np.eye(len(slot), dtype=bool)
            suffered = suffered_interference(routes, tuning, links)
            allowed_db = 10 * np.log10((bearable[:, links] / np.maximum(suffered, 1e-30)).min(axis=0))
            rise_db = np.floor(4 * np.where(others, allowed_db, np.inf).min(axis=1).clip(0)) / 4
            limits_dbm[:, links] = np.minimum(limits_dbm[:, links], planned_dbm[:, links] + rise_db)
    at_least_planned_dbm: Floats = np.maximum(limits_dbm, planned_dbm)
    return at_least_planned_dbm
