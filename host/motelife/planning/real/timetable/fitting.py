"""From routes to a timetable: the frame's length, and the loosest packing that fits in it.

Fixed costs favour a long frame; latency and memory limit it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor

import numpy as np

from motelife.model.plan import Objective
from motelife.planning.real.energy.link_tuning import Style, Tuning, tune
from motelife.planning.real.network.arrays import Network
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.network.traffic import traffic_of
from motelife.planning.real.timetable import beacons, constraints
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError
from motelife.planning.real.timetable.drain import score
from motelife.planning.real.timetable.power_control import coexisting
from motelife.planning.real.timetable.slot_times import Packing, lay_out, longest_bare_frame_s
from motelife.planning.real.timetable.slotframe import Timetable, shares_as_run
from motelife_protocol.timing import MAX_BEACON_GAP_S, MAX_SLOTFRAME_S

MIN_FRAME_S = 0.5
_SHARE_CORRECTIONS = 4
_SHARE_TOLERANCE = 0.01
_NOT_HELPED_BY_PACKING = (Constraint.DUTY_CYCLE, Constraint.GUARD, Constraint.INTERFERENCE)

_LEAN = Packing(overlap_beacons=True, lean=True)
UNSHARED = (Packing(), Packing(overlap_beacons=True), _LEAN)
SELDOM_RETRYING = Style(True, 1.0, (3,))  # with this headroom, few links of a thin frame need room for a retry
_SHARING_STYLES = (Style(), Style(True, 0.0, (2,)), SELDOM_RETRYING, Style(True, 3.0, (3,)))
PACKINGS = (
    *UNSHARED,
    *(replace(_LEAN, share=True, style=style) for style in _SHARING_STYLES),
    *(replace(_LEAN, share=True, thin=True, style=style) for style in _SHARING_STYLES[1:]),
    *(replace(_LEAN, share=True, bare=True, style=style) for style in _SHARING_STYLES[1:3]),
)


@dataclass(frozen=True)
class Fit:
    table: Timetable
    packing: Packing
    score: float
    limit: Constraint | None  # what keeps the slotframe from being longer; None if it is as long as was asked for


@dataclass(frozen=True)
class Precedent:
    """What an earlier plan chose for these routes, to be kept where it fits."""

    frame_s: float
    tuning: Tuning | None = None  # it stands in for the default Style's


def longest_frame_s(network: Network) -> float:
    return network.scenario.frame.length_s or min(float(MAX_SLOTFRAME_S), network.max_latency_s)


def fit(
    routes: Routes, objective: Objective, packings: Sequence[Packing] = PACKINGS, precedent: Precedent | None = None
) -> Fit:
    """The best timetable for these routes under the first packing that fits. Raises ConstraintViolationError.

    If the firmware could not keep to the routes' shares at the slots' times, the shares become what it would do.
    """
    for _ in range(_SHARE_CORRECTIONS):
        fitted = _loosest_fit(routes, objective, packings, precedent)
        shares = shares_as_run(fitted.table)
        if np.abs(shares - routes.share).max() <= _SHARE_TOLERANCE:
            break
        routes = routes_from_flows(routes.network, routes.tx, routes.rx, shares)
    return fitted


def _loosest_fit(routes: Routes, objective: Objective, packings: Sequence[Packing], precedent: Precedent | None) -> Fit:
    network = routes.network
    frame_s = _whole_ms(precedent.frame_s if precedent else longest_frame_s(network))
    limit: Constraint | None = None
    if violation := constraints.slot_count_violation(routes, frame_s):
        raise violation
    while violation := constraints.memory_violation(routes, frame_s, traffic_of(routes, frame_s)):
        frame_s, limit = _next_frame_s(network, frame_s, violation), violation.constraint
    fitter = _Fitter(routes, objective, frame_s, precedent)
    violations: list[ConstraintViolationError] = []
    for packing in packings:
        if packing.bare and (network.scenario.frame.length_s or MIN_FRAME_S) > longest_bare_frame_s(network):
            continue
        try:
            return fitter.best_frame(packing, limit)
        except ConstraintViolationError as violation:
            if violation.constraint in _NOT_HELPED_BY_PACKING:
                raise
            violations.append(violation)
    raise min(reversed(violations), key=lambda violation: violation.excess)


class _Fitter:
    """Keeps what does not change from one try to the next."""

    def __init__(self, routes: Routes, objective: Objective, longest_s: float, precedent: Precedent | None) -> None:
        self.routes, self.objective, self.longest_s = routes, objective, longest_s
        self.precedent = precedent
        self.tunings: dict[Style, Tuning] = {}
        self.rounds: dict[bool, list[list[int]]] = {}

    def best_frame(self, packing: Packing, limit: Constraint | None) -> Fit:
        network, frame_s = self.routes.network, self.longest_s
        if packing.bare and frame_s > longest_bare_frame_s(network):
            frame_s, limit = _whole_ms(longest_bare_frame_s(network)), Constraint.LATENCY
        while True:
            try:
                table = self.timetable(frame_s, packing)
                break
            except ConstraintViolationError as violation:
                if violation.constraint is Constraint.DUTY_CYCLE and not packing.style.fastest:
                    packing = replace(packing, style=replace(packing.style, fastest=True))
                else:
                    frame_s, limit = _next_frame_s(network, frame_s, violation), violation.constraint
        fits = [Fit(table, packing, score(table, self.objective), limit)]
        is_settled = network.scenario.frame.length_s or (self.precedent and frame_s == self.precedent.frame_s)
        for shorter_s in () if is_settled else _rival_frames_s(network, frame_s):
            try:
                table = self.timetable(shorter_s, packing)
            except ConstraintViolationError:
                continue
            fits.append(Fit(table, packing, score(table, self.objective), limit))
        return min(fits, key=lambda each: each.score)

    def timetable(self, frame_s: float, packing: Packing) -> Timetable:
        routes = self.routes
        if packing.style not in self.tunings:
            earlier = self.precedent.tuning if self.precedent and packing.style == Style() else None
            tuning = earlier or tune(routes, self.longest_s, self.objective, packing.style)
            self.tunings[packing.style] = coexisting(routes, tuning, packing.fixed_slots or [])
        if packing.overlap_beacons not in self.rounds:
            self.rounds[packing.overlap_beacons] = beacons.rounds(routes, packing.overlap_beacons)
        traffic, tuning = traffic_of(routes, frame_s), self.tunings[packing.style]
        if violation := constraints.memory_violation(routes, frame_s, traffic) or constraints.duty_cycle_violation(
            routes, frame_s, traffic, tuning
        ):
            raise violation
        table = lay_out(routes, frame_s, traffic, tuning, packing, self.rounds[packing.overlap_beacons])
        if (
            violation := constraints.guard_violation(table)
            or constraints.capacity_violation(table)
            or constraints.delivery_violation(table)
        ):
            raise violation
        return table


def _whole_ms(frame_s: float) -> float:
    return floor(1000 * frame_s + 1e-6) / 1000


def _next_frame_s(network: Network, frame_s: float, violation: ConstraintViolationError) -> float:
    if violation.shorter_s is None or frame_s <= MIN_FRAME_S:
        raise violation
    if network.scenario.frame.length_s:
        violation.way_out += " A shorter frame.length_s may do too."
        raise violation
    return max(MIN_FRAME_S, _whole_ms(min(violation.shorter_s, 0.998 * frame_s)))


def _rival_frames_s(network: Network, frame_s: float) -> list[float]:
    """Shorter frames that may cost less: beacons come rarest at parts and multiples of their longest gap, and a
    burst that just overflows a radio frame pays for another exchange."""
    gap_s = MAX_BEACON_GAP_S
    rivals = [gap_s * floor(frame_s / gap_s) if frame_s > gap_s else gap_s / np.ceil(gap_s / frame_s)]
    if network.count <= 300:
        rivals += [frame_s * share for share in (0.98, 0.96, 0.93, 0.9, 0.85)]
    return sorted({_whole_ms(rival) for rival in rivals if MIN_FRAME_S <= rival < frame_s})
