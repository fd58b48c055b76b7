"""The method `best`: bound the lifetime, round the bound's solution to slots, and search from there."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from motelife.errors import InfeasibleError, NotApplicableError, SolverError
from motelife.model.options import Options
from motelife.planning.ideal.bounds.proof import Bounds
from motelife.planning.ideal.bounds.rounding import place
from motelife.planning.ideal.methods import adaptive, baselines
from motelife.planning.ideal.methods.tdma import tdma_below
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.p2.newton import Solution
from motelife.planning.ideal.p2.solve import try_allocate
from motelife.planning.ideal.p2.tidying import without_idle_links
from motelife.planning.ideal.search.local import USUAL_SOFTNESS, Search
from motelife.planning.ideal.search.shakes import Shaker
from motelife.planning.ideal.search.starts import Carried, by_raising_traffic, first_solutions, working_frame

TARGET_GAP = 0.005
_NOTABLE_GAIN = 0.002
_PATIENCE = 7000  # work without a notable gain
_GAP_WORTH_FULL_PATIENCE = 0.03
_MAX_WORK = 200_000
_STARTS_DESCENDED = 6
_SOFTNESSES = (1.0, 0.2, USUAL_SOFTNESS)
_FAR_RATIO = 1.25
_WORTH_PURSUING = 1.2  # the most that a start's load may be above the best start's
_ROAMING_SOFTNESS = 0.04
_FINE_SOFTNESS = 0.004
_POLISH_STEPS = 20
_TEMPERATURE = 0.004
_GAP_WORTH_TIGHTENING = 0.05
_RIVAL_EFFORT = 3e6  # iterations of the paper's algorithm times the problem's size, before it may be judged hopeless
_HOPELESS_RATIO = 1.5


@dataclass(frozen=True)
class Best:
    allocation: Allocation
    load_bound: float  # no plan has a smaller load
    equal_slot_bound: float  # nor has a plan with equal slots
    loads: list[float]  # each time that the best so far fell


class _Record:
    """The best so far, and whether to go on."""

    def __init__(self, network: Network, options: Options, bounds: Bounds) -> None:
        self.network, self.options, self.bounds = network, options, bounds
        self.search = Search(network, np.random.default_rng(options.seed), self.is_over)
        self.search.on_gain = lambda solution: self.offer(solution.allocation)
        self.best: Allocation | None = None
        self.loads: list[float] = []
        self._notable_load, self._notable_work = math.inf, 0.0
        self._polished: set[int] = set()

    @property
    def load(self) -> float:
        return self.best.load if self.best else math.inf

    @property
    def gap(self) -> float:
        return 1 - self.bounds.equal_slots / self.load

    def offer(self, allocation: Allocation | None) -> None:
        if allocation is None or allocation.load >= self.load:
            return
        self.best = allocation
        self.loads.append(allocation.load)
        if allocation.load < self._notable_load * (1 - _NOTABLE_GAIN):
            self._notable_load, self._notable_work = allocation.load, self.search.work
        self.report("searching")

    def report(self, activity: str) -> None:
        lifetime = self.network.lifetime_unit / self.load
        so_far = f"lifetime {lifetime:.4g}, " if self.options.objective == "lifetime" else ""
        state = f": {so_far}within {max(self.gap, 0):.1%} of the best possible" if self.best else ""
        self.options.on_progress(activity + state)

    def polish(self, allocation: Allocation) -> None:
        """The search smooths the largest load. This solves for the load itself."""
        if allocation.schedule.fingerprint() in self._polished:
            return
        self._polished.add(allocation.schedule.fingerprint())
        self.search.charge(allocation.table, _POLISH_STEPS)
        exact = try_allocate(self.network, allocation.schedule, allocation.slots())
        self.offer(without_idle_links(self.network, exact or allocation))

    def is_over(self) -> bool:
        return self.gap < TARGET_GAP or self.search.work > _MAX_WORK or self.options.should_stop()

    def has_stalled(self, began: float, patience: float) -> bool:
        """The smaller the gap, the less there is to wait for."""
        share = max(0.25, min(1.0, self.gap / _GAP_WORTH_FULL_PATIENCE) ** 3)
        return self.search.work - max(began, self._notable_work) > share * patience


def best(network: Network, options: Options) -> Best:
    options.on_progress("bounding the lifetime")
    bounds = Bounds(network, options.should_stop)
    record = _Record(network, options, bounds)
    exact = bounds.with_interference if bounds.knows_every_mode else None
    starts = first_solutions(record.search, bounds.relaxed, exact)
    starts = [_descended(record, start) for start in starts[: _STARTS_DESCENDED if exact else 1]]
    if record.gap > _GAP_WORTH_TIGHTENING:
        starts += _tighten_bounds(record)
    carried = None if starts else by_raising_traffic(record.search, bounds.relaxed)
    if carried and carried.fraction == 1:
        starts = [_descended(record, carried.solution)]
    if starts:
        _improve(record, starts)
    _outdo_other_methods(record)
    if record.best is None:
        raise _no_schedule(network, options, carried)
    return Best(record.best, bounds.of_every_plan(), bounds.equal_slots, record.loads)


def _tries(network: Network) -> int:
    return 4 + min(16, len(network.ids) // 4)


def _descended(record: _Record, start: Solution) -> Solution:
    """Far from the bound, many nodes may tie for the largest load, and no one move helps. A softer score sees gains."""
    search, current = record.search, start
    record.offer(start.allocation)
    is_far = start.allocation.load > record.bounds.equal_slots * _FAR_RATIO
    for search.softness in _SOFTNESSES if is_far else _SOFTNESSES[-1:]:
        if record.is_over():
            break
        current = search.descend(search.evaluate(current.allocation.slots()) or current, _tries(record.network))
    return min(start, current, key=lambda each: each.allocation.load)


def _tighten_bounds(record: _Record) -> list[Solution]:
    """Returns what the proofs suggest to search from."""
    network, bounds = record.network, record.bounds
    record.report("tightening the bound")
    proposals = list(bounds.count_whole_slots(record.best))
    if record.gap > _GAP_WORTH_TIGHTENING and not record.options.should_stop():
        _ = bounds.with_interference
    if not proposals or network.frame_slots > working_frame(network):
        return []
    slots = place(network, proposals[-1], network.frame_slots, network.weight)
    start = record.search.evaluate(slots) if slots else None
    return [_descended(record, start)] if start else []


def _improve(record: _Record, starts: list[Solution]) -> None:
    least = min(start.allocation.load for start in starts)
    starts = sorted(starts, key=lambda start: start.allocation.load)
    walkers = [start for start in starts if start.allocation.load < least * _WORTH_PURSUING]
    if record.bounds.knows_every_mode:
        _roam(record, walkers, _ROAMING_SOFTNESS, _PATIENCE)
        _roam(record, [], _FINE_SOFTNESS, _PATIENCE / 8)
    else:
        _roam(record, walkers, _FINE_SOFTNESS, _PATIENCE)
    assert record.best
    record.polish(record.best)


def _roam(record: _Record, starts: list[Solution], softness: float, patience: float) -> None:
    """Iterated local search: shake, descend, and keep the result unless it is much worse. No starts means the best."""
    network, search, shaker = record.network, record.search, Shaker(record.network, record.search.random)
    assert record.best
    search.softness, tries = softness, _tries(network)
    allocations = [start.allocation for start in starts] or [record.best]
    solutions = (search.evaluate(allocation.slots()) for allocation in allocations if not record.is_over())
    rested_starts = [search.descend(solution, tries) for solution in solutions if solution]
    # One walker for each length of frame, so that the first length to do well does not take all the effort.
    walkers = {_length(each): each for each in sorted(rested_starts, key=lambda each: -each.score)}
    patience *= min(1, len(network.tx) * working_frame(network) / 160) ** 1.5  # a tiny network has few schedules
    began = search.work
    while walkers and not record.is_over() and not record.has_stalled(began, patience):
        record.report("searching")
        ranked = sorted(walkers.values(), key=lambda walker: walker.score)
        walker = ranked[(search.random.geometric(0.4) - 1) % len(ranked)]
        shaken = search.evaluate(shaker.shaken(walker.allocation), walker, walker.score + 0.5)
        if shaken is None:
            continue
        rested = search.descend(shaken, tries // 3)
        record.offer(rested.allocation)
        if softness > _FINE_SOFTNESS and rested.allocation.load < record.load * (1 + softness / 4):
            record.polish(rested.allocation)
        holder = walkers.setdefault(_length(rested), rested)
        if rested.score < holder.score + search.random.exponential(_TEMPERATURE * min(1, 10 / len(network.ids))):
            walkers[_length(rested)] = rested


def _length(solution: Solution) -> int:
    return len(solution.allocation.schedule.slots)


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
                start = record.search.evaluate(allocation.slots())
                if start:
                    _improve(record, [_descended(record, start)])


def _rivals(record: _Record) -> Iterator[Callable[[], Allocation | None]]:
    network = record.network
    options = replace(record.options, on_progress=lambda _: record.report("trying the other methods"))

    def hopeless(iteration: int, load: float) -> bool:
        return (
            iteration * (len(network.ids) ** 2 + 10 * network.frame_slots) > _RIVAL_EFFORT
            and load > _HOPELESS_RATIO * record.load
        )

    def adapted() -> Allocation | None:
        first = adaptive.first_allocation(network)
        return adaptive.adapt(network, first, options, hopeless).allocation if first else None

    def tdma() -> Allocation | None:
        found = tdma_below(network, options, record.load)
        return found.allocation if found else None

    yield lambda: try_allocate(network, baselines.min_energy_schedule(network))
    yield lambda: try_allocate(network, baselines.uniform_schedule(network))
    yield lambda: baselines.best_periodic(network, options)
    yield adapted
    yield tdma


def _no_schedule(network: Network, options: Options, carried: Carried | None) -> SolverError:
    reason = "before it was stopped" if options.should_stop() else "though one may exist"
    if carried:
        costliest = int((carried.solution.allocation.prices.flow * network.source_rate).argmax())
        nearest = f"Its best carries {math.floor(100 * carried.fraction)}%, and node {network.ids[costliest]}'s data"
        nearest += " is the hardest to fit."
    else:
        nearest = "In each that it tried, links that must share a slot drown each other out."
    cap = ", raise radio.max_power" if math.isfinite(network.max_power) else ""
    return SolverError(
        f"The search found no schedule that carries all traffic with frame.slots = {network.frame_slots}, {reason}. "
        f"{nearest} Raise frame.slots{cap} or lower the source rates."
    )
