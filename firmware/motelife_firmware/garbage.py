"""Decides when to collect garbage, so that the heap never runs out, and collects by itself, inside an exchange."""

from motelife_protocol.timing import COLLECT_BYTES, PACKET_GARBAGE_BYTES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board

_LEAST_BYTES = 400  # less than this is not worth a collection, however full the heap
_UNFORESEEN_BYTES = 2000  # a retry, or a chore that found no gap for a collection after it


class Garbage:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self.made_bytes = 0  # since the last collection; each part adds its own estimate
        self.limit_bytes = _LEAST_BYTES
        self._spare_bytes = 0
        self.doubt()

    def doubt(self) -> None:
        """Much has been allocated or freed. Collect soon, and measure the heap then."""
        self.made_bytes += COLLECT_BYTES
        self._is_measured = False

    def expect(self, exchanges: int) -> None:
        """Leave room for a slot with so many."""
        room_bytes = self._spare_bytes - exchanges * (2 * PACKET_GARBAGE_BYTES)
        self.limit_bytes = COLLECT_BYTES if room_bytes > COLLECT_BYTES else max(_LEAST_BYTES, room_bytes)

    def collect(self) -> None:
        self._board.collect_garbage()
        self.made_bytes = 0
        if not self._is_measured:
            self._is_measured = True
            # An eighth of what is free lies in holes too small to use.
            self._spare_bytes = (7 * self._board.free_bytes() >> 3) - _UNFORESEEN_BYTES
