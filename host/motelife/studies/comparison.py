"""Every method on one scenario, and the user's own schedule beside them."""

import time
from dataclasses import dataclass, field, replace
from typing import cast

from motelife.errors import InfeasibleError, NotApplicableError, SolverError
from motelife.model.ideal_plan import IdealPlan
from motelife.model.options import METHODS, Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import Scenario
from motelife.planning.planner import make_plan, require_consistent
from motelife.planning.radios import radio_of

_OWN_SCHEDULE = "fixed-schedule"  # in place of a method's name


@dataclass(frozen=True)
class Outcome:
    """What one method gave: a plan and its figures, or else the `error` that says why there is none."""

    method: str
    lifetime: float | None = None
    upper_bound: float | None = None
    total_drain: float | None = None  # of every node that runs on a battery, which the energy objective minimises
    seconds: float = 0.0
    error: str | None = None
    plan: IdealPlan | RealPlan | None = field(default=None, repr=False)


def compare(scenario: Scenario, options: Options, time_limit_s: float | None) -> list[Outcome]:
    """In the order of METHODS, and then `options.schedule` if there is one. The time limit is for each of them."""
    shared = replace(options, period=None, schedule=None)
    runs = {method: replace(shared, method=method) for method in METHODS}
    runs["periodic"] = replace(runs["periodic"], period=options.period)
    require_consistent(runs["periodic"])
    own = []
    if options.schedule is not None:  # first, so that a mistake in it does not wait for the searches
        own = [_outcome(scenario, _OWN_SCHEDULE, replace(shared, schedule=options.schedule), time_limit_s)]
    return [_outcome(scenario, name, each, time_limit_s) for name, each in runs.items()] + own


def _outcome(scenario: Scenario, name: str, options: Options, time_limit_s: float | None) -> Outcome:
    if options.should_stop():
        return Outcome(name, error="Not run: interrupted.")
    named = replace(options, on_progress=lambda message: options.on_progress(f"{name}: {message}"))
    started = time.perf_counter()
    try:
        plan = cast(IdealPlan | RealPlan, make_plan(scenario, named.limited_to(time_limit_s)))
    except (InfeasibleError, NotApplicableError, SolverError) as error:
        return Outcome(name, seconds=time.perf_counter() - started, error=str(error))
    seconds = time.perf_counter() - started
    total_drain = sum(node.total_drain for node in radio_of(scenario).view(plan).nodes if node.lifetime is not None)
    return Outcome(name, plan.lifetime, plan.upper_bound, total_drain, seconds, plan=plan)
