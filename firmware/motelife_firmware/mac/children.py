"""What a node remembers of each child, as a list for each figure, by the slots' `link`.

A sink may have hundreds of children. An object for each would take more heap, and one table a larger hole than it has.
"""

from motelife_protocol.control.records import MASK
from motelife_protocol.schedule import RECEIVE, Slot
from motelife_protocol.timing import SILENT_SLOTFRAMES, SPARE_SLOTFRAMES

TYPE_CHECKING = False
if TYPE_CHECKING:
    from motelife_protocol.schedule import Schedule

GONE_AFTER_MISSES = 100  # an unused backup link counts as gone too


class Children:
    def __init__(self) -> None:
        self.addresses: list[int] = []
        self.boots: list[int] = []  # with `counts`, the child's counter; -1 until it has been heard
        self.counts: list[int] = []
        self.taken: list[int] = []  # the number of the last claim that was queued
        self.misses: list[int] = []  # slots in a row without a packet
        self.has_regular = False  # backup links aside

    def adopt(self, schedule: "Schedule | None", is_synchronised: bool) -> None:
        """A node that was not synchronised may have missed a plan, and so can trust no numbers from before."""
        if not is_synchronised:  # a full heap has no room for the old figures beside the new
            self.addresses = self.boots = self.counts = self.taken = self.misses = []
        slot, has_regular = Slot(), False
        addresses: list[int] = []
        misses = []
        for index in range(schedule.slot_count if schedule else 0):
            if schedule and schedule.read_slot(index, slot).kind == RECEIVE and slot.link >= len(addresses):
                addresses.append(slot.peer & MASK)
                misses.append(GONE_AFTER_MISSES if slot.standby else 0 if is_synchronised else SPARE_SLOTFRAMES + 1)
                has_regular |= not slot.standby
        addresses, misses = addresses[:], misses[:]  # a list that has grown keeps room for more
        boots, counts, taken = [-1] * len(addresses), [0] * len(addresses), [-1] * len(addresses)
        for link, address in enumerate(addresses):
            if is_synchronised and address in self.addresses:
                was = self.addresses.index(address)
                boots[link], counts[link] = self.boots[was], self.counts[was]
                taken[link], misses[link] = self.taken[was], self.misses[was]
        # Last, so that a MemoryError leaves the old figures whole.
        self.addresses, self.boots, self.counts, self.taken, self.misses = addresses, boots, counts, taken, misses
        self.has_regular = has_regular

    def any_silent(self) -> bool:
        for misses in self.misses:  # noqa: SIM110, as a generator would allocate
            if 0 < misses < GONE_AFTER_MISSES:
                return True
        return False

    def is_heard(self, address: int) -> bool:
        return 0 <= self.misses_of(address) < SILENT_SLOTFRAMES

    def misses_of(self, address: int) -> int:
        """-1 if it is no child."""
        return self.misses[self.addresses.index(address)] if address in self.addresses else -1
