"""Checks schedules, and keeps the running and the staged one in flash. Each is stored after its epoch."""

import struct

from motelife_firmware.control import store
from motelife_firmware.control.plans import EPOCH_BYTES
from motelife_protocol import schedule as schedule_format
from motelife_protocol.control import messages
from motelife_protocol.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_firmware.control.plans import Plans
    from motelife_firmware.parts import Parts
    from motelife_protocol.phy.interface import Phy


def plan_store_of(parts: "Parts") -> "PlanStore":
    return PlanStore(parts.board, parts.config, parts.air.phy, parts.plans)


def _epoch_of(stored: "bytes | memoryview") -> int:
    return int.from_bytes(stored[:EPOCH_BYTES], "little")


class PlanStore:
    def __init__(self, board: "Board", config: "Config", phy: "Phy", plans: "Plans") -> None:
        self._board, self._config, self._phy, self._plans = board, config, phy, plans

    def restore(self, scratch: "memoryview | None" = None) -> None:
        """At boot, note the staged schedule and load the running one. That may lie in `scratch` until it is adopted."""
        plans = self._plans
        head, plans.staged_bytes = store.peek(self._board, "staged", EPOCH_BYTES)
        plans.staged_epoch = _epoch_of(head)
        self._run(store.read_record(self._board, "running", scratch))
        plans.committed_epoch = plans.epoch

    def _run(self, record: memoryview) -> None:
        plans, stored = self._plans, record[store.HEADER_BYTES : -store.CRC_BYTES]
        try:
            schedule = self._checked(stored[EPOCH_BYTES:])
        except ValueError:  # there is none, or reflashing has changed the id, the region or the firmware under it
            schedule = None
        plans.epoch, plans.schedule = _epoch_of(stored), schedule  # last, so that a MemoryError changes neither
        if plans.epoch == plans.staged_epoch and plans.staged_record:
            plans.running_buffer, plans.spare, plans.staged_record = plans.spare, plans.running_buffer, None

    def _record(self, epoch: int, name: str) -> memoryview:
        record = self._plans.staged_record
        return record if record and epoch == self._plans.staged_epoch else store.read_record(self._board, name)

    def stage(self, epoch: int, record: memoryview, digest: bytes) -> tuple[int, bytes]:
        """`record` is one of the store's, with the schedule in its place. Returns the reply to the host."""
        verdict = self._verdict(record[store.HEADER_BYTES + EPOCH_BYTES : -store.CRC_BYTES], digest)
        if verdict[0] == messages.OK:
            struct.pack_into("<H", record, store.HEADER_BYTES, epoch)
            store.write_record(self._board, "staged", record)
            plans = self._plans
            plans.staged_epoch, plans.staged_bytes, plans.staged_record = epoch, len(record), record
        return verdict

    def restage(self, epoch: int, digest: bytes) -> tuple[int, bytes]:
        """The reply for an epoch that is not new. The host may only have missed the first reply."""
        plans = self._plans
        data: bytes | memoryview = b""
        if plans.schedule and epoch == plans.epoch:
            data = plans.schedule.data
        elif epoch and epoch in (plans.staged_epoch, plans.committed_epoch):
            record = self._record(epoch, "running" if epoch == plans.committed_epoch else "staged")
            data = record[store.HEADER_BYTES + EPOCH_BYTES : -store.CRC_BYTES]
        if data and schedule_format.digest(data) == digest:
            return self._verdict(data, digest)
        return messages.STALE, struct.pack("<H", max(plans.staged_epoch, plans.committed_epoch))

    def commit(self, epoch: int) -> bool:
        """From now on a reboot starts the staged schedule."""
        plans = self._plans
        if plans.can_commit(epoch):
            record = self._record(epoch, "staged")
            if _epoch_of(record[store.HEADER_BYTES : -store.CRC_BYTES]) == epoch:
                store.write_record(self._board, "running", record)
                plans.committed_epoch = epoch
            else:  # the flash has lost it
                plans.staged_epoch = 0
        return epoch == plans.committed_epoch

    def start(self, epoch: int) -> bool:
        """Commit it, and make it the running schedule."""
        is_committed = self.commit(epoch)
        if is_committed:
            self._run(self._record(epoch, "running"))
        return is_committed

    def _verdict(self, data: "bytes | memoryview", digest: bytes) -> tuple[int, bytes]:
        try:
            self._checked(data)
        except ValueError as objection:
            return messages.REFUSED, str(objection).encode()
        return messages.OK, digest

    def _checked(self, data: "bytes | memoryview") -> Schedule:
        """Raises ValueError, with the reason, if this node must not run it."""
        config, schedule = self._config, Schedule()
        schedule.parse(data, self._phy)
        if schedule.address != config.address:
            raise ValueError("the schedule is another node's")
        if schedule.band != config.band or schedule.channel != config.channel:
            raise ValueError("it was flashed for band %d, channel %d" % (config.band, config.channel))
        for channel in b"".join(schedule.sequences):
            if channel != config.channel and channel not in config.channels:
                raise ValueError("it was not flashed for channel %d" % channel)
        touched = 3_600_000 // (schedule.slotframe_ms or 1) + 2  # the slotframes that an hour can reach into
        if config.duty_ppm < 1_000_000 and schedule.airtime_us * touched > 3600 * config.duty_ppm:
            raise ValueError("it was flashed with a lower duty cycle")
        if schedule.loudest_quarter_dbm > config.limit_quarter_dbm:
            raise ValueError("it was flashed with a lower power limit")
        return schedule
