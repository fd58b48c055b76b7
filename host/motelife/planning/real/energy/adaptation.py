"""What a link really sends with, on average, once the firmware has adapted its power and MCS to fading.

After a loss, the firmware boosts a link by as much as its recent level is short of its usual one (mac/link_margin.py).
Fading makes both levels noisy, so a link that never fades for good is boosted too. docs/losses.md has the derivation.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from motelife.model.figures import LEVEL_OFFSET_DB
from motelife.model.radios.radio import RealRadio
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, Network
from motelife.planning.real.network.radio_settings import (
    Settings,
    equivalent_surplus_db,
    loss_at,
    survival_under_fading,
    tx_ma_by_step,
)
from motelife.planning.real.network.rates import rates_of

# The firmware's rules. tests/planning/real/test_losses.py holds these to it.
CALM_AFTER_ACKS = 8
LEARNING_PACKETS = 12
TOLERATED_DB = 2
BLIND_STEP_DB = 3
_ROUNDED_OFF_DB = 1 / 32  # in each step of a mean, which it keeps in sixteenths

BOOSTS_DB = (0, 3, 4, 5, 6, 7, 9)  # each stands for all up to the next
_BLIND_BOOSTS = BOOSTS_DB.index(BLIND_STEP_DB), BOOSTS_DB.index(2 * BLIND_STEP_DB)
_ONES = np.ones(len(BOOSTS_DB))  # a product with these sums over the boosts, and is quicker than `sum`

# The axes of the table of boosts. Beyond them, a link either loses nothing or is never boosted.
_LEVELS_PER_DB = 2
_LEAST_LEVEL_DB, _MOST_LEVEL_DB = -3, 30
_MOST_SPARE_DB = 20


class Sent(NamedTuple):
    """The mean of some packets in one direction."""

    loss: Floats
    stretch: Floats  # the airtime after the header, over that at the planned MCS
    tx_ma: Floats


class Adapted(NamedTuple):
    usual: Sent  # the mean of all tries
    fourth_try: Sent  # after three packets in a row without an ACK, the sender boosts both directions blindly
    after_four_tries: Sent


class Direction:
    """Some links' data packets, or their ACKs."""

    def __init__(self, network: Network, settings: Settings, packet_bytes: Floats | float) -> None:
        self.settings, self._network, self._fading_db = settings, network, network.scenario.channel.fading_db
        self._level_db = equivalent_surplus_db(settings, packet_bytes)
        self.planned_loss = loss_at(self._fading_db, self._level_db)

    @cached_property
    def chances(self) -> Floats:
        """Along a last axis: the chance of each of `BOOSTS_DB`, on a link that has lost a packet lately."""
        level = (_LEVELS_PER_DB * (self._level_db - _LEAST_LEVEL_DB) + 0.5).astype(np.intp)
        spare = (self.settings.surplus_db - round(self._network.margin_db) + 0.5).astype(np.intp)
        chances = boost_chances(self._fading_db)
        return chances[_within(level, chances.shape[0]), _within(spare, chances.shape[1])]

    def by_reach(self) -> tuple[Floats, Floats]:
        """For a link that has lost a packet lately: the mean stretch, and the mean of stretch times current."""
        _, stretch, tx_ma = ladder_of(self._network.radio)[:, self.settings.mcs, self.settings.step]
        chances = self.chances[..., None]
        return (stretch @ chances)[..., 0], (stretch * tx_ma @ chances)[..., 0]

    def adapted(self, reach: Ints, lost_lately: Floats) -> Adapted:
        """An exchange keeps its boost through its retries, so a lossy setting counts for more in the mean."""
        gain_db, stretch, tx_ma = ladder_of(self._network.radio)[:, self.settings.mcs, self.settings.step, reach]
        loss = loss_at(self._fading_db, self._level_db[..., None] + gain_db)
        tries = self.chances / (1 - loss)
        stretched = tries * stretch
        calm_tries = (1 - lost_lately) / (1 - self.planned_loss)
        all_tries = lost_lately * (tries @ _ONES) + calm_tries
        all_stretch = lost_lately * (stretched @ _ONES) + calm_tries
        all_ma = lost_lately * (stretched * tx_ma @ _ONES) + calm_tries * tx_ma[..., 0]
        blind = (Sent(loss[..., each], stretch[..., each], tx_ma[..., each]) for each in _BLIND_BOOSTS)
        return Adapted(Sent(1 - 1 / all_tries, all_stretch / all_tries, all_ma / all_stretch), *blind)


def lost_lately(data: Direction, ack: Direction) -> Floats:
    """The share of a link's ACKs at which the firmware may boost it."""
    return 1 - ((1 - data.planned_loss) * (1 - ack.planned_loss)) ** CALM_AFTER_ACKS


def _within(index: Ints, count: int) -> Ints:
    return np.minimum(np.maximum(index, 0), count - 1)


class Reaches(NamedTuple):
    """How far a link may be boosted, along a last axis from the furthest to the least."""

    slowest_mcs: Ints  # by MCS
    limit_dbm: Floats  # by [MCS, step]. It is infinite where only the radio limits it, and never below the step's own.


@cache
def reaches_of(radio: RealRadio) -> Reaches:
    """First a link gives up falling back to slower rates, one by one, and then its dearest power steps."""
    rates = rates_of(radio.mode)
    caps = np.array([[radio.boost_caps(mcs, step) for step in row] for mcs, row in enumerate(rates.steps.tolist())])
    every_mcs, floors = np.arange(len(caps)), rates.all_mcs if rates.can_fall_back else rates.all_mcs[-1:]
    slowest_mcs = np.minimum(np.pad(floors, (0, caps.shape[2]), mode="edge"), every_mcs[:, None])
    capped_dbm = rates.power_dbm[every_mcs[:, None, None], caps]
    return Reaches(slowest_mcs, np.pad(capped_dbm, ((0, 0), (0, 0), (len(floors), 0)), constant_values=np.inf))


@cache
def ladder_of(radio: RealRadio) -> Floats:
    """The dB gained, the stretch and the current, each by [MCS, step, reach, boost]: power first, then MCS."""
    rates, reaches = rates_of(radio.mode), reaches_of(radio)
    mcs, step, reach, boost_db = np.ix_(*map(range, reaches.limit_dbm.shape), BOOSTS_DB)
    planned_db, tx_ma = rates.power_dbm[mcs, step] - rates.sensitivity_dbm[mcs], tx_ma_by_step(radio)
    slowest_mcs = reaches.slowest_mcs[mcs, reach]
    limit_dbm = np.minimum(reaches.limit_dbm[mcs, step, reach], radio.limit_dbm + ROUNDING_DB)
    ladder = np.array(np.broadcast_arrays(0.0, 1.0, tx_ma[mcs, step], reach, boost_db)[:3])
    for slower in rates.all_mcs:  # the fastest MCS that gains enough is written last
        even_dbm = planned_db + rates.sensitivity_dbm[slower]
        wanted_dbm = np.minimum(even_dbm + boost_db + 0.75, limit_dbm)
        within = np.maximum(np.searchsorted(rates.power_dbm[slower], wanted_dbm, side="right") - 1, 0)
        gain_db = rates.power_dbm[slower, within] - even_dbm
        is_enough = (slower > slowest_mcs) & (slower <= mcs) & (gain_db >= boost_db - TOLERATED_DB)
        rung = gain_db, rates.byte_us[slower] / rates.byte_us[mcs], tx_ma[slower, within]
        ladder = np.where((is_enough | (slower == slowest_mcs)) & (boost_db > 0), np.broadcast_arrays(*rung), ladder)
    return ladder


@cache
def boost_chances(fading_db: float) -> Floats:
    """The chance of each boost on a link that has lost a packet lately.

    It is by [the level above what its packets need, the level above the fade margin, boost].
    """
    level_db = np.arange(_LEVELS_PER_DB * _LEAST_LEVEL_DB, _LEVELS_PER_DB * _MOST_LEVEL_DB + 1) / _LEVELS_PER_DB
    # Only packets that arrive report a level, so the levels heard are higher and steadier than those sent.
    fades_db, weights, survival = survival_under_fading(fading_db, level_db)
    arrival = survival @ weights
    heard_db = survival * fades_db @ weights / arrival
    spread_db = np.sqrt(np.maximum(survival * fades_db**2 @ weights / arrival - heard_db**2, 1e-6))
    bias_db, error_db = _learnt_level_db(spread_db, 1 - arrival)

    # The usual level is kept within a chip's tolerance of the margin, so the chip's own offset decides where it is cut.
    points, point_weights = np.polynomial.hermite_e.hermegauss(9)
    offsets_db = LEVEL_OFFSET_DB * np.linspace(-0.8, 0.8, 5)
    most_db = LEVEL_OFFSET_DB - offsets_db - np.arange(_MOST_SPARE_DB + 1)[:, None] - heard_db[:, None, None]
    usual_db = np.minimum((bias_db[:, None] + error_db[:, None] * points)[:, None, None], most_db[..., None])
    # The recent level moves half way to each new one, which leaves it a third of their variance.
    recent_db = (spread_db / math.sqrt(3))[:, None, None, None]
    at_least = [
        (_normal_below((usual_db - boost_db) / recent_db) @ point_weights).mean(axis=-1) / point_weights.sum()
        for boost_db in BOOSTS_DB[1:]
    ]
    chances: Floats = -np.diff(np.stack(at_least, axis=-1), prepend=1, append=0)
    return chances


def _learnt_level_db(spread_db: Floats, loss: Floats) -> tuple[Floats, Floats]:
    """The bias and the standard deviation of the usual level, which is the mean of a link's first levels.

    After a loss the firmware leaves out any level that is a chip's tolerance below the mean so far.
    """
    bias_db, variance = np.zeros_like(spread_db), spread_db**2
    for count in range(2, LEARNING_PACKETS + 1):
        is_choosy = 1 - (1 - loss) ** min(count, CALM_AFTER_ACKS)
        cut = (bias_db - LEVEL_OFFSET_DB) / spread_db
        hazard = np.exp(-(cut**2) / 2) / math.sqrt(2 * math.pi) / _normal_below(-cut)
        follows = is_choosy * hazard * (hazard - cut)  # how far the next level's mean moves with the cut
        bias_db = bias_db + (is_choosy * spread_db * hazard - bias_db) / count - _ROUNDED_OFF_DB
        variance = variance * (1 - (1 - follows) / count) ** 2 + spread_db**2 * (1 - follows) / count**2
    return bias_db, np.sqrt(variance)


def _normal_below(deviations: Floats) -> Floats:
    known = np.linspace(-6, 6, 241)
    below: Floats = np.interp(deviations, known, [math.erfc(-each / math.sqrt(2)) / 2 for each in known])
    return below
