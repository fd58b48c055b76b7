"""Local search over sets of links, in which a node may pay for a second link to divide its traffic.

A tree can only move whole nodes between relays, which is coarse where a relay carries just a few. Each move here opens
or closes a link near a worn node, and a linear program then finds the flows. If that overloads another node, the move
goes on to relieve that one. Most moves leave the worst wear unchanged, so the search lowers a penalty on all high wear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.linear_model import Links, Loading, Problem
from motelife.planning.real.routing.moves import Moves
from motelife.planning.real.routing.penalised_flows import Flows, Penalty, PenaltyProgram


class _Descent(NamedTuple):
    first_width: float  # of the penalty: a wide one relieves many nodes, and a narrow one only the worst
    focus: float  # a move picks a node with a chance of its penalty to this power
    stages: int  # each with a narrower penalty and an equal share of the solves


# These are choices, which trade trying many different sets of links against refining the best.
_DESCENTS = (_Descent(0.04, 3.0, 5), _Descent(0.08, 1.0, 5), _Descent(0.04, 2.0, 5))
_WARM_DESCENT = _Descent(0.03, 2.0, 3)
_LAST_WIDTH = 0.012
_TEMPERATURE = 0.3  # the mean worsening that is accepted, as a share of the worst node's penalty
_MOST_FAILURES = 25  # moves in a row that change nothing, which end a stage
_SOLVES_WITHOUT_GAIN = 70  # after so many, a descent ends
_LEAST_GAIN = 0.001  # if it has not taken this share off the start's score
_MOST_RESULTS = 10  # sets of links returned from each descent, of which the caller fits as many as it has time for


@dataclass(frozen=True)
class Split:
    """Some of a problem's links, with the flow on each."""

    rows: Ints
    flow: Floats

    @classmethod
    def of(cls, problem: Problem, routes: Routes) -> "Split":
        """The routes' links must be among the problem's, which must be in the order of their senders and receivers."""
        links, count = problem.links, problem.network.count
        rows = np.searchsorted(links.tx * count + links.rx, routes.tx * count + routes.rx)
        return cls(rows, routes.carried(problem.supply)[routes.tx] * routes.share)

    def loading(self, problem: Problem) -> Loading:
        links = problem.links.only(self.rows)
        return problem.loading(links, self.flow, problem.steps.of(self.flow, path_urgency(problem, links)[links.tx]))


def path_urgency(problem: Problem, links: Links) -> Floats:
    """By node: the most extra slots that it or any node that sends through it needs."""
    urgency, before = problem.urgency.copy(), np.zeros(len(problem.urgency))
    while (urgency != before).any():
        before = urgency.copy()
        np.maximum.at(urgency, links.rx, urgency[links.tx])
    return urgency


def split(
    problem: Problem,
    start: Split,
    solves: int,
    time_budget: float,
    random: Generator,
    should_stop: Callable[[], bool],
    is_warm: bool = False,
) -> list[Split]:
    """Sets of links, best first: the best of each descent from the start, and then other good ones that were met.

    Several short descents find more than one long one, which keeps its first choices. A warm start gets one.
    """
    descents = (_WARM_DESCENT,) if is_warm else _DESCENTS
    by_descent: list[list[Flows]] = []
    for descent in descents:
        met = _descend(problem, start, descent, solves // len(descents), time_budget, random, should_stop)
        by_descent.append(sorted(met, key=lambda each: each.score))
        if should_stop() or (len(by_descent) == 2 and not any(_has_gained(met[:1] + each) for each in by_descent)):
            break
    bests, others = (
        sorted((flows for each in by_descent for flows in each[part]), key=lambda flows: flows.score)
        for part in (slice(1), slice(1, _MOST_RESULTS))
    )
    return [Split(each.rows, each.flow) for each in {each.key: each for each in bests + others}.values()]


def _descend(
    problem: Problem,
    start: Split,
    descent: _Descent,
    solves: int,
    time_budget: float,
    random: Generator,
    should_stop: Callable[[], bool],
) -> list[Flows]:
    """Every set of links that was accepted, from the start on."""
    urgency = path_urgency(problem, problem.links.only(start.rows))
    reference_wear = float(start.loading(problem).wear.max())
    met: list[Flows] = []
    solved = 0
    for width in np.geomspace(descent.first_width, _LAST_WIDTH, descent.stages).tolist():
        program = PenaltyProgram(problem, Penalty(reference_wear, width), urgency, time_budget)
        moves, failures = Moves(program, problem.network.sends & (urgency == 0), descent.focus, random), 0
        latest = met[-1] if met else start
        met.append(program.solve(latest.rows, latest.flow))
        while program.solves < solves / descent.stages and failures < _MOST_FAILURES and not should_stop():
            failures += 1
            if moved := moves.moved(met[-1], met[-1].value + width * _TEMPERATURE * random.exponential()):
                met.append(moved)
                failures = 0
                reference_wear = min(reference_wear, program.penalty.reference_wear * float(moved.wear.max()))
        solved += program.solves
        if should_stop() or (solved >= _SOLVES_WITHOUT_GAIN and not _has_gained(met)):
            break
    return met


def _has_gained(met: list[Flows]) -> bool:
    return min(each.score for each in met) < (1 - _LEAST_GAIN) * met[0].score
