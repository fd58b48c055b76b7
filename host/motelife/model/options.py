"""What a caller can ask of a planner."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from motelife.model.plan import Objective, Plan
from motelife.model.scenario import RealNode

METHODS = ("best", "adaptive", "optimal-tdma", "variable-tdma", "uniform-tdma", "periodic", "min-energy")

FixedSchedule = tuple[tuple[tuple[str, str], ...], ...]  # for each slot, its (tx, rx) pairs


@dataclass(frozen=True)
class Options:
    method: str = "best"
    objective: Objective = "lifetime"
    seed: int = 0
    period: int | None = None
    schedule: FixedSchedule | None = None
    advises: bool = True  # a trial for a remedy or a placement wants the same plan, but no trials of its own
    tries_remedies: bool = False  # a refusal then names changes that gave a plan, which takes several plans' time
    running: Plan | None = None  # what the network runs: the new plan then moves as few nodes as it can
    verifies_each: bool = False  # set once the best result has failed verification, so that the next best is taken
    # True once the time limit has passed or Ctrl-C was pressed: the planner then returns its best plan so far.
    should_stop: Callable[[], bool] = lambda: False
    on_progress: Callable[[str], None] = lambda message: None

    def limited_to(self, limit_s: float | None) -> Self:
        """These options, which also stop the planner once that time has passed from now."""
        deadline = time.monotonic() + (math.inf if limit_s is None else limit_s)
        return replace(self, should_stop=lambda: self.should_stop() or time.monotonic() >= deadline)


@dataclass(frozen=True)
class PlacementGoal:
    """What added relays must achieve beyond connecting the site, and where they may stand."""

    years: float | None = None
    posts: tuple[RealNode, ...] | None = None  # None for anywhere
    redundant: bool = False  # no single point of failure
