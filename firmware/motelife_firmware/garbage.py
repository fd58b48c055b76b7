"""Collects garbage in gaps between slots, before MicroPython would have to do so in the middle of an exchange.

It also keeps allocating quick. MicroPython searches for room from the heap's first free block. Among the code lie
hundreds of small holes, and searching past them takes up to a millisecond for each larger object or call. So main.py
keeps a stretch near the heap's start free, as a nursery for garbage, and code is loaded beyond it.
"""

from motelife_protocol.timing import COLLECT_BYTES, PACKET_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

TIGHT_BYTES = 1500  # with less to spare for garbage, jobs stay no longer than they must
_BLOCK_BYTES = 16
_LEAST_BYTES = 400  # less than this is not worth a collection, however full the heap
_HOLES_BYTES = 4000  # about what lies in holes too small to use
_UNFORESEEN_BYTES = 2500  # kept free for two more exchanges, or for a chore with no time to collect after it


class Garbage:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self.made_bytes = 0  # since the last collection; each part adds its own estimate
        self.limit_bytes = _LEAST_BYTES  # beyond this, the node collects in the next gap
        self.spare_bytes = _LEAST_BYTES  # beyond this, even a slot must stop for a collection between two exchanges
        self.held_bytes = 0  # what downlink messages have taken since the heap was measured
        self.is_measured = False  # whether the free heap has been counted since code was loaded or unloaded
        self.is_cramped = False  # an allocation has failed, so code may fill the nursery until the slots' is loaded

    def expect(self, exchanges: int) -> None:
        """Lower the limit, so that the heap still has room for the garbage of a slot with this many exchanges."""
        room_bytes = self.spare_bytes - self.held_bytes - exchanges * (2 * PACKET_GARBAGE_BYTES)
        self.limit_bytes = COLLECT_BYTES if room_bytes > COLLECT_BYTES else max(_LEAST_BYTES, room_bytes)

    def collect(self) -> None:
        self._board.collect_garbage()
        self.made_bytes = 0
        if not self.is_measured:
            self.is_measured, self.held_bytes = True, 0
            self.spare_bytes = max(_LEAST_BYTES, self._board.free_bytes() - _HOLES_BYTES - _UNFORESEEN_BYTES)
            self.expect(1)

    def plug_stale_pointers(self) -> None:
        """Fill the heap with the smallest objects, once the loop's calls are on the stack for good.

        Booting leaves words on the stack that point at free blocks, and the collector keeps whatever comes to lie
        there. If that were one of a job's functions, the whole job could never be unloaded.
        """
        self._board.collect_garbage()
        for block in range(self._board.free_bytes() // _BLOCK_BYTES):
            _ = (block,)

    def make_room(self) -> int:
        """Collect before loading code, and return the free bytes. Another collection is due after the loading."""
        self.is_measured, self.made_bytes = False, COLLECT_BYTES + 1
        if not self.is_cramped:
            return self._board.make_room()
        self._board.collect_garbage()
        return self._board.free_bytes()
