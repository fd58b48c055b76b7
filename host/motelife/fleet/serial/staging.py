"""The procedures that put a schedule on one node, start it, and read it back."""

import struct

from motelife.fleet.serial.conversation import Procedure, Request, ask
from motelife.fleet.serial.status import Status
from motelife.fleet.serial.wiring import NodeError
from motelife_protocol import schedule
from motelife_protocol.control import messages, serial_framing

MAX_EPOCH = 0xFFFF
_OVERHEAD_BYTES = 2 + struct.calcsize(messages.STAGE_BODY)
_LEAST_PIECE_BYTES = 8


class StaleError(NodeError):
    """The node has already used this epoch, or a later one, for another schedule."""

    def __init__(self, newest_epoch: int) -> None:
        super().__init__("it holds a later plan than this one. Deploy again.")
        self.newest_epoch = newest_epoch


def stage(data: bytes, epoch: int, request_bytes: int = serial_framing.MAX_REQUEST_BYTES) -> Procedure[None]:
    """Ends once the node has stored these bytes, and has proved it with their digest."""
    piece_bytes, digest = request_bytes - _OVERHEAD_BYTES, schedule.digest(data)
    if piece_bytes < _LEAST_PIECE_BYTES:
        raise NodeError("the network is too many hops deep for downlink messages. Use --ports.")
    pieces = [
        Request(
            messages.STAGE, struct.pack(messages.STAGE_BODY, epoch, digest, len(data), at) + data[at:][:piece_bytes]
        )
        for at in range(0, len(data), piece_bytes)
    ]
    for _ in range(3):
        reply = yield pieces
        if reply.result == messages.STALE:
            raise StaleError(int.from_bytes(reply.data, "little"))
        # Still PARTIAL after the last piece means that the node rebooted and lost the earlier pieces.
        if reply.result != messages.PARTIAL and reply.accepted() == digest:
            return
    raise NodeError("its copy of the schedule keeps failing the digest.")


def stage_first(data: bytes, status: Status, above: int) -> Procedure[int]:
    """Stages at the sink, and returns the plan's epoch: a new one, unless the sink already holds this schedule.

    As the sink is always staged before any other node, an epoch never stands for two plans.
    """
    newest = max(status.committed_epoch, status.staged_epoch)
    for epoch in sorted({status.committed_epoch, status.staged_epoch, max(newest, above) + 1}):
        if epoch > MAX_EPOCH:
            break
        if epoch > above and epoch >= status.committed_epoch:
            try:
                yield from stage(data, epoch)
            except StaleError:
                continue
            return epoch
    raise NodeError(f"it has used up its {MAX_EPOCH:,} deployments. Erase the boards and flash them with a new key.")


def commit(epoch: int, slotframes: int) -> Procedure[int]:
    """Returns the slotframe in which the plan starts, or 0 if it has started."""
    reply = yield from ask(Request(messages.COMMIT, struct.pack(messages.COMMIT_BODY, epoch, slotframes)))
    return int.from_bytes(reply, "little")


def read_schedule() -> Procedure[bytes]:
    data = b""
    while True:
        piece = yield from ask(Request(messages.READ_SCHEDULE, struct.pack("<H", len(data))))
        data += piece
        if len(piece) < messages.PIECE_BYTES:
            return data
