"""One point of a sweep: the work that is sent to a worker, and what comes back."""

import hashlib
import json
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version

from motelife.errors import InfeasibleError, MotelifeError, NotApplicableError
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.model.real_plan import COST_MODEL
from motelife.model.scenario import RealScenario, Scenario
from motelife.planning.planner import make_plan
from motelife.planning.radios import radio_of

RESULT_COLUMNS = ("status", "lifetime", "lifetime_days", "upper_bound", "bottleneck", "reason")
_NUMBERS = ("lifetime", "lifetime_days", "upper_bound")
FAILED = "failed"  # the planner itself failed, so the next run tries it again

Result = dict[str, str]  # by column; one that does not apply is absent or empty


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    method: str
    objective: Objective
    seed: int
    time_limit_s: float | None

    def fingerprint(self) -> str:
        """A digest of all that could change the result. Its first letter keeps spreadsheets from reading a number."""
        settings = [_version(), self.method, self.objective, self.seed, self.time_limit_s]
        settings += [COST_MODEL] * isinstance(self.scenario, RealScenario)
        return "p" + hashlib.sha256((json.dumps(settings) + self.scenario.model_dump_json()).encode()).hexdigest()[:16]


def plan_point(job: Job) -> Result:
    options = Options(job.method, job.objective, job.seed).limited_to(job.time_limit_s)
    try:
        plan = make_plan(job.scenario, options)
    except InfeasibleError as error:
        return without_plan("infeasible", error)
    except NotApplicableError as error:
        return without_plan("not-applicable", error)
    except MotelifeError as error:
        return without_plan(FAILED, error)
    view = radio_of(job.scenario).view(plan)
    return {
        "status": "ok",
        "lifetime": repr(plan.lifetime),
        "lifetime_days": f"{plan.lifetime * view.lifetime_scale:.6g}" if view.lifetime_unit == "days" else "",
        "upper_bound": repr(plan.upper_bound) if plan.upper_bound else "",
        "bottleneck": view.bottleneck.id,
    }


def without_plan(status: str, reason: object) -> Result:
    return {"status": status, "reason": " ".join(str(reason).split())}


def crashed(error: Exception) -> Result:
    """A point that crashes gives a failed row, and the sweep goes on."""
    return without_plan(FAILED, f"{type(error).__name__}: {error}")


def typed(result: Result) -> dict[str, float | str | None]:
    """Every column, with numbers as numbers, and None where one does not apply."""
    cells = {column: result.get(column) or None for column in RESULT_COLUMNS}
    return {column: float(cell) if cell and column in _NUMBERS else cell for column, cell in cells.items()}


@cache
def _version() -> str:
    return version("motelife")
