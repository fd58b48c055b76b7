"""Local search over sets of links, in which a node may pay for a second link to divide its traffic.

A tree can only move whole nodes between relays, which is coarse where a relay carries just a few. Each step here opens
a link that the LP's duals favour, closes those that no longer pay, and solves for the flows again.
"""

from collections.abc import Callable
from math import log
from random import Random

import numpy as np

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.routes import MAX_PARENTS
from motelife.planning.real.routing.flows import FlowProgram, Flows
from motelife.planning.real.routing.linear_model import Problem

_IDLE_FLOW = 1e-6  # in mean supplies: less than this is the solver's rounding

# These are choices, which trade trying many different sets of links against refining the best.
_STAGES = 5  # temperatures, among which the solves are divided equally
_TEMPERATURES = (2e-3, 1e-4)  # the mean relative worsening that is accepted, in the first stage and in the last
_NODES_PER_AVERAGED = 6  # the first stage minimises the mean wear of the worst sixth, and the last the worst alone
_OPENING_CHANCE = 0.6  # that a step starts by opening a link; the others start by closing one, which saves a slot
_LEAST_RANKED_LINKS = 20  # to pick from, even if fewer seem to save anything, as the duals only estimate savings
_PICK_EXPONENT = 2  # on a uniform draw of the rank; a higher one picks the best-ranked links more often
_MOST_RESULTS = 20  # sets of links returned, of which the caller fits as many as it has time for


class _Search:
    """The open links, with a log of changes so that a step can be undone."""

    def __init__(self, program: FlowProgram, random: Random) -> None:
        self.program, self.random = program, random
        links = program.problem.links
        self.tx: list[int] = links.tx.tolist()
        self.rx: list[int] = links.rx.tolist()
        self.uplinks: list[list[int]] = [[] for _ in range(program.count)]
        self.changes: list[int] = []
        self.solves = 0

    def toggle(self, link: int) -> None:
        uplinks = self.uplinks[self.tx[link]]
        self.program.set_open(link, link not in uplinks)
        (uplinks.remove if link in uplinks else uplinks.append)(link)
        self.changes.append(link)

    def undo(self, keep: int = 0) -> None:
        for link in self.changes[keep:][::-1]:
            self.toggle(link)
        del self.changes[keep:]

    def solve(self) -> Flows:
        """The best flows. Links that get no flow are closed, except a node's last."""
        while True:
            self.solves += 1
            flows = self.program.solve()
            idle = np.flatnonzero(self.program.is_open & (flows.flow < _IDLE_FLOW)).tolist()
            before = len(self.changes)
            for link in idle:
                if len(self.uplinks[self.tx[link]]) > 1:
                    self.toggle(link)
            if len(self.changes) == before:
                return flows

    def leads_to(self, start: int, goal: int) -> bool:
        seen, stack = {start}, [start]
        while stack:
            fresh = {self.rx[link] for link in self.uplinks[stack.pop()]} - seen
            seen |= fresh
            stack += fresh
        return goal in seen

    def promising(self, flows: Flows) -> list[int]:
        """Closed links, best first, by what moving all of the sender's flow to each would seem to save."""
        links, is_open = self.program.problem.links, self.program.is_open
        fixed, per_flow = self.program.prices(flows)
        load = np.bincount(links.tx, flows.flow, self.program.count)[links.tx]
        freed = np.bincount(links.tx, fixed * flows.flow, self.program.count)[links.tx] / np.maximum(load, _IDLE_FLOW)
        saving = np.where(is_open, -np.inf, freed - fixed - per_flow * np.minimum(load, 1))
        count = max(np.count_nonzero(saving > 0), min(_LEAST_RANKED_LINKS, (~is_open).sum()))
        return list(np.argsort(-saving, kind="stable")[:count])

    def opened(self, link: int, enough: float) -> Flows | None:
        """Open the link, and return the flows if they use it and their value is under `enough`.

        If opening it is not enough, it is tried in place of one of the sender's other links.
        """
        uplinks = self.uplinks[self.tx[link]]
        if link in uplinks or len(uplinks) == MAX_PARENTS or self.leads_to(self.rx[link], self.tx[link]):
            return None
        others, mark = list(uplinks), len(self.changes)
        self.toggle(link)
        flows = self.solve()
        if link in uplinks and flows.value < enough:
            return flows
        self.undo(mark)
        self.toggle(link)
        self.toggle(self.random.choice(others))
        flows = self.solve()
        return flows if link in uplinks and flows.value < enough else None

    def pick(self, ranked: list[int]) -> int:
        return int(ranked[int(len(ranked) * self.random.random() ** _PICK_EXPONENT)])

    def step(self, ranked: list[int], enough: float) -> Flows | None:
        """One random change of the open links. Returns the new flows if their value is under `enough`."""
        splitters = [uplinks for uplinks in self.uplinks if len(uplinks) > 1]
        if not splitters or self.random.random() < _OPENING_CHANCE:
            return self.opened(self.pick(ranked), enough) if ranked else None
        self.toggle(self.random.choice(self.random.choice(splitters)))
        flows = self.solve()
        if flows.value < enough:
            return flows
        ranked = self.promising(flows)
        return self.opened(self.pick(ranked), enough)


def split(
    problem: Problem,
    start: Ints,
    reference_wear: float,
    solves: int,
    time_budget: float,
    random: Random,
    should_stop: Callable[[], bool],
) -> list[tuple[Ints, Floats]]:
    """The rows and flows of the best few sets of links that were met, best first."""
    program = FlowProgram(problem, reference_wear, time_budget)
    search = _Search(program, random)
    for link in start.tolist():
        search.toggle(link)
    found: dict[bytes, tuple[float, Ints, Floats]] = {}
    for stage in range(_STAGES):
        progress = stage / (_STAGES - 1)
        # The mean of the worst few nodes shows progress that the very worst alone would hide.
        program.average_over(max(1.0, program.count / _NODES_PER_AVERAGED) ** (1 - progress))
        temperature = _TEMPERATURES[0] * (_TEMPERATURES[1] / _TEMPERATURES[0]) ** progress
        flows = search.solve()
        ranked, accepted = search.promising(flows), True
        while True:
            if accepted:
                rows = np.flatnonzero(program.is_open)
                found[rows.tobytes()] = (flows.worst_wear, rows, flows.flow[rows])
            if search.solves >= solves * (stage + 1) / _STAGES or should_stop():
                break
            search.changes.clear()
            search.solves += 1
            moved = search.step(ranked, flows.value * (1 - temperature * log(1 - random.random())))
            if accepted := moved is not None:
                flows, ranked = moved, search.promising(moved)
            else:
                search.undo()
    return [(rows, flow) for _, rows, flow in sorted(found.values(), key=lambda each: each[0])[:_MOST_RESULTS]]
