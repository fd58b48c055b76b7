"""The one table of real radios. Other code reaches a radio's own files through it, and names none."""

from typing import Any

from motelife.model.boards import BOARDS
from motelife.model.radios.at86rf215 import At86rf215Radio
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.sx1262 import Sx1262Radio
from motelife.model.spectrum.mode import Mode

# By `radio.model`. The firmware's driver and the emulator's chip model are the modules of the same name.
RADIOS: dict[str, type[RealRadio]] = {"at86rf215": At86rf215Radio, "sx1262": Sx1262Radio}
DEFAULT_RADIO = "at86rf215"  # that of the first release, whose nodes and files name none

MODES = {mode.phy.mode: mode for radio in RADIOS.values() for mode in radio.MODES}  # by the number that nodes state


def model_of(mode: Mode) -> str:
    return next(model for model, radio in RADIOS.items() if mode in radio.MODES)


def usual_board(model: str) -> str:
    """Of the boards that take this radio, the first that draws the least asleep."""
    return min(RADIOS[model].WAKE_US, key=lambda board: BOARDS[board].profile["sleep_ma"])


def radio_type(table: Any) -> type[RealRadio]:
    """For a `[radio]` table. An unknown model borrows the default's, so that the only complaint is about `model`."""
    return RADIOS.get(str(table.get("model")) if isinstance(table, dict) else "", RADIOS[DEFAULT_RADIO])
