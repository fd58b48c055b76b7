"""What each region's law allows a transmitter, whatever its chip. docs/regions.md gives the sources and the doubts."""

import math
from dataclasses import dataclass
from typing import Literal

RegionName = Literal["eu868", "eu869", "us915", "us915-low", "none"]

NO_REGION_WARNING = (
    "No radio.region is set, so nothing holds this network to any country's rules. Before it transmits, set one: "
    '"eu868" in Europe, or "us915" in the United States.'
)

_DIPOLE_DBI = 2.15  # Europe states its limits against a dipole
_CRYSTAL_PPM = 20  # assumed: how far the radio's frequency may be off
_SKIRT_KHZ = 10  # assumed: how far an emission reaches beyond its nominal width, on each side


@dataclass(frozen=True)
class SubBand:
    """An emission must lie wholly within one."""

    low_khz: float
    high_khz: float
    max_eirp_dbm: float = math.inf  # radiated, against an isotropic antenna
    duty_cycle: float = 1.0  # of any hour, for each transmitter
    max_conducted_dbm: float = math.inf
    least_bandwidth_khz: float = 0.0
    most_bandwidth_khz: float = math.inf

    def admits(self, bandwidth_khz: float) -> bool:
        return self.least_bandwidth_khz <= bandwidth_khz <= self.most_bandwidth_khz

    def holds(self, centre_khz: float, bandwidth_khz: float) -> bool:
        low_khz, high_khz = edges_khz(centre_khz, bandwidth_khz)
        return self.admits(bandwidth_khz) and self.low_khz <= low_khz and high_khz <= self.high_khz

    def limit_dbm(self, antenna_gain_dbi: float) -> float:
        """On the power that goes into the antenna."""
        return min(self.max_conducted_dbm, self.max_eirp_dbm - antenna_gain_dbi)


REGIONS: dict[str, tuple[SubBand, ...]] = {
    # The gaps between these are kept for alarms, or belong to eu869.
    "eu868": (
        SubBand(863_000, 865_000, 14 + _DIPOLE_DBI, 0.001),
        SubBand(865_000, 868_000, 14 + _DIPOLE_DBI, 0.01),
        SubBand(868_000, 868_600, 14 + _DIPOLE_DBI, 0.01),
        SubBand(868_700, 869_200, 14 + _DIPOLE_DBI, 0.001),
        SubBand(869_700, 870_000, 14 + _DIPOLE_DBI, 0.01),
    ),
    "eu869": (SubBand(869_400, 869_650, 27 + _DIPOLE_DBI, 0.1),),
    "us915": (SubBand(902_000, 928_000, 36, max_conducted_dbm=30, least_bandwidth_khz=500),),  # 47 CFR 15.247(a)(2)
    "us915-low": (SubBand(902_000, 928_000, -1.25),),  # 47 CFR 15.249
    "none": (SubBand(0, math.inf),),
}


def edges_khz(centre_khz: float, bandwidth_khz: float) -> tuple[float, float]:
    """How far an emission may reach, at worst."""
    half_khz = bandwidth_khz / 2 + centre_khz * _CRYSTAL_PPM / 1e6 + _SKIRT_KHZ
    return centre_khz - half_khz, centre_khz + half_khz


def sub_band_of(region: str, centre_khz: float, bandwidth_khz: float) -> SubBand | None:
    return next((each for each in REGIONS[region] if each.holds(centre_khz, bandwidth_khz)), None)
