"""What the plans of both radios share."""

import hashlib
import json
from typing import Literal, Self

from pydantic import PositiveFloat

from motelife.model.scenario import Scenario
from motelife.model.value import Value

PLAN_FORMAT = 1

Objective = Literal["lifetime", "energy"]


class Plan(Value):
    """A self-contained plan. Lifetimes are in seconds on the real radio, and in the scenario's units on the ideal."""

    format: Literal[1] = 1
    id: str = ""
    method: str
    objective: Objective = "lifetime"
    lifetime: PositiveFloat
    upper_bound: PositiveFloat | None = None
    advice: tuple[str, ...] = ()  # what limits the lifetime and what would help, as sentences
    scenario: Scenario

    def digest(self) -> str:
        """Sixteen hex digits of the plan's contents, which is what `id` must be."""
        contents = self.model_dump(mode="json", exclude={"id"}, exclude_defaults=True)
        return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()[:16]

    def sealed(self) -> Self:
        return self.model_copy(update={"id": self.digest()})
