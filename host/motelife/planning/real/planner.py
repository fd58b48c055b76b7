"""The planner for real radios: the four functions that motelife.planning.radios.Radio asks for."""

from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real.check import problems
from motelife.planning.real.retime import retimed
from motelife.planning.real.view import view

__all__ = ["plan", "problems", "retimed", "view"]


def plan(scenario: RealScenario, options: Options) -> RealPlan:
    # Imported here, so that checking or showing a plan loads no solver.
    from motelife.planning.real.option_choice import in_best_option
    from motelife.planning.real.stages import planned

    return in_best_option(scenario, options) if scenario.radio.leaves_choice else planned(scenario, options)
