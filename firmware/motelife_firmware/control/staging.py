"""Puts a new schedule together from its pieces."""

import struct

from motelife_protocol import schedule as schedule_format
from motelife_protocol.control import messages

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from motelife_firmware.control.plan_store import PlanStore
    from motelife_firmware.control.plans import Plans

_BODY_BYTES = 14


class Staging:
    def __init__(self, plans: "Plans", plan_store: "Callable[[], PlanStore]") -> None:
        self._plans, self._plan_store = plans, plan_store
        self._draft = bytearray()
        self._digest = b""

    def add_piece(self, arguments: bytes) -> tuple[int, bytes]:
        """Pieces may come in any order, and more than once."""
        if len(arguments) < _BODY_BYTES:
            return messages.MALFORMED, b""
        epoch, digest, length, offset = struct.unpack_from(messages.STAGE_BODY, arguments)
        piece = arguments[_BODY_BYTES:]
        if length > schedule_format.MAX_BYTES or offset + len(piece) > length:
            return messages.MALFORMED, b""
        if epoch <= max(self._plans.staged_epoch, self._plans.committed_epoch):
            return self._plan_store().restage(epoch, digest)
        if digest != self._digest or length != len(self._draft):
            self._draft, self._digest = bytearray(length), digest
        self._draft[offset : offset + len(piece)] = piece
        if schedule_format.digest(self._draft) != digest:
            return messages.PARTIAL, b""
        data, self._draft = self._draft, bytearray()
        return self._plan_store().stage(epoch, data, digest)
