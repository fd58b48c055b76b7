"""The Python API, which `motelife` offers by name. docs/python-api.md describes it."""

import json
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, cast

from numpy.typing import ArrayLike

from motelife.errors import InputError
from motelife.files.stored import plan as plan_file
from motelife.files.stored import scenario as scenario_file
from motelife.files.stored.arrays import posts_of_array, scenario_of_arrays
from motelife.files.stored.placed import with_degrees
from motelife.model.changes import Placement
from motelife.model.emulation import Emulation
from motelife.model.ideal_plan import IdealPlan
from motelife.model.options import Options, PlacementGoal
from motelife.model.plan import Objective
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import IdealScenario, RealScenario
from motelife.planning import planner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scenario = IdealScenario | RealScenario
Plan = IdealPlan | RealPlan

_Path = str | PathLike[str]
_Settings = Mapping[str, object]
_FigureName = Literal["map", "drain", "timeline", "margins", "baselines", "measured"]


def load_scenario(path: _Path, settings: _Settings | None = None) -> Scenario:
    """Reads a scenario and the files that it names. `settings` overrides keys: `{"board.sleep_ma": 0.01}`."""
    return cast(Scenario, scenario_file.load_scenario(Path(path), _as_overrides(settings)))


def build_scenario(
    positions_m: ArrayLike | None = None,
    *,
    levels_dbm: ArrayLike | None = None,
    ids: Sequence[str | int] | None = None,
    sink: str | int | None = None,
    settings: _Settings | None = None,
    per_node: Mapping[str, ArrayLike] | None = None,
) -> Scenario:
    """A scenario from arrays, with the values that `motelife init` assumes for keys that `settings` lacks.

    `frame.backup_parents` and `radio.region` differ: they are 0 and "none", as in a scenario that leaves them out. And
    the radio is the default one, whether or not it connects the site, unless `settings` has `radio.model`.

    `positions_m` has a row of x, y and optionally z for each node. `levels_dbm[i, j]` is the level at which j hears i,
    or NaN if it does not. `ids` default to "0", "1", ..., and `sink` to the most central node. `per_node` gives a
    `[defaults]` key a value for each node.
    """
    built = scenario_of_arrays(positions_m, levels_dbm, ids, sink, _as_overrides(settings), per_node or {})
    return cast(Scenario, built)


def plan(
    scenario: Scenario,
    method: str = "best",
    *,
    objective: Objective = "lifetime",
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Plan:
    """A verified plan, as `motelife plan` makes it. Otherwise InfeasibleError, with the cause and remedies."""
    options = replace(_options("plan", scenario, time_limit_s, seed), method=method, objective=objective)
    return cast(Plan, planner.make_plan(scenario, options))


def place(
    scenario: Scenario,
    *,
    years: float | None = None,
    candidates_m: ArrayLike | None = None,
    redundant: bool = False,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Placement:
    """The scenario with relays, as `motelife place` adds them. `candidates_m` has a row for each post."""
    options = _options("place", scenario, time_limit_s, seed)
    posts = None if candidates_m is None else posts_of_array(candidates_m)
    return with_degrees(planner.place_relays(scenario, PlacementGoal(years, posts, redundant), options))


def check(plan: Plan) -> list[str]:
    """Every constraint that the plan violates, as sentences: an empty list for a valid plan."""
    return planner.check_plan(plan)


def emulate(
    plan: Plan,
    duration_s: float,
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    settings: _Settings | None = None,
    runtime: Literal["cpython", "micropython", "cortex-m"] = "cpython",
    runtime_nodes: Sequence[str] = (),
    replay: bool = False,
) -> Emulation:
    """Runs the firmware on emulated radios. `faults` are spelt as for `--fault`; `settings` change the world only.

    Given `runtime_nodes`, only those use `runtime`, and the rest run under CPython.
    With `replay`, each link's level on each channel follows the scenario's trace over time.
    A plan that was made for earlier firmware is re-timed first, with a warning.
    """
    from motelife.emulator import run

    faults = [faults] if isinstance(faults, str) else faults
    plan = planner.runnable(plan)
    chosen = [runtime_nodes] if isinstance(runtime_nodes, str) else runtime_nodes
    overrides = _as_overrides(settings)
    return run.emulate(
        plan,
        duration_s,
        seed=seed,
        faults=faults,
        overrides=overrides,
        runtime=runtime,
        runtime_nodes=chosen,
        replay=replay,
    )


def draw(plan: Plan, figure: _FigureName = "map", *, emulation: Emulation | None = None) -> "Figure":
    """One of the report's figures, which a notebook shows by itself."""
    from motelife.report.figures import draw_figure
    from motelife.report.subject import subject_of

    return draw_figure(subject_of(plan, emulation), figure)


def write_report(
    plan: Plan,
    path: _Path,
    *,
    emulation: Emulation | None = None,
    baselines: bool = True,
    table: Literal["schedule", "nodes"] | None = None,
) -> None:
    """As `motelife report`: the page (.html), a figure (.png, .svg, .pdf), a map (.geojson, .kml) or a CSV table."""
    from motelife.report import output
    from motelife.report.subject import subject_of

    output.write_report(subject_of(plan, emulation, baselines), Path(path), table=table)


def load_plan(path: _Path) -> Plan:
    """Reads a plan. Only its form is validated: `check` judges what it says."""
    return cast(Plan, plan_file.load_plan(Path(path)))


def save_plan(plan: Plan, path: _Path) -> None:
    """Writes a plan that every command takes. If this fails, an existing file stays as it was."""
    plan_file.save_plan(plan, Path(path))


def _options(function: str, scenario: Scenario, time_limit_s: float | None, seed: int) -> Options:
    if not isinstance(scenario, Scenario):
        raise InputError(f"{function}() takes a scenario, from load_scenario() or build_scenario().")
    if seed < 0 or (time_limit_s is not None and not time_limit_s >= 0):
        raise InputError("seed and time_limit_s must be zero or more.")
    deadline = time.monotonic() + (math.inf if time_limit_s is None else time_limit_s)
    return Options(seed=seed, tries_remedies=True, should_stop=lambda: time.monotonic() >= deadline)


def _as_overrides(settings: _Settings | None) -> list[str]:
    def plain(value: Any) -> Any:
        if isinstance(value, PathLike):
            return fspath(value)
        if hasattr(value, "tolist"):  # NumPy's arrays and numbers
            return value.tolist()
        raise InputError(f"settings: a {type(value).__name__} is not a scenario's value.")

    return [f"{key}={json.dumps(value, ensure_ascii=False, default=plain)}" for key, value in (settings or {}).items()]
