"""Serves the requests that deploy a plan: for its schedule, and for the notes that the host keeps on the sink."""

import struct

from motelife_firmware.control.plans import EPOCH_BYTES, buffer_for
from motelife_firmware.control.store import CRC_BYTES, HEADER_BYTES, read_note, write_note
from motelife_protocol import schedule as schedule_format
from motelife_protocol.control import messages
from motelife_protocol.link import packets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.boards.interface import Board
    from motelife_firmware.control.plan_store import PlanStore
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.network_time import NetworkTime

_STAGE_BODY_BYTES = 14
_NOTE_BODY_BYTES = 5
_WIPE_BYTES = 128
_SCHEDULE_AT = HEADER_BYTES + EPOCH_BYTES


def deployment_of(
    parts: "Parts", plan_store: "Callable[[], PlanStore]", start_plan: "Callable[[int], bool]"
) -> "Deployment":
    return Deployment(parts.board, parts.time, parts.plans, plan_store, start_plan)


class Deployment:
    """`plan_store` loads that job."""

    def __init__(
        self,
        board: "Board",
        time: "NetworkTime",
        plans: "Plans",
        plan_store: "Callable[[], PlanStore]",
        start_plan: "Callable[[int], bool]",
    ) -> None:
        self._board, self._time, self._plans = board, time, plans
        self._plan_store, self._start_plan = plan_store, start_plan

    def outcome(self, kind: int, arguments: bytes) -> tuple[int, bytes]:
        if kind == messages.STAGE:
            return self._add_piece(arguments)
        if kind == messages.COMMIT:
            return self._commit(arguments)
        if kind == messages.READ_SCHEDULE:
            data = self._plans.schedule.data if self._plans.schedule else b""
            offset = int.from_bytes(arguments[:2], "little")
            return messages.OK, bytes(data[offset : offset + messages.PIECE_BYTES])
        return self._note(kind, arguments)

    def _add_piece(self, arguments: bytes) -> tuple[int, bytes]:
        """Pieces may come in any order, and more than once."""
        if len(arguments) < _STAGE_BODY_BYTES:
            return messages.MALFORMED, b""
        epoch, digest, length, offset = struct.unpack_from(messages.STAGE_BODY, arguments)
        piece = arguments[_STAGE_BODY_BYTES:]
        if length > schedule_format.MAX_BYTES or offset + len(piece) > length:
            return messages.MALFORMED, b""
        if epoch <= max(self._plans.staged_epoch, self._plans.committed_epoch):
            return self._plan_store().restage(epoch, digest)
        size = _SCHEDULE_AT + length + CRC_BYTES
        # The draft is laid out as the store will write it. Until then its digest stands in for the header, so the draft
        # outlasts this code if a tight heap unloads that.
        plans, mark = self._plans, digest[:_SCHEDULE_AT]
        if len(plans.spare) < size or bytes(plans.spare[: len(mark)]) != mark:
            plans.staged_record = None
            if len(plans.spare) < size:
                plans.spare = memoryview(b"")
                plans.spare = buffer_for(size)
            for at in range(0, size, _WIPE_BYTES):  # what an earlier schedule left is no piece of this one
                plans.spare[at : min(size, at + _WIPE_BYTES)][:] = bytes(min(_WIPE_BYTES, size - at))
            plans.spare[: len(mark)][:] = mark
        record = plans.spare[:size]
        draft = record[_SCHEDULE_AT:-CRC_BYTES]
        draft[offset : offset + len(piece)][:] = piece
        if schedule_format.digest(draft) != digest:
            return messages.PARTIAL, b""
        return self._plan_store().stage(epoch, record, digest)

    def _commit(self, arguments: bytes) -> tuple[int, bytes]:
        plans = self._plans
        if len(arguments) != 6:
            return messages.MALFORMED, b""
        epoch, slotframe = struct.unpack(messages.COMMIT_BODY, arguments)
        if not epoch or not self._plan_store().commit(epoch):
            return messages.REFUSED, b"it has not staged that plan"
        if epoch > max(plans.epoch, plans.next_epoch):
            self._switch_at(epoch, slotframe)
        return messages.OK, struct.pack("<I", plans.switch_slotframe if plans.next_epoch else 0)

    def _switch_at(self, epoch: int, slotframe: int) -> None:
        """Start a committed plan. The sink waits for `slotframe` slotframes; others start in that one."""
        time, schedule = self._time, self._plans.schedule
        if schedule and not schedule.depth and slotframe:
            slotframe += time.slotframe
        if time.state == packets.SYNCHRONISED and slotframe > time.slotframe:
            self._plans.expect(epoch, slotframe)
        else:
            self._start_plan(epoch)

    def _note(self, kind: int, arguments: bytes) -> tuple[int, bytes]:
        board = self._board
        if len(arguments) < _NOTE_BODY_BYTES:
            return messages.MALFORMED, b""
        note, offset = struct.unpack_from(messages.NOTE_BODY, arguments)
        if note >= messages.NOTES or offset > messages.MAX_NOTE_BYTES:
            return messages.MALFORMED, b""
        if kind == messages.READ_NOTE:
            return messages.OK, read_note(board, note, offset, messages.PIECE_BYTES)
        if not offset or not read_note(board, note, offset, 1):  # otherwise this is a repeat
            write_note(board, note, arguments[_NOTE_BODY_BYTES:], offset > 0)
        return messages.OK, b""
