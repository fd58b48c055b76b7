"""The radio rules that a node is flashed with. It refuses any schedule that would break them."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from motelife.errors import InputError
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.validation import validate
from motelife.model.figures import RealRadio
from motelife_protocol.phy.ofdm import DEFAULT_OPTION

_KEYS = ("band", "channel", "max_power_dbm", "duty_cycle", "channels", "option")


class Region(NamedTuple):
    """In the firmware's units, and with the names of its Config."""

    band: int
    channel: int
    limit_quarter_dbm: int
    duty_ppm: int
    channels: Sequence[int] = ()  # all that it may use, if there are several
    option: int = DEFAULT_OPTION

    @classmethod
    def of(cls, radio: RealRadio) -> Self:
        if radio.option == "best":
            raise InputError(
                'radio.option = "best" leaves the choice to the planner, but a node needs its option before it can '
                "hear a plan. Use the plan in place of the scenario, or set radio.option to a number."
            )
        quarter_dbm = math.floor(4 * radio.max_power_dbm + 1e-9)
        channels = radio.all_channels if len(radio.all_channels) > 1 else ()
        duty_ppm = math.ceil(round(1e6 * radio.duty_cycle, 6))
        return cls(radio.band, radio.channel, quarter_dbm, duty_ppm, channels, radio.option)

    def as_keys(self) -> dict[str, object]:
        """As a scenario's `[radio]` table has them."""
        values = (
            self.band,
            self.channel,
            self.limit_quarter_dbm / 4,
            self.duty_ppm / 1e6,
            list(self.channels),
            self.option,
        )
        return {key: value for key, value in zip(_KEYS, values, strict=True) if value != []}

    def changed(self, changes: dict[str, object]) -> Self:
        """A new list of channels that lacks the home channel moves it to the first."""
        table, channels = {"model": "at86rf215", **self.as_keys()}, changes.get("channels")
        if not isinstance(channels, list):
            table = RealRadio.model_validate(table).stated()
        elif self.channel not in channels:
            del table["channel"]
        table |= changes
        return self.of(validate(RealRadio, table, lambda key: "--set"))

    def __str__(self) -> str:
        others = f" of {', '.join(map(str, self.channels))}" if self.channels else ""
        return (
            f"{self.band} MHz band, option {self.option}, channel {self.channel}{others}, "
            f"at most {self.limit_quarter_dbm / 4:g} dBm and {self.duty_ppm / 1e4:g}% duty cycle"
        )


DEFAULT_REGION = Region.of(RealRadio(model="at86rf215"))


def region_changes(overrides: Sequence[str]) -> dict[str, object]:
    """From `--set`."""
    changes = {}
    for override in overrides:
        key, value = parse_override(override)
        if key[:-1] != ("radio",) or key[-1] not in _KEYS or isinstance(value, bool):
            raise InputError(f"--set {override}: a board takes numbers for radio.{', radio.'.join(_KEYS)} only.")
        changes[key[-1]] = value
    return changes
