"""Decides when to collect garbage, so that the heap never runs out, and collects by itself, inside an exchange.

It also keeps allocating quick. MicroPython searches for room from the heap's first free block. Among the code lie
hundreds of small holes, and searching past them takes up to a millisecond for each larger object or call. So main.py
keeps the heap's start free, as a nursery for garbage, and code is always loaded beyond it.
"""

from motelife_protocol.timing import COLLECT_BYTES, PACKET_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

_LEAST_BYTES = 400  # less than this is not worth a collection, however full the heap
_HOLES_BYTES = 4000  # about what lies in holes too small to use
_UNFORESEEN_BYTES = 2500  # two exchanges, or a chore that found no gap for a collection after it


class Garbage:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self.made_bytes = 0  # since the last collection; each part adds its own estimate
        self.limit_bytes = _LEAST_BYTES
        self.spare_bytes = _LEAST_BYTES  # beyond this, even a slot must stop for a collection between two exchanges
        self.is_measured = False  # since code was last loaded or unloaded

    def expect(self, exchanges: int) -> None:
        """Leave room for a slot with so many."""
        room_bytes = self.spare_bytes - exchanges * (2 * PACKET_GARBAGE_BYTES)
        self.limit_bytes = COLLECT_BYTES if room_bytes > COLLECT_BYTES else max(_LEAST_BYTES, room_bytes)

    def collect(self) -> None:
        self._board.collect_garbage()
        self.made_bytes = 0
        if not self.is_measured:
            self.is_measured = True
            self.spare_bytes = max(_LEAST_BYTES, self._board.free_bytes() - _HOLES_BYTES - _UNFORESEEN_BYTES)
            self.expect(1)

    def make_room(self) -> int:
        """Before loading code. Returns the free bytes. A collection is due afterwards."""
        self.is_measured, self.made_bytes = False, COLLECT_BYTES + 1
        return self._board.make_room()
