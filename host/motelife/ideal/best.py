"""The method `best`: bound the lifetime, round the bound's solution to slots, and search from there."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from motelife.errors import InfeasibleError, NotApplicableError, SolverError
from motelife.ideal import adaptive, baselines
from motelife.ideal.allocation import Allocation
from motelife.ideal.fixed import try_allocate
from motelife.ideal.network import Network
from motelife.ideal.newton import Solution
from motelife.ideal.pricing import mode_pool
from motelife.ideal.search import Search
from motelife.ideal.starts import first_solutions, working_frame
from motelife.ideal.tdma import tdma_below
from motelife.ideal.timesharing import Sharing, share_time
from motelife.model.options import Options

TARGET_GAP = 0.005
_NOTABLE_GAIN = 0.002
_PATIENCE = 5000  # work without a notable gain
_MAX_WORK = 200_000
_STARTS_DESCENDED = 6
_FINE_SOFTNESS = 0.004
_TEMPERATURE = 0.004
_GAP_WORTH_TIGHTENING = 0.05


@dataclass(frozen=True)
class Best:
    allocation: Allocation
    load_bound: float  # no plan has a smaller load
    loads: list[float]  # each time that the best so far fell


class _Record:
    """The best so far, and whether to go on."""

    def __init__(self, network: Network, options: Options, load_bound: float) -> None:
        self.network, self.options, self.load_bound = network, options, load_bound
        self.search = Search(network, np.random.default_rng(options.seed), self.is_over)
        self.search.on_gain = lambda solution: self.offer(solution.allocation)
        self.best: Allocation | None = None
        self.loads: list[float] = []
        self._notable_load, self._notable_work = math.inf, 0.0

    @property
    def load(self) -> float:
        return self.best.load if self.best else math.inf

    @property
    def gap(self) -> float:
        return 1 - self.load_bound / self.load

    def offer(self, allocation: Allocation | None) -> None:
        if allocation is None or allocation.load >= self.load:
            return
        self.best = allocation
        self.loads.append(allocation.load)
        if allocation.load < self._notable_load * (1 - _NOTABLE_GAIN):
            self._notable_load, self._notable_work = allocation.load, self.search.work
        lifetime = self.network.lifetime_unit / allocation.load
        progress = f"lifetime {lifetime:.4g}, " if self.options.objective == "lifetime" else ""
        self.options.on_progress(f"{progress}within {self.gap:.1%} of the best possible")

    def polish(self, allocation: Allocation) -> None:
        """The search smooths the largest load. This solves for the load itself."""
        self.offer(try_allocate(self.network, allocation.schedule, allocation.by_slot(allocation.rates)))

    def is_over(self) -> bool:
        return self.gap < TARGET_GAP or self.search.work > _MAX_WORK or self.options.should_stop()

    def work_since_gain(self) -> float:
        return self.search.work - self._notable_work


def best(network: Network, options: Options) -> Best:
    options.on_progress("bounding the lifetime")
    relaxed = share_time(network, options.should_stop)
    record = _Record(network, options, relaxed.load_bound)
    pool = mode_pool(network, int((relaxed.drain_price[:-1] / network.weight[:-1]).argmax()))

    def tighten_bound() -> Sharing | None:
        with suppress(SolverError):  # the first bound still stands
            sharing = share_time(network, options.should_stop, pool=pool, start=relaxed, tolerance=5e-4)
            record.load_bound = max(record.load_bound, sharing.load_bound)
            return sharing
        return None

    is_small = len(pool.links) == len(network.tx)
    starts = first_solutions(record.search, relaxed, tighten_bound() if is_small else None)
    if starts:
        record.offer(starts[0].allocation)
        _improve(record, starts[: _STARTS_DESCENDED if is_small else 1])
    _outdo_other_methods(record)
    if record.best is None:
        raise _no_schedule(network, options)
    if not is_small and record.gap > _GAP_WORTH_TIGHTENING and not options.should_stop():
        options.on_progress("tightening the bound")
        tighten_bound()
    return Best(record.best, record.load_bound, record.loads)


def _improve(record: _Record, starts: list[Solution]) -> None:
    """Iterated local search: descend, shake, descend again, and keep the result unless it is much worse."""
    search = record.search
    tries = 4 + min(16, len(record.network.ids) // 4)
    coarse = [search.descend(start, tries) for start in starts]
    search.softness = _FINE_SOFTNESS
    finer = (search.evaluate(each.allocation.by_slot(each.allocation.rates), each) for each in coarse)
    walkers = [search.descend(solution, tries) for solution in finer if solution]
    patience = min(_PATIENCE, 20 * len(record.network.tx) * working_frame(record.network))
    while walkers and not record.is_over() and record.work_since_gain() < patience:
        walkers.sort(key=lambda walker: walker.score)
        number = min(len(walkers), search.random.geometric(0.5)) - 1
        walker = walkers[number]
        shaken = search.evaluate(search.shaken(walker.allocation), walker, walker.score + 0.5)
        if shaken is None:
            continue
        rested = search.descend(shaken, tries // 2)
        record.offer(rested.allocation)
        if rested.score < walker.score + search.random.exponential(_TEMPERATURE * min(1, 10 / len(record.network.ids))):
            walkers[number] = rested
    assert record.best
    for allocation in (record.best, *(walker.allocation for walker in walkers)):
        record.polish(allocation)


def _outdo_other_methods(record: _Record) -> None:
    """Runs each as the user would, so that `best` is never worse, and searches on from any that wins."""
    for rival in _rivals(record):
        if record.best and record.options.should_stop():
            return
        with suppress(InfeasibleError, NotApplicableError, SolverError):
            allocation = rival()
            wins = allocation is not None and allocation.load < record.load * (1 - _NOTABLE_GAIN)
            record.offer(allocation)
            if allocation and wins and len(allocation.schedule.slots) <= working_frame(record.network):
                start = record.search.evaluate(allocation.by_slot(allocation.rates))
                if start:
                    _improve(record, [start])


def _rivals(record: _Record) -> Iterator[Callable[[], Allocation | None]]:
    network = record.network
    options = replace(record.options, on_progress=lambda _: record.options.on_progress("trying the other methods"))

    def adapted() -> Allocation | None:
        first = try_allocate(network, adaptive.first_schedule(network))
        return adaptive.adapt(network, first, options).allocation if first else None

    def tdma() -> Allocation | None:
        found = tdma_below(network, options, record.load)
        return found.allocation if found else None

    yield lambda: try_allocate(network, baselines.min_energy_schedule(network))
    yield lambda: try_allocate(network, baselines.uniform_schedule(network))
    yield lambda: baselines.best_periodic(network, options)
    yield adapted
    yield tdma


def _no_schedule(network: Network, options: Options) -> InfeasibleError | SolverError:
    sources = np.flatnonzero(network.source_rate)
    if network.frame_slots == 1:
        cut_off = [node for node in sources if network.link_at[node, network.sink] < 0] or list(sources[1:])
        if cut_off:
            return InfeasibleError(
                f"No plan: in a frame of one slot no node can relay and the sink hears only one, so node "
                f"{network.ids[cut_off[0]]} is cut off. Raise frame.slots."
            )
    reason = "before it was stopped" if options.should_stop() else "though one may exist"
    cap = ", raise radio.max_power" if math.isfinite(network.max_power) else ""
    return SolverError(
        f"The search found no schedule that carries the traffic in {network.frame_slots} slots, {reason}. "
        f"Raise frame.slots{cap} or lower the source rates."
    )
