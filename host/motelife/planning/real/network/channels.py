"""Which channels each pair of nodes would use, and the gains that follow from that.

A hopping link has one setting for all its channels, so it must keep the fade margin on the weakest. It hops among all
of them. Only where that leaves nodes cut off may it use fewer. Every link must hold on the home channel, since a child
has to hear its parent's beacons.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from motelife.model import gains
from motelife.model.scenario import RealScenario
from motelife_protocol.schedule import MAX_SEQUENCES

_MOST_OWN_CHANNELS = 4  # of a link that cannot use all: enough to outlast a jammer, and few enough for its schedule
_TIE_DB = 1e-6


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """Matrices are by [transmitter, receiver]. Bit i of a mask stands for the i-th of the radio's channels."""

    numbers: tuple[int, ...]
    by_channel_db: list[gains.Gains]
    masks: NDArray[np.intp]  # the channels of a link between the two
    gains_db: gains.Gains  # on the weakest of those
    heard: NDArray[np.bool_]  # on all of those
    rival_gains_db: gains.Gains  # on the strongest channel of all: what counts as interference
    home_gains_db: gains.Gains
    # By node: the factor on its traffic in the slotframes that a jammer on one channel leaves to it.
    catch_up: NDArray[np.float64]

    @property
    def full_mask(self) -> int:
        return (1 << len(self.numbers)) - 1

    def of(self, tx: int, rx: int) -> tuple[int, ...]:
        return tuple(number for bit, number in enumerate(self.numbers) if self.masks[tx, rx] >> bit & 1)


def channel_map(scenario: RealScenario, weakest_db: float) -> ChannelMap:
    """`weakest_db` is the least gain at which a link holds."""
    numbers, channels = scenario.radio.all_channels, gains.channel_lookups_db(scenario)
    count, home = len(numbers), numbers.index(scenario.radio.channel)
    home_db, heard = channels[home]
    masks = np.broadcast_to(np.intp((1 << count) - 1), heard.shape)
    catch_up = np.full(len(home_db), _catch_up(count if scenario.radio.hops else 1))
    alike = ChannelMap(numbers, [each for each, _ in channels], masks, home_db, heard, home_db, home_db, catch_up)
    if count == 1 or (scenario.radio.hops and not scenario.channel.measured_channels):
        return alike
    if scenario.channel.measured is None:  # the channels are alike, so each pair that holds takes its turn's
        nodes = np.arange(len(home_db), dtype=np.int16 if len(home_db) < 2**15 else np.intp)
        turn = np.where(home_db >= weakest_db, np.maximum.outer(nodes, nodes) % count, home)
        return replace(alike, masks=(1 << np.arange(count))[turn])
    stacked_db, all_heard = np.array(alike.by_channel_db), np.array([each for _, each in channels])
    both_ways_db = np.where(all_heard, stacked_db, -np.inf)
    both_ways_db = np.minimum(both_ways_db, both_ways_db.transpose(0, 2, 1))
    holds = (both_ways_db >= weakest_db) & (both_ways_db[home] >= weakest_db)
    found = replace(alike, rival_gains_db=stacked_db.max(axis=0))
    if not scenario.radio.hops:
        nodes = np.arange(len(home_db))
        # Among equals, neighbouring links get different channels, so that they can share slots.
        turn = np.maximum.outer(nodes, nodes) % count == np.arange(count)[:, None, None]
        best = np.where(holds[home], (both_ways_db + _TIE_DB * turn).argmax(axis=0), home)
        return replace(found, masks=1 << best, gains_db=np.take_along_axis(stacked_db, best[None], axis=0)[0])
    found = replace(found, masks=masks.copy(), gains_db=stacked_db.min(axis=0), heard=np.asarray(all_heard.all(axis=0)))
    _bridge(found, scenario, np.where(holds, both_ways_db, -np.inf), home, weakest_db)
    return found


def _bridge(
    found: ChannelMap, scenario: RealScenario, holding_db: NDArray[np.float64], home: int, weakest_db: float
) -> None:
    """Lets cut-off nodes reach the others by the links that hold on the most channels, on those channels alone."""
    holding, listed = np.isfinite(holding_db).sum(axis=0), gains.listed_pairs(scenario)
    usable = holding == len(holding_db)
    # Such a link is also set to hold at the pair's mean level, if it can, as that is all that some tools read.
    mean_db = np.maximum(gains.real_gains_db(scenario), weakest_db)
    gains_db = np.asarray(found.gains_db)
    own_masks: dict[int, set[int]] = defaultdict(set)
    while True:
        reached = np.zeros(len(usable), dtype=bool)
        reached[breadth_first_order(csr_array((usable & listed).T), scenario.index()[scenario.sink])[0]] = True
        offered = np.minimum(holding, _MOST_OWN_CHANNELS) * (listed & np.outer(~reached, reached))
        if not (most := int(offered.max())):
            return
        found.catch_up[~reached] = np.maximum(found.catch_up[~reached], _catch_up(most))
        for tx, rx in np.argwhere(offered == most).tolist():
            holding[tx, rx] = 0  # each pair has one turn
            others = [bit for bit in np.argsort(-holding_db[:, tx, rx], kind="stable").tolist() if bit != home]
            bits = [home, *others[: most - 1]]
            mask = sum(1 << bit for bit in bits)
            if all(len(own_masks[end] | {mask}) < MAX_SEQUENCES for end in (tx, rx)):
                for pair in (tx, rx), (rx, tx):
                    own_masks[pair[0]].add(mask)
                    found.masks[pair], found.heard[pair], usable[pair] = mask, True, True
                    gains_db[pair] = min(mean_db[pair], *(found.by_channel_db[bit][pair] for bit in bits))


def _catch_up(channels: int) -> float:
    return channels / max(1, channels - 1)
