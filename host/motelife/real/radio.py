"""The AT86RF215 behind the seam of motelife.radios."""

from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.real.baselines import min_energy_routes
from motelife.real.budget import plan_of
from motelife.real.fitting import fit, longest_frame_s
from motelife.real.linear import planning_problem
from motelife.real.network import address_clashes, network_of, usable_pairs
from motelife.real.tuning import Style
from motelife.real.view import view

__all__ = ["plan", "problems", "view"]


def plan(scenario: RealScenario, options: Options) -> RealPlan:
    network = network_of(scenario)
    problem = planning_problem(network, *usable_pairs(network), longest_frame_s(network), Style())
    return plan_of(fit(min_energy_routes(problem), options.objective).table, options.method, options.objective)


def problems(plan: RealPlan) -> list[str]:
    return address_clashes(plan.scenario.ids)
