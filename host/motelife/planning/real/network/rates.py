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
    preamble_us: NDArray[np.float64]  # the airtime that any packet has
    extra_bits: NDArray[np.float64]  # that a packet has beyond its bytes
    step_bits: NDArray[np.float64]  # airtime grows in steps of so many bits,
    step_us: NDArray[np.float64]  # each this long
    byte_us: NDArray[np.float64]
    header_as_bytes: NDArray[np.float64]  # the bytes at this MCS that are as frail as the header


@cache
def rates_of(mode: Mode) -> Rates:
    phy = mode.phy
    sensitivity_dbm, least_dbm = np.array(mode.sensitivity_dbm, dtype=float), mode.sensitivity_dbm[phy.sturdiest_mcs]
    terms = [phy.airtime_terms(mcs) for mcs in range(phy.fastest_mcs + 1)]
    preamble_us, extra_bits, step_bits = np.array(terms, dtype=float).T
    step_us = np.array(phy.padding_us, dtype=float)
    return Rates(
        all_mcs=np.arange(phy.sturdiest_mcs, phy.fastest_mcs + 1),
        sturdiest_mcs=phy.sturdiest_mcs,
        least_dbm=least_dbm,
        sensitivity_dbm=sensitivity_dbm,
        preamble_us=preamble_us,
        extra_bits=extra_bits,
        step_bits=step_bits,
        step_us=step_us,
        byte_us=8 * step_us / step_bits,
        header_as_bytes=HEADER_BYTES * 10 ** ((least_dbm - sensitivity_dbm) / 2),
    )
