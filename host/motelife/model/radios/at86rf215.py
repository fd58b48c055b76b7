"""The AT86RF215, in its four MR-OFDM options, on the channels that IEEE 802.15.4g gives each."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, ValidationInfo, model_validator

from motelife.model.figures import AS_PLANNED, SUPPLY_V
from motelife.model.radios.radio import RealRadio, SlotFigures
from motelife.model.spectrum.mode import Mode, Raster
from motelife_protocol.phy import ofdm

_NOISE_FLOOR_DBM, _IN_KHZ = -115.0, 281  # sourced: with a noise figure of 4.5 dB
_SPURS_KHZ = (864_000, 910_000, 928_000)  # multiples of the chip's clocks


def _mode(option: int, bandwidth_khz: int, spacing_khz: int, in_863: tuple[int, int], in_915: tuple[int, int]) -> Mode:
    """A band is given by its channel 0 in kHz, and its number of channels."""
    rasters = {band: Raster(first, spacing_khz, count) for band, (first, count) in ((863, in_863), (915, in_915))}
    noise_floor_dbm, phy = _NOISE_FLOOR_DBM + 10 * math.log10(bandwidth_khz / _IN_KHZ), ofdm.MrOfdm(option)
    count = phy.fastest_mcs + 1
    return Mode(
        name=f"option {option}",
        keys={"option": option},
        phy=phy,
        bandwidth_khz=bandwidth_khz,
        sensitivity_dbm=phy.sensitivity_dbm,
        noise_floor_dbm=noise_floor_dbm,
        rival_floor_dbm=((noise_floor_dbm,) * count,) * count,
        lag_us=(0,) * count,
        rasters=rasters,
        spurs_khz=_SPURS_KHZ,
    )


class At86rf215Radio(RealRadio):
    TITLE: ClassVar[str] = "AT86RF215"
    # The default option, and then from the narrowest.
    MODES: ClassVar[tuple[Mode, ...]] = (
        _mode(3, 281, 400, (863_225, 17), (902_400, 64)),
        _mode(4, 156, 200, (863_125, 34), (902_200, 128)),  # of 129: a survey's packet has seven bits for a channel
        _mode(2, 552, 800, (863_425, 8), (902_800, 31)),
        _mode(1, 1094, 1200, (863_625, 5), (903_200, 20)),
    )
    MODE_MEANINGS: ClassVar[Mapping[str, str]] = {"option": 'the MR-OFDM option, 1 to 4, or "best"'}
    POWER_SPREAD_DB: ClassVar[float] = 1.5  # sourced: the loudest part gives 16 dBm where a typical one gives 14.5
    LONGEST_SLOTFRAME_S: ClassVar[int] = 240
    WAKE_US: ClassVar[Mapping[str, int]] = {"pico": 500, "nucleo-l476rg": 500, "nucleo-l452re": 500}
    DRIVER_WORK: ClassVar[int] = 0
    SLOT: ClassVar[SlotFigures] = SlotFigures(ramp_us=23, keys_ahead=True, waking_work=122, transactions=0, work={})

    model: Literal["at86rf215"]
    channel: int = Field(ofdm.DEFAULT_CHANNEL, ge=0)
    option: Literal[1, 2, 3, 4, "best"] = 3
    max_power_dbm: float = Field(11.5, ge=-21, le=30)
    idle_ma: NonNegativeFloat = 3.0
    rx_ma: PositiveFloat = 28.0
    tx_ma: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] = (34.0, 38.0, 45.0, 56.0)
    amplifier_factor: NonNegativeFloat = 4.0

    def sending_ma(self, mcs: int, step: int) -> float:
        output_mw = 10 ** (ofdm.quarter_dbm(mcs, step) / 40)
        return self.tx_ma[ofdm.amplifier(mcs, step)[0]] + self.amplifier_factor * output_mw / SUPPLY_V

    def boost_caps(self, mcs: int, step: int) -> tuple[int, ...]:
        """The three highest steps each draw far more current than the one before."""
        return tuple(max(step, ofdm.top_step(mcs) - unused) for unused in (1, 2, 3))

    def plan_keys(self) -> dict[str, Any]:
        return {"ofdm_option": self.option}

    def rate_keys(self, mcs: int) -> dict[str, int]:
        return {"mcs": mcs}

    def rate_name(self, mcs: int) -> str:
        return f"MCS {mcs}"

    @model_validator(mode="after")
    def _currents_agree(self, info: ValidationInfo) -> Self:
        if info.context == AS_PLANNED:
            return self
        if self.idle_ma > min(self.tx_ma):
            raise ValueError(
                f"idle_ma ({self.idle_ma:g}) must not be above tx_ma ({min(self.tx_ma):g}), since sending adds to what "
                "an idle radio draws. Both are in mA"
            )
        if list(self.tx_ma) != sorted(self.tx_ma):
            raise ValueError(f"tx_ma {list(self.tx_ma)} must not fall, since it runs from the least bias to the most")
        loudest_mw = 10 ** (ofdm.quarter_dbm(1, ofdm.step_within(1, math.floor(4 * self.max_power_dbm))) / 40)
        if self.tx_ma[-1] * SUPPLY_V + self.amplifier_factor * loudest_mw < loudest_mw:
            raise ValueError(
                f"with tx_ma ({self.tx_ma[-1]:g}) and amplifier_factor ({self.amplifier_factor:g}), the radio would "
                f"draw less than the {loudest_mw:.3g} mW that it sends at max_power_dbm"
            )
        return self
