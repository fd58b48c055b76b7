"""What a joining node says in reply to beacons: that it wants to join, or its reply to the host."""

import struct

from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.timing import MAX_BEACON_GAP_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.config import Config
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.dice import Dice
    from motelife_firmware.sync.search import Search
    from motelife_protocol.link.packets import Header

_JOIN_GAP_MS = 20_000  # between two requests to join
_FOUND_GAP_MS = 90_000  # the same once the host has reached the node, which leaves the beacons to others
_LONGEST_ROUND_MS = 1000 * MAX_BEACON_GAP_S  # a leaf's beacons come closer together once it has been roused
_SPREADS = (1, 1, 2, 4)  # the fewest turns that a round is drawn from
_LOUD_DB = 8  # a beacon is loud enough to reply to if it is at most this far below the anchor's
_NO_TURN = 1 << 28


class Caller:
    """Chooses the beacons to reply to. It asks to join no sooner than `quiet_ms` from now."""

    def __init__(
        self, search: "Search", reports: "Reports", dice: "Dice", config: "Config", now_ms: int, quiet_ms: int
    ) -> None:
        self._search, self._reports, self._dice, self._config = search, reports, dice, config
        self._round_ms = after(now_ms, -_NO_TURN)  # a round lasts until each neighbour has sent its regular beacon
        self._turns = self._join_turn = 0  # the round's loud beacons so far, and the one to reply to
        self._keep_quiet(now_ms, quiet_ms)

    def reply_to(self, header: "Header", level_dbm: int, routed: bytes, now_ms: int) -> "bytes | None":
        """The reply's body, or None. If the beacon carries a downlink message, only that message's receiver replies."""
        search, reports = self._search, self._reports
        is_anchor = header.sender == search.anchor
        if is_anchor and not 0 <= since(now_ms, self._round_ms) < min(search.anchor_period_ms, _LONGEST_ROUND_MS) - 500:
            self._round_ms = now_ms
            # Joining nodes that reply to one beacon collide, so each draws one of the round's beacons. With few beacons
            # that is not enough. So in some rounds, picked from the beacon's counter so that all nodes agree, they draw
            # from more turns than there are beacons, and most stay quiet.
            spread = _SPREADS[header.count * 205 >> 6 & 3]
            self._join_turn, self._turns = self._dice.below(max(self._turns, spread)), 0
        is_loud = is_anchor or level_dbm >= search.anchor_level_dbm - _LOUD_DB
        self._turns += is_loud
        if routed:
            if not messages.is_downlink_message(routed) or messages.hop(routed) != self._config.address:
                return None
            self._keep_quiet(now_ms, _FOUND_GAP_MS)
            return reports.held if routed[5:] == messages.POLL else b""
        if is_loud and reports.is_held_new:  # try once before the host polls for it, though that may collide
            reports.is_held_new = False
            return reports.held
        if not is_loud or self._turns <= self._join_turn or 0 < since(self._quiet_until_ms, now_ms) <= self._quiet_ms:
            return None
        self._join_turn = _NO_TURN
        self._keep_quiet(now_ms, _JOIN_GAP_MS)
        join = struct.pack("<BBBI", messages.REPLY_FLAG | messages.JOIN, 0, messages.OK, header.sender)
        return join + self._config.name.encode()[: messages.MAX_NAME_BYTES]

    def _keep_quiet(self, now_ms: int, duration_ms: int) -> None:
        self._quiet_ms, self._quiet_until_ms = duration_ms, after(now_ms, duration_ms)
