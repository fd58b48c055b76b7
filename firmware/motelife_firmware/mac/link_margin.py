"""Keeps a link's margin when the channel fades: with more power first, then with a slower MCS.

A chip's reported level has an unknown offset, so a link is compared with its own first levels. It leaves the planned
setting only after it has lost a packet, because a link that loses nothing needs no more charge.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy
    from motelife_protocol.schedule import Slot

_OFFSET_DB = 5  # the most that a chip's level is out
_LEARNING_PACKETS = 12
_TOLERATED_DB = 2


class Margin:
    """One direction of a link. Levels are above the sensitivity, at the planned setting, in sixteenths of a dB."""

    def __init__(self, planned_margin_db: int) -> None:
        self.boost_db = 0
        self._planned = 16 * planned_margin_db
        self._count = self._usual = self._recent = 0

    def note(self, surplus_db: int, lost_lately: bool) -> None:
        surplus = 16 * surplus_db
        if self._count < _LEARNING_PACKETS:
            has_faded = lost_lately and self._count and surplus + 16 * _OFFSET_DB <= self._usual
            if not has_faded:
                self._count += 1
                self._usual += (surplus - self._usual) // self._count
                if self._count == 1:
                    self._recent = surplus
        self._recent += (surplus - self._recent) >> (2 - lost_lately)
        if lost_lately or self.boost_db:
            usual = max(self._planned - 16 * _OFFSET_DB, min(self._planned + 16 * _OFFSET_DB, self._usual))
            short_db = (usual - self._recent) >> 4
            self.boost_db = short_db if short_db > _TOLERATED_DB else 0


def boosted(phy: "Phy", slot: "Slot", boost_db: int, region_quarter_dbm: int) -> tuple[int, int, int]:
    """The MCS and power step that are `boost_db` sturdier than planned, within the slot's limits, and the dB gained."""
    mcs = slot.mcs
    if not boost_db:
        return mcs, slot.step, 0
    planned = phy.quarter_dbm(mcs, slot.step) - 4 * phy.sensitivity_dbm[mcs]
    while True:
        even = planned + 4 * phy.sensitivity_dbm[mcs]  # the power at which this MCS gains nothing
        step = phy.step_within(mcs, min(even + 4 * boost_db + 3, slot.limit_quarter_dbm, region_quarter_dbm))
        gain_db = (phy.quarter_dbm(mcs, step) - even) >> 2
        if gain_db >= boost_db - _TOLERATED_DB or mcs <= slot.slowest_mcs:
            return mcs, step, max(0, gain_db)
        mcs -= 1
