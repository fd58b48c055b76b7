"""The procedures that put a schedule on one node, start it, and read it back."""

import re
import struct

from motelife.fleet.serial.conversation import Procedure, RefusedError, Reply, Request, ask
from motelife.fleet.serial.status import Status
from motelife.fleet.serial.wiring import NodeError
from motelife.model.radios.table import MODES, RADIOS, model_of
from motelife_protocol import schedule
from motelife_protocol.control import messages, serial_framing

MAX_EPOCH = 0xFFFF
_OVERHEAD_BYTES = 2 + struct.calcsize(messages.STAGE_BODY)
_LEAST_PIECE_BYTES = 8
_REPLY_BYTES = 3 + schedule.DIGEST_BYTES
_OTHER_RULES = (b"it was flashed ", b"it was not flashed ")  # how a node begins its objection to a schedule
_OTHER_MODE = re.compile(rb"it was flashed for radio mode (\d+), and the plan has (\d+)")


class StaleError(NodeError):
    """The node has already used this epoch, or a later one, for another schedule."""

    def __init__(self, newest_epoch: int) -> None:
        super().__init__("it holds a later plan than this one. Deploy again.")
        self.newest_epoch = newest_epoch


def piece_count(data: bytes, request_bytes: int) -> int:
    return -(-len(data) // max(_LEAST_PIECE_BYTES, request_bytes - _OVERHEAD_BYTES))


def stage(data: bytes, epoch: int, request_bytes: int = serial_framing.MAX_REQUEST_BYTES) -> Procedure[None]:
    """Ends once the node has stored these bytes, and has proved it with their digest."""
    piece_bytes, digest = request_bytes - _OVERHEAD_BYTES, schedule.digest(data)
    if piece_bytes < _LEAST_PIECE_BYTES:
        raise NodeError("the network is too many hops deep for downlink messages. Use --ports.")
    pieces = [
        Request(
            messages.STAGE,
            struct.pack(messages.STAGE_BODY, epoch, digest, len(data), at) + data[at:][:piece_bytes],
            reply_bytes=_REPLY_BYTES,
        )
        for at in range(0, len(data), piece_bytes)
    ]
    for _ in range(3):
        reply = yield pieces
        if reply.result == messages.STALE:
            raise StaleError(int.from_bytes(reply.data, "little"))
        _require_same_mode(reply)
        if reply.result == messages.REFUSED and reply.data.startswith(_OTHER_RULES):
            raise RefusedError(
                f"{reply.data.decode(errors='replace')}. Plan with the radio.region and other [radio] keys that it was "
                "flashed with or, if the plan's are the lawful ones, flash it with --site and this plan"
            )
        # Still PARTIAL after the last piece means that the node rebooted and lost the earlier pieces.
        if reply.result != messages.PARTIAL and reply.accepted() == digest:
            return
    raise NodeError("its copy of the schedule keeps failing the digest.")


def _require_same_mode(reply: Reply) -> None:
    """A node knows modes only by their numbers."""
    found = _OTHER_MODE.fullmatch(reply.data) if reply.result == messages.REFUSED else None
    if not found or not (own := MODES.get(int(found[1]))) or not (planned := MODES.get(int(found[2]))):
        return
    keys = {"model": model_of(own), **own.keys}
    settings = " ".join(f"--set radio.{key}={value}" for key, value in keys.items())
    flashing = "Flash every node" if model_of(own) == model_of(planned) else "If the boards have that radio, flash them"
    raise RefusedError(
        f"it was flashed for the {RADIOS[model_of(own)].TITLE} in {own.name}, and the plan is for the "
        f"{RADIOS[model_of(planned)].TITLE} in {planned.name}. {flashing} with --site and this plan, or plan "
        f"again with {settings} and the radio.region that they were flashed with"
    )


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
