"""The rates and power steps of the radio's mode, as arrays."""

from dataclasses import dataclass
from functools import cache, reduce
from math import log

import numpy as np
from numpy.typing import NDArray

from motelife.model.spectrum.mode import Mode

HEADER_BYTES = 8  # assumed: a header is as frail as this many bytes at the MCS at which it goes

_Mcs = NDArray[np.intp] | int


@dataclass(frozen=True, eq=False)
class Rates:
    all_mcs: NDArray[np.intp]  # from the sturdiest to the fastest
    sturdiest_mcs: int
    least_dbm: float  # the sensitivity there
    can_fall_back: bool  # to a slower MCS, which the receiver then learns from the packet's header
    unstretched_us: float  # the part of any packet's airtime that such a fall-back leaves as it is
    checksum_bytes: int
    # By MCS.
    sensitivity_dbm: NDArray[np.float64]
    preamble_us: NDArray[np.float64]  # the airtime that any packet has
    extra_bits: NDArray[np.float64]  # that a packet has beyond its bytes
    step_bits: NDArray[np.float64]  # airtime grows in steps of so many bits,
    step_us: NDArray[np.float64]  # each this long
    byte_us: NDArray[np.float64]
    header_us: NDArray[np.float64]  # from a packet's planned moment until its receiver knows that none has begun
    header_dbm: NDArray[np.float64]  # the sensitivity for the header
    header_as_bytes: NDArray[np.float64]  # the bytes at this MCS that are as frail as the header
    lag_us: NDArray[np.float64]  # from a packet's end to the receiver's interrupt, at worst
    # By [MCS, step]. Steps that an MCS lacks repeat its highest.
    steps: NDArray[np.intp]
    power_dbm: NDArray[np.float64]
    # By [MCS, a rival's MCS], or one figure for all.
    rival_floor_dbm: NDArray[np.float64] | float

    def in_noise_floors(self, mcs: _Mcs, *rivals: tuple[NDArray[np.float64], _Mcs]) -> NDArray[np.float64]:
        """The harm that the worst of these rivals does to a packet, over the noise's. Each is a level and an MCS."""
        floor_dbm = self.rival_floor_dbm
        if isinstance(floor_dbm, float):
            above_db = reduce(np.maximum, (level_dbm for level_dbm, _ in rivals)) - floor_dbm
        else:
            above_db = reduce(np.maximum, (level_dbm - floor_dbm[mcs, theirs] for level_dbm, theirs in rivals))
        ratio: NDArray[np.float64] = np.exp(above_db * (log(10) / 10))  # much quicker than a power of ten
        return ratio


@cache
def rates_of(mode: Mode) -> Rates:
    phy, every_mcs = mode.phy, range(mode.phy.fastest_mcs + 1)
    sensitivity_dbm, least_dbm = np.array(mode.sensitivity_dbm, dtype=float), mode.sensitivity_dbm[phy.sturdiest_mcs]
    preamble_us, extra_bits, step_bits = np.array([phy.airtime_terms(mcs) for mcs in every_mcs], dtype=float).T
    step_us = np.array(phy.padding_us, dtype=float)
    header_dbm = np.full(len(every_mcs), float(least_dbm)) if phy.mcs_in_header else sensitivity_dbm
    top_steps = np.array([phy.top_step(mcs) for mcs in every_mcs])
    steps = np.minimum(np.arange(top_steps.max() + 1), top_steps[:, None])
    floors_dbm = np.array(mode.rival_floor_dbm)
    return Rates(
        all_mcs=np.arange(phy.sturdiest_mcs, phy.fastest_mcs + 1),
        sturdiest_mcs=phy.sturdiest_mcs,
        least_dbm=least_dbm,
        can_fall_back=phy.mcs_in_header,
        unstretched_us=float(preamble_us[phy.sturdiest_mcs]) * phy.mcs_in_header,
        checksum_bytes=phy.checksum_bytes,
        sensitivity_dbm=sensitivity_dbm,
        preamble_us=preamble_us,
        extra_bits=extra_bits,
        step_bits=step_bits,
        step_us=step_us,
        byte_us=8 * step_us / step_bits,
        header_us=np.array(phy.header_us, dtype=float),
        header_dbm=header_dbm,
        header_as_bytes=HEADER_BYTES * 10 ** ((header_dbm - sensitivity_dbm) / 2),
        lag_us=np.array(mode.lag_us, dtype=float),
        steps=steps,
        power_dbm=np.array([[phy.quarter_dbm(mcs, step) / 4 for step in steps[mcs].tolist()] for mcs in every_mcs]),
        rival_floor_dbm=floors_dbm if np.ptp(floors_dbm) else float(floors_dbm[0, 0]),
    )
