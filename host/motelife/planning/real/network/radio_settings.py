"""What the radio can be set to, what each setting draws, and how often a packet sent with it is lost."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from motelife.model.figures import SUPPLY_V
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, Network
from motelife_protocol.phy import ofdm

ALL_MCS = np.arange(1, 7)
SENSITIVITY_DBM = np.array(ofdm.SENSITIVITY_DBM, dtype=float)
BITS_PER_SYMBOL = np.array(ofdm.BITS_PER_SYMBOL, dtype=float)

# Both are indexed [MCS, step]; steps that an MCS lacks repeat its highest.
_STEPS = [[(mcs, min(step, ofdm.top_step(mcs))) for step in range(ofdm.top_step(1) + 1)] for mcs in (1, *range(1, 7))]
POWER_DBM = np.array([[ofdm.quarter_dbm(*setting) / 4 for setting in row] for row in _STEPS])
_BIAS = np.array([[ofdm.amplifier(*setting)[0] for setting in row] for row in _STEPS])


@dataclass(frozen=True)
class Settings:
    """The MCS, power step and gain of some links, in one direction. The arrays broadcast against each other."""

    mcs: Ints
    step: Ints
    gain_db: Floats

    @property
    def power_dbm(self) -> Floats:
        return POWER_DBM[self.mcs, self.step]

    @property
    def surplus_db(self) -> Floats:
        """The received level above the sensitivity."""
        surplus_db: Floats = self.power_dbm + self.gain_db - SENSITIVITY_DBM[self.mcs]
        return surplus_db

    def tx_ma(self, network: Network) -> Floats:
        by_step = (
            np.array(network.radio.tx_ma)[_BIAS] + network.radio.amplifier_factor * 10 ** (POWER_DBM / 10) / SUPPLY_V
        )
        current_ma: Floats = by_step[self.mcs, self.step]
        return current_ma

    def chosen(self, columns: Ints) -> "Settings":
        """The settings with one alternative for each link, given by its column."""
        rows = np.arange(len(columns))
        return Settings(self.mcs[rows, columns], self.step[rows, columns], self.gain_db[:, 0])

    def as_column(self) -> "Settings":
        return Settings(self.mcs[:, None], self.step[:, None], self.gain_db[:, None])


def top_steps(network: Network) -> Ints:
    """By MCS: the highest step within the regional limit."""
    return np.array([0] + [ofdm.step_within(mcs, network.limit_quarter_dbm) for mcs in range(1, 7)])


def alternatives(network: Network, gain_db: Floats, headroom_db: float, extra_steps: tuple[int, ...]) -> Settings:
    """A row for each link: every MCS at its least sufficient power, and at some steps more, which save retries.

    An MCS that cannot keep the fade margin and the headroom is replaced by the fastest that can; if none can, by
    MCS 1 at the highest power.
    """
    needed_dbm = network.margin_db + headroom_db - gain_db - ROUNDING_DB
    least = np.stack([np.searchsorted(POWER_DBM[mcs], needed_dbm + SENSITIVITY_DBM[mcs]) for mcs in ALL_MCS], axis=1)
    top = top_steps(network)
    holds = least <= top[ALL_MCS]
    fastest = np.maximum(1, (holds * ALL_MCS).max(axis=1, keepdims=True))
    mcs = np.where(holds, ALL_MCS, fastest)
    least = np.take_along_axis(least, mcs - 1, axis=1)
    steps = np.concatenate([np.minimum(least + extra, top[mcs]) for extra in extra_steps], axis=1)
    return Settings(np.tile(mcs, len(extra_steps)), steps, gain_db[:, None])


def beacon_mcs(network: Network) -> int:
    """The fastest MCS that every link hears at full power, though with no margin left."""
    return int(ALL_MCS[SENSITIVITY_DBM[ALL_MCS] <= SENSITIVITY_DBM[1] + network.margin_db].max())


def loss_rate(network: Network, settings: Settings, packet_bytes: Floats | float) -> Floats:
    """The mean, over fading, of the error curve 1 − 0.9^(10^(−x/2) · L/250) at x dB above the sensitivity."""
    surplus_db, losses = _loss_curve(network.scenario.channel.fading_db)
    equivalent_db = settings.surplus_db - 2 * np.log10((packet_bytes + ofdm.FCS_BYTES) / 250)
    rate: Floats = np.interp(equivalent_db, surplus_db, losses, right=0.0)
    return rate


@cache
def _loss_curve(fading_db: float) -> tuple[Floats, Floats]:
    """The mean loss of a 250-byte packet against its level above the sensitivity. Another length shifts the curve."""
    surplus_db = np.linspace(-3, 12 + 5 * fading_db, 300)
    deviations = np.linspace(-6, 6, 241)
    weights = np.exp(-(deviations**2) / 2)
    losses = 1 - 0.9 ** (10 ** (-(surplus_db[:, None] + fading_db * deviations) / 2))
    return surplus_db, losses @ weights / weights.sum()
