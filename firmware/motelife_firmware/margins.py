"""Keeps a link's margin when the channel fades: with more power first, then with a slower MCS.

A chip's reported level has an unknown offset, so a link is compared with its own first levels. It leaves the planned
setting only after it has lost a frame, because a link that loses nothing needs no more charge.
"""

from motelife_protocol import ofdm

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.schedule import Slot

_OFFSET_DB = 5  # the most that a chip's level is out
_LEARNING_FRAMES = 12
_TOLERATED_DB = 2


class Margin:
    """One direction of a link. Levels are above the sensitivity, at the planned setting, in sixteenths of a dB."""

    def __init__(self) -> None:
        self.boost_db = 0
        self._count = self._usual = self._recent = 0

    def note(self, surplus_db: int, planned_margin_db: int, wary: bool) -> None:
        """`wary` is true while the link has lately lost a frame."""
        faded = wary and self._count and 16 * (surplus_db + _OFFSET_DB) <= self._usual
        if self._count < _LEARNING_FRAMES and not faded:
            self._count += 1
            self._usual += (16 * surplus_db - self._usual) // self._count
            if self._count == 1:
                self._recent = self._usual
        self._recent += (16 * surplus_db - self._recent) >> (1 if wary else 2)
        usual = max(16 * (planned_margin_db - _OFFSET_DB), min(16 * (planned_margin_db + _OFFSET_DB), self._usual))
        short_db = (usual - self._recent) >> 4
        self.boost_db = short_db if short_db > _TOLERATED_DB and (wary or self.boost_db) else 0


def boosted(slot: "Slot", boost_db: int, region_quarter_dbm: int) -> tuple[int, int, int]:
    """The MCS and power step that are `boost_db` sturdier than planned, within the slot's limits, and the dB gained."""
    mcs = slot.mcs
    if not boost_db:
        return mcs, slot.step, 0
    planned = ofdm.quarter_dbm(mcs, slot.step) - 4 * ofdm.SENSITIVITY_DBM[mcs]
    while True:
        even = planned + 4 * ofdm.SENSITIVITY_DBM[mcs]  # the power at which this MCS gains nothing
        step = ofdm.step_within(mcs, min(even + 4 * boost_db + 3, slot.limit_quarter_dbm, region_quarter_dbm))
        gain_db = (ofdm.quarter_dbm(mcs, step) - even) >> 2
        if gain_db >= boost_db - _TOLERATED_DB or mcs <= slot.slowest_mcs:
            return mcs, step, max(0, gain_db)
        mcs -= 1
