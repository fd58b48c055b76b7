"""What a LoRa packet is on the air, and what the SX1262's amplifier gives. Planner and firmware have their own."""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

from motelife.emulator.hardware.radio.medium import Medium, Modulation
from motelife.model.radios.radio import RealRadio

BANDWIDTHS_KHZ = {4: 125, 5: 250, 6: 500}  # by code
SPREADING_FACTORS = range(5, 13)

_SF7_AND_SF12_DBM = {125: (-124, -137), 250: (-121, -134), 500: (-117, -129)}  # a line through them is assumed
_LOCKING_SYMBOLS = 5  # assumed: a receiver needs only so many of the preamble's last symbols
_SAME_SF_DB = 5  # assumed: how far a packet must be above another of its spreading factor

# The dBm of each tuned setting of the amplifier: its duty, its size and the power value. RadioLib's measurements.
TUNED_DBM = {
    (1, 1, 3): -7, (1, 1, 6): -5, (1, 1, 11): -1, (1, 1, 14): 1, (1, 1, 20): 3, (1, 1, 22): 4,
    (1, 2, 0): -6, (1, 2, 3): -4, (1, 2, 17): 7, (1, 2, 20): 9, (1, 2, 22): 10,
    (1, 4, 19): 13, (1, 4, 20): 14, (1, 6, 22): 17,
    (2, 1, 0): -8, (2, 1, 11): 0, (2, 1, 14): 2, (2, 2, -5): -9, (2, 2, 2): -3, (2, 2, 11): 5, (2, 2, 21): 11,
    (2, 5, 19): 16, (2, 5, 22): 18,
    (3, 1, 21): 6, (3, 2, 21): 12, (3, 3, 20): 15, (3, 5, 22): 19, (3, 6, 22): 20,
    (4, 1, 6): -2, (4, 2, 13): 8, (4, 6, 22): 21, (4, 7, 22): 22,
}  # fmt: skip
MEASURED_DBM = (-9, -5, 0, 5, 10, 12, 14, 17, 20, 22)  # those of `radio.tx_ma`
FULL_SIZE = (4, 7)  # the duty and size with which the power value is the dBm
FULL_SIZE_MA = (18, 24, 32, 43, 61, 71, 81, 96, 117, 132)


class Signal(NamedTuple):
    """All that two ends must agree on."""

    sf: int
    bandwidth_khz: int
    preamble_symbols: int
    is_low_rate: bool
    sync_word: bytes
    inverts_iq: bool

    @property
    def symbol_us(self) -> float:
        return 1000 * (1 << self.sf) / self.bandwidth_khz

    @property
    def header_us(self) -> float:
        return (self.preamble_symbols + (4.25 if self.sf >= 7 else 6.25) + 8) * self.symbol_us

    @property
    def spare_preamble_us(self) -> float:
        """How late after a packet's start a receiver may still begin to listen."""
        return (self.preamble_symbols - _LOCKING_SYMBOLS) * self.symbol_us

    def airtime_us(self, length: int, coding_rate: int) -> float:
        """With a header and a checksum, at the rate 4/(4 + `coding_rate`)."""
        bits = 8 * length + 16 + 20 + (8 if self.sf >= 7 else 0) - 4 * self.sf
        groups = math.ceil(max(bits, 0) / (4 * (self.sf - 2 * self.is_low_rate)))
        return self.header_us + (4 + coding_rate) * groups * self.symbol_us


class Signals:
    """Those of one site. Its receivers' interrupts all lag by the same share of a symbol, which is assumed."""

    def __init__(self, medium: Medium, figures: RealRadio) -> None:
        self._lags = {(sf, khz): medium.chance.random() for sf in SPREADING_FACTORS for khz in _SF7_AND_SF12_DBM}
        # Only labels, by which the judge compares a packet with the plan. A rate that no plan can state has MCS 0.
        rates = range(figures.phy.sturdiest_mcs, figures.phy.fastest_mcs + 1)
        self._mcs = {tuple(figures.rate_keys(mcs).values()): mcs for mcs in rates}
        self._modulations: dict[Signal, Modulation] = {}

    def modulation(self, signal: Signal) -> Modulation:
        if signal not in self._modulations:
            sf, khz = rate = signal.sf, signal.bandwidth_khz
            at_sf7, at_sf12 = _SF7_AND_SF12_DBM[khz]
            sensitivity_dbm, least_snr_db = at_sf7 + (at_sf12 - at_sf7) * (sf - 7) / 5, -2.5 * (sf - 4)
            self._modulations[signal] = Modulation(
                khz,
                sensitivity_dbm - least_snr_db,
                signal.header_us,
                self._lags[rate] * signal.symbol_us,
                {self._mcs.get(rate, 0): sensitivity_dbm},
                family=sf,
                family_harm_db=_SAME_SF_DB - least_snr_db,
                rate_name=f"SF{sf} at {khz} kHz",
            )
        return self._modulations[signal]


_BY_MEDIUM: WeakKeyDictionary[Medium, Signals] = WeakKeyDictionary()


def signals_in(medium: Medium, figures: RealRadio) -> Signals:
    if medium not in _BY_MEDIUM:
        _BY_MEDIUM[medium] = Signals(medium, figures)
    return _BY_MEDIUM[medium]
