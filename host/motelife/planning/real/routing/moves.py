"""Changes to a set of links, each followed by a linear program for the flows."""

from itertools import islice

import numpy as np
from numpy.random import Generator

from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.network.routes import MAX_PARENTS
from motelife.planning.real.routing.linear_model import Problem
from motelife.planning.real.routing.penalised_flows import Flows, Penalty, PenaltyProgram

# These are choices, which trade trying many different moves against trying the most promising.
_CLOSING_CHANCE = 0.25  # that a move starts by closing a link, which saves a slot; the others start by opening one
_REPLACING_CHANCE = 0.5  # that a node with several links closes one when it opens another
_FOLLOW_UPS = 3  # links that a move may open to relieve the nodes that it has overloaded
_SHARES = np.array([[0.25], [0.55], [1.0]])  # of a node's traffic, for which the gain of a new link is estimated
_CAUTION = 1.4  # factor on a new parent's extra wear in that estimate, for what it cannot see: steps, and later relays
_MOST_SENDERS = 16  # at and above a worn node, whose links are ranked
_CHOICES = (20, 3)  # how many of the best-ranked links a move picks from, at its start and in a follow-up
_PICK_EXPONENT = 2  # on a uniform draw of the rank; a higher one picks the best-ranked links more often


class Moves:
    """Only nodes that are `is_free` change their links. On an urgent path a second link would need extra slots too."""

    def __init__(self, program: PenaltyProgram, is_free: Flags, focus: float, random: Generator) -> None:
        self.focus = focus
        self.problem, self.program, self.is_free, self.random = program.problem, program, is_free, random
        self._first = np.searchsorted(self.problem.links.tx, np.arange(len(is_free) + 1)).tolist()

    def moved(self, flows: Flows, enough: float) -> Flows | None:
        """The flows after one random move near a worn node, if their value is under `enough`."""
        links, luck = flows.links, self.random.gumbel(size=len(flows.wear))
        node = int((self.focus * np.log(flows.penalties + 1e-12) + luck).argmax())
        closable = flows.rows[((links.tx == node) | (links.rx == node)) & flows.is_split]
        moved: Flows | None
        if len(closable) and self.random.random() < _CLOSING_CHANCE:
            is_kept = flows.rows != (closed := closable[self.random.integers(len(closable))])
            moved = self.program.solve(flows.rows[is_kept], flows.flow[is_kept])
        else:
            closed, moved = -1, self._relieved(flows, node, _CHOICES[0], -1)
        for _ in range(_FOLLOW_UPS):
            if moved is None or moved.value < enough:
                break
            moved = self._relieved(moved, int((moved.penalties - flows.penalties).argmax()), _CHOICES[1], closed)
        return moved if moved and moved.value < enough and moved.key != flows.key else None

    def rerouted(self, flows: Flows, node: int) -> Flows | None:
        """The flows after the node has given up one link, for another at random or for none. No wear guides it."""
        own, rows = np.flatnonzero(flows.links.tx == node), np.arange(*self._first[node : node + 2])
        if not len(own):
            return None
        is_kept = np.arange(len(flows.rows)) != self.random.choice(own)
        if len(own) > 1 and self.random.random() < _REPLACING_CHANCE:
            return self.program.solve(flows.rows[is_kept], flows.flow[is_kept])
        if not len(rows := np.setdiff1d(rows, flows.rows)):
            return None
        order = np.argsort(_estimated_costs(self.problem, self.program.penalty, flows, rows)[-1], kind="stable")
        row = rows[order[int(min(_CHOICES[0], len(order)) * self.random.random() ** _PICK_EXPONENT)]]
        if self._leads_to(flows, int(self.problem.links.rx[row]), node):
            return None
        return self.program.solve(np.append(flows.rows[is_kept], row), np.append(flows.flow[is_kept], 0))

    def _relieved(self, flows: Flows, node: int, choices: int, barred: int) -> Flows | None:
        """The flows after a promising link has opened, from the node or from one that sends through it."""
        links, now, random = self.problem.links, flows.links, self.random
        is_offered = np.zeros(len(links), dtype=bool)
        senders = [node, *random.permutation(now.tx[now.rx == node]).tolist()]
        for sender in islice(senders, 1, _MOST_SENDERS):  # the list grows as it is read, and so reaches upstream
            senders += now.tx[now.rx == sender].tolist()
        for sender in senders[:_MOST_SENDERS]:
            is_offered[self._first[sender] : self._first[sender + 1]] = self.is_free[sender]
        is_offered[flows.rows] = False
        rows = np.flatnonzero(is_offered)
        if not len(rows := rows[rows != barred]):
            return None
        order = np.argsort(_estimated_costs(self.problem, self.program.penalty, flows, rows), axis=None, kind="stable")
        share, at = divmod(int(order[int(min(choices, len(order)) * random.random() ** _PICK_EXPONENT)]), len(rows))
        tx, rx = int(links.tx[rows[at]]), int(links.rx[rows[at]])
        if self._leads_to(flows, rx, tx):
            return None
        own, is_kept = np.flatnonzero(now.tx == tx), np.ones(len(now), dtype=bool)
        if _SHARES[share] == 1 or len(own) == MAX_PARENTS or (len(own) > 1 and random.random() < _REPLACING_CHANCE):
            is_kept[own[random.integers(len(own))]] = False
        moved = self.program.solve(np.append(flows.rows[is_kept], rows[at]), np.append(flows.flow[is_kept], 0), flows)
        return None if moved is flows else moved

    def _leads_to(self, flows: Flows, start: int, goal: int) -> bool:
        if goal not in flows.links.rx:
            return False
        reached = np.zeros(len(self.is_free), dtype=bool)
        reached[start] = True
        while not reached[onward := flows.links.rx[reached[flows.links.tx]]].all():
            reached[onward] = True
        return bool(reached[goal])


def _estimated_costs(problem: Problem, penalty: Penalty, flows: Flows, rows: Ints) -> Floats:
    """By [share, link]: what opening it for that share of the sender's traffic would seem to add to the value.

    At the link's two ends that follows the penalty's curve. Beyond them it follows the duals.
    """
    links, now, count = problem.links.only(rows), flows.links, problem.network.count
    tx, rx, scale = links.tx, links.rx, problem.wear_per_ma / penalty.reference_wear
    load = np.bincount(now.tx, flows.flow, count)
    share = flows.flow / load[now.tx]
    sending, fixed, stepping, freed = (
        np.bincount(now.tx, share * each, count)
        for each in (now.tx_per_flow, now.tx_fixed, now.tx_per_step, now.rx_fixed * (scale * flows.slopes)[now.rx])
    )
    moved, is_whole = _SHARES * load[tx], _SHARES == 1
    at_tx = scale[tx] * (links.tx_fixed - is_whole * fixed[tx] + moved * (links.tx_per_flow - sending[tx]))
    starting = problem.relaying_ma * (np.bincount(now.rx, minlength=count) == 0)
    passing = links.rx_per_flow + (sending + stepping / problem.steps.packet_flow)[rx]
    at_rx = _CAUTION * scale[rx] * (links.rx_fixed + starting[rx] + moved * passing)
    beyond, before = flows.prices - flows.slopes * scale * sending, penalty.smoothly(flows.wear)
    linear = moved * (beyond[rx] - beyond[tx]) - is_whole * freed[tx] + links.change_cost - before[tx] - before[rx]
    cost: Floats = linear + penalty.smoothly(flows.wear[tx] + at_tx) + penalty.smoothly(flows.wear[rx] + at_rx)
    return cost
