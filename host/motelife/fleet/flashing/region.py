"""The radio rules that a node is flashed with. It refuses any schedule that would break them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from motelife.errors import InputError
from motelife.files.stored.overrides import parse_override
from motelife.files.stored.validation import validate
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.table import DEFAULT_RADIO, MODES, RADIOS, radio_type

_MODE_KEYS = tuple(key for kind in RADIOS.values() for key in kind.MODES[0].keys)
_KEYS = (
    "model", "region", "antenna_gain_dbi", *_MODE_KEYS, "band", "channel", "channels", "max_power_dbm", "duty_cycle",
)  # fmt: skip
_MODELS = {mode.phy.mode: model for model, kind in RADIOS.items() for mode in kind.MODES}
_FIRST_RELEASES_MODE = RADIOS[DEFAULT_RADIO].MODES[0].phy.mode


class Region(NamedTuple):
    """In the firmware's units, and with the names of its Config. The law's limits are worked into them."""

    band: int
    channel: int
    limit_quarter_dbm: int
    duty_ppm: int
    channels: Sequence[int] = ()  # all that it may use, if there are several
    option: int = _FIRST_RELEASES_MODE  # the mode's number, which also tells the radio

    @classmethod
    def of(cls, radio: RealRadio) -> Self:
        for key, value in radio.mode_keys.items():
            if value == "best":
                raise InputError(
                    f'radio.{key} = "best" leaves the choice to the planner, but a node needs its {key} before it can '
                    f"hear a plan. Use the plan in place of the scenario, or set radio.{key} to a number."
                )
        quarter_dbm = math.floor(4 * radio.limit_dbm + 1e-9)
        channels = radio.all_channels if len(radio.all_channels) > 1 else ()
        duty_ppm = math.ceil(round(1e6 * radio.duty_limit, 6))
        return cls(radio.band, radio.channel, quarter_dbm, duty_ppm, channels, radio.phy.mode)

    def as_keys(self) -> dict[str, object]:
        """As a scenario's `[radio]` table has them."""
        keys: dict[str, object] = {"model": _MODELS.get(self.option, f"that of mode {self.option}")}
        keys |= MODES[self.option].keys if self.option in MODES else {}
        keys |= {"band": self.band, "channel": self.channel}
        keys |= {"channels": list(self.channels)} if self.channels else {}
        return keys | {"max_power_dbm": self.limit_quarter_dbm / 4, "duty_cycle": self.duty_ppm / 1e6}

    def __str__(self) -> str:
        others = f" of {', '.join(map(str, self.channels))}" if self.channels else ""
        return (
            f"{self.band} MHz band, {MODES[self.option].name}, channel {self.channel}{others}, "
            f"at most {self.limit_quarter_dbm / 4:g} dBm and {self.duty_ppm / 1e4:g}% duty cycle"
        )


def radio_from(keys: Mapping[str, object], place: str) -> RealRadio:
    return validate(radio_type(keys), {"model": DEFAULT_RADIO, **keys}, lambda key: place)


def changed(radio: RealRadio, changes: Mapping[str, object]) -> RealRadio:
    """A new list of channels that lacks the home channel moves it to the first."""
    keys = {key: value for key, value in radio.keys_before(changes).items() if key in _KEYS}
    channels = changes.get("channels")
    if isinstance(channels, list) and radio.channel not in channels:
        del keys["channel"]
    return radio_from({**keys, **changes}, "--set")


def region_changes(overrides: Sequence[str]) -> dict[str, object]:
    """From `--set`."""
    changes = {}
    for override in overrides:
        key, value = parse_override(override)
        if key[:-1] != ("radio",) or key[-1] not in _KEYS:
            raise InputError(f"--set {override}: a board takes radio.{', radio.'.join(_KEYS)} only.")
        if isinstance(value, bool):
            raise InputError(f"--set {override}: a board takes numbers and names, not true or false.")
        if key[-1] == "model" and str(value) not in RADIOS:
            raise InputError(f"--set {override}: a board's radio is {' or '.join(RADIOS)}.")
        changes[key[-1]] = value
    return changes
