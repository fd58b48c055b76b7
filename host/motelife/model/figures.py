"""A scenario's figures for its board and the AT86RF215. Planner and emulator share these, and no formulas.

docs/scenario.md gives the basis of each: sourced or assumed. A scenario can replace any field.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, StrictInt, ValidationError, ValidationInfo, model_validator

from motelife.model.boards import BOARDS, DEFAULT_QUEUE_BYTES, LEAST_QUEUE_BYTES, BoardModel, BoardSpec
from motelife.model.spectrum import lawful
from motelife.model.spectrum.mode import Mode
from motelife.model.spectrum.ofdm_options import OPTIONS
from motelife.model.spectrum.regions import REGIONS, RegionName, SubBand, sub_band_of
from motelife.model.value import Value
from motelife_protocol.phy import ofdm
from motelife_protocol.schedule import MAX_CHANNELS, MAX_SLOTS

if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

# The context for validating a plan of version 0.1.0, which took figures that contradict each other. It must still open.
AS_PLANNED = "as planned"

SUPPLY_V = 3.0
BATTERY_NOISE_V = 0.010  # assumed
LEVEL_OFFSET_DB = 5.0  # sourced: the tolerance of a chip's reported signal level
POWER_SPREAD_DB = 1.5  # sourced: the loudest part gives 16 dBm where a typical one gives 14.5
LOAD_BYTE_US = 10.0  # assumed: the time to import a module, for each byte of its .mpy file
MPY_BYTES_PER_OPCODE = 2.3  # measured: the firmware's .mpy files, over the CPython 3.11 opcodes in its functions

Channels = Annotated[tuple[StrictInt, ...], Field(min_length=1, max_length=MAX_CHANNELS)]

BOARD_PROFILES = {model: spec.profile for model, spec in BOARDS.items()}


class Board(Value):
    """The `[board]` table: the model's profile, with any figure replaced."""

    model: BoardModel
    awake_ma: PositiveFloat
    sleep_ma: NonNegativeFloat
    clock_step_us: float = Field(ge=1, le=4000)
    awake_clock_ppm: float = Field(ge=0, le=10_000)
    ticks_stop_in_sleep: bool
    deaf_in_sleep: bool
    longest_sleep_s: float = Field(ge=1, le=60)
    clock_ppm: float = Field(30.0, ge=0, le=100)
    clock_wander_ppm_per_hour: float = Field(2.0, ge=0, le=100)
    wake_us: float = Field(1000.0, ge=0, le=20_000)
    wake_jitter_us: float = Field(500.0, ge=0, le=20_000)
    spi_call_us: float = Field(ge=1, le=1000)
    spi_byte_us: float = Field(2.0, ge=0.25, le=20)
    reading_us: float = Field(150.0, ge=0, le=5000)
    hash_byte_us: float = Field(ge=0, le=20)
    collect_us: float = Field(ge=0, le=100_000)
    cpu_speed: float = Field(1.0, ge=0.05, le=100)  # it divides the time of code, hashing and collections
    idle_share: float = Field(0.4, ge=0, le=1)  # of awake_ma, in machine.idle() and time.sleep_ms()
    flash_page_us: float = Field(45_000.0, ge=0, le=1_000_000)  # for 2 kB, erased and written
    wake_slip_us: float = Field(ge=0, le=1000)  # the most that the ticks lose at a wake
    serial_bytes_per_s: float = Field(11_520.0, ge=960, le=1_000_000)
    queue_bytes: int = Field(DEFAULT_QUEUE_BYTES, ge=LEAST_QUEUE_BYTES, le=150_000)
    max_links: int = Field(ge=2, le=MAX_SLOTS)  # the data slots that a node's heap holds beside its queue
    battery_full_mv: int = Field(3600, ge=1000, le=15_000)
    battery_empty_mv: int = Field(3000, ge=500, le=15_000)

    @property
    def spec(self) -> BoardSpec:
        return BOARDS[self.model]

    @property
    def opcode_us(self) -> float:
        return self.spec.opcode_us / self.cpu_speed

    @property
    def instruction_us(self) -> float:
        return self.spec.instruction_us / self.cpu_speed

    @property
    def heap_bytes(self) -> int:
        return self.spec.heap_bytes

    @property
    def spi_extra_us(self) -> float:
        """What a transaction takes beyond its code and its bytes. The default `spi_call_us` is all code."""
        return max(0.0, self.spi_call_us - self.spec.profile["spi_call_us"])

    @model_validator(mode="before")
    @classmethod
    def _start_from_profile(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        # An unknown model borrows a profile, so that the only complaint is about `model`.
        return BOARD_PROFILES.get(str(table.get("model")), next(iter(BOARD_PROFILES.values()))) | table

    @model_validator(mode="after")
    def _figures_agree(self, info: ValidationInfo) -> Self:
        if info.context == AS_PLANNED:
            return self
        if self.sleep_ma >= self.awake_ma:
            raise ValueError(
                f"sleep_ma ({self.sleep_ma:g}) must be below awake_ma ({self.awake_ma:g}), since a board draws less "
                "asleep than awake. Both are in mA"
            )
        if self.battery_full_mv <= self.battery_empty_mv:
            raise ValueError(
                f"battery_full_mv must be above battery_empty_mv, but they are {self.battery_full_mv} and "
                f"{self.battery_empty_mv}"
            )
        if self.longest_sleep_s > (allowed_s := self.spec.profile["longest_sleep_s"]):
            raise ValueError(
                f'longest_sleep_s ({self.longest_sleep_s:g}) must be at most {allowed_s:g} with model "{self.model}", '
                "which must then wake to feed its watchdog"
            )
        if self.queue_bytes >= self.heap_bytes:
            raise ValueError(
                f'queue_bytes ({self.queue_bytes:,}) cannot fit with model "{self.model}", whose whole heap is '
                f"{self.heap_bytes:,} bytes"
            )
        return self


class RealRadio(Value):
    """The `[radio]` table for the AT86RF215. Keys that follow from others are filled in."""

    model: Literal["at86rf215"]
    region: RegionName = "none"
    antenna_gain_dbi: float = Field(0.0, ge=-20, le=24)  # it counts against the region's limit, and changes no link
    option: Literal[1, 2, 3, 4, "best"] = 3
    band: Literal[863, 915] = 863
    channel: int = Field(ofdm.DEFAULT_CHANNEL, ge=0)  # the home channel, on which beacons go
    channels: Channels | None = None
    hopping: bool = True  # among the channels. Otherwise each link keeps to its best one.
    max_power_dbm: float = Field(11.5, ge=-21, le=30)
    duty_cycle: float = Field(1.0, gt=0, le=1)
    idle_ma: NonNegativeFloat = 3.0
    rx_ma: PositiveFloat = 28.0
    tx_ma: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] = (34.0, 38.0, 45.0, 56.0)
    amplifier_factor: NonNegativeFloat = 4.0

    @property
    def all_channels(self) -> tuple[int, ...]:
        return self.channels or (self.channel,)

    @property
    def hops(self) -> bool:
        return self.hopping and len(self.all_channels) > 1

    @property
    def mode(self) -> Mode:
        """For "best", that of the option which applies if the key is left out. The channels are numbered by it."""
        return _mode_of(self.option, self.region)

    @property
    def phy(self) -> "Phy":
        return self.mode.phy

    def frequency_khz(self, channel: int) -> int:
        return self.mode.frequency_khz(self.band, channel)

    @property
    def limit_dbm(self) -> float:
        """On a typical part's power: `max_power_dbm`, or what keeps the loudest part within the region's limit."""
        lawful_dbm = min(each.limit_dbm(self.antenna_gain_dbi) for each in self._sub_bands()) - POWER_SPREAD_DB
        return min(self.max_power_dbm, lawful_dbm)

    @property
    def duty_limit(self) -> float:
        """`duty_cycle`, or the region's. The strictest of the channels holds for the airtime on all together."""
        return min(self.duty_cycle, *(each.duty_cycle for each in self._sub_bands()))

    @property
    def power_rule(self) -> str:
        """What sets `limit_dbm`."""
        return "radio.max_power_dbm" if self.limit_dbm == self.max_power_dbm else f"the limit of region {self.region}"

    @property
    def duty_rule(self) -> str:
        """What sets `duty_limit`."""
        if self.duty_limit == self.duty_cycle:
            return "radio.duty_cycle"
        strictest = self.all_channels[[each.duty_cycle for each in self._sub_bands()].index(self.duty_limit)]
        return f"region {self.region} on channel {strictest}"

    def _sub_bands(self) -> tuple[SubBand, ...]:
        return _sub_bands(self.region, self.mode, self.band, self.all_channels)

    def candidates(self) -> list[Self]:
        """This radio in each option that it may take, starting with its own `mode`.

        Another option takes its channels that lie nearest to the given ones, and drops out if it cannot use those.
        """
        if self.option != "best":
            return [self]
        found = []
        for option, mode in sorted(OPTIONS.items(), key=lambda each: each[1] is not self.mode):
            keys = self.keys_before({"option": option}) | {"option": option}
            nearest = {each: mode.nearest_channel(self.band, self.frequency_khz(each)) for each in self.all_channels}
            if "channel" in keys or self.channels:
                keys["channel"] = nearest[self.channel]
            if self.channels:
                keys["channels"] = list(nearest.values())
            with suppress(ValidationError):
                found.append(self.model_validate(keys))
        return found

    def keys_before(self, changes: Mapping[str, object]) -> dict[str, Any]:
        """Its keys, less those that followed from others which are about to change. Those will follow anew."""
        keys, enters_region = self.model_dump(exclude_none=True), changes.get("region", "none") != "none"
        if enters_region and self.option == _mode_of(None, self.region).phy.mode:
            del keys["option"]
        if enters_region and self.band == _usual_band(self.region, self.mode):
            del keys["band"]
        is_renumbered = (enters_region or "option" in changes or "band" in changes) and "channels" not in changes
        if is_renumbered and not self.channels and self.channel == _usual_channel(self.region, self.mode, self.band):
            del keys["channel"]
        return keys

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        if not isinstance(table, dict) or str(region := table.get("region", "none")) not in REGIONS:
            return table
        mode, channels = _mode_of(table.get("option"), region), table.get("channels")
        table = {"option": mode.phy.mode, "band": _usual_band(region, mode)} | table
        if isinstance(channels, list | tuple) and channels and type(channels[0]) is int and channels[0] >= 0:
            return {"channel": channels[0]} | table
        if table["band"] not in tuple(mode.rasters):
            return table
        return {"channel": _usual_channel(region, mode, int(table["band"]))} | table

    @model_validator(mode="after")
    def _channels_are_usable(self) -> Self:
        for channel in self.all_channels:
            problem = self.mode.channel_problem(self.band, channel)
            if problem := problem or lawful.objection(self.region, self.mode, self.band, channel):
                raise ValueError(problem)
            if self.all_channels.count(channel) > 1:
                raise ValueError(f"channels lists {channel} twice")
        if self.channel not in self.all_channels:
            raise ValueError(f"channel is {self.channel}, which carries the beacons and so must be one of channels")
        if self.limit_dbm < (least_dbm := self.phy.quarter_dbm(self.phy.sturdiest_mcs, 0) / 4):
            raise ValueError(
                f'with antenna_gain_dbi at {self.antenna_gain_dbi:g}, region "{self.region}" allows '
                f"{self.limit_dbm:g} dBm, and the radio cannot go below {least_dbm:g}"
            )
        return self

    @model_validator(mode="after")
    def _currents_agree(self, info: ValidationInfo) -> Self:
        if info.context == AS_PLANNED:
            return self
        if self.idle_ma > self.rx_ma:
            raise ValueError(
                f"idle_ma ({self.idle_ma:g}) must not be above rx_ma ({self.rx_ma:g}), since listening adds to what an "
                "idle radio draws. Both are in mA"
            )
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


def _mode_of(option: Any, region: str) -> Mode:
    return OPTIONS[option] if option in tuple(OPTIONS) else _usual_mode(region)


@cache
def _usual_mode(region: str) -> Mode:
    """The default option, or else the narrowest that the region allows."""
    preferred = (OPTIONS[ofdm.DEFAULT_OPTION], *sorted(OPTIONS.values(), key=lambda mode: mode.bandwidth_khz))
    return next(mode for mode in preferred if lawful.bands(region, mode))


@cache
def _usual_band(region: str, mode: Mode) -> int:
    return [*lawful.bands(region, mode), *mode.rasters][0]


@cache
def _usual_channel(region: str, mode: Mode, band: int) -> int:
    """Of those with the highest duty cycle, the nearest to the default option's default channel."""
    usual_khz, allowed = (
        OPTIONS[ofdm.DEFAULT_OPTION].frequency_khz(band, ofdm.DEFAULT_CHANNEL),
        lawful.duty_cycles(region, mode, band),
    )
    best = [channel for channel, duty_cycle in allowed.items() if duty_cycle == max(allowed.values())]
    best.sort(key=lambda channel: abs(mode.frequency_khz(band, channel) - usual_khz))
    return best[0] if best else mode.nearest_channel(band, usual_khz)


@cache
def _sub_bands(region: str, mode: Mode, band: int, channels: tuple[int, ...]) -> tuple[SubBand, ...]:
    """By channel. A search asks thousands of times."""
    found = (sub_band_of(region, mode.frequency_khz(band, channel), mode.bandwidth_khz) for channel in channels)
    return tuple(filter(None, found))
