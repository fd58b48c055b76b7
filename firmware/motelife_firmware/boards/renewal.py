"""What `motelife flash` does to a node's stored state when its id, its network or the user's code changes."""

from motelife_firmware.boards.start import open_board
from motelife_firmware.control import store
from motelife_firmware.control.logbook import Logbook
from motelife_protocol.control.messages import NOTES

_NEARLY_USED_UP = 60_000


def renew(least_boots: int, forgets_network: bool, forgets_update: bool) -> None:
    """`least_boots` is below 0 if the node keeps its id and its network."""
    board = open_board()
    logbook = Logbook(board)
    # Under a new name no count is a repeat, so one that is lost or nearly used up may start again.
    if least_boots >= 0 and (logbook.is_lost or not least_boots <= logbook.boots < _NEARLY_USED_UP):
        logbook.boots = least_boots
        logbook.save(True)
    if (forgets_update or forgets_network) and (logbook.bank or logbook.code_fault):
        logbook.bank = logbook.trial_boots = logbook.code_fault = 0
        logbook.save(False)
    if forgets_network:
        for name in ("running", "staged"):
            if store.peek(board, name, 0)[1]:
                store.write_record(board, name, memoryview(bytearray(store.HEADER_BYTES + store.CRC_BYTES)))
        for note in range(1, NOTES):  # the first only names the host's journal of unread readings
            store.write_note(board, note, b"", False)
