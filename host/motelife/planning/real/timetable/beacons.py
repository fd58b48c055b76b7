"""Join slots: one round of beacons from the sink to the leaves, so that the time reaches all in one slotframe."""

from itertools import islice

import numpy as np

from motelife.model.figures import NOISE_FLOOR_DBM
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.guards import LEAST_BEACON_GUARD_US, guard_us
from motelife.planning.real.network.radio_settings import POWER_DBM, SENSITIVITY_DBM, beacon_mcs, top_steps
from motelife.planning.real.network.routes import Routes
from motelife_protocol.link.packets import BEACON_BYTES, HEADER_BYTES, MAX_FIELDS_BYTES, MAX_REPLY_BYTES, TAG_BYTES
from motelife_protocol.phy.ofdm import airtime_us

# A missed beacon only delays joining, so a beacon that overlaps others need keep only half the fade margin. The numbers
# are choices: more overlap shortens the round, but more beacons are missed.
OVERLAP_COST_DB = 1.0  # the SINR that any beacon may lose to others, even if it then has less than that half
_LEAF_NEIGHBOUR_RANK = 2  # from 0: a leaf's beacon must be heard by its third-nearest node, and so probably by nearer
_LOOKAHEAD = 400  # waiting nodes considered for each group; more finds more overlaps, and takes longer

_POLL_FIELDS_BYTES = 18  # a poll for one hop, and the announcement of the next plan


def busy_us(network: Network) -> int:
    """A join slot's length between its guards: the longer of the two exchanges that it must hold.

    One is a beacon with the longest downlink message, and an empty reply. The other is a beacon with at most a poll,
    and the longest reply.
    """
    timing, mcs = network.timing, beacon_mcs(network)
    exchanges_us = (
        airtime_us(mcs, BEACON_BYTES + fields) + (fields * timing.unload_byte >> 4) + airtime_us(mcs, reply)
        for fields, reply in ((MAX_FIELDS_BYTES, HEADER_BYTES + TAG_BYTES), (_POLL_FIELDS_BYTES, MAX_REPLY_BYTES))
    )
    return max(exchanges_us) + timing.reply_gap_us + 2 * timing.key_us


def airtime_of_one_us(network: Network) -> int:
    return airtime_us(beacon_mcs(network), BEACON_BYTES)


def preparation_us(network: Network) -> int:
    return network.timing.beacon_lead_us + network.timing.ack_slack_us


def guards_us(routes: Routes, slotframe_s: float) -> Floats:
    network = routes.network
    return np.maximum(
        LEAST_BEACON_GUARD_US, guard_us(network, routes.deepest, slotframe_s, busy_us(network), routes.oldest)
    )


def level_dbm(network: Network, speakers: Ints, listeners: Ints) -> Floats:
    mcs = beacon_mcs(network)
    level: Floats = POWER_DBM[mcs, top_steps(network)[mcs]] + network.channels.home_gains_db[speakers, listeners]
    return level


def bearable_interference(network: Network, speakers: Ints, listeners: Ints) -> Floats:
    """The interference under which each listener still hears its speaker's beacon, in noise floors."""
    spare_db = level_dbm(network, speakers, listeners) - SENSITIVITY_DBM[beacon_mcs(network)] - network.margin_db / 2
    bearable: Floats = 10 ** (np.maximum(spare_db, OVERLAP_COST_DB) / 10) - 1
    return bearable


def rounds(routes: Routes, overlap: bool) -> list[list[int]]:
    """In the order of time, the nodes that send their beacons together."""
    order = np.argsort(routes.depth, kind="stable").tolist()
    return _overlapping(routes, order) if overlap else [[node] for node in order]


def start_times_us(routes: Routes, groups: list[list[int]], length_us: Floats) -> Floats:
    """By node: its beacon's start within the round. After hearing its parent, a node has time to prepare its own."""
    network = routes.network
    pause_us = np.ceil(
        network.timing.chore_us + costs.tail_us(network) + costs.lead_us(network) + preparation_us(network)
    )
    start_us, ready_us, now_us = np.zeros(network.count), np.zeros(network.count), 0.0
    parents = _nearest_parents(routes)
    for group in groups:
        now_us = max(now_us, ready_us[parents[group]].max())
        start_us[group] = now_us
        ready_us[group] = now_us + length_us[group] + pause_us
        now_us += length_us[group].max()
    return start_us


def drowned(routes: Routes, nodes: Ints, start_us: Floats, end_us: Floats) -> list[tuple[int, int]]:
    """Each child, with its parent, that cannot hear one of that parent's beacons over those sent at the same time."""
    network, parents = routes.network, _nearest_parents(routes)
    pairs = set()
    for row, speaker in enumerate(nodes.tolist()):
        children = np.flatnonzero((parents == speaker) & network.sends)
        rivals = (start_us < end_us[row]) & (end_us > start_us[row]) & (nodes != speaker)
        if len(children) and rivals.any():
            noise = (10 ** ((level_dbm(network, nodes[rivals, None], children) - NOISE_FLOOR_DBM) / 10)).sum(axis=0)
            deaf = noise > (1 + 1e-9) * bearable_interference(network, parents[children], children)
            pairs |= {(child, speaker) for child in children[deaf | np.isin(children, nodes[rivals])].tolist()}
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


def _overlapping(routes: Routes, order: list[int]) -> list[list[int]]:
    """Groups of nodes that can send their beacons at the same time.

    Every child must still hear its parent. A leaf must reach its nearest neighbours, so that they can join through it.
    """
    network, parents = routes.network, _nearest_parents(routes)
    children = np.flatnonzero(network.sends)
    leaves = np.setdiff1d(children, parents)
    third_nearest = np.argsort(-network.channels.home_gains_db[leaves], axis=1, kind="stable")[
        :, min(_LEAF_NEIGHBOUR_RANK, network.count - 2)
    ]
    speakers, listeners = np.concatenate([parents[children], leaves]), np.concatenate([children, third_nearest])
    bearable = bearable_interference(network, speakers, listeners)
    power_db = float(
        level_dbm(network, speakers[:1], listeners[:1])[0] - network.channels.home_gains_db[speakers[0], listeners[0]]
    )

    def heard(nodes: Ints, receivers: Ints) -> Floats:
        ratio: Floats = 10 ** (
            (power_db + network.channels.home_gains_db[nodes[:, None], receivers] - NOISE_FLOOR_DBM) / 10
        )
        return ratio

    waiting, sent = dict.fromkeys(order[1:]), ~network.sends
    groups = [order[:1]]
    while waiting:
        candidates = np.fromiter(islice(waiting, _LOOKAHEAD), dtype=np.intp)
        candidates = candidates[sent[parents[candidates]]]
        group: list[int] = []
        room = bearable.copy()
        while len(candidates):
            group.append(new := int(candidates[0]))
            room[listeners == new] = -1  # a node cannot receive while it sends
            room -= heard(candidates[:1], listeners)[0] * (speakers != new)
            spoiled = np.bincount(speakers, room < 0, network.count) > 0
            candidates = candidates[1:][~spoiled[candidates[1:]]]
            audience = np.flatnonzero(np.isin(speakers, group))
            candidates = candidates[~np.isin(candidates, listeners[audience])]
            candidates = candidates[(heard(candidates, listeners[audience]) <= room[audience]).all(axis=1)]
        for node in group:
            del waiting[node]
        sent[group] = True
        groups.append(group)
    return groups
