"""What `motelife flash` does to a node's stored state when its id or its network changes."""

import struct

from motelife_firmware.boards.start import open_board
from motelife_firmware.control import store
from motelife_protocol.control.messages import NOTES


def renew(least_boots: int, forgets_network: bool) -> None:
    board = open_board()
    if int.from_bytes(store.load(board, "boots"), "little") < least_boots:
        store.save(board, "boots", struct.pack("<H", least_boots))
    if forgets_network:
        for name in ("running", "staged"):
            if store.load(board, name):
                store.save(board, name, b"")
        for note in range(1, NOTES):  # the first only names the host's journal of unread readings
            board.write_file("note.%d" % note, b"")
