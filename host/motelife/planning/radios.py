"""The seam between what all radios share and what each does in its own way."""

from importlib import import_module
from typing import Any, Protocol, cast

from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.model.scenario import Scenario
from motelife.model.view import PlanView

# By name, so that a command imports only the radio that it meets.
_MODULES = {"ideal": "motelife.planning.ideal.planner", "at86rf215": "motelife.planning.real.planner"}


class Radio(Protocol):
    """A module with these functions. Each takes that radio's own kind of scenario or plan."""

    def plan(self, scenario: Any, options: Options) -> Plan:
        """Raises NotApplicableError, InfeasibleError or SolverError."""

    def problems(self, plan: Any) -> list[str]:
        """Every rule that the plan breaks, judged from its own contents and with no solver."""

    def retimed(self, plan: Any) -> Plan:
        """For a plan that `needs_retiming`, which the ideal radio's never do. Raises if it is unsound or cannot fit."""

    def view(self, plan: Any) -> PlanView: ...


def radio_of(scenario: Scenario) -> Radio:
    return cast(Radio, import_module(_MODULES[scenario.radio.model]))
