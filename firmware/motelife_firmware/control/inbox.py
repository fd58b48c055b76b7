"""The host's requests, while they wait for a gap between slots that is long enough to serve them."""

from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_protocol.timing import Timing

# How a request came.
BY_SERIAL = 0
DIRECTLY = 1
BY_DOWNLINK = 2

LOADING_CHORES = 7  # loading a rare job's code, with a collection before and after, takes this many chores
_PAGE_BYTES = 2048
_MAX_WAITING = 6
_LONGEST_REPLY_BYTES = 300  # on the serial line
_USER_CODE_BYTES = 4096  # a command, or a step of an update, gets the time of saving so much
_STAGED_LENGTH_AT = 12  # in a STAGE request


class Inbox:
    def __init__(self) -> None:
        self.waiting: list[tuple[bytes, Callable[[bytes], None], int]] = []
        self.turn = 0  # how many commands and updates it has run
        self.last_command = b""  # its header and its reply, for the host's next try

    def put(self, request: bytes, reply: "Callable[[bytes], None]", way: int) -> bool:
        """False if too many are waiting; the host asks again."""
        if request == messages.POLL or request in [waiting[0] for waiting in self.waiting]:
            return True
        if len(self.waiting) >= _MAX_WAITING:
            return False
        self.waiting.append((request, reply, way))
        return True

    def serving_us(self, timing: "Timing", staged_bytes: int) -> int:
        """The longest that the first request can take. A write to flash stalls the processor."""
        request = self.waiting[0][0]
        serving_us = timing.chore_us + (_LONGEST_REPLY_BYTES * timing.serial_byte >> 4)
        if request[0] == messages.STAGE:
            size = int.from_bytes(request[_STAGED_LENGTH_AT : _STAGED_LENGTH_AT + 2], "little")
            return serving_us + saving_us(timing, size)
        if request[0] >= messages.TICKET:
            return serving_us + saving_us(timing, _USER_CODE_BYTES)
        if request[0] in (messages.COMMIT, messages.WRITE_NOTE):
            return serving_us + saving_us(timing, staged_bytes if request[0] == messages.COMMIT else 0)
        return serving_us


def saving_us(timing: "Timing", size: int) -> int:
    """Checking a schedule of this size and writing it to flash. Checking a kilobyte takes about two chores."""
    pages = size // _PAGE_BYTES + 3  # the pages that it lies in, and one more for its length
    return pages * timing.flash_page_us + (LOADING_CHORES + 1 + (size >> 9)) * timing.chore_us
