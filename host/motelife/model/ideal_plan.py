"""A plan for the ideal radio."""

from pydantic import Field

from motelife.model.plan import Plan
from motelife.model.scenario import IdealScenario
from motelife.model.value import Value


class IdealTransmission(Value):
    tx: str
    rx: str
    power: float
    rate: float


class IdealPlan(Plan):
    scenario: IdealScenario
    slots: tuple[tuple[IdealTransmission, ...], ...]
    slot_shares: tuple[float, ...] | None = None  # each slot's share of the slotframe, where they are unequal
    energy_prices: dict[str, float] = Field(default_factory=dict)  # the paper's λ
    flow_prices: dict[str, float] = Field(default_factory=dict)  # the paper's ν
    tdma_bound: float | None = None  # from optimal-tdma: no plan with one link in each equal slot does better
    history: tuple[float, ...] = ()  # the lifetime at each iteration of the method
