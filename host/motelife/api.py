"""The Python API, which `motelife` offers by name. docs/python-api.md describes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, cast

from numpy.typing import ArrayLike

from motelife import arguments
from motelife.emulator.dual_updates.results import Distribution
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
from motelife.studies import comparison
from motelife.studies.comparison import Outcome

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Scenario = IdealScenario | RealScenario
Plan = IdealPlan | RealPlan

_Path = str | PathLike[str]
_Settings = Mapping[str, object]
_Schedule = Iterable[Iterable[Any]] | Plan | _Path
_FigureName = Literal["map", "drain", "timeline", "margins", "baselines", "measured"]


def load_scenario(path: _Path, settings: _Settings | None = None) -> Scenario:
    """Reads a scenario and the files that it names. `settings` overrides keys: `{"board.sleep_ma": 0.01}`."""
    return cast(Scenario, scenario_file.load_scenario(arguments.path(path), arguments.overrides(settings)))


def build_scenario(
    positions_m: ArrayLike | None = None,
    *,
    levels_dbm: ArrayLike | None = None,
    gains: ArrayLike | None = None,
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

    `gains[i, j]` is the linear power gain from i to j, or 0 for none. It chooses the ideal radio, for which `settings`
    must give every required key.
    """
    overrides, own_values = arguments.overrides(settings), {} if per_node is None else per_node
    with arguments.flags_as_arguments():
        return cast(Scenario, scenario_of_arrays(positions_m, levels_dbm, gains, ids, sink, overrides, own_values))


def plan(
    scenario: Scenario,
    method: str = "best",
    *,
    objective: Objective = "lifetime",
    schedule: _Schedule | None = None,
    period: int | None = None,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Plan:
    """A verified plan, as `motelife plan` makes it. Otherwise InfeasibleError, with the cause and remedies.

    `schedule` fixes the links of each slot: `[[("a", "b"), ("d", "e")], [("b", "c")]]`, a plan, or a file of either.
    `period` is the "periodic" method's.
    """
    arguments.require_scenario("plan", scenario)
    with arguments.flags_as_arguments():
        options = replace(_options(seed, objective, schedule, period), method=method)
        return cast(Plan, planner.make_plan(scenario, _for_one_plan(options, time_limit_s)))


def compare(
    scenario: Scenario,
    *,
    objective: Objective = "lifetime",
    schedule: _Schedule | None = None,
    period: int | None = None,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> list[Outcome]:
    """Every method's outcome, as `motelife compare` gives them. `schedule` adds a last one, "fixed-schedule"."""
    arguments.require_scenario("compare", scenario)
    with arguments.flags_as_arguments():
        options = _options(seed, objective, schedule, period)
        return comparison.compare(scenario, options, arguments.time_limit(time_limit_s))


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any]],
    *,
    method: str = "best",
    objective: Objective = "lifetime",
    time_limit_s: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
) -> list[dict[str, Any]]:
    """A row for each combination of the values in `vary`, with the columns of `motelife sweep`.

    The keys of `vary` are the scenario's, "method" or "seed". `jobs` counts processes: by default, one for each core.
    """
    from motelife.sweeps.dispatch import Sweep, plan_points
    from motelife.sweeps.grid import MAX_POINTS, Grid
    from motelife.sweeps.point import typed
    from motelife.sweeps.workers import core_count, local_workers

    arguments.require_scenario("sweep", scenario)
    axes = arguments.variations(vary, MAX_POINTS)
    jobs = core_count() if jobs is None else arguments.whole_number("jobs", jobs, 1)
    grid = Grid({key: tuple(values) for key, values in axes.items()})
    options = replace(_options(seed, objective), method=method)
    work = Sweep(partial(scenario_file.with_overrides, scenario), grid, options, arguments.time_limit(time_limit_s))
    with arguments.flags_as_arguments():
        for values in grid:  # so a bad value stops us at once
            work.job(values)
        with local_workers(min(jobs, len(grid))) as workers:
            results = dict(plan_points(grid, work.job, workers))
    return [
        {key: axes[key][text] for key, text in zip(axes, values, strict=True)} | typed(results[values])
        for values in grid
    ]


def distribute(
    plan: Plan,
    *,
    update: Literal["fast", "subgradient"] = "fast",
    max_rounds: int | None = None,
    seed: int = 0,
    faults: Sequence[str] = (),
    runtime: Literal["cpython", "micropython"] = "cpython",
) -> Distribution:
    """Keeps only an ideal plan's slots, and lets emulated nodes find the rates and powers, as the command does."""
    from motelife.studies import dual_updates

    arguments.require_plan("distribute", plan)
    with arguments.flags_as_arguments():
        return dual_updates.distribute(
            plan,
            update=str(update),
            max_rounds=None if max_rounds is None else arguments.whole_number("max_rounds", max_rounds, 1),
            seed=arguments.whole_number("seed", seed, 0),
            faults=arguments.texts("faults", faults),
            runtime=runtime,
            keeps_history=True,
        )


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
    arguments.require_scenario("place", scenario)
    options = _for_one_plan(_options(seed), time_limit_s)
    posts = None if candidates_m is None else posts_of_array(candidates_m)
    return with_degrees(planner.place_relays(scenario, PlacementGoal(years, posts, redundant), options))


def check(plan: Plan) -> list[str]:
    """Every constraint that the plan violates, as sentences: an empty list for a valid plan."""
    arguments.require_plan("check", plan)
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
    reading: _Path | None = None,
    modules: Sequence[_Path] = (),
) -> Emulation:
    """Runs the firmware on emulated radios. `faults` are spelt as for `--fault`; `settings` change the world only.

    Given `runtime_nodes`, only those use `runtime`, and the rest run under CPython.
    With `replay`, each link's level on each channel follows the scenario's trace over time.
    `reading` and `modules` are the files of your own code, as `flash` takes them, which every node then runs.
    A plan that was made for earlier firmware is re-timed first, with a warning. One that fails `check` is refused.
    """
    from motelife.emulator import run
    from motelife.emulator.runtimes.user_code import user_code_of

    arguments.require_plan("emulate", plan)
    faults = arguments.texts("faults", faults)
    planner.require_valid(plan)
    plan = planner.runnable(plan)
    chosen = [runtime_nodes] if isinstance(runtime_nodes, str) else runtime_nodes
    overrides = arguments.overrides(settings)
    return run.emulate(
        plan,
        arguments.number("duration_s", duration_s),
        seed=seed,
        faults=faults,
        overrides=overrides,
        runtime=runtime,
        runtime_nodes=chosen,
        replay=replay,
        code=user_code_of(reading, [modules] if isinstance(modules, str | PathLike) else modules),
    )


def draw(plan: Plan, figure: _FigureName = "map", *, emulation: Emulation | None = None) -> "Figure":
    """One of the report's figures, which a notebook shows by itself."""
    from motelife.report.figures import draw_figure
    from motelife.report.subject import subject_of

    arguments.require_plan("draw", plan)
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

    arguments.require_plan("write_report", plan)
    output.write_report(subject_of(plan, emulation, baselines), arguments.path(path), table=table)


def load_plan(path: _Path) -> Plan:
    """Reads a plan. Only its form is validated: `check` judges what it says."""
    return cast(Plan, plan_file.load_plan(arguments.path(path)))


def save_plan(plan: Plan, path: _Path) -> None:
    """Writes a plan that every command takes. If this fails, an existing file stays as it was."""
    arguments.require_plan("save_plan", plan)
    plan_file.save_plan(plan, arguments.path(path))


def _options(seed: int, objective: Objective = "lifetime", schedule: object = None, period: object = None) -> Options:
    return Options(
        objective=objective,
        seed=arguments.whole_number("seed", seed, 0),
        period=None if period is None else arguments.whole_number("period", period, 1),
        schedule=arguments.fixed_schedule(schedule),
    )


def _for_one_plan(options: Options, time_limit_s: float | None) -> Options:
    return replace(options, tries_remedies=True).limited_to(arguments.time_limit(time_limit_s))
