"""Join slots: one round of beacons from the sink to the leaves, so that the time reaches all in one slotframe."""

from collections.abc import Callable
from math import ceil

import numpy as np

from motelife.model.gains import LawGains
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.guards import LEAST_BEACON_GUARD_US, guard_us
from motelife.planning.real.network.radio_settings import beacon_mcs, top_steps
from motelife.planning.real.network.routes import Routes
from motelife_protocol.link.packets import BEACON_BYTES, HEADER_BYTES, MAX_FIELDS_BYTES, MAX_REPLY_BYTES, TAG_BYTES

# A missed beacon only delays joining, so a beacon that overlaps others need keep only half the fade margin. The numbers
# are choices: more overlap shortens the round, but more beacons are missed.
OVERLAP_COST_DB = 1.0  # the SINR that any beacon may lose to others, even if it then has less than that half
_LEAF_NEIGHBOUR_RANK = 2  # from 0: a leaf's beacon must be heard by its third-nearest node, and so probably by nearer
_LOOKAHEAD = 1500  # waiting nodes considered for each group; more finds more overlaps, and takes longer
_LONGER_BY = 1.2  # how much longer than its group's first a join slot may be, since the longest holds all up

_BATCH = 64  # nodes whose gains are looked up at once; it affects only the speed

_POLL_FIELDS_BYTES = 18  # a poll for one hop, and the announcement of the next plan


def busy_us(network: Network) -> int:
    """A join slot's length between its guards: the longer of the two exchanges that it must hold.

    One is a beacon with the longest downlink message, and an empty reply. The other is a beacon with at most a poll,
    and the longest reply.
    """
    timing, airtime_us, mcs = network.timing, network.phy.airtime_us, beacon_mcs(network)
    exchanges_us = (
        airtime_us(mcs, BEACON_BYTES + fields) + (fields * timing.unload_byte >> 4) + airtime_us(mcs, reply)
        for fields, reply in ((MAX_FIELDS_BYTES, HEADER_BYTES + TAG_BYTES), (_POLL_FIELDS_BYTES, MAX_REPLY_BYTES))
    )
    return max(exchanges_us) + timing.reply_gap_us + 2 * (timing.key_us + int(network.rates.lag_us[mcs]))


def airtime_of_one_us(network: Network, fields_bytes: int = 0) -> int:
    return network.phy.airtime_us(beacon_mcs(network), BEACON_BYTES + fields_bytes)


def preparation_us(network: Network) -> int:
    return network.timing.beacon_lead_us + network.timing.ack_slack_us


def guards_us(routes: Routes, slotframe_s: float) -> Floats:
    network = routes.network
    return np.maximum(
        LEAST_BEACON_GUARD_US, guard_us(network, routes.deepest, slotframe_s, busy_us(network), routes.oldest)
    )


def level_dbm(network: Network, speakers: Ints, listeners: Ints) -> Floats:
    level: Floats = _power_dbm(network) + network.channels.home_gains_db[speakers, listeners]
    return level


def _power_dbm(network: Network) -> float:
    mcs = beacon_mcs(network)
    return float(network.rates.power_dbm[mcs, top_steps(network)[mcs]])


def bearable_interference(network: Network, speakers: Ints, listeners: Ints) -> Floats:
    """The interference under which each listener still hears its speaker's beacon, in noise floors."""
    sensitivity_dbm = network.rates.sensitivity_dbm[beacon_mcs(network)]
    spare_db = level_dbm(network, speakers, listeners) - sensitivity_dbm - network.margin_db / 2
    bearable: Floats = 10 ** (np.maximum(spare_db, OVERLAP_COST_DB) / 10) - 1
    return bearable


def rounds(routes: Routes, overlap: bool, length_us: Floats, poll: Callable[[], None]) -> list[list[int]]:
    """In the order of time, the nodes that send their beacons together. `poll` may raise, to give up."""
    if overlap:
        return _overlapping(routes, length_us, poll)
    return [[node] for node in np.argsort(routes.depth, kind="stable").tolist()]


def start_times_us(routes: Routes, groups: list[list[int]], length_us: Floats) -> Floats:
    """By node: its beacon's start within the round. After hearing its parent, a node has time to prepare its own."""
    network = routes.network
    pause_us = ceil(network.timing.chore_us + costs.tail_us(network) + costs.lead_us(network) + preparation_us(network))
    start_us, ready_us, now_us = [0.0] * network.count, [0.0] * network.count, 0.0
    parents, lengths_us = _nearest_parents(routes).tolist(), length_us.tolist()
    for group in groups:
        now_us = max(now_us, *(ready_us[parents[node]] for node in group))
        for node in group:
            start_us[node], ready_us[node] = now_us, now_us + lengths_us[node] + pause_us
        now_us += max(lengths_us[node] for node in group)
    return np.array(start_us)


def drowned(routes: Routes, nodes: Ints, start_us: Floats, end_us: Floats) -> list[tuple[int, int]]:
    """Each child, with its parent, that cannot hear one of that parent's beacons over those sent at the same time."""
    network, parents = routes.network, _nearest_parents(routes)
    children = np.flatnonzero(network.sends)
    bearable = np.zeros(network.count)
    bearable[children] = (1 + 1e-9) * bearable_interference(network, parents[children], children)
    pairs: set[tuple[int, int]] = set()
    # Beacons that start together are judged together. Rivals are among those that start at most one length earlier.
    order = np.argsort(start_us, kind="stable")
    nodes, start_us, end_us = nodes[order], start_us[order], end_us[order]
    moments_us, firsts = np.unique(start_us, return_index=True)
    earliest = np.searchsorted(start_us, moments_us - (end_us - start_us).max())
    row_of, mcs = np.full(network.count, -1), beacon_mcs(network)
    for since, first, last in zip(earliest.tolist(), firsts.tolist(), [*firsts[1:].tolist(), len(nodes)], strict=True):
        near = np.arange(since, np.searchsorted(start_us, end_us[first:last].max()))
        near = near[end_us[near] > start_us[first]]
        if len(near) < 2:
            continue
        rows = first + np.argsort(end_us[first:last], kind="stable")  # of a node's beacons, the longest counts
        row_of[nodes[rows]] = rows
        listeners = children[row_of[parents[children]] >= first]
        speakers, others = parents[listeners], nodes[near, None]
        is_rival = (start_us[near, None] < end_us[row_of[speakers]]) & (others != speakers)
        harm = network.rates.in_noise_floors(mcs, (level_dbm(network, others, listeners), mcs))
        noise = np.where(is_rival, harm, 0).sum(axis=0)
        is_deaf = (noise > bearable[listeners]) | (is_rival & (others == listeners)).any(axis=0)
        pairs.update(zip(listeners[is_deaf].tolist(), speakers[is_deaf].tolist(), strict=True))
    return sorted(pairs)


def _nearest_parents(routes: Routes) -> Ints:
    """For each node, the parent one hop nearer to the sink that it hears best. The sink is its own."""
    network = routes.network
    nearer = np.flatnonzero((routes.depth[routes.rx] < routes.depth[routes.tx]) & ~routes.is_backup)
    # Ties go by the parent, since a stored plan lists its links in another order.
    nearer = nearer[
        np.lexsort((routes.rx[nearer], -network.channels.home_gains_db[routes.rx[nearer], routes.tx[nearer]]))
    ]
    nodes, first = np.unique(routes.tx[nearer], return_index=True)
    parents = np.full(network.count, network.sink)
    parents[nodes] = routes.rx[nearer[first]]
    return parents


def _overlapping(routes: Routes, length_us: Floats, poll: Callable[[], None]) -> list[list[int]]:
    """Groups of nodes that can send their beacons at the same time.

    Relays choose first, from the sink outwards: their children are far, and wait for them. Leaves fit in between.
    """
    network, parents = routes.network, _nearest_parents(routes)
    audiences = _Audiences(network, parents)
    waiting = np.lexsort((routes.depth, np.bincount(parents, minlength=network.count) == 0))[1:]
    groups, turn = [[network.sink]], np.where(network.sends, np.inf, 0)
    while len(waiting):
        poll()
        # A node that has only just heard its parent would keep the group waiting.
        since = len(groups) - turn[parents[waiting]]
        candidates = waiting[since >= min(2, since.max())]
        candidates = candidates[length_us[candidates] <= _LONGER_BY * length_us[candidates[0]]]
        turn[group := audiences.together(candidates[:_LOOKAHEAD])] = len(groups)
        groups.append(group)
        waiting = waiting[turn[waiting] == np.inf]
    return groups


class _Audiences:
    """Who must hear each beacon: a relay's children, and a leaf's nearest neighbours, which may join through it."""

    def __init__(self, network: Network, parents: Ints) -> None:
        self._gains_db, self._rates = network.channels.home_gains_db, network.rates
        self._mcs, self._power_dbm = beacon_mcs(network), _power_dbm(network)
        children = np.flatnonzero(network.sends)
        leaves = np.setdiff1d(children, parents)
        self._speakers = np.concatenate([parents[children], leaves])
        self._listeners = np.concatenate([children, self._neighbours(leaves)])
        self._bearable = bearable_interference(network, self._speakers, self._listeners)

    def _neighbours(self, leaves: Ints) -> Ints:
        gains_db = self._gains_db
        rank = min(_LEAF_NEIGHBOUR_RANK, len(gains_db) - 2)
        if isinstance(gains_db, LawGains):
            return gains_db.nearest(leaves, rank)
        rows_db = gains_db[leaves]
        for _ in range(rank):
            rows_db[np.arange(len(leaves)), rows_db.argmax(axis=1)] = -np.inf
        nearest: Ints = rows_db.argmax(axis=1)
        return nearest

    def _heard(self, nodes: Ints, listeners: Ints) -> Floats:
        """By [node, listener], in noise floors. It is infinite at the node itself, which cannot receive meanwhile."""
        level = self._power_dbm + self._gains_db[nodes[:, None], listeners]
        ratio = self._rates.in_noise_floors(self._mcs, (level, self._mcs))
        ratio[nodes[:, None] == listeners] = np.inf
        return ratio

    def together(self, candidates: Ints) -> list[int]:
        """The first candidate, and each later one with which every beacon is still heard."""
        is_open = np.zeros(len(self._gains_db), dtype=bool)
        is_open[candidates] = True
        rows = np.flatnonzero(is_open[self._speakers])
        speakers, listeners, room = self._speakers[rows], self._listeners[rows], self._bearable[rows]
        group, audience, left = [], listeners[:0], room[:0]  # `left` is what the group's audience can still bear
        while len(candidates):
            batch = candidates[:_BATCH]
            harm = self._heard(batch, audience)
            is_open[batch] = fits = (harm <= left).all(axis=1)
            if is_open[batch[first := fits.argmax()]]:
                group.append(new := int(batch[first]))
                is_own = speakers == new
                audience = np.concatenate([audience, listeners[is_own]])
                left = np.concatenate([left - harm[first], room[is_own]])
                room = room - self._heard(batch[first : first + 1], listeners)[0]
                is_open[speakers[room < 0]] = is_open[new] = False
                kept = is_open[speakers]
                speakers, listeners, room = speakers[kept], listeners[kept], room[kept]
            candidates = candidates[is_open[candidates]]
        return group
