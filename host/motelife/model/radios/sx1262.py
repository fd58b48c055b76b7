"""The SX1262 in LoRa. docs/scenario.md gives the basis of each figure: sourced or assumed."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from motelife.model.radios.radio import RealRadio, SlotFigures
from motelife.model.spectrum.mode import Mode, Raster
from motelife_protocol.phy import lora

_TX_DBM = (-9, -5, 0, 5, 10, 12, 14, 17, 20, 22)  # at which `tx_ma` gives the current. A straight line joins them.
_NOISE_FLOOR_DBM, _IN_KHZ = -116.5, 125  # SF7's sensitivity, less its least SNR

# By bandwidth. Neighbouring channels do not overlap, and in the 863 MHz band one of 125 kHz lies at 869.525 MHz.
_RASTERS = {
    250: {863: Raster(863_225, 400, 17), 915: Raster(902_400, 400, 64)},
    125: {863: Raster(863_125, 200, 34), 915: Raster(902_200, 200, 128)},
    500: {863: Raster(863_425, 800, 8), 915: Raster(902_800, 800, 31)},
}

# Its commands are longer than the register writes for which the planner's opcodes are stated, and each awaits BUSY.
_WORK = {
    "to_sending": 240, "first_packet": -100, "on_air": 9, "stopping": 75, "before_ack": 195, "retry": 230,
    "after_sending": 120, "to_receiving": 245, "before_data": -130, "stopping_receiver": 83, "acknowledging": 260,
    "before_next_data": 195, "after_receiving": 55, "to_beacon": 235, "beacon": 135, "before_reply": 195,
    "finding_none": 88, "after_silence": 55, "after_standby": 55, "next_packet": 270,
}  # fmt: skip


def _least_sir_db(sf: int, rival_sf: int) -> float:
    """Assumed: a packet must be 5 dB above a rival of its own spreading factor, and takes any other as noise."""
    return 5 if sf == rival_sf else 10 - 2.5 * sf


def _mode(widest_khz: int, max_sf: int) -> Mode:
    phy = lora.Lora(lora.mode_number(widest_khz, max_sf))
    settings = [lora.setting(phy.mode, mcs) for mcs in range(phy.fastest_mcs + 1)]
    sensitivity_dbm = tuple(lora.sensitivity_tenth_dbm(*each) / 10 for each in settings)
    return Mode(
        name=f"LoRa up to SF{max_sf} and {widest_khz} kHz",
        keys={"bandwidth_khz": widest_khz, "max_sf": max_sf},
        phy=phy,
        bandwidth_khz=widest_khz,
        sensitivity_dbm=sensitivity_dbm,
        noise_floor_dbm=_NOISE_FLOOR_DBM + 10 * math.log10(settings[0][1] / _IN_KHZ),
        rival_floor_dbm=tuple(
            tuple(needed_dbm - _least_sir_db(sf, rival_sf) for rival_sf, _ in settings)
            for (sf, _), needed_dbm in zip(settings, sensitivity_dbm, strict=True)
        ),
        lag_us=tuple(lora.symbol_us(*each) for each in settings),  # assumed
        rasters=_RASTERS[widest_khz],
        spurs_khz=(),
    )


class Sx1262Radio(RealRadio):
    TITLE: ClassVar[str] = "SX1262"
    MODES: ClassVar[tuple[Mode, ...]] = tuple(_mode(khz, sf) for khz in _RASTERS for sf in (7, 8, 9, 10, 11, 12, 6, 5))
    MODE_MEANINGS: ClassVar[Mapping[str, str]] = {
        "bandwidth_khz": "the widest signal: 125, 250 or 500",
        "max_sf": "the slowest spreading factor: one more reaches further, in twice the airtime",
    }
    POWER_SPREAD_DB: ClassVar[float] = 1.5  # assumed
    LONGEST_SLOTFRAME_S: ClassVar[int] = 3600
    # The Waveshare module has a TCXO, which takes 5 ms to start. Semtech's shield has a crystal.
    WAKE_US: ClassVar[Mapping[str, int]] = {"pico": 5600, "nucleo-l452re": 600}
    UNFIT_BOARDS: ClassVar[Mapping[str, str]] = {
        "nucleo-l476rg": "its MicroPython has SPI 1 on pins D3 to D5, where Semtech's shield has BUSY and DIO1"
    }
    DRIVER_WORK: ClassVar[int] = 450
    SLOT: ClassVar[SlotFigures] = SlotFigures(
        ramp_us=145, keys_ahead=False, waking_work=260, transactions=5, work=_WORK
    )
    REACH_KEY: ClassVar[str] = "max_sf"
    USUAL_READINGS: ClassVar[tuple[int, int]] = (12, 900)

    model: Literal["sx1262"]
    channel: int = Field(13, ge=0)
    bandwidth_khz: Literal[125, 250, 500] = 250  # the widest. At 500, every link uses that.
    max_sf: Literal[5, 6, 7, 8, 9, 10, 11, 12, "best"] = 7  # the slowest spreading factor, and that of beacons
    max_power_dbm: float = Field(22.0, ge=-9, le=30)
    sleep_ma: NonNegativeFloat = 0.0006  # in warm sleep, which keeps its settings
    idle_ma: NonNegativeFloat = 0.8
    rx_ma: PositiveFloat = 5.3
    tx_ma: Annotated[tuple[PositiveFloat, ...], Field(min_length=len(_TX_DBM), max_length=len(_TX_DBM))] = (
        14.0, 18.0, 23.0, 33.0, 37.0, 47.0, 57.0, 75.0, 107.0, 132.0,
    )  # fmt: skip

    def sending_ma(self, mcs: int, step: int) -> float:
        import numpy as np  # slow to import, and commands that only talk to nodes do without

        return float(np.interp(lora.quarter_dbm(mcs, step) / 4, _TX_DBM, self.tx_ma))

    def sleeping_ma(self) -> float:
        return self.sleep_ma

    def boost_caps(self, mcs: int, step: int) -> tuple[int, ...]:
        """The current rises with every step."""
        return tuple(min(step + rise_db, lora.top_step(mcs)) for rise_db in (6, 3))

    def rate_keys(self, mcs: int) -> dict[str, int]:
        return dict(zip(("sf", "bandwidth_khz"), lora.setting(self.phy.mode, mcs), strict=True))

    def rate_name(self, mcs: int) -> str:
        return "SF{} at {} kHz".format(*lora.setting(self.phy.mode, mcs))

    @model_validator(mode="after")
    def _currents_agree(self) -> Self:
        if self.idle_ma > min(self.tx_ma):
            raise ValueError(
                f"idle_ma ({self.idle_ma:g}) must not be above tx_ma ({min(self.tx_ma):g}), since sending adds to what "
                "an idle radio draws. Both are in mA"
            )
        if list(self.tx_ma) != sorted(self.tx_ma):
            raise ValueError(f"tx_ma {list(self.tx_ma)} must not fall, since it runs from the least power to the most")
        return self
