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
    from motelife.planning.real.mode_choice import in_best_mode
    from motelife.planning.real.stages import drafted

    return in_best_mode(scenario, options) if scenario.radio.leaves_choice else drafted(scenario, options).advised()
