"""What the plans of both radios share."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import PositiveFloat, PrivateAttr

from motelife.model.plan_id import id_of
from motelife.model.scenario import Scenario
from motelife.model.value import Value

PLAN_FORMAT = 2

Objective = Literal["lifetime", "energy"]


class _Origin(NamedTuple):
    """A stored document that lacks some of this version's keys."""

    document: dict[str, Any]
    completed: dict[str, Any]  # the plan's values when it was read, those keys included


class Plan(Value):
    """A self-contained plan. Lifetimes are in seconds on the real radio, and in the scenario's units on the ideal."""

    format: Literal[1, 2] = 2
    id: str = ""
    method: str
    objective: Objective = "lifetime"
    lifetime: PositiveFloat
    upper_bound: PositiveFloat | None = None
    advice: tuple[str, ...] = ()  # what limits the lifetime and what would help, as sentences
    scenario: Scenario

    _origin: _Origin | None = PrivateAttr(None)

    @property
    def needs_retiming(self) -> bool:
        """Whether its slots were sized for earlier firmware."""
        return False

    def require_current(self) -> None:
        """Raises InputError if it needs re-timing."""

    def document(self) -> dict[str, Any]:
        """What its file holds. A plan that was read and not changed keeps the keys that it had, and so its id."""
        values = self._spelt_out()
        return self._origin.document if self._origin and values == self._origin.completed else values

    def read_from(self, document: dict[str, Any]) -> Self:
        """This plan, remembering the document from which it was validated."""
        plan, values = self.model_copy(), self._spelt_out()
        if document != values:
            plan._origin = _Origin(_as_read(document, values), values)
        return plan

    def digest(self) -> str:
        """What `id` must be."""
        return id_of(self.document())

    def sealed(self) -> Self:
        """As a new plan of the current format, with the id of its contents."""
        plan = self.model_copy(update={"format": PLAN_FORMAT})
        plan._origin = None
        return plan.model_copy(update={"id": plan.digest()})

    def _spelt_out(self) -> dict[str, Any]:
        """With every figure, so that a later default cannot change a stored plan."""
        values = self.model_dump(mode="json")
        values["scenario"]["nodes"] = [node.model_dump(mode="json", exclude_none=True) for node in self.scenario.nodes]
        return values


def _as_read(stored: Any, read: Any) -> Any:
    """The stored keys, with 2.0 for 2 where that was read as a float: format 1's id tells the two apart."""
    if stored == read:
        return read
    if isinstance(stored, dict) and isinstance(read, dict):
        return {key: _as_read(value, read.get(key)) for key, value in stored.items()}
    if isinstance(stored, list) and isinstance(read, list) and len(stored) == len(read):
        return list(map(_as_read, stored, read))
    return stored
