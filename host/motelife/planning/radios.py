"""The interface that each radio's planner offers, and the choice of planner for a scenario."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, Protocol, cast

from motelife.errors import InfeasibleError, InputError
from motelife.model.changes import Placement, show_relays
from motelife.model.options import Options, PlacementGoal
from motelife.model.plan import Plan
from motelife.model.radios.table import RADIOS
from motelife.model.scenario import RealScenario, Scenario
from motelife.model.view import PlanView

# Named and not imported, so that a command loads only the planner that its scenario needs.
_MODULES = {"ideal": "motelife.planning.ideal.planner", **dict.fromkeys(RADIOS, "motelife.planning.real.planner")}


class Radio(Protocol):
    """A module with these functions. Each takes that radio's own kind of scenario or plan."""

    def plan(self, scenario: Any, options: Options) -> Plan:
        """A plan without its id. Raises NotApplicableError, InfeasibleError or SolverError."""

    def problems(self, plan: Any) -> list[str]:
        """Every rule that the plan breaks, judged from its own contents and with no solver."""

    def retimed(self, plan: Any) -> Plan:
        """A plan that `needs_retiming`, laid out for this firmware. Raises if it is invalid or no longer fits.

        The ideal radio's plans never need it.
        """

    def view(self, plan: Any) -> PlanView: ...


def radio_of(scenario: Scenario) -> Radio:
    return cast(Radio, import_module(_MODULES[scenario.radio.model]))


def refusal(
    scenario: Scenario, options: Options, error: InfeasibleError, make_plan: Callable[[Scenario, Options], Plan]
) -> InfeasibleError:
    """The planner's refusal as the user gets it. On the real radio, it names only remedies that gave a plan."""
    if not isinstance(scenario, RealScenario):
        return error
    from motelife.planning.real.remedies.search import with_remedies

    return with_remedies(scenario, options, error, make_plan)


def placement(
    scenario: Scenario, goal: PlacementGoal, options: Options, make_plan: Callable[[Scenario, Options], Plan]
) -> Placement:
    if not isinstance(scenario, RealScenario):
        raise InputError("Relays are placed for a real radio. The ideal radio reaches any distance, at some power.")
    from motelife.planning.real.placement.search import UnplannableError, place

    try:
        return place(scenario, goal, options, make_plan)
    except UnplannableError as error:
        refused = refusal(error.scenario, options, error.cause, make_plan)
        connected = f"With {show_relays(error.added)} the" if error.added else "The"
        refused.args = (f"{connected} site is connected, but no placement that was tried has a plan.\n{refused}",)
        raise refused from None
