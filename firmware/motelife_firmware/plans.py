"""The schedule that a node runs, and the one that it may run next.

A deployment stages a schedule on every node under a new epoch, then commits it at the sink. That one write decides the
matter: a node runs its staged schedule only on word that the sink has committed that epoch, and epochs only rise.
"""

import struct

from motelife_firmware import store
from motelife_protocol import messages, ofdm
from motelife_protocol import schedule as schedule_format
from motelife_protocol.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config

_STAGE_BYTES = struct.calcsize(messages.STAGE_BODY)


def _epoch_of(stored: bytes) -> int:
    return int.from_bytes(stored[:2], "little")


class Plans:
    def __init__(self, board: "Board", config: "Config") -> None:
        self._board = board
        self._config = config
        self.schedule: Schedule | None = None
        self.epoch = 0
        self.load_committed()
        self.committed_epoch = self.epoch
        self.staged_epoch = _epoch_of(store.load(board, "staged"))
        self.next_epoch = 0  # the sink has announced that this starts in `switch_frame`
        self.switch_frame = 0
        self._draft = bytearray()
        self._draft_digest = b""

    def load_committed(self) -> None:
        stored = store.load(self._board, "running")
        self.epoch = _epoch_of(stored)
        self.schedule = None
        # Reflashing can change the id or the region under a stored schedule.
        if stored and not self._objection(stored[2:]):
            self.schedule = Schedule(stored[2:])

    def commit(self, epoch: int) -> bool:
        """From now on a reboot starts the staged schedule."""
        if epoch == self.staged_epoch and epoch > self.committed_epoch:
            stored = store.load(self._board, "staged")
            if _epoch_of(stored) == epoch:
                store.save(self._board, "running", stored)
                self.committed_epoch = epoch
        return epoch == self.committed_epoch

    def stage(self, arguments: bytes) -> tuple[int, bytes]:
        """Take one piece of a schedule. Pieces may come in any order, and more than once."""
        if len(arguments) < _STAGE_BYTES:
            return messages.MALFORMED, b""
        epoch, digest, length, offset = struct.unpack_from(messages.STAGE_BODY, arguments)
        piece = arguments[_STAGE_BYTES:]
        if length > schedule_format.MAX_BYTES or offset + len(piece) > length:
            return messages.MALFORMED, b""
        newest = max(self.staged_epoch, self.committed_epoch)
        if epoch <= newest:
            stored = store.load(self._board, "running" if epoch == self.committed_epoch else "staged")
            if _epoch_of(stored) == epoch and schedule_format.digest(stored[2:]) == digest:
                return self._verdict(stored[2:])
            return messages.STALE, struct.pack("<H", newest)
        if digest != self._draft_digest or length != len(self._draft):
            self._draft, self._draft_digest = bytearray(length), digest
        self._draft[offset : offset + len(piece)] = piece
        if schedule_format.digest(self._draft) != digest:
            return messages.PARTIAL, b""
        data, self._draft = bytes(self._draft), bytearray()
        verdict = self._verdict(data)
        if verdict[0] == messages.OK:
            store.save(self._board, "staged", struct.pack("<H", epoch) + data)
            self.staged_epoch = epoch
        return verdict

    def _verdict(self, data: bytes) -> tuple[int, bytes]:
        objection = self._objection(data)
        return (messages.REFUSED, objection.encode()) if objection else (messages.OK, schedule_format.digest(data))

    def _objection(self, data: bytes) -> str:
        config = self._config
        try:
            schedule = Schedule(data)
        except ValueError as error:
            return str(error)
        if schedule.address != config.address:
            return "the schedule is another node's"
        if schedule.band != config.band or schedule.channel != config.channel:
            return "it was flashed for band %d, channel %d" % (config.band, config.channel)
        if schedule.airtime_us * 1_000_000 > schedule.frame_us * config.duty_ppm:
            return "it was flashed with a lower duty cycle"
        for i in range(schedule.slot_count):
            slot = schedule.slot(i)
            if ofdm.quarter_dbm(slot.mcs, slot.step) > config.limit_quarter_dbm:
                return "it was flashed with a lower power limit"
        return ""
