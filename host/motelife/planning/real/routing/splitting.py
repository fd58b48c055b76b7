"""Local search over sets of links, in which a node may pay for a second link to divide its traffic.

A tree can only move whole nodes between relays, which is coarse where a relay carries just a few. Each move here opens
or closes a link near a worn node, and a linear program then finds the flows. If that overloads another node, the move
goes on to relieve that one. Most moves leave the worst wear unchanged, so the search lowers a penalty on all high wear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from motelife.planning.real.network.arrays import Floats, Ints
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.routing.linear_model import Links, Loading, Problem
from motelife.planning.real.routing.moves import Moves
from motelife.planning.real.routing.penalised_flows import Flows, Penalty, PenaltyProgram


class _Descent(NamedTuple):
    widths: tuple[float, ...]  # of the penalty in each stage: a wide one relieves many nodes, a narrow one the worst
    focus: float  # a move picks a node with a chance of its penalty to this power


# These are choices, which trade trying many different sets of links against refining the best.
_HEATS = (_Descent((0.04, 0.02), 3.0), _Descent((0.08, 0.03, 0.015), 1.0), _Descent((0.03, 0.015), 2.0)) * 2
_FINAL = _Descent((0.02, 0.012), 2.0)
_FINALISTS = 2
_TEMPERATURE = 0.3  # the mean worsening that is accepted, as a share of the worst node's penalty
_MOST_FAILURES = 25  # moves in a row that change nothing, which end a stage
_HEATS_WITHOUT_GAIN = 3  # after so many descents, the search ends
_LEAST_GAIN = 0.001  # if none has taken this share off the start's score
_CLOSE = 1.02  # a descent's best is worth an exact fit if its score is under this many times the very best
_MOST_RESULTS = 10  # sets of links returned beside those, of which the caller fits as many as it has time for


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
    """Sets of links: the best of each descent, best first, and then other good ones that were met.

    A long descent keeps its first choices, so several short ones race from the start, and only the best go on. A start
    that `is_warm` gets one descent.
    """
    descents = _HEATS[:1] if is_warm else _HEATS
    each_solves = solves // (len(descents) + (not is_warm) * _FINALISTS)
    by_descent: list[list[Flows]] = []
    for descent in descents:
        by_descent.append(_descend(problem, start, descent, each_solves, time_budget, random, should_stop))
        if should_stop() or (len(by_descent) == _HEATS_WITHOUT_GAIN and not any(map(_has_gained, by_descent))):
            break
    by_descent.sort(key=lambda met: _best(met).score)
    for met in by_descent[: _FINALISTS * (len(by_descent) == len(_HEATS))]:
        latest = Split(_best(met).rows, _best(met).flow)
        met += _descend(problem, latest, _FINAL, each_solves, time_budget, random, should_stop)
    bests = sorted(map(_best, by_descent), key=lambda flows: flows.score)
    others = sorted(chain(*by_descent), key=lambda flows: flows.score)[:_MOST_RESULTS]
    ranked = [flows for flows in bests if flows.score < _CLOSE * bests[0].score] + others
    return [Split(each.rows, each.flow) for each in {each.key: each for each in ranked}.values()]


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
    is_free, least_wear = problem.network.sends & (urgency == 0), float(start.loading(problem).wear.max())
    met: list[Flows] = []
    for width in descent.widths:
        left, failures = solves / len(descent.widths), 0
        while not met or (left > 0 and failures < _MOST_FAILURES and not should_stop()):
            # The penalty is flat far below its reference, so that follows the worst wear down.
            program = PenaltyProgram(problem, penalty := Penalty(least_wear, width), urgency, time_budget)
            moves, latest = Moves(program, is_free, descent.focus, random), met[-1] if met else start
            met.append(program.solve(latest.rows, latest.flow))
            while program.solves < left and failures < _MOST_FAILURES and not should_stop():
                failures += 1
                if moved := moves.moved(met[-1], met[-1].value + width * _TEMPERATURE * random.exponential()):
                    met.append(moved)
                    failures, least_wear = 0, min(least_wear, penalty.reference_wear * float(moved.wear.max()))
                if least_wear < (1 - width) * penalty.reference_wear:
                    break
            left -= program.solves
    return met


def _best(met: list[Flows]) -> Flows:
    return min(met, key=lambda flows: flows.score)


def _has_gained(met: list[Flows]) -> bool:
    return _best(met).score < (1 - _LEAST_GAIN) * met[0].score
