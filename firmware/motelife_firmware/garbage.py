"""Decides when to collect garbage, so that the heap never runs out, and collects by itself, inside an exchange.

It also keeps allocating quick. MicroPython searches for room from the heap's first free block. While small holes lie
among the code, each larger object, and each call of a larger function, takes up to a millisecond to find its place. So
the holes are plugged, and opened again only for loading code.
"""

from motelife_protocol.timing import COLLECT_BYTES, PACKET_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

SETTLING_COLLECTIONS = 7

_LARGEST_OBJECT_BYTES = 144  # that a slot allocates
_SMALL_HOLE_BYTES = 320  # one that is soon too small for that
_AMPLE_BYTES = 16_000
_LEAST_BYTES = 400  # less than this is not worth a collection, however full the heap
_UNFORESEEN_BYTES = 2500  # two exchanges, or a chore that found no gap for a collection after it


class Garbage:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self.made_bytes = 0  # since the last collection; each part adds its own estimate
        self.limit_bytes = _LEAST_BYTES
        self.spare_bytes = _LEAST_BYTES  # beyond this, even a slot must stop for a collection between two exchanges
        self.is_settled = False  # the heap has been plugged and measured since its code last changed
        self._plugs: object = None

    def expect(self, exchanges: int) -> None:
        """Leave room for a slot with so many."""
        room_bytes = self.spare_bytes - exchanges * (2 * PACKET_GARBAGE_BYTES)
        self.limit_bytes = COLLECT_BYTES if room_bytes > COLLECT_BYTES else max(_LEAST_BYTES, room_bytes)

    def collect(self) -> None:
        self._board.collect_garbage()
        self.made_bytes = 0

    def make_room(self) -> None:
        """Before loading code, which would leave many more holes if it were loaded among garbage."""
        self._plugs, self.is_settled = None, False
        self.collect()
        self.made_bytes = COLLECT_BYTES

    def settle(self) -> None:
        """Takes as long as SETTLING_COLLECTIONS."""
        self.make_room()
        below_bytes = _SMALL_HOLE_BYTES if self._board.free_bytes() > _AMPLE_BYTES else _LARGEST_OBJECT_BYTES
        self._plugs, self.is_settled, self.made_bytes = self._board.plug_holes(below_bytes), True, 0
        self.spare_bytes = max(_LEAST_BYTES, self._board.free_bytes() - _UNFORESEEN_BYTES)
        self.expect(1)
