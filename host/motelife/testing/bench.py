"""What a test's network needs of its nodes, whether they are emulated or on serial ports."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from motelife.fleet.survey.roll_call import Roll


@dataclass(frozen=True)
class Reading:
    """A reading that has reached the host."""

    node: str
    boots: int  # the node's boot count
    seq: int  # counts from 0 at each boot, so a gap is a lost reading
    time_s: float  # of its sampling, on the clock of `Network.now_s`
    payload: bytes


class Bench(Protocol):
    on_reading: Callable[[Reading], None]  # a reading that came by two routes comes twice

    def close(self) -> None: ...

    def now_s(self) -> float: ...

    def deploy(self) -> None: ...

    def begin(self) -> None:
        """Every node has joined."""

    def run_towards(self, end_s: float) -> float:
        """Lets some time pass, and returns the time."""

    def roll(self, names: Collection[str]) -> Roll: ...

    def drawn_mah(self, name: str) -> float:
        """Since `begin`."""

    def traceback(self, name: str) -> str | None:
        """Of the user's code, if that has failed."""

    def hidden_faults(self) -> list[str]:
        """What the user's code has done wrong that no counter shows."""
