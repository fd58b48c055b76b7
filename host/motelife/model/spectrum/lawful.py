"""Which of a radio's channels a region allows, and why not the others."""

from itertools import groupby

from motelife.model.spectrum.mode import Mode
from motelife.model.spectrum.regions import REGIONS, edges_khz, sub_band_of


def duty_cycles(region: str, mode: Mode, band: int) -> dict[int, float]:
    """By channel, for those that the radio can use and the region allows."""
    usable = (channel for channel in range(mode.rasters[band].channels) if not mode.channel_problem(band, channel))
    found = {each: sub_band_of(region, mode.frequency_khz(band, each), mode.bandwidth_khz) for each in usable}
    return {channel: sub_band.duty_cycle for channel, sub_band in found.items() if sub_band}


def bands(region: str, mode: Mode) -> list[int]:
    """Those in which the region allows this mode some channel."""
    return [band for band in mode.rasters if duty_cycles(region, mode, band)]


def objection(region: str, mode: Mode, band: int, channel: int) -> str:
    """Why the region does not allow this channel, or an empty string."""
    centre_khz, width_khz = mode.frequency_khz(band, channel), mode.bandwidth_khz
    if sub_band_of(region, centre_khz, width_khz):
        return ""
    if not (allowed_bands := bands(region, mode)):
        least_khz = min(each.least_bandwidth_khz for each in REGIONS[region])
        rule = f"needs at least {least_khz:g} kHz" if width_khz < least_khz else "has no room for that"
        return f'{mode.name} is {width_khz:,} kHz wide, and region "{region}" {rule}'
    if band not in allowed_bands:
        return f'band is {band}, but region "{region}" lies in band {allowed_bands[0]}'
    low_mhz, high_mhz = (khz / 1000 for khz in edges_khz(centre_khz, width_khz))
    return (
        f"in {mode.name}, channel {channel} takes {low_mhz:.2f} to {high_mhz:.2f} MHz, which no one sub-band of region "
        f'"{region}" holds. It allows channels {_in_runs(list(duty_cycles(region, mode, band)))}'
    )


def _in_runs(numbers: list[int]) -> str:
    """Such as "0, 1, 3 to 11, 13"."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda each: each[1] - each[0]))
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
