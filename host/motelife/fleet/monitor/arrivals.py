"""Records which of a node's readings have arrived, so that `monitor` can drop repeats and report every gap."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

_MAX_GAPS = 500
_MAX_BOOTS = 4
SAME_READING_S = 30.0  # two copies of a reading agree on its time far better than this


@dataclass
class Gap:
    first: int
    last: int
    noticed_s: float
    told: bool = False


@dataclass
class Boot:
    """The readings of one boot, which are numbered from zero."""

    boots: int
    next_seq: int = 0
    newest_s: float = 0.0
    missing: int = 0
    gaps: list[Gap] = field(default_factory=list)
    unseen: int = 0  # how many of its first readings came before this host was watching

    def take(self, seq: int, time_s: float, now_s: float) -> bool:
        """Records a reading. False if it is a repeat."""
        if seq >= self.next_seq:
            if seq > self.next_seq:
                self.gaps = [*self.gaps[1 - _MAX_GAPS :], Gap(self.next_seq, seq - 1, now_s, seq <= self.unseen)]
                self.missing += seq - max(self.next_seq, self.unseen)
            self.next_seq, self.newest_s = seq + 1, time_s
            return True
        for index, gap in enumerate(self.gaps):
            if gap.first <= seq <= gap.last:
                parts = ((gap.first, seq - 1), (seq + 1, gap.last))
                self.gaps[index : index + 1] = [Gap(a, b, gap.noticed_s, gap.told) for a, b in parts if a <= b]
                self.missing -= seq >= self.unseen
                return True
        return False


@dataclass
class Arrivals:
    """One node's readings, over its last few boots."""

    history: list[Boot] = field(default_factory=list)  # in the order of their first arrivals

    @classmethod
    def restore(cls, saved: list[dict[str, Any]]) -> Self:
        return cls([replace(Boot(**boot), gaps=[Gap(**gap) for gap in boot["gaps"]]) for boot in saved])

    def saved(self) -> list[dict[str, Any]]:
        return [asdict(boot) for boot in self.history]

    @property
    def missing(self) -> int:
        return sum(boot.missing for boot in self.history)

    def boot_of(self, boots: int, seq: int, time_s: float) -> Boot:
        """The boot that a reading belongs to, which is added if it is new.

        A board that replaces another counts its boots and readings afresh, so only the time tells them apart.
        """
        for boot in reversed(self.history):
            if boot.boots == boots:
                if seq >= boot.next_seq or time_s <= boot.newest_s + SAME_READING_S:
                    return boot
                break
        self.history = [*self.history[1 - _MAX_BOOTS :], Boot(boots, unseen=0 if self.history else seq)]
        return self.history[-1]

    def overdue(self, now_s: float, wait_s: float) -> Iterator[tuple[Boot, Gap]]:
        """Each gap once, when the readings in it have had time to come by another route."""
        for boot in self.history:
            for gap in boot.gaps:
                if not gap.told and abs(now_s - gap.noticed_s) >= wait_s:
                    gap.told = True
                    yield boot, gap
