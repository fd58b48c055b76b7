"""The rates of the radio's mode, as arrays."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from motelife.model.spectrum.mode import Mode

HEADER_BYTES = 8  # assumed: a header is as frail as this many bytes at the sturdiest MCS


@dataclass(frozen=True, eq=False)
class Rates:
    all_mcs: NDArray[np.intp]  # from the sturdiest to the fastest
    sturdiest_mcs: int
    least_dbm: float  # the sensitivity there
    # By MCS.
    sensitivity_dbm: NDArray[np.float64]
    bits_per_symbol: NDArray[np.float64]
    header_as_bytes: NDArray[np.float64]  # the bytes at this MCS that are as frail as the header


@cache
def rates_of(mode: Mode) -> Rates:
    phy = mode.phy
    sensitivity_dbm, least_dbm = np.array(phy.sensitivity_dbm, dtype=float), phy.sensitivity_dbm[phy.sturdiest_mcs]
    return Rates(
        all_mcs=np.arange(phy.sturdiest_mcs, phy.fastest_mcs + 1),
        sturdiest_mcs=phy.sturdiest_mcs,
        least_dbm=least_dbm,
        sensitivity_dbm=sensitivity_dbm,
        bits_per_symbol=np.array(phy.bits_per_symbol, dtype=float),
        header_as_bytes=HEADER_BYTES * 10 ** ((least_dbm - sensitivity_dbm) / 2),
    )
