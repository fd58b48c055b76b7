"""A survey's table of neighbours."""

import struct

from motelife_firmware.control.survey import Levels
from motelife_protocol.control import survey
from motelife_protocol.control.records import address_of


def test_a_crowded_table_keeps_the_loudest_and_is_read_in_order_a_page_at_a_time():
    levels = Levels()
    levels_dbm = {address_of(str(number)): -110 if number % 8 == 0 else -60 - number % 30 for number in range(147)}
    for sender, level_dbm in levels_dbm.items():
        levels.add_level(sender, level_dbm)
        levels.add_level(sender, level_dbm - 1)

    pages = [levels.as_rows(levels.senders(), first) for first in range(0, levels.count, survey.ROWS_PER_REPLY)]

    loudest = [(sender, 2, 10 * level_dbm - 5) for sender, level_dbm in sorted(levels_dbm.items()) if level_dbm > -110]
    assert list(struct.iter_unpack(survey.ROW, b"".join(pages))) == loudest and levels.count == survey.MAX_ROWS
