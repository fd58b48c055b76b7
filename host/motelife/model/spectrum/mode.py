"""One of the ways in which a radio can be set up. A whole network uses the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy


class Raster(NamedTuple):
    """The channels of one band."""

    first_khz: int  # the centre of channel 0
    spacing_khz: int
    channels: int


@dataclass(frozen=True, eq=False)
class Mode:
    name: str  # as messages give it
    keys: Mapping[str, int]  # those of a scenario's `[radio]` table that select it
    phy: "Phy"  # what the nodes know of it
    bandwidth_khz: int  # of its widest rate
    sensitivity_dbm: tuple[float, ...]  # by MCS. Nodes have these in whole dB.
    noise_floor_dbm: float
    # By MCS, and by the MCS of a rival packet: the level at which that rival does as much harm as the noise.
    rival_floor_dbm: tuple[tuple[float, ...], ...]
    lag_us: tuple[int, ...]  # by MCS: how late the receiver's interrupt may be, beyond timing.PACKET_END_US
    rasters: Mapping[int, Raster]  # by band
    spurs_khz: tuple[int, ...]  # at which the chip jams itself

    def frequency_khz(self, band: int, channel: int) -> int:
        raster = self.rasters[band]
        return raster.first_khz + raster.spacing_khz * channel

    def nearest_channel(self, band: int, frequency_khz: int) -> int:
        channels = range(self.rasters[band].channels)
        return min(channels, key=lambda channel: abs(self.frequency_khz(band, channel) - frequency_khz))

    def channel_problem(self, band: int, channel: int) -> str:
        """Why the radio cannot use a channel, or an empty string."""
        if not 0 <= channel < (count := self.rasters[band].channels):
            return f"in {self.name}, the {band} MHz band has channels 0 to {count - 1}"
        for spur_khz in self.spurs_khz:
            if abs(self.frequency_khz(band, channel) - spur_khz) <= self.bandwidth_khz / 2:
                return f"in {self.name}, channel {channel} covers the chip's own spur at {spur_khz // 1000} MHz"
        return ""
