"""The AT86RF215's four MR-OFDM options, on the channels that IEEE 802.15.4g gives each."""

import math

from motelife.model.spectrum.mode import Mode, Raster
from motelife_protocol.phy.ofdm import MrOfdm

_NOISE_FLOOR_DBM, _IN_KHZ = -115.0, 281  # sourced: with a noise figure of 4.5 dB
_SPURS_KHZ = (864_000, 910_000, 928_000)  # multiples of the chip's clocks


def _mode(option: int, bandwidth_khz: int, spacing_khz: int, in_863: tuple[int, int], in_915: tuple[int, int]) -> Mode:
    """A band is given by its channel 0 in kHz, and its number of channels."""
    rasters = {band: Raster(first, spacing_khz, count) for band, (first, count) in ((863, in_863), (915, in_915))}
    noise_floor_dbm = _NOISE_FLOOR_DBM + 10 * math.log10(bandwidth_khz / _IN_KHZ)
    return Mode(f"option {option}", MrOfdm(option), bandwidth_khz, noise_floor_dbm, rasters, _SPURS_KHZ)


OPTIONS = {
    1: _mode(1, 1094, 1200, (863_625, 5), (903_200, 20)),
    2: _mode(2, 552, 800, (863_425, 8), (902_800, 31)),
    3: _mode(3, 281, 400, (863_225, 17), (902_400, 64)),
    4: _mode(4, 156, 200, (863_125, 34), (902_200, 128)),  # of 129: a survey's packet has seven bits for a channel
}
