"""The schedule that a node runs, and the one that it may run next.

A deployment stages a schedule on every node under a new epoch, then commits it at the sink. That one write decides the
matter: a node runs its staged schedule only on word that the sink has committed that epoch, and epochs only rise.
"""

import struct

from motelife_firmware.control import store
from motelife_protocol.link import packets
from motelife_protocol.schedule import Schedule

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_firmware.boards.interface import Board
    from motelife_firmware.config import Config
    from motelife_protocol.phy.interface import Phy


def epoch_of(stored: bytes) -> int:
    """A stored plan is its epoch, then its schedule."""
    return int.from_bytes(stored[:2], "little")


class Plans:
    def __init__(self, board: "Board", config: "Config", phy: "Phy") -> None:
        self._board, self._config, self._phy = board, config, phy
        self.load_committed()
        self.committed_epoch = self.epoch
        staged = store.load(board, "staged")
        self.staged_epoch, self.staged_bytes = epoch_of(staged), len(staged)
        self.switch_slotframe = 0
        self.expect(0, 0)

    def load_committed(self) -> None:
        stored = store.load(self._board, "running")
        self.epoch = epoch_of(stored)
        self.schedule: Schedule | None = None
        try:
            self.schedule = self.checked(stored[2:])
        except ValueError:  # there is none, or reflashing has changed the id, the region or the firmware under it
            pass

    def expect(self, epoch: int, slotframe: int) -> None:
        """The sink has announced that this epoch starts in this slotframe. Zero withdraws that."""
        self.next_epoch, self.switch_field = epoch, b""
        if epoch:
            self.switch_slotframe = slotframe
            self.switch_field = packets.field(packets.SWITCH, struct.pack(packets.SWITCH_BODY, epoch, slotframe))

    def can_commit(self, epoch: int) -> bool:
        return self.committed_epoch < epoch == self.staged_epoch

    def commit(self, epoch: int) -> bool:
        """From now on a reboot starts the staged schedule."""
        if self.can_commit(epoch):
            stored = store.load(self._board, "staged")
            if epoch_of(stored) == epoch:
                store.save(self._board, "running", stored)
                self.committed_epoch = epoch
            else:  # the flash has lost it
                self.staged_epoch = 0
        return epoch == self.committed_epoch

    def checked(self, data: bytes) -> Schedule:
        """Raises ValueError, with the reason, if this node must not run it."""
        config, schedule = self._config, Schedule()
        schedule.read(data, self._phy)
        if schedule.address != config.address:
            raise ValueError("the schedule is another node's")
        if schedule.band != config.band or schedule.channel != config.channel:
            raise ValueError("it was flashed for band %d, channel %d" % (config.band, config.channel))
        if schedule.airtime_us * 1_000_000 > schedule.frame_us * config.duty_ppm:
            raise ValueError("it was flashed with a lower duty cycle")
        if schedule.loudest_quarter_dbm > config.limit_quarter_dbm:
            raise ValueError("it was flashed with a lower power limit")
        return schedule
