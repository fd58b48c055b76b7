"""Local search over schedules. It counts its work in solver steps, never in seconds, so that a run repeats exactly."""

import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import live_links, stranded_sources
from motelife.planning.ideal.model.schedule import Mode, ModeTable, Schedule, Slots
from motelife.planning.ideal.p2.newton import Solution, Solver
from motelife.planning.ideal.search.moves import Move, ranked_moves

USUAL_SOFTNESS = 0.02  # softer scores solve in fewer steps and see past ties, but follow the largest load less closely
_LEAST_GAIN = 2e-5  # a smaller fall in the score is not worth a solve
_MAX_COLD_STEPS = 150  # of a solve without prices; more rescues slow solves, and wastes time on infeasible ones
_MAX_TRIAL_STEPS = 25  # the same for a solve that starts from a neighbouring schedule's prices
_NODES_PER_EXTRA_STEP = 10  # a larger network needs more steps, so a trial gets one more for this many nodes
_MOST_EXTRA_STEPS = 75  # up to this many
_MAX_REMEMBERED = 200_000  # schedules whose scores are kept, which trades memory against repeated solves

# The model of work, in solver steps on a small network. It stands in for time, so changing it changes seeded plans.
_EVALUATION_WORK = 0.3  # of checking a schedule's routes, before any solve
_SLOTS_PER_WORK = 100  # and one more unit for this many slots
_RANKING_STEPS = 3  # ranking the moves counts as this many solver steps
_COUPLINGS_PER_WORK = 1500  # a step costs one more unit for this many entries of the modes' blocks
_SHANNON_COUPLINGS_PER_WORK = 700  # fewer under the Shannon law, whose blocks need eigenvalues
_DENSE_NODES_SCALE = 60  # the price system adds (nodes / this)²,
_SPARSE_NODES_SCALE = 12  # or nodes / this if that is less


class Search:
    """Improves schedules of one network. A unit of `work` is about one solver step on a ten-node network."""

    def __init__(self, network: Network, random: np.random.Generator, should_stop: Callable[[], bool]) -> None:
        self.network, self.random, self.should_stop = network, random, should_stop
        self.work = 0.0
        self.softness = USUAL_SOFTNESS
        self.on_gain: Callable[[Solution], None] = lambda solution: None
        self._score_floor: dict[tuple[int, float], float] = {}  # by schedule and softness: no lower score is expected

    def evaluate(self, slots: Slots, near: Solution | None = None, to_beat: float = math.inf) -> Solution | None:
        """Solves P2 from these rates, without links that can carry nothing. None unless its score beats `to_beat`."""
        self.work += _EVALUATION_WORK + len(slots) / _SLOTS_PER_WORK
        links = {link for slot in slots for link in slot}
        if stranded_sources(self.network, links):
            return None
        live = live_links(self.network, links)
        if live != links:
            slots = [{link: rate for link, rate in slot.items() if link in live} for slot in slots]
        schedule = Schedule.of(slots)
        key = schedule.fingerprint(), self.softness
        if to_beat < math.inf and self._score_floor.get(key, -math.inf) >= to_beat:
            return None
        solver = Solver(self.network, schedule)
        if near is None:
            solution = solver.solve(slots, softness=self.softness, max_steps=_MAX_COLD_STEPS)
        else:
            solution = solver.solve(
                slots,
                prices=near.allocation.prices,
                softness=self.softness,
                from_softness=self.softness,
                to_beat=to_beat,
                max_steps=_MAX_TRIAL_STEPS + min(_MOST_EXTRA_STEPS, len(self.network.ids) // _NODES_PER_EXTRA_STEP),
            )
        self.charge(solver.table, 1 + solver.steps)
        if len(self._score_floor) < _MAX_REMEMBERED:
            self._score_floor[key] = solution.score if solution else to_beat
        return solution if solution and solution.score < to_beat else None

    def descend(self, solution: Solution, tries: int, *, tdma: bool = False) -> Solution:
        """Takes the best-ranked moves, several at once while that works, until `tries` in a row have failed.

        A batch grows by about half after a success, and halves after a failure. With `tdma`, no move puts a second link
        in a slot.
        """
        refused: set[tuple[int, Mode, int, Mode]] = set()
        batch_size, failures = 1, 0
        while failures < tries and not self.should_stop():
            self.charge(solution.allocation.table, _RANKING_STEPS)
            moves = [
                move for move in ranked_moves(self.network, solution, self.random, tdma=tdma) if move.gain > _LEAST_GAIN
            ]
            slots, better = solution.allocation.slots(), None
            while better is None and failures < tries and not self.should_stop():
                batch = self._independent([move for move in moves if _key(move) not in refused], batch_size)
                if not batch:
                    return solution
                trial = _applied(slots, solution.allocation.schedule, batch)
                better = self.evaluate(trial, solution, solution.score - _LEAST_GAIN)
                if better is None and len(batch) == 1:
                    refused.add(_key(batch[0]))
                    failures += 1
                batch_size = len(batch) + 1 + len(batch) // 2 if better else max(1, len(batch) // 2)
            if better:
                solution, failures = better, 0
                self.on_gain(solution)
        return solution

    def _independent(self, moves: list[Move], most: int) -> list[Move]:
        """The first moves that share neither a mode nor a transmitter."""
        batch: list[Move] = []
        taken: set[int | Mode] = set()
        for move in moves:
            parts = ((move.dropped, move.source), (move.added, move.target))
            claims = {claim for link, mode in parts if link >= 0 for claim in (int(self.network.tx[link]), mode)}
            if taken.isdisjoint(claims):
                batch.append(move)
                taken |= claims
                if len(batch) == most:
                    break
        return batch

    def charge(self, table: ModeTable, steps: int) -> None:
        """Counts the work of some solver steps on these modes."""
        nodes = len(self.network.ids)
        blocks = table.coupling.size / (_SHANNON_COUPLINGS_PER_WORK if self.network.shannon else _COUPLINGS_PER_WORK)
        self.work += steps * (1 + blocks + min((nodes / _DENSE_NODES_SCALE) ** 2, nodes / _SPARSE_NODES_SCALE))


def _key(move: Move) -> tuple[int, Mode, int, Mode]:
    return move.dropped, move.source, move.added, move.target


def _applied(slots: Slots, schedule: Schedule, moves: list[Move]) -> Slots:
    changed = [dict(slot) for slot in slots]
    slot_of: dict[Mode, dict[int, float]] = defaultdict(dict, zip(schedule.slots, changed, strict=True))
    for move in moves:
        if move.dropped >= 0:
            del slot_of[move.source][move.dropped]
        if move.added >= 0:
            slot_of[move.target][move.added] = move.rate
    return changed
