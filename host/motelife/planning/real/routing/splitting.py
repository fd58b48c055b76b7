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

_IDLE_FLOW = 1e-6
_TEMPERATURES = (2e-3, 1e-4)
_STAGES = 5


class _Search:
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
        """Links that end up with no flow are closed."""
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
        return list(np.argsort(-saving, kind="stable")[: max(np.count_nonzero(saving > 0), min(20, (~is_open).sum()))])

    def opened(self, link: int, enough: float) -> Flows | None:
        """The flows with this link, if they beat `enough` as they are or once the sender's other link is closed."""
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
        return int(ranked[int(len(ranked) * self.random.random() ** 2)])

    def step(self, ranked: list[int], enough: float) -> Flows | None:
        splitters = [uplinks for uplinks in self.uplinks if len(uplinks) > 1]
        if not splitters or self.random.random() < 0.6:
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
        program.average_over(max(1.0, program.count / 6) ** (1 - progress))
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
    return [(rows, flow) for _, rows, flow in sorted(found.values(), key=lambda each: each[0])[:20]]
