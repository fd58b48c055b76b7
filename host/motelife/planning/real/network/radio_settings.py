"""What the radio can be set to, what each setting draws, and how often a packet sent with it is lost."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from motelife.model.radios.radio import RealRadio
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, Network
from motelife.planning.real.network.rates import HEADER_BYTES, Rates, rates_of


@dataclass(frozen=True)
class Settings:
    """The MCS, power step and gain of some links, in one direction. The arrays broadcast against each other."""

    mcs: Ints
    step: Ints
    gain_db: Floats
    rates: Rates

    @property
    def power_dbm(self) -> Floats:
        power_dbm: Floats = self.rates.power_dbm[self.mcs, self.step]
        return power_dbm

    @property
    def surplus_db(self) -> Floats:
        """The received level above the sensitivity."""
        surplus_db: Floats = self.power_dbm + self.gain_db - self.rates.sensitivity_dbm[self.mcs]
        return surplus_db

    def tx_ma(self, network: Network) -> Floats:
        current_ma: Floats = tx_ma_by_step(network.radio)[self.mcs, self.step]
        return current_ma

    def chosen(self, columns: Ints) -> "Settings":
        """The settings with one alternative for each link, given by its column."""
        rows = np.arange(len(columns))
        return Settings(self.mcs[rows, columns], self.step[rows, columns], self.gain_db[:, 0], self.rates)

    def as_column(self) -> "Settings":
        return Settings(self.mcs[:, None], self.step[:, None], self.gain_db[:, None], self.rates)


@cache
def tx_ma_by_step(radio: RealRadio) -> Floats:
    """By [MCS, step]: the current while sending."""
    steps = rates_of(radio.mode).steps.tolist()
    return np.array([[radio.sending_ma(mcs, step) for step in row] for mcs, row in enumerate(steps)])


def top_steps(network: Network) -> Ints:
    """By MCS: the highest step within the regional limit."""
    phy, limit_quarter_dbm = network.phy, network.limit_quarter_dbm
    return np.array([phy.step_within(mcs, limit_quarter_dbm) for mcs in range(phy.fastest_mcs + 1)])


def alternatives(network: Network, gain_db: Floats, headroom_db: float, extra_steps: tuple[int, ...]) -> Settings:
    """A row for each link: every MCS at its least sufficient power, and at some steps more, which save retries.

    An MCS that cannot keep the fade margin and the headroom is replaced by the fastest that can; if none can, by
    the sturdiest at the highest power.
    """
    rates, top = network.rates, top_steps(network)
    all_mcs, needed_dbm = rates.all_mcs, network.margin_db + headroom_db - gain_db - ROUNDING_DB
    least = np.stack(
        [np.searchsorted(rates.power_dbm[mcs], needed_dbm + rates.sensitivity_dbm[mcs]) for mcs in all_mcs], axis=1
    )
    holds = least <= top[all_mcs]
    fastest = np.maximum(rates.sturdiest_mcs, (holds * all_mcs).max(axis=1, keepdims=True))
    mcs = np.where(holds, all_mcs, fastest)
    least = np.take_along_axis(least, mcs - rates.sturdiest_mcs, axis=1)
    steps = np.concatenate([np.minimum(least + extra, top[mcs]) for extra in extra_steps], axis=1)
    return Settings(np.tile(mcs, len(extra_steps)), steps, gain_db[:, None], rates)


def beacon_mcs(network: Network) -> int:
    """The fastest MCS that every link hears at full power, though with no margin left.

    Where the header does not tell the MCS, it is the sturdiest, at which nodes search.
    """
    rates = network.rates
    if not rates.can_fall_back:
        return rates.sturdiest_mcs
    return int(rates.all_mcs[rates.sensitivity_dbm[rates.all_mcs] <= rates.least_dbm + network.margin_db].max())


def loss_rate(network: Network, settings: Settings, packet_bytes: Floats | float) -> Floats:
    """The mean, over fading, of the error curve 1 − 0.9^(10^(−x/2) · L/250) at x dB above the sensitivity."""
    return loss_at(network.scenario.channel.fading_db, equivalent_surplus_db(settings, packet_bytes))


def header_loss_rate(network: Network, settings: Settings) -> Floats:
    """The share of packets that the receiver does not even notice."""
    surplus_db = settings.power_dbm + settings.gain_db - settings.rates.header_dbm[settings.mcs]
    return loss_at(network.scenario.channel.fading_db, surplus_db - 2 * np.log10(HEADER_BYTES / 250))


def equivalent_surplus_db(settings: Settings, packet_bytes: Floats | float) -> Floats:
    """The level above the sensitivity at which a packet of 250 bytes would be lost as often."""
    frail_bytes = packet_bytes + settings.rates.checksum_bytes + settings.rates.header_as_bytes[settings.mcs]
    surplus_db: Floats = settings.surplus_db - 2 * np.log10(frail_bytes / 250)
    return surplus_db


def loss_at(fading_db: float, equivalent_db: Floats) -> Floats:
    rate: Floats = np.interp(equivalent_db, *_loss_curve(fading_db), right=0.0)
    return rate


def survival_under_fading(fading_db: float, surplus_db: Floats) -> tuple[Floats, Floats, Floats]:
    """Some fades in dB, the chance of each, and by [level, fade] the chance that 250 bytes survive."""
    deviations = np.linspace(-6, 6, 241)
    weights, fades_db = np.exp(-(deviations**2) / 2), fading_db * deviations
    return fades_db, weights / weights.sum(), 0.9 ** (10 ** (-(surplus_db[:, None] + fades_db) / 2))


@cache
def _loss_curve(fading_db: float) -> tuple[Floats, Floats]:
    """The mean loss of a 250-byte packet against its level above the sensitivity."""
    surplus_db = np.linspace(-3, 12 + 5 * fading_db, 300)
    _, weights, survival = survival_under_fading(fading_db, surplus_db)
    return surplus_db, (1 - survival) @ weights
