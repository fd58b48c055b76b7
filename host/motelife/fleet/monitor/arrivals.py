"""Which of a node's readings have arrived: the means to drop repeats and to name every gap."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

_MAX_GAPS = 500
_MAX_LIVES = 4
_SAME_READING_S = 30.0  # two copies of a reading agree on its time far better than this


@dataclass
class Gap:
    first: int
    last: int
    noticed_s: float
    told: bool = False


@dataclass
class Life:
    """The readings of one boot, which are numbered from zero."""

    boots: int
    next_seq: int = 0
    newest_s: float = 0.0
    missing: int = 0
    gaps: list[Gap] = field(default_factory=list)
    unseen: int = 0  # so many of the first came before this host was watching

    def take(self, seq: int, time_s: float, now_s: float) -> bool:
        """False for a repeat."""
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
class Ledger:
    lives: list[Life] = field(default_factory=list)  # in the order in which they were met

    @classmethod
    def restore(cls, saved: list[dict[str, Any]]) -> Self:
        return cls([replace(Life(**life), gaps=[Gap(**gap) for gap in life["gaps"]]) for life in saved])

    def saved(self) -> list[dict[str, Any]]:
        return [asdict(life) for life in self.lives]

    @property
    def missing(self) -> int:
        return sum(life.missing for life in self.lives)

    def life_of(self, boots: int, seq: int, time_s: float) -> Life:
        """A board that replaces another counts its boots and readings afresh, and is told apart by the time."""
        for life in reversed(self.lives):
            if life.boots == boots:
                if seq >= life.next_seq or time_s <= life.newest_s + _SAME_READING_S:
                    return life
                break
        self.lives = [*self.lives[1 - _MAX_LIVES :], Life(boots, unseen=0 if self.lives else seq)]
        return self.lives[-1]

    def overdue(self, now_s: float, patience_s: float) -> Iterator[tuple[Life, Gap]]:
        """Each gap once, when the readings in it have had time to come by another route."""
        for life in self.lives:
            for gap in life.gaps:
                if not gap.told and abs(now_s - gap.noticed_s) >= patience_s:
                    gap.told = True
                    yield life, gap
