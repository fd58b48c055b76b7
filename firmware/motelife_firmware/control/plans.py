"""The schedule that a node runs, and the one that it may run next.

A deployment stages a schedule on every node under a new epoch, then commits it at the sink. That one write decides the
matter: a node runs its staged schedule only when it hears that the sink has committed that epoch. Epochs only rise.
plan_store.py keeps both schedules in flash.
"""

import struct

from motelife_protocol.link import packets

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.schedule import Schedule

EPOCH_BYTES = 2  # in the store, before a schedule


def buffer_for(size: int) -> memoryview:
    """With room for a later schedule that is a quarter longer."""
    return memoryview(bytearray(size + (size >> 2)))


class Plans:
    def __init__(self) -> None:
        self.schedule: Schedule | None = None
        self.epoch = self.committed_epoch = self.staged_epoch = self.staged_bytes = 0
        self.next_epoch = self.switch_slotframe = 0
        self.switch_field = b""
        # A busy heap has no hole for a long schedule, so two buffers take turns at holding the running one.
        self.running_buffer = self.spare = memoryview(b"")
        self.staged_record: memoryview | None = None  # in the spare, until it runs

    def expect(self, epoch: int, slotframe: int) -> None:
        """The sink has announced that this epoch starts in this slotframe. Zero withdraws that."""
        self.next_epoch, self.switch_field = epoch, b""
        if epoch:
            self.switch_slotframe = slotframe
            self.switch_field = packets.field(packets.SWITCH, struct.pack(packets.SWITCH_BODY, epoch, slotframe))

    def can_commit(self, epoch: int) -> bool:
        return self.committed_epoch < epoch == self.staged_epoch
