"""A joining node whose requests go unheard."""

from types import SimpleNamespace

from motelife_firmware.dice import Dice
from motelife_firmware.sync.caller import Caller
from motelife_firmware.sync.search import Search
from motelife_protocol.phy.ofdm import MrOfdm
from motelife_protocol.timing import LEAF_BEACON_EVERY, SHORTEST_BEACON_GAP_S

GAP_MS = 1000 * SHORTEST_BEACON_GAP_S
NO_RECEIPT = -2


def test_it_listens_through_a_leafs_whole_cycle_once_however_often_its_anchor_changes():
    search, config = Search(0, MrOfdm(), 60), SimpleNamespace(address=5, name="five")
    search.choosing_ms = 0
    caller = Caller(search, SimpleNamespace(is_held_new=False), Dice(1), config, 0, 0)
    requests, eager_beacons = 0, 0
    for count in range(1, 200):
        now_ms, sender = count * GAP_MS, count // 50
        search.offer_anchor(sender, 1, -100, now_ms, GAP_MS)
        header = SimpleNamespace(sender=sender, count=count)
        requests += caller.reply_to(header, NO_RECEIPT, -100, b"", now_ms) is not None
        search.has_rested_long(now_ms)
        start_ms, end_ms = search.window_ms(now_ms)
        eager_beacons += start_ms == 0 and end_ms > GAP_MS
    assert requests > 10 and eager_beacons == LEAF_BEACON_EVERY
