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
from motelife.planning.ideal.search.starts import Carried, by_raising_traffic, first_solutions, working_slots

# When to stop. A gap is the share by which the lifetime falls short of the bound, and work is `Search.work`.
TARGET_GAP = 0.005  # a smaller one would spend time on gains of under 0.5%
_MAX_WORK = 200_000  # bounds the time on a large network, where small gains keep coming
_NOTABLE_GAIN = 0.002  # a smaller fall in the load does not count as progress
_PATIENCE = 7000  # work without progress that ends a stage; more finds rarer gains, and makes every run longer
_FINE_PATIENCE_DIVISOR = 8  # the second stage only refines the first one's result, so it gets less
_GAP_WORTH_FULL_PATIENCE = 0.03  # below this gap there is less to gain, and the patience falls as the gap's cube
_LEAST_PATIENCE_SHARE = 0.25  # but no further than this, so that a small gap still gets a search
_SIZE_WORTH_FULL_PATIENCE = 160  # links × slots; a smaller network has few schedules, and gets less patience
_SIZE_PATIENCE_EXPONENT = 1.5  # how fast that patience falls with the size
_GAP_WORTH_TIGHTENING = 0.05  # the tighter bounds take time, so they are computed only above this gap

# The descent.
_STARTS_DESCENDED = 6  # on a small network; more starts reach more local optima, at one descent each
_FAR_RATIO = 1.25  # a start whose load is this many times the bound descends at each of `_SOFTNESSES`
_SOFTNESSES = (1.0, 0.2, USUAL_SOFTNESS)  # soft scores reward relief of any busy node; the last, of the busiest
_LEAST_TRIES = 4  # failed moves in a row that end a descent; more finds badly ranked gains, at one solve each
_NODES_PER_TRY = 4  # a larger network has more moves, so it gets one more try for this many nodes
_MOST_EXTRA_TRIES = 16  # up to this many, since its solves cost more too
_SHAKEN_TRIES_DIVISOR = 3  # descents after a shake get fewer tries, which leaves work for more shakes

# The iterated local search.
_WORTH_PURSUING = 1.2  # a start whose load is this many times the best start's is dropped, to save work
_COARSE_SOFTNESS = 0.04  # of a small network's first stage: it lets moves pass ties, but its loads are inexact
_FINE_SOFTNESS = 0.004  # of the last stage, whose score follows the largest load closely
_EXACT_SOLVE_DIVISOR = 4  # a load within softness / this of the best may beat it, and so is solved exactly
_EXACT_SOLVE_STEPS = 20  # the work that is charged for such a solve
_BEST_WALKER_CHANCE = 0.4  # of shaking the best schedule, else of the next best; higher neglects the other lengths
_MAX_SHAKE_LOSS = 0.5  # a shake that raises the score by more is dropped, as a descent would hardly win that back
_TEMPERATURE = 0.004  # the mean rise in the score that is accepted; higher leaves local optima, but also good ones
_FULL_TEMPERATURE_NODES = 10  # with more nodes one shake changes the score less, and the temperature falls to match

# When to give up the paper's algorithm as a rival. Lower figures save time, but might miss a win.
_RIVAL_EFFORT = 3e6  # it first gets this many iterations × (nodes² + `_EFFORT_PER_SLOT` × slots)
_EFFORT_PER_SLOT = 10
_HOPELESS_RATIO = 1.5  # and then ends if its load is still this many times the best


@dataclass(frozen=True)
class Best:
    allocation: Allocation
    load_bound: float  # no plan has a smaller load
    equal_slot_bound: float  # no plan with equal slots has a smaller load
    loads: list[float]  # the least load so far, each time that it fell


class _Record:
    """Holds the best allocation so far, and decides when the search ends."""

    def __init__(self, network: Network, options: Options, bounds: Bounds) -> None:
        self.network, self.options, self.bounds = network, options, bounds
        self.search = Search(network, np.random.default_rng(options.seed), self.is_over)
        self.search.on_gain = lambda solution: self.offer(solution.allocation)
        self.best: Allocation | None = None
        self.loads: list[float] = []
        self._notable_load, self._notable_work = math.inf, 0.0
        self._solved_exactly: set[int] = set()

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

    def solve_exactly(self, allocation: Allocation) -> None:
        """Solves P2 exactly for this schedule, where the search has minimised only a smoothed load."""
        if allocation.schedule.fingerprint() in self._solved_exactly:
            return
        self._solved_exactly.add(allocation.schedule.fingerprint())
        self.search.charge(allocation.table, _EXACT_SOLVE_STEPS)
        exact = try_allocate(self.network, allocation.schedule, allocation.slots())
        self.offer(without_idle_links(self.network, exact or allocation))

    def is_over(self) -> bool:
        return self.gap < TARGET_GAP or self.search.work > _MAX_WORK or self.options.should_stop()

    def has_stalled(self, began: float, patience: float) -> bool:
        """Whether the work since `began`, or since the last progress, exceeds `patience`. A small gap shortens that."""
        share = max(_LEAST_PATIENCE_SHARE, min(1.0, self.gap / _GAP_WORTH_FULL_PATIENCE) ** 3)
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
    return _LEAST_TRIES + min(_MOST_EXTRA_TRIES, len(network.ids) // _NODES_PER_TRY)


def _descended(record: _Record, start: Solution) -> Solution:
    """The start after a descent, if that lowers its load.

    Far from the bound, many nodes may tie for the largest load, so that no one move lowers it. The descent then begins
    with softer scores, which fall when any of those nodes is relieved.
    """
    search, current = record.search, start
    record.offer(start.allocation)
    is_far = start.allocation.load > record.bounds.equal_slots * _FAR_RATIO
    for search.softness in _SOFTNESSES if is_far else _SOFTNESSES[-1:]:
        if record.is_over():
            break
        current = search.descend(search.evaluate(current.allocation.slots()) or current, _tries(record.network))
    return min(start, current, key=lambda each: each.allocation.load)


def _tighten_bounds(record: _Record) -> list[Solution]:
    """Computes the slower bounds. Returns a start made from the whole-slot bound's slot counts, if they fit."""
    network, bounds = record.network, record.bounds
    record.report("tightening the bound")
    proposals = list(bounds.count_whole_slots(record.best))
    if record.gap > _GAP_WORTH_TIGHTENING and not record.options.should_stop():
        _ = bounds.with_interference
    if not proposals or network.slotframe_slots > working_slots(network):
        return []
    slots = place(network, proposals[-1], network.slotframe_slots, network.weight)
    start = record.search.evaluate(slots) if slots else None
    return [_descended(record, start)] if start else []


def _improve(record: _Record, starts: list[Solution]) -> None:
    least = min(start.allocation.load for start in starts)
    starts = sorted(starts, key=lambda start: start.allocation.load)
    walkers = [start for start in starts if start.allocation.load < least * _WORTH_PURSUING]
    if record.bounds.knows_every_mode:
        _iterate_search(record, walkers, _COARSE_SOFTNESS, _PATIENCE)
        _iterate_search(record, [], _FINE_SOFTNESS, _PATIENCE / _FINE_PATIENCE_DIVISOR)
    else:
        _iterate_search(record, walkers, _FINE_SOFTNESS, _PATIENCE)
    assert record.best
    record.solve_exactly(record.best)


def _iterate_search(record: _Record, starts: list[Solution], softness: float, patience: float) -> None:
    """Shakes, descends, and keeps the result unless it is much worse. Without `starts`, begins at the best so far."""
    network, search, shaker = record.network, record.search, Shaker(record.network, record.search.random)
    assert record.best
    search.softness, tries = softness, _tries(network)
    allocations = [start.allocation for start in starts] or [record.best]
    solutions = (search.evaluate(allocation.slots()) for allocation in allocations if not record.is_over())
    descended_starts = [search.descend(solution, tries) for solution in solutions if solution]
    # A walker is the current schedule of one slotframe length. With one for each, no length takes all the work.
    walkers = {_length(each): each for each in sorted(descended_starts, key=lambda each: -each.score)}
    size = len(network.tx) * working_slots(network)
    patience *= min(1, size / _SIZE_WORTH_FULL_PATIENCE) ** _SIZE_PATIENCE_EXPONENT
    temperature = _TEMPERATURE * min(1, _FULL_TEMPERATURE_NODES / len(network.ids))
    began = search.work
    while walkers and not record.is_over() and not record.has_stalled(began, patience):
        record.report("searching")
        ranked = sorted(walkers.values(), key=lambda walker: walker.score)
        walker = ranked[(search.random.geometric(_BEST_WALKER_CHANCE) - 1) % len(ranked)]
        shaken = search.evaluate(shaker.shaken(walker.allocation), walker, walker.score + _MAX_SHAKE_LOSS)
        if shaken is None:
            continue
        descended = search.descend(shaken, tries // _SHAKEN_TRIES_DIVISOR)
        record.offer(descended.allocation)
        if softness > _FINE_SOFTNESS and descended.allocation.load < record.load * (
            1 + softness / _EXACT_SOLVE_DIVISOR
        ):
            record.solve_exactly(descended.allocation)
        holder = walkers.setdefault(_length(descended), descended)
        if descended.score < holder.score + search.random.exponential(temperature):
            walkers[_length(descended)] = descended


def _length(solution: Solution) -> int:
    return len(solution.allocation.schedule.slots)


def _outdo_other_methods(record: _Record) -> None:
    """Runs the other equal-slot methods, so that `best` is never worse, and searches on from any that wins."""
    for rival in _rivals(record):
        if record.best and record.options.should_stop():
            return
        with suppress(InfeasibleError, NotApplicableError, SolverError):
            allocation = rival()
            wins = allocation is not None and allocation.load < record.load * (1 - _NOTABLE_GAIN)
            record.offer(allocation)
            if allocation and wins and len(allocation.schedule.slots) <= working_slots(record.network):
                start = record.search.evaluate(allocation.slots())
                if start:
                    _improve(record, [_descended(record, start)])


def _rivals(record: _Record) -> Iterator[Callable[[], Allocation | None]]:
    network = record.network
    options = replace(record.options, on_progress=lambda _: record.report("trying the other methods"))

    def hopeless(iteration: int, load: float) -> bool:
        return (
            iteration * (len(network.ids) ** 2 + _EFFORT_PER_SLOT * network.slotframe_slots) > _RIVAL_EFFORT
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
        f"The search found no schedule that carries all traffic with frame.slots = {network.slotframe_slots}, "
        f"{reason}. {nearest} Raise frame.slots{cap} or lower the source rates."
    )
