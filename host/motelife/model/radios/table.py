"""The one table of real radios. Other code reaches a radio's own files through it, and names none."""

from typing import Any

from motelife.model.radios.at86rf215 import At86rf215Radio
from motelife.model.radios.radio import RealRadio
from motelife.model.radios.sx1262 import Sx1262Radio

# By `radio.model`. The firmware's driver and the emulator's chip model are the modules of the same name.
RADIOS: dict[str, type[RealRadio]] = {"at86rf215": At86rf215Radio, "sx1262": Sx1262Radio}
DEFAULT_RADIO = "at86rf215"  # that of the first release, whose nodes and files name none

MODES = {mode.phy.mode: mode for radio in RADIOS.values() for mode in radio.MODES}  # by the number that nodes state


def radio_type(table: Any) -> type[RealRadio]:
    """For a `[radio]` table. An unknown model borrows the default's, so that the only complaint is about `model`."""
    return RADIOS.get(str(table.get("model")) if isinstance(table, dict) else "", RADIOS[DEFAULT_RADIO])
