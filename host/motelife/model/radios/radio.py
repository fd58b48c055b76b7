"""What the `[radio]` tables of all real radios share. Planner and emulator share these figures, and no formulas."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, StrictInt, ValidationError, ValidationInfo, model_validator

from motelife.model.figures import AS_PLANNED
from motelife.model.spectrum import lawful
from motelife.model.spectrum.mode import Mode
from motelife.model.spectrum.regions import REGIONS, RegionName, SubBand, sub_band_of
from motelife.model.value import Value
from motelife_protocol.schedule import MAX_CHANNELS

if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

Channels = Annotated[tuple[StrictInt, ...], Field(min_length=1, max_length=MAX_CHANNELS)]

# These `[radio]` keys say what the site allows, so they hold for any radio. The others describe one chip.
SITE_KEYS = ("region", "antenna_gain_dbi", "band", "channel", "channels", "hopping", "max_power_dbm", "duty_cycle")

_USUAL_KHZ = {863: 868_425, 915: 907_600}  # by band: near which the home channel lies, unless the scenario says


class SlotFigures(NamedTuple):
    """How a chip and its driver shape a slot, for the planner's table of phases. The emulator never reads these."""

    ramp_us: float  # from the TX command to the first symbol, on average
    keys_ahead: bool  # its synthesiser starts before the TX command, and runs on after any packet until it is stopped
    waking_work: int  # the opcodes that pass while its clock starts
    transactions: int  # for each packet, beyond those in the table
    work: Mapping[str, int]  # by the name of each of the planner's `Work`: the opcodes beyond those stated there


class RealRadio(Value):
    """The `[radio]` table. Keys that follow from others are filled in. Each radio has a class that extends this one."""

    TITLE: ClassVar[str]
    MODES: ClassVar[tuple[Mode, ...]]  # of those that the scenario and its region allow, the first is taken
    MODE_MEANINGS: ClassVar[Mapping[str, str]]  # of the keys that select a mode, for the comments that `init` writes
    POWER_SPREAD_DB: ClassVar[float]  # by which the loudest part exceeds a typical one
    LONGEST_SLOTFRAME_S: ClassVar[int]
    # The boards that take it. For each: the µs from the radio's sleep until it idles with its clock running, at worst.
    WAKE_US: ClassVar[Mapping[str, int]]
    UNFIT_BOARDS: ClassVar[Mapping[str, str]] = {}  # why each of the others does not
    DRIVER_WORK: ClassVar[int]  # the opcodes that its driver needs before a packet, beyond those of timing.py
    SLOT: ClassVar[SlotFigures]
    # A key of its modes that, left out, follows from the site: it takes its first value that connects every node.
    REACH_KEY: ClassVar[str] = ""
    USUAL_READINGS: ClassVar[tuple[int, int]] = (64, 60)  # what `init` assumes: so many bytes, every so many seconds

    model: str
    region: RegionName = "none"
    antenna_gain_dbi: float = Field(0.0, ge=-20, le=24)  # it counts against the region's limit, and changes no link
    band: Literal[863, 915] = 863
    channel: int  # the home channel, on which beacons go
    channels: Channels | None = None
    hopping: bool = True  # among the channels. Otherwise each link keeps to its best one.
    max_power_dbm: float
    duty_cycle: float = Field(1.0, gt=0, le=1)
    idle_ma: NonNegativeFloat
    rx_ma: PositiveFloat

    @abstractmethod
    def sending_ma(self, mcs: int, step: int) -> float:
        """The radio's current while it sends with this power step."""

    @abstractmethod
    def boost_caps(self, mcs: int, step: int) -> tuple[int, ...]:
        """For a link that cannot afford to be boosted to full power: where to stop instead, from the highest step."""

    @abstractmethod
    def rate_keys(self, mcs: int) -> dict[str, int]:
        """How a plan states this MCS."""

    @abstractmethod
    def rate_name(self, mcs: int) -> str:
        """How a message gives it."""

    def plan_keys(self) -> dict[str, Any]:
        """What a plan states of the mode, outside its scenario."""
        return {}

    def sleeping_ma(self) -> float:
        """What the sleeping radio adds to `board.sleep_ma`."""
        return 0.0

    def board_problem(self, board: str) -> str:
        """Empty if that model of board takes this radio."""
        if board in self.WAKE_US:
            return ""
        others = " or ".join(f'"{model}"' for model in self.WAKE_US)
        return f'board.model "{board}" does not take the {self.TITLE}: {self.UNFIT_BOARDS[board]}. Use {others}'

    @property
    def all_channels(self) -> tuple[int, ...]:
        return self.channels or (self.channel,)

    @property
    def hops(self) -> bool:
        return self.hopping and len(self.all_channels) > 1

    @property
    def mode_keys(self) -> dict[str, Any]:
        """Its keys that select the mode."""
        return {key: getattr(self, key) for key in self.MODES[0].keys}

    @property
    def leaves_choice(self) -> bool:
        """Whether the planner is to choose the mode."""
        return "best" in self.mode_keys.values()

    @property
    def mode(self) -> Mode:
        """With "best", the one that applies if that key is left out. The channels are numbered by it."""
        return _mode_at(type(self), tuple(self.mode_keys.items()), self.region)

    @property
    def phy(self) -> "Phy":
        return self.mode.phy

    def frequency_khz(self, channel: int) -> int:
        return self.mode.frequency_khz(self.band, channel)

    @property
    def limit_dbm(self) -> float:
        """On a typical part's power: `max_power_dbm`, or what keeps the loudest part within the region's limit."""
        lawful_dbm = min(each.limit_dbm(self.antenna_gain_dbi) for each in self._sub_bands())
        return min(self.max_power_dbm, lawful_dbm - self.POWER_SPREAD_DB)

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
        """This radio in each mode that it may take, starting with its own `mode`.

        Another mode takes its channels that lie nearest to the given ones, and drops out if it cannot use those.
        """
        if not self.leaves_choice:
            return [self]
        found = []
        modes = _modes_with(self.MODES, self.mode_keys)
        for mode in sorted(modes, key=lambda each: (each is not self.mode, each.phy.mode)):
            keys = self.keys_before(mode.keys) | dict(mode.keys)
            nearest = {each: mode.nearest_channel(self.band, self.frequency_khz(each)) for each in self.all_channels}
            if "channel" in keys or self.channels:
                keys["channel"] = nearest[self.channel]
            if self.channels:
                keys["channels"] = list(nearest.values())
            with suppress(ValidationError):
                found.append(self.model_validate(keys))
        return found

    def keys_before(self, changes: Mapping[str, object]) -> dict[str, Any]:
        """Its keys, less those that followed from others which are about to change. Those will follow anew.

        Another model of radio keeps only SITE_KEYS, and of those neither a power nor a channel that was the default.
        """
        if changes.get("model", self.model) != self.model:
            kept = self.keys_before({**changes, **self.mode_keys, "model": self.model})
            if self.max_power_dbm == type(self).model_fields["max_power_dbm"].default:
                del kept["max_power_dbm"]
            return {key: value for key, value in kept.items() if key in SITE_KEYS}
        keys, enters_region = self.model_dump(exclude_none=True), changes.get("region", "none") != "none"
        for key, usual in _mode_of(self.MODES, {}, self.region).keys.items():
            if enters_region and keys[key] == usual:
                del keys[key]
        if enters_region and self.band == _usual_band(self.region, self.mode):
            del keys["band"]
        is_renumbered = (enters_region or changes.keys() & {"band", *self.mode_keys}) and "channels" not in changes
        if is_renumbered and not self.channels and self.channel == _usual_channel(self.region, self.mode, self.band):
            del keys["channel"]
        return keys

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, table: Any) -> Any:
        if not isinstance(table, dict) or str(region := table.get("region", "none")) not in REGIONS:
            return table
        mode, channels = _mode_of(cls.MODES, table, region), table.get("channels")
        table = {**mode.keys, "band": _usual_band(region, mode)} | table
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
    def _idles_on_less(self, info: ValidationInfo) -> Self:
        if info.context != AS_PLANNED and self.idle_ma > self.rx_ma:
            raise ValueError(
                f"idle_ma ({self.idle_ma:g}) must not be above rx_ma ({self.rx_ma:g}), since listening adds to what an "
                "idle radio draws. Both are in mA"
            )
        return self


def _modes_with(modes: tuple[Mode, ...], table: Mapping[str, Any]) -> list[Mode]:
    """A value that no mode has rules none out: it is "best", or a fault that its own field reports."""
    found = list(modes)
    for key in modes[0].keys:
        found = [mode for mode in found if mode.keys[key] == table.get(key)] or found
    return found


def _mode_of(modes: tuple[Mode, ...], table: Mapping[str, Any], region: str) -> Mode:
    found = _modes_with(modes, table)
    return next((mode for mode in found if _is_lawful(region, mode)), found[0])


@cache
def _mode_at(kind: type[RealRadio], keys: tuple[tuple[str, Any], ...], region: str) -> Mode:
    """A search asks thousands of times."""
    return _mode_of(kind.MODES, dict(keys), region)


@cache
def _is_lawful(region: str, mode: Mode) -> bool:
    return bool(lawful.bands(region, mode))


@cache
def _usual_band(region: str, mode: Mode) -> int:
    return [*lawful.bands(region, mode), *mode.rasters][0]


@cache
def _usual_channel(region: str, mode: Mode, band: int) -> int:
    """Of those with the highest duty cycle, the nearest to the band's usual frequency."""
    usual_khz, allowed = _USUAL_KHZ[band], lawful.duty_cycles(region, mode, band)
    best = [channel for channel, duty_cycle in allowed.items() if duty_cycle == max(allowed.values())]
    best.sort(key=lambda channel: abs(mode.frequency_khz(band, channel) - usual_khz))
    return best[0] if best else mode.nearest_channel(band, usual_khz)


@cache
def _sub_bands(region: str, mode: Mode, band: int, channels: tuple[int, ...]) -> tuple[SubBand, ...]:
    """By channel. A search asks thousands of times."""
    found = (sub_band_of(region, mode.frequency_khz(band, channel), mode.bandwidth_khz) for channel in channels)
    return tuple(filter(None, found))
