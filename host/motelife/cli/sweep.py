"""The command `sweep`."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from motelife.cli.options import (
    AsJson,
    Method,
    ObjectiveName,
    Overrides,
    ScenarioPath,
    Seed,
    TimeLimit,
    output_option,
    require_time_limit,
)
from motelife.cli.terminal import progress_printer, say, say_json, say_table, warn
from motelife.errors import InputError, MotelifeError

if TYPE_CHECKING:
    from motelife.model.plan import Objective
    from motelife.sweeps.dispatch import Sweep
    from motelife.sweeps.grid import Grid
    from motelife.sweeps.results import Results
    from motelife.sweeps.workers import Workers

commands = typer.Typer()

_MOST_ROWS_SHOWN = 40


@commands.command()
def sweep(
    scenario: ScenarioPath,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A scenario key, `method` or `seed`, and its values (repeatable)."),
    ],
    output: Annotated[Path, output_option("FILE.csv", "Where to write the table.")],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also plot lifetime against the first key (.png, .svg, .pdf).")
    ] = None,
    jobs: Annotated[int | None, typer.Option(min=1, metavar="N", help="Local processes. Default: all cores.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use the Dask cluster that has this scheduler.")
    ] = None,
    method: Method = "best",
    objective: ObjectiveName = "lifetime",
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Plan every combination of some keys' values. Run it again to resume after an interruption."""
    from motelife.files.output import require_writable, write_whole
    from motelife.files.stored.scenario import ScenarioFile
    from motelife.model.options import Options
    from motelife.sweeps.dispatch import Sweep
    from motelife.sweeps.grid import parse_grid
    from motelife.sweeps.point import FAILED
    from motelife.sweeps.results import Results
    from motelife.sweeps.workers import cluster_workers, core_count, local_workers

    require_time_limit(time_limit)
    if jobs and scheduler:
        raise InputError("--jobs counts local processes, which --scheduler does not use. Leave one of them out.")
    grid, file = parse_grid(vary), ScenarioFile(scenario)
    options = Options(method, cast("Objective", objective), seed)
    work = Sweep(lambda varied: file.load([*(overrides or ()), *varied]), grid, options, time_limit)
    fingerprints = {values: work.job(values).fingerprint() for values in grid}  # so a bad value stops us at once
    require_writable(output, *file.paths)
    if output.exists() and not output.is_file():
        raise InputError(f"A sweep resumes from its output, so {output} will not do. Name a file, and add --json.")
    if plot:
        from motelife.report.style import picture_bytes, require_picture
        from motelife.sweeps.plot import require_plottable, sweep_figure

        require_picture(plot)
        require_writable(plot, output, *file.paths)
        require_plottable(grid)

    results = Results(output, grid.axes, fingerprints)
    if results.done:
        warn(f"Resuming: {len(results.done):,} of {len(grid):,} points are done already.")
    if left := len(grid) - len(results.done):
        pool = cluster_workers(scheduler) if scheduler else local_workers(min(left, jobs or core_count()))
        _complete(work, results, pool)
    if failures := [result["reason"] for result in results.done.values() if result["status"] == FAILED]:
        warn(f"Planning failed at {len(failures):,} points, which the next run will try again: {failures[0]}")
    if plot:
        write_whole(plot, picture_bytes(sweep_figure(grid, results.done), plot.suffix))
    results.finish()
    if as_json:
        say_json(_as_json(grid, results))
    else:
        _say_results(grid, results)
        say(f"Wrote {len(grid):,} rows to {output}" + (f", and the plot to {plot}." if plot else "."))
    if failures:
        raise typer.Exit(1)


def _complete(work: "Sweep", results: "Results", pool: AbstractContextManager["Workers"]) -> None:
    from motelife.sweeps.dispatch import plan_points

    points = [values for values in work.grid if values not in results.done]
    try:
        with pool as workers, _progress(len(results.done), len(work.grid)) as show:
            for values, result in plan_points(points, work.job, workers):
                results.add(values, result)
                show(len(results.done))
    except (KeyboardInterrupt, MotelifeError) as error:
        kept = f"\n{len(results.done):,} of {len(work.grid):,} points are kept. Run the same command to resume."
        kind = type(error) if isinstance(error, MotelifeError) else MotelifeError
        raise kind((str(error) or "Interrupted.") + (kept if results.done else "")) from None


@contextmanager
def _progress(done: int, total: int) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and lines in a log."""
    if not sys.stderr.isatty():
        show = progress_printer()
        yield lambda count: show(f"{count:,} of {total:,} points")
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = ("Planning", BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task("", completed=done, total=total)
        yield lambda count: progress.update(bar, completed=count)


def _as_json(grid: "Grid", results: "Results") -> list[dict[str, Any]]:
    from motelife.sweeps.point import typed

    return [dict(zip(grid.axes, values, strict=True)) | typed(results.done[values]) for values in grid]


def _say_results(grid: "Grid", results: "Results") -> None:
    from motelife.model.view import show_number

    def outcome(result: dict[str, str]) -> tuple[str, str]:
        if result["status"] != "ok":
            return result["status"], ""
        days = result["lifetime_days"]
        return show_number(float(days or result["lifetime"])) + (" days" if days else ""), result["bottleneck"]

    if len(grid) <= _MOST_ROWS_SHOWN:
        rows = [(*values, *outcome(results.done[values])) for values in grid]
        say_table((*grid.axes, "Lifetime", "First to run out"), rows)
