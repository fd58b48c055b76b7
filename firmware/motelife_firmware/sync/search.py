"""When a node that is not synchronised listens.

It listens without a break at first. Later it wakes only for the beacons of one neighbour, its anchor, and for windows
that are long enough to hear any: some early ones, and then rare ones, which average about 0.1 mA.
"""

from motelife_firmware.ticks import after, since
from motelife_protocol.link.packets import BEACON_BYTES, MAX_FIELDS_BYTES
from motelife_protocol.timing import early_window_period_s, rare_window_period_s, unplanned_eager_s

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.phy.interface import Phy

NO_ANCHOR = -1
_EAGER_MS = 10 * 60_000
_MARGIN_MS = 30
_DRIFT_SHIFT = 13  # two crystals part by at most 1 ms in 2^13
_EARLY_WINDOWS = 9
_EARLY_LISTENING_S = 10_800  # in all of them together, at most
_ANCHOR_MISSES = 3
_LOUDER_DB = 4  # how much louder than the anchor a neighbour must be to replace it


class Search:
    """After it first hears a neighbour, it listens on for `choosing_ms`, in case there is a better one.

    `gap_s` is the gap between beacons under its last plan. Only a rare window is sure to cover that of another plan.
    """

    def __init__(self, now_ms: int, phy: "Phy", gap_s: int) -> None:
        self.window_length_ms, self.longest_window_ms = 1000 * gap_s + 1000, 1000 * phy.longest_beacon_gap_s + 1000
        self.choosing_ms = max(_EAGER_MS, self.window_length_ms)
        self.eager_ms = max(_EAGER_MS, 2 * self.window_length_ms)  # a parent that starts too may send no first beacon
        self.unplanned_eager_ms = 1000 * unplanned_eager_s(phy)
        self._early_period_ms = 1000 * early_window_period_s(gap_s)
        self._rare_period_ms = 1000 * rare_window_period_s(phy.longest_beacon_gap_s)
        self._beacon_ms = phy.airtime_us(phy.sturdiest_mcs, BEACON_BYTES + MAX_FIELDS_BYTES) // 1000
        self.anchor = NO_ANCHOR
        self.anchor_level_dbm = self.anchor_period_ms = self._anchor_at_ms = self._anchor_misses = 0
        self._eager_until_ms = now_ms
        self._early_windows = self._most_early_windows = min(_EARLY_WINDOWS, _EARLY_LISTENING_S // gap_s)

    def stay_eager(self, now_ms: int, duration_ms: int) -> None:
        if since(self._eager_until_ms, now_ms) < duration_ms:
            self._eager_until_ms = after(now_ms, duration_ms)
        if duration_ms > self.eager_ms:
            self._early_windows = 0

    def has_rested_long(self, now_ms: int) -> bool:
        """Move on past a window that has ended. True if that was one of the rare ones."""
        while since(now_ms, self._eager_until_ms) >= (period_ms := self._period_ms()):
            self._eager_until_ms = after(self._eager_until_ms, period_ms)
            if period_ms == self._rare_period_ms:
                return True
            self._early_windows -= 1
        return False

    def window_ms(self, now_ms: int) -> tuple[int, int]:
        """In how long the next spell of listening starts and ends."""
        rested_ms, period_ms = since(now_ms, self._eager_until_ms), self._period_ms()
        if rested_ms < 0:
            return 0, -rested_ms
        length_ms = self.longest_window_ms if period_ms == self._rare_period_ms else self.window_length_ms
        window = period_ms - length_ms - rested_ms, period_ms - rested_ms
        while self.anchor != NO_ANCHOR:
            due_ms = since(self._anchor_at_ms, now_ms)
            around = self.around_ms(due_ms, self.anchor_period_ms)
            if around[1] > 0:
                return window if window[0] < due_ms else around
            self._anchor_at_ms = after(self._anchor_at_ms, self.anchor_period_ms)
            self._anchor_misses += 1
            if self._anchor_misses >= _ANCHOR_MISSES:
                self.anchor, self._early_windows = NO_ANCHOR, self._most_early_windows
                self.stay_eager(now_ms, self.window_length_ms)
                return 0, self.window_length_ms
        return window

    def around_ms(self, due_ms: int, drifted_ms: int) -> tuple[int, int]:
        """When to listen for a beacon that is due to begin then, by a clock that was last set so long before."""
        margin_ms = max(_MARGIN_MS, drifted_ms >> _DRIFT_SHIFT)
        return due_ms - margin_ms, due_ms + margin_ms + max(_MARGIN_MS, self._beacon_ms)

    def offer_anchor(self, sender: int, preference: int, level_dbm: int, at_ms: int, next_ms: int) -> None:
        """Make this synchronised neighbour the anchor if it is better. Its beacon began at `at_ms`.

        `preference` is 1 if only the neighbour is a parent, and -1 if only the anchor is.
        """
        if sender != self.anchor:
            if self.anchor == NO_ANCHOR:
                self.stay_eager(at_ms, self.choosing_ms)
            elif not self._anchor_misses and (preference, level_dbm) <= (0, self.anchor_level_dbm + _LOUDER_DB):
                return
            self.anchor, self.anchor_period_ms = sender, 1
        self.anchor_level_dbm = level_dbm
        self._anchor_at_ms = after(at_ms, next_ms)
        self.anchor_period_ms = max(self.anchor_period_ms, next_ms)
        self._anchor_misses = 0

    def _period_ms(self) -> int:
        is_early = self._early_windows and self.anchor == NO_ANCHOR
        return self._early_period_ms if is_early else self._rare_period_ms
