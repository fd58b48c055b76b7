"""The requests that reach the user's code on a node: commands for it, and updates of it.

The host first asks for a ticket: the node's boot count, and its turn, which counts the commands and updates that it has
run since that boot. Each later request names both, and the node serves only its present ones. So no request can take
effect twice, whatever is repeated, delayed or restarted, and the node need write nothing to flash for that.
"""

# Its boot count, turn and ms; its code's version, the fault that undid its last update, and the code's state; then of
# its spare bank, the room, the bytes that it holds, and the start of their SHA-256. The last error's text follows.
TICKET_BODY = "<HHIIBBHH4s"
TURN_BODY = "<HH"  # the ticket's boot count and turn. Each of the following starts so.
TURN_BYTES = 4
COMMAND_BODY = "<HHI"  # then the node's ms at which it expires. The data follows.
COMMAND_BYTES = 8
PIECE_BODY = "<HHH"  # then the offset in the image. The piece follows.
PIECE_HEADER_BYTES = 6
TAG_BYTES = 32  # after the turn, in an INSTALL request

MAX_REPLY_BYTES = 128  # of what `command` returns
MAX_ERROR_BYTES = 100

# The first byte of the data in the reply to a command that has run.
RETURNED_NONE = 0
RETURNED_BYTES = 1  # they follow
FAILED = 2  # the reason follows, as text

# The states of a node's code.
WORKS = 0
UNTRIED = 1  # an update that has not yet given a reading, or whose node has yet to join again
SET_ASIDE = 2

# Why a node went back to its old code.
FAULT_IMPORT = 1
FAULT_RAISES = 2
FAULT_HANGS = 3
FAULT_RESTARTS = 4
FAULT_OVERLOADS = 5
NO_READING = "not a reading"  # in the error, if read() returned something that is none

# An image is the compiled modules, each as this header, its name and its bytes.
MODULE_HEADER = "<BH"  # the lengths of the name and of the bytes
MODULE_HEADER_BYTES = 3


def version_of(digest: bytes) -> int:
    """Of the image with this SHA-256: 28 bits, which are a small integer. 0 stands for an unknown version."""
    return digest[0] << 20 | digest[1] << 12 | digest[2] << 4 | digest[3] >> 4 or 1
