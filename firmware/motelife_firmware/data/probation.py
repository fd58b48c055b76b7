"""After a reset whose cause is not known: marks each call of the user's code for a day, as the guard would.

If that code hangs, the next boot then knows it. This takes a quarter of the guard's heap, and gives way to the guard at
the first exception. The module can be unloaded at once, and is freed with the function that it has made.
"""

import sys

from motelife_firmware.boards.interface import HAS_RUN, IN_READ, STATE_WORD
from motelife_firmware.ticks import since
from motelife_protocol.board_limits import RETAINED_MARK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.parts import Parts

PROBATION_MS = 86_400_000


def marked_read(parts: "Parts") -> "Callable[[], bytes | None]":
    def read() -> "bytes | None":
        is_first = "reading" not in sys.modules
        if is_first:
            parts.garbage.make_room()
        parts.board.retain(STATE_WORD, RETAINED_MARK | HAS_RUN | IN_READ)
        try:
            function: Callable[[], bytes | None] = __import__("reading").read
            if since(parts.clock.ms, PROBATION_MS) >= 0:
                parts.config.read = function
            return function()
        finally:
            parts.board.retain(STATE_WORD, RETAINED_MARK | HAS_RUN)
            if is_first:  # the import has filled the heap, and the caller may go straight on to the radio
                parts.garbage.collect()

    return read
