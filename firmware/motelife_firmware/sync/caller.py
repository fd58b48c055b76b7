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

_JOIN_GAP_MS = 20_000
_FOUND_GAP_MS = 90_000  # the host knows the way, so others may have the beacons
_LONGEST_ROUND_MS = 1000 * MAX_BEACON_GAP_S  # a leaf's beacons come closer together once it has been roused
_SPREADS = (1, 1, 2, 4)
_LOUD_DB = 8  # below the anchor
_NO_TURN = 1 << 28


class Caller:
    """It asks to join no sooner than `quiet_ms` from now."""

    def __init__(
        self, search: "Search", reports: "Reports", dice: "Dice", config: "Config", now_ms: int, quiet_ms: int
    ) -> None:
        self._search, self._reports, self._dice, self._config = search, reports, dice, config
        self._round_ms = after(now_ms, -_NO_TURN)  # a round lasts until each neighbour has sent its regular beacon
        self._turns = self._join_turn = 0  # its loud beacons so far, and in which of them to ask to join
        self._keep_quiet(now_ms, quiet_ms)

    def reply_to(self, header: "Header", level_dbm: int, mail: bytes, now_ms: int) -> "bytes | None":
        """None to say nothing. A beacon with a message belongs to that message's receiver."""
        search, reports = self._search, self._reports
        is_anchor = header.sender == search.anchor
        if is_anchor and not 0 <= since(now_ms, self._round_ms) < min(search.anchor_period_ms, _LONGEST_ROUND_MS) - 500:
            self._round_ms = now_ms
            # Neighbours who search too would collide, so each picks one of the round's beacons. Where there are few,
            # the beacon's counter tells all alike in which rounds most of them must keep quiet.
            spread = _SPREADS[header.count * 205 >> 6 & 3]
            self._join_turn, self._turns = self._dice.below(max(self._turns, spread)), 0
        is_loud = is_anchor or level_dbm >= search.anchor_level_dbm - _LOUD_DB
        self._turns += is_loud
        if mail:
            if not messages.is_downlink_message(mail) or messages.hop(mail) != self._config.address:
                return None
            self._keep_quiet(now_ms, _FOUND_GAP_MS)
            return reports.held if mail[5:] == messages.POLL else b""
        if is_loud and reports.is_held_new:  # sooner than the poll, but it may collide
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
