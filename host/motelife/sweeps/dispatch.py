"""Running a sweep's points and collecting their results."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from dataclasses import dataclass
from itertools import islice

from motelife.errors import InputError, MotelifeError
from motelife.model.options import Options
from motelife.model.scenario import Scenario
from motelife.planning.planner import require_consistent
from motelife.sweeps.grid import METHOD_KEY, SEED_KEY, Grid, Values
from motelife.sweeps.point import Job, Result, crashed
from motelife.sweeps.workers import Workers

_CHECK_WORKERS_S = 2  # with no result for this long, ask whether the workers are still there
_MOST_SEED_DIGITS = 4300  # Python reads no longer number


@dataclass(frozen=True)
class Sweep:
    load: Callable[[Sequence[str]], Scenario]  # the scenario with these overrides
    grid: Grid
    options: Options
    time_limit_s: float | None

    def job(self, values: Values) -> Job:
        """Raises InputError if the values make no valid scenario."""
        settings = dict(zip(self.grid.axes, values, strict=True))
        method = settings.pop(METHOD_KEY, self.options.method)
        require_consistent(Options(method, self.options.objective))
        seed = settings.pop(SEED_KEY, str(self.options.seed))
        if not (seed.isascii() and seed.isdigit() and len(seed) <= _MOST_SEED_DIGITS):
            raise InputError(f"--vary seed={seed}: a seed is a whole number, zero or more.")
        varied = [f"{key}={value}" for key, value in settings.items()]
        try:
            scenario = self.load(varied)
        except InputError as error:
            message = str(error)
            if any(f'unknown key "{key}". The keys here' in message for key in settings if "." not in key):
                message += f" A sweep can also vary {METHOD_KEY} and {SEED_KEY}."
            blames_a_value = any(message.startswith(f"--set {setting}:") for setting in varied)
            raise InputError(message.replace("--set", "--vary", 1) if blames_a_value else message) from None
        return Job(scenario, method, self.options.objective, int(seed), self.time_limit_s)


def plan_points(
    points: Iterable[Values], job_of: Callable[[Values], Job], workers: Workers
) -> Iterator[tuple[Values, Result]]:
    """Yields each point with its result, in the order in which they finish."""
    waiting = iter(points)
    running: dict[Future[Result], Values] = {}
    try:
        while True:
            for values in islice(waiting, workers.backlog - len(running)):
                running[workers.submit(job_of(values))] = values
            if not running:
                return
            finished, _ = wait(running, _CHECK_WORKERS_S, FIRST_COMPLETED)
            if not finished or any(future.cancelled() or future.exception() for future in finished):
                workers.require_alive()
            for future in finished:
                yield running.pop(future), _result_of(future)
    except BrokenExecutor:
        raise MotelifeError("A worker process was killed, perhaps for lack of memory. Try fewer --jobs.") from None
    except (OSError, RuntimeError):  # which is how Dask refuses a point once its scheduler is gone
        workers.require_alive()
        raise


def _result_of(future: Future[Result]) -> Result:
    try:
        return future.result()
    except BrokenExecutor:
        raise
    except Exception as error:
        return crashed(error)
