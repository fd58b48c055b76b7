"""Puts a new schedule together from its pieces, and stores it beside the running one."""

import struct

from motelife_firmware.control import store
from motelife_firmware.control.plans import epoch_of
from motelife_protocol import schedule as schedule_format
from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.control.plans import Plans

_BODY_BYTES = 14


class Staging:
    def __init__(self, board: "Board", plans: "Plans") -> None:
        self._board, self._plans = board, plans
        self.draft = bytearray()
        self._draft_digest = b""

    def take(self, arguments: bytes) -> tuple[int, bytes]:
        """One piece. Pieces may come in any order, and more than once."""
        plans = self._plans
        if len(arguments) < _BODY_BYTES:
            return messages.MALFORMED, b""
        epoch, digest, length, offset = struct.unpack_from(messages.STAGE_BODY, arguments)
        piece = arguments[_BODY_BYTES:]
        if length > schedule_format.MAX_BYTES or offset + len(piece) > length:
            return messages.MALFORMED, b""
        newest = max(plans.staged_epoch, plans.committed_epoch)
        if epoch <= newest:
            stored = store.load(self._board, "running" if epoch == plans.committed_epoch else "staged")
            if epoch_of(stored) == epoch and schedule_format.digest(stored[2:]) == digest:
                return self._verdict(stored[2:], digest)
            return messages.STALE, struct.pack("<H", newest)
        if digest != self._draft_digest or length != len(self.draft):
            self.draft, self._draft_digest = bytearray(length), digest
        self.draft[offset : offset + len(piece)] = piece
        if schedule_format.digest(self.draft) != digest:
            return messages.PARTIAL, b""
        data, self.draft = bytes(self.draft), bytearray()
        verdict = self._verdict(data, digest)
        if verdict[0] == messages.OK:
            store.save(self._board, "staged", struct.pack("<H", epoch) + data)
            plans.staged_epoch, plans.staged_bytes = epoch, length
        return verdict

    def _verdict(self, data: bytes, digest: bytes) -> tuple[int, bytes]:
        try:
            self._plans.checked(data)
        except ValueError as objection:
            return messages.REFUSED, str(objection).encode()
        return messages.OK, digest
