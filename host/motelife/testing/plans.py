"""The plan that a test runs, from whatever the test names."""

from functools import lru_cache
from pathlib import Path

from motelife.errors import InputError, MotelifeError
from motelife.files.stored.plan import is_plan_file, load_plan
from motelife.files.stored.scenario import load_scenario
from motelife.model.options import Options
from motelife.model.plan import Plan
from motelife.model.radios.table import RADIOS
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario, Scenario
from motelife.planning.planner import check_plan, make_plan, runnable


def plan_for(site: Path | Scenario | Plan) -> RealPlan:
    if isinstance(site, Path):
        site = load_plan(site) if is_plan_file(site) else load_scenario(site)
    if isinstance(site, RealScenario):
        return _planned(site)
    if isinstance(site, RealPlan):
        if problems := check_plan(site):
            raise MotelifeError(f"The plan fails its check, so no node may run it: {problems[0]}")
        return runnable(site)
    if isinstance(site, Scenario | Plan):
        real = " or ".join(f'"{model}"' for model in RADIOS)
        raise InputError(f"The site is for the ideal radio, which no board has. Use radio.model = {real}.")
    raise InputError(f"The site must be a scenario, a plan or the path of one, not a {type(site).__name__}.")


@lru_cache(maxsize=16)
def _planned(scenario: RealScenario) -> RealPlan:
    """Most of a project's tests share a site, which is then planned once."""
    plan = make_plan(scenario, Options(tries_remedies=True))
    assert isinstance(plan, RealPlan)
    return plan
