"""What a joining node says in reply to beacons: that it wants to join, or its reply to the host."""

import struct

from motelife_firmware.ticks import after, since
from motelife_protocol.control import messages
from motelife_protocol.timing import LEAF_BEACON_EVERY, SHORTEST_BEACON_GAP_S

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.config import Config
    from motelife_firmware.control.reports import Reports
    from motelife_firmware.dice import Dice
    from motelife_firmware.sync.search import Search
    from motelife_protocol.link.packets import Header

_JOIN_GAP_MS = 20_000  # between two requests to join
_FOUND_GAP_MS = 90_000  # the same once the host has reached the node, which leaves the beacons to others
_MOST_SPREAD = 16
_REST_ROUNDS = 12  # for each other node that the spread suggests
_MOST_REST_ROUNDS = 90
_LOUD_DB = 8  # a beacon is loud enough to reply to if it is at most this far below the anchor's
_NO_TURN = 1 << 28


class Caller:
    """Chooses the beacons to reply to. It asks to join no sooner than `quiet_ms` from now.

    Requests in reply to one beacon collide, and the neighbour's next beacon shows whether one got through. So a node
    backs off exponentially: it draws its turn from `spread` beacons, and doubles that after a collision. Once heard, it
    leaves the beacons to the others for longer, the greater its spread was.
    """

    def __init__(
        self, search: "Search", reports: "Reports", dice: "Dice", config: "Config", now_ms: int, quiet_ms: int
    ) -> None:
        self._search, self._reports, self._dice, self._config = search, reports, dice, config
        self._round_ms = after(now_ms, -_NO_TURN)  # a round lasts until each neighbour has sent its regular beacon
        self._turns = self._join_turn = 0  # the round's loud beacons so far, and the one to reply to
        self._spread, self._rest_rounds, self._has_looked = 1, 0, False
        self._anchor = self._asked = self._receipt = -1  # the last two are of a request whose fate is still unknown
        self._keep_quiet(now_ms, quiet_ms)

    def reply_to(self, header: "Header", receipt: int, level_dbm: int, routed: bytes, now_ms: int) -> "bytes | None":
        """The reply's body, or None. If the beacon carries a downlink message, only that message's receiver replies."""
        search, reports = self._search, self._reports
        is_anchor = header.sender == search.anchor
        # A leaf's beacons come closer together once it has been roused.
        round_ms = min(search.anchor_period_ms, search.window_length_ms - 1000)
        if header.sender == self._asked:
            self._asked = -1
            if receipt == self._receipt:
                self._rest_rounds = min(1 + _REST_ROUNDS * (self._spread - 1), _MOST_REST_ROUNDS)
                self._spread = self._spread + 1 >> 1
            else:
                # The link may be too poor, and a better neighbour a leaf, which is seldom heard. Looking is dear.
                if self._spread == 2 and not self._has_looked:
                    self._has_looked = True
                    search.stay_eager(now_ms, LEAF_BEACON_EVERY * max(round_ms, 1000 * SHORTEST_BEACON_GAP_S) + 1000)
                self._spread = min(2 * self._spread, _MOST_SPREAD)
        if search.anchor != self._anchor:  # the host must learn of the new way
            self._anchor, self._rest_rounds, self._spread = search.anchor, 0, 1
        if is_anchor and not 0 <= since(now_ms, self._round_ms) < round_ms - 500:
            self._round_ms = now_ms
            self._join_turn = _NO_TURN if self._rest_rounds else self._dice.below(max(self._turns, self._spread))
            self._turns, self._rest_rounds = 0, max(0, self._rest_rounds - 1)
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
        self._join_turn, self._asked = _NO_TURN, header.sender
        self._receipt = (self._config.address ^ header.count) & 255
        self._keep_quiet(now_ms, _JOIN_GAP_MS)
        join = struct.pack("<BBBI", messages.REPLY_FLAG | messages.JOIN, 0, messages.OK, header.sender)
        return join + self._config.name.encode()[: messages.MAX_NAME_BYTES]

    def _keep_quiet(self, now_ms: int, duration_ms: int) -> None:
        self._quiet_ms, self._quiet_until_ms = duration_ms, after(now_ms, duration_ms)
