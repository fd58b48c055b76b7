"""The order of the links in the slotframe, and which of them share a slot.

In a shared slot, either end of each other link may be on the air at any moment. So a link's data and its ACKs must each
keep their SINR against the more harmful end of every other link that may be on their channel. Links that hop among all
channels never meet if their offsets differ.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import ROUNDING_DB, Flags, Floats, Ints
from motelife.planning.real.network.routes import Routes

Slots = list[list[int]]  # in the order of time, the links of each slot

# How many waiting links a slot may choose from. These are choices: more fills slots better, but a link that runs
# further ahead of its turn makes its readings wait longer.
_LOOKAHEAD_SHARE = 0.05  # of all links
_LEAST_LOOKAHEAD = 40  # links
_BATCH = 24  # candidates whose interference with each other is worked out at once; it affects only the speed

# How the sink's subtrees are ordered so that successive ones lie far apart. These are choices too.
_NEARNESS_DB = 40  # of gain, for ten times the nearness; less would let the one nearest sender decide alone
_NEARNESS_DECAY = 0.7  # factor for each later turn; nearer to 1 also keeps away from subtrees placed long before


def leaves_first(routes: Routes, scatter: bool = False) -> list[int]:
    """The links in an order that puts each after all that feed it, and as shortly before those it feeds as possible.

    A node's last link takes whatever has come in since its others, so its main link comes last. The sink's inbound
    links that share descendants are kept together. With `scatter`, successive ones are far apart instead, so that their
    subtrees can share slots. Backup links come before all others, where they make no reading late.
    """
    network, tx, rx, main = routes.network, routes.tx.tolist(), routes.rx.tolist(), routes.main_link.tolist()
    inner = (routes.rx != network.sink) & ~routes.is_backup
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
            continue  # it is pushed again once all its receiver's outbound links are placed
        backwards[link] = None
        unplaced[node] -= 1
        stack += routes.outbound[node] if unplaced[node] else routes.inbound[node]
    return backups_in_turn(routes) + list(backwards)[::-1]


def backups_in_turn(routes: Routes) -> list[int]:
    """The backup links, from the sink outwards, which is the way that a reversed path runs."""
    links = np.flatnonzero(routes.is_backup)
    return list(links[np.argsort(routes.depth[routes.tx[links]], kind="stable")].tolist())


def _far_apart(routes: Routes, links: list[int]) -> list[int]:
    """The links reordered so that each sender is far from those just before it."""
    senders = routes.tx[links]
    nearness = 10 ** (routes.network.gains_db[np.ix_(senders, senders)] / _NEARNESS_DB)
    order, recent = [], np.zeros(len(links))
    for _ in links:
        order.append(links[turn := int(recent.argmin())])
        recent = _NEARNESS_DECAY * recent + nearness[turn]
        recent[turn] = np.inf
    return order


def usual_lookahead(routes: Routes) -> int:
    return max(_LEAST_LOOKAHEAD, int(_LOOKAHEAD_SHARE * len(routes.tx)))


def shared_slots(
    routes: Routes, tuning: Tuning, length_us: Floats, pause_us: Floats, lookahead: int, poll: Callable[[], None]
) -> tuple[Slots, Tuning]:
    """Slots that links share. Each takes the next link, and any coming ones that are ready and keep every SINR.

    `pause_us` is what a link's ends need after its slot. Other links can use that time. The tuning comes back with the
    links' offsets. `poll` may raise, to give up.
    """
    tuning = replace(tuning, offset=np.zeros_like(routes.tx))
    tx, rx = routes.tx, routes.rx
    waiting = dict.fromkeys(leaves_first(routes, scatter=True))
    feeders, is_backup = np.bincount(rx, minlength=routes.network.count), routes.is_backup
    unplaced = np.bincount(tx, minlength=routes.network.count)
    is_minor = np.arange(len(tx)) != routes.main_link[tx]
    bearable = bearable_interference(routes, tuning)
    slots, now_us, free_at_us = [], 0.0, np.zeros(routes.network.count)
    while waiting:
        poll()
        coming = np.fromiter(islice(waiting, lookahead), dtype=np.intp)
        senders = tx[coming]
        coming = coming[((feeders[senders] == 0) | is_backup[coming]) & (is_minor[coming] | (unplaced[senders] == 1))]
        ready_us = np.maximum(free_at_us[tx[coming]], free_at_us[rx[coming]])
        now_us = max(now_us, ready_us.min())
        coming = coming[ready_us <= now_us]
        # A link saves the most time if its window is as long as the first link's, so those are tried first.
        saved_us = length_us[coming[0]] - np.abs(length_us[coming] - length_us[coming[0]])
        coming = coming[np.argsort(-saved_us, kind="stable")[: np.count_nonzero(saved_us > 0)]]
        slot = _filled_on_each_offset(routes, tuning, bearable, coming)
        for link in slot:
            del waiting[link]
            feeders[rx[link]] -= 1
            unplaced[tx[link]] -= 1
            free_at_us[tx[link]] = free_at_us[rx[link]] = now_us + length_us[link] + pause_us[link]
        slots.append(slot)
        now_us += max(length_us[link] for link in slot)
    return slots, tuning


def _filled_on_each_offset(routes: Routes, tuning: Tuning, bearable: Floats, candidates: Ints) -> list[int]:
    """One slot, filled for one offset after another. It sets the offsets of the links that it takes."""
    slot, channels = _filled(routes, tuning, bearable, candidates), routes.network.channels
    if len(channels.numbers) == 1:
        return slot
    uses_all = routes.channel_masks == channels.full_mask
    for offset in range(1, len(channels.numbers) if uses_all[slot].all() else 1):
        is_busy = np.zeros(routes.network.count, dtype=bool)
        is_busy[routes.tx[slot]] = is_busy[routes.rx[slot]] = True
        candidates = candidates[
            uses_all[candidates] & ~is_busy[routes.tx[candidates]] & ~is_busy[routes.rx[candidates]]
        ]
        added = _filled(routes, tuning, bearable, candidates)
        tuning.offset[added] = offset
        slot += added
    return slot


def spread_over_offsets(routes: Routes, tuning: Tuning, slots: Slots) -> Tuning:
    """For given slots: each link in turn gets the offset on which it and the earlier ones disturb each other least."""
    channels, spread = routes.network.channels, replace(tuning, offset=np.zeros_like(routes.tx))
    for slot in slots if routes.network.radio.hops else ():
        links = np.array(slot)
        mutual = interference(routes, replace(tuning, offset=np.zeros_like(routes.tx)), links, links).sum(axis=0)
        for at in np.flatnonzero(routes.channel_masks[links] == channels.full_mask):
            harm = np.bincount(spread.offset[links[:at]], mutual[at, :at] + mutual[:at, at], len(channels.numbers))
            spread.offset[links[at]] = harm.argmin()
    return spread


def may_meet(routes: Routes, tuning: Tuning, sources: Ints, victims: Ints) -> Flags:
    """By [source, victim]: whether the two links could ever be on one channel in the same slotframe."""
    ours, theirs = routes.channel_masks[sources, None], routes.channel_masks[victims]
    hop_apart = (ours & theirs == routes.network.channels.full_mask) & (
        tuning.offset[sources, None] != tuning.offset[victims]
    )
    stay_apart = (ours & theirs == 0) & (ours & ours - 1 == 0) & (theirs & theirs - 1 == 0)
    meet: Flags = ~(hop_apart | stay_apart)
    return meet


def _filled(routes: Routes, tuning: Tuning, bearable: Floats, candidates: Ints) -> list[int]:
    """One slot: the first candidate, and each later one that shares no node with the others and keeps every SINR."""
    if len(candidates) < 2:
        return list(candidates.tolist())
    members, room = candidates[:0], bearable[:, candidates]
    while len(candidates):
        links, candidates = np.concatenate([members, candidates[:_BATCH]]), candidates[_BATCH:]
        tx, rx, harm = routes.tx[links], routes.rx[links], interference(routes, tuning, links, links)
        harm[:, (tx[:, None] == tx) | (tx[:, None] == rx) | (rx[:, None] == tx) | (rx[:, None] == rx)] = np.inf
        added = links[_admitted(harm, bearable[:, links], len(members))]
        members, room = np.concatenate([members, added]), room[:, _BATCH:]
        if len(added) and len(candidates):
            room = room - interference(routes, tuning, added, candidates).sum(axis=1)
            fits = (room >= 0).all(axis=0)
            candidates, room = candidates[fits], room[:, fits]
    return list(members.tolist())


def _admitted(harm: Floats, bearable: Floats, members: int) -> list[int]:
    """The links that can join the first few, each in its turn. `harm` is as `interference` gives it."""
    links = np.arange(harm.shape[1])
    harm[:, links, links] = 0
    room, taken = bearable - harm[:, :members].sum(axis=1), list(range(members))
    is_open = links >= members
    while True:
        if taken:
            is_open &= (room.min(axis=0) >= 0) & (harm[:, :, taken] <= room[:, None, taken]).all(axis=(0, 2))
        if not is_open[new := int(is_open.argmax())]:
            return taken[members:]
        taken.append(new)
        is_open[new] = False
        room -= harm[:, new]


def bearable_interference(routes: Routes, tuning: Tuning) -> Floats:
    """The interference that each link can take and keep its fade margin, by [data or ACK, link], in noise floors."""
    spare_db = np.array([tuning.data.surplus_db, tuning.ack.surplus_db]) - routes.network.margin_db
    return 10 ** ((spare_db + ROUNDING_DB) / 10) - 1


def interference(routes: Routes, tuning: Tuning, sources: Ints, victims: Ints) -> Floats:
    """What each source link adds, by [at the victim's receiver or sender, source, victim], in noise floors."""
    gains_db, tx, rx = routes.network.channels.rival_gains_db, routes.tx, routes.rx
    listeners = np.array([rx[victims], tx[victims]])[:, None, :]
    rates, wanted_mcs = routes.network.rates, np.array([tuning.data.mcs[victims], tuning.ack.mcs[victims]])[:, None, :]
    data_mcs, ack_mcs = tuning.data.mcs[sources, None], tuning.ack.mcs[sources, None]
    data_dbm = rates.power_dbm[data_mcs, tuning.data.step[sources, None]] + gains_db[tx[sources, None], listeners]
    ack_dbm = rates.power_dbm[ack_mcs, tuning.ack.step[sources, None]] + gains_db[rx[sources, None], listeners]
    ratio = rates.in_noise_floors(wanted_mcs, (data_dbm, data_mcs), (ack_dbm, ack_mcs))
    return ratio * may_meet(routes, tuning, sources, victims) if routes.network.radio.channels else ratio


def suffered_interference(routes: Routes, tuning: Tuning, links: Ints) -> Floats:
    """What each link of one slot gets from all the others, by [data or ACK, link], in noise floors."""
    total: Floats = (interference(routes, tuning, links, links) * ~np.eye(len(links), dtype=bool)).sum(axis=1)
    return total


def power_limits_dbm(routes: Routes, tuning: Tuning, slots: Slots) -> Floats:
    """Power limits by [data or ACK, link] that harm no other link, even if a slot's links all rise to them at once."""
    network = routes.network
    planned_dbm = np.array([tuning.data.power_dbm, tuning.ack.power_dbm])
    limits_dbm = np.full(planned_dbm.shape, network.loudest_dbm)
    bearable = bearable_interference(routes, tuning)
    for slot in slots:
        if len(slot) > 1:
            links = np.array(slot)
            others = ~np.eye(len(slot), dtype=bool) & may_meet(routes, tuning, links, links)
            suffered = suffered_interference(routes, tuning, links)
            allowed_db = 10 * np.log10((bearable[:, links] / np.maximum(suffered, 1e-30)).min(axis=0))
            rise_db = np.floor(4 * np.where(others, allowed_db, np.inf).min(axis=1).clip(0)) / 4
            limits_dbm[:, links] = np.minimum(limits_dbm[:, links], planned_dbm[:, links] + rise_db)
    at_least_planned_dbm: Floats = np.maximum(limits_dbm, planned_dbm)
    return at_least_planned_dbm
