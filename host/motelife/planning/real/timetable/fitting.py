"""From routes to a timetable: the slotframe's length, and the loosest packing that fits in it.

A longer slotframe pays each link's fixed cost less often. Latency and memory limit its length.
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
from motelife.planning.real.timetable import beacons, constraints, extra_slots
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError
from motelife.planning.real.timetable.drain import score
from motelife.planning.real.timetable.power_control import coexisting
from motelife.planning.real.timetable.slot_times import lay_out
from motelife.planning.real.timetable.slotframe import Timetable, shares_as_run
from motelife.planning.real.timetable.window_sizes import Packing, longest_no_retry_slotframe_s
from motelife_protocol.timing import MAX_BEACON_GAP_S, MAX_SLOTFRAME_S

MIN_SLOTFRAME_S = 0.5  # also the least that frame.length_s may be

# These are choices. Each further try costs a whole layout, and may give a slightly better timetable.
_SHARE_CORRECTIONS = 4  # layouts at most, until the shares are those that the firmware would keep to,
_SHARE_TOLERANCE = 0.01  # within this share of a sender's traffic
_LEAST_SHORTENING = 0.998  # factor on the length after a violation, so that the tries cannot stall
_SHORTER_FACTORS = (0.98, 0.96, 0.93, 0.9, 0.85)  # on a length that fits; each step down raises the fixed costs
_MOST_NODES_TO_SHORTEN = 300  # larger sites skip those five tries, as their layouts are slow
# With 30% of data packets and ACKs lost, an exchange takes two tries. A queue needs more, to recover from bad luck.
# Each number of tries has the most that it may raise the score, where latency then calls for a shorter slotframe.
# The last is worth more, since without it such loss overflows the queues.
_WIDER_TRIES = {4.0: 1.01, 3.0: 1.01, 2.6: 1.01, 2.2: 1.03}

_MOST_URGENT_LIMITS = 3  # the tightest ones, each of which is tried as the slotframe's length

_NOT_HELPED_BY_PACKING = (Constraint.DUTY_CYCLE, Constraint.GUARD, Constraint.INTERFERENCE)

_SHORT_CATCH_UP = Packing(overlap_beacons=True, short_catch_up=True)
UNSHARED = (Packing(), Packing(overlap_beacons=True), _SHORT_CATCH_UP)
# The styles of shared slots are choices too: more power and headroom cost charge, but let more links share a slot.
# With the headroom of SELDOM_RETRYING, few links need room for a retry under `Packing.few_retries`.
SELDOM_RETRYING = Style(fastest=True, headroom_db=1.0, extra_steps=(3,))
_SHARING_STYLES = (
    Style(),
    Style(fastest=True, extra_steps=(2,)),
    SELDOM_RETRYING,
    Style(fastest=True, headroom_db=3.0, extra_steps=(3,)),
)
# From the loosest to the tightest.
PACKINGS = (
    *UNSHARED,
    *(replace(_SHORT_CATCH_UP, share=True, style=style) for style in _SHARING_STYLES),
    *(replace(_SHORT_CATCH_UP, share=True, few_retries=True, style=style) for style in _SHARING_STYLES[1:]),
    *(replace(_SHORT_CATCH_UP, share=True, no_retries=True, style=style) for style in _SHARING_STYLES[1:3]),
)


@dataclass(frozen=True)
class Fit:
    """A timetable that meets every constraint. A lower `score` is better; see `drain.score`."""

    table: Timetable
    packing: Packing
    score: float
    limit: Constraint | None  # what keeps the slotframe from being longer; None if it is as long as was asked for


@dataclass(frozen=True)
class Precedent:
    """What an earlier plan chose for these routes, to be kept where it fits."""

    slotframe_s: float
    tuning: Tuning | None = None  # used in place of tuning again, where the packing has the default Style


def longest_slotframe_s(network: Network) -> float:
    return network.scenario.frame.length_s or min(float(MAX_SLOTFRAME_S), network.max_latency_s)


def fit(
    routes: Routes, objective: Objective, packings: Sequence[Packing] = PACKINGS, precedent: Precedent | None = None
) -> Fit:
    """The best timetable for these routes under the first packing that fits. Raises ConstraintViolationError.

    If the firmware could not keep to the routes' shares at the slots' times, the shares become what it would do.
    """
    for _ in range(_SHARE_CORRECTIONS):
        fitted = _cheapest_fit(routes, objective, packings, precedent)
        shares = shares_as_run(fitted.table)
        if np.abs(shares - routes.share).max() <= _SHARE_TOLERANCE:
            break
        routes = routes_from_flows(routes.network, routes.tx, routes.rx, shares, routes.standby)
    return fitted


def widened(fitted: Fit, objective: Objective) -> Fit:
    """The same slots, with the slotframe's idle time as room for heavy loss. Both ends sleep through what is unused."""
    table, packing = fitted.table, fitted.packing
    if packing.short_catch_up or packing.equal_slots or packing.fixed_slots is not None:
        return fitted
    fitter = _Fitter(table.routes, objective, table.slotframe_s, None)
    fitter.tunings[packing.style] = table.tuning
    for tries, most_cost in _WIDER_TRIES.items():
        try:
            wider = fitter.longest_fit(replace(packing, least_tries=tries), fitted.limit)
        except ConstraintViolationError:
            continue
        keeps_shares = np.abs(shares_as_run(wider.table) - table.routes.share).max() <= _SHARE_TOLERANCE
        if keeps_shares and wider.score <= most_cost * fitted.score:
            return wider
    return fitted


def _cheapest_fit(
    routes: Routes, objective: Objective, packings: Sequence[Packing], precedent: Precedent | None
) -> Fit:
    """Extra slots may cost more than a slotframe that is short enough to need none, so this tries both."""
    network = routes.network
    longest_s = _whole_ms(precedent.slotframe_s if precedent else longest_slotframe_s(network))
    limits_s = np.unique(network.latency_limit_s[extra_slots.slots_needed(network, longest_s) > 1]).tolist()
    if network.scenario.frame.length_s or not limits_s:
        return _loosest_fit(routes, objective, packings, precedent, longest_s, None)
    fits: list[Fit] = []
    # At half the tightest limit, urgent paths too may go without room for retries.
    for start_s in (longest_s, *limits_s[:_MOST_URGENT_LIMITS][::-1], limits_s[0] / 2):
        if fits and (precedent or start_s < limits_s[0] or fits[-1].table.slotframe_s <= start_s):
            continue
        limit = Constraint.LATENCY if start_s < longest_s else None
        try:
            fits.append(
                _loosest_fit(routes, objective, packings, precedent, max(MIN_SLOTFRAME_S, _whole_ms(start_s)), limit)
            )
        except ConstraintViolationError as violation:
            if start_s >= limits_s[0]:
                refusal = violation
    if not fits:
        raise refusal
    return min(fits, key=lambda each: each.score)


def _loosest_fit(
    routes: Routes,
    objective: Objective,
    packings: Sequence[Packing],
    precedent: Precedent | None,
    slotframe_s: float,
    limit: Constraint | None,
) -> Fit:
    network = routes.network
    if violation := constraints.slot_count_violation(routes, slotframe_s):
        raise violation
    while violation := constraints.memory_violation(routes, slotframe_s, traffic_of(routes, slotframe_s)):
        slotframe_s, limit = _next_slotframe_s(network, slotframe_s, violation), violation.constraint
    fitter = _Fitter(routes, objective, slotframe_s, precedent)
    violations: list[ConstraintViolationError] = []
    shortest_s = network.scenario.frame.length_s or MIN_SLOTFRAME_S
    for packing in packings:
        if packing.no_retries and shortest_s > longest_no_retry_slotframe_s(network):
            continue
        try:
            return fitter.best_slotframe(packing, limit)
        except ConstraintViolationError as violation:
            if violation.constraint in _NOT_HELPED_BY_PACKING:
                raise
            violations.append(violation)
    raise min(reversed(violations), key=lambda violation: violation.excess)


class _Fitter:
    """Lays out one set of routes at several lengths and packings, and caches their tunings and beacon rounds."""

    def __init__(self, routes: Routes, objective: Objective, longest_s: float, precedent: Precedent | None) -> None:
        self.routes, self.objective, self.longest_s = routes, objective, longest_s
        self.precedent = precedent
        self.tunings: dict[Style, Tuning] = {}
        self.rounds: dict[bool, list[list[int]]] = {}

    def best_slotframe(self, packing: Packing, limit: Constraint | None) -> Fit:
        """The best fit under one packing: at the longest length that violates nothing, or a cheaper shorter one."""
        fits = [longest := self.longest_fit(packing, limit)]
        network, slotframe_s = self.routes.network, longest.table.slotframe_s
        is_settled = network.scenario.frame.length_s or (self.precedent and slotframe_s == self.precedent.slotframe_s)
        for shorter_s in () if is_settled else _shorter_slotframes_s(longest.table):
            try:
                table = self.timetable(shorter_s, longest.packing)
            except ConstraintViolationError:
                continue
            fits.append(replace(longest, table=table, score=score(table, self.objective)))
        return min(fits, key=lambda each: each.score)

    def longest_fit(self, packing: Packing, limit: Constraint | None) -> Fit:
        network, slotframe_s = self.routes.network, self.longest_s
        if packing.no_retries and slotframe_s > longest_no_retry_slotframe_s(network):
            slotframe_s, limit = _whole_ms(longest_no_retry_slotframe_s(network)), Constraint.LATENCY
        while True:
            try:
                table = self.timetable(slotframe_s, packing)
                return Fit(table, packing, score(table, self.objective), limit)
            except ConstraintViolationError as violation:
                if violation.constraint is Constraint.DUTY_CYCLE and not packing.style.fastest:
                    packing = replace(packing, style=replace(packing.style, fastest=True))
                else:
                    slotframe_s, limit = _next_slotframe_s(network, slotframe_s, violation), violation.constraint

    def timetable(self, slotframe_s: float, packing: Packing) -> Timetable:
        routes = self.routes
        if packing.style not in self.tunings:
            earlier = self.precedent.tuning if self.precedent and packing.style == Style() else None
            tuning = earlier or tune(routes, self.longest_s, self.objective, packing.style)
            self.tunings[packing.style] = coexisting(routes, tuning, packing.fixed_slots or [])
        if packing.overlap_beacons not in self.rounds:
            self.rounds[packing.overlap_beacons] = beacons.rounds(routes, packing.overlap_beacons)
        traffic, tuning = traffic_of(routes, slotframe_s), self.tunings[packing.style]
        if violation := constraints.memory_violation(routes, slotframe_s, traffic) or constraints.duty_cycle_violation(
            routes, slotframe_s, traffic, tuning
        ):
            raise violation
        rounds, network = self.rounds[packing.overlap_beacons], routes.network
        table = lay_out(routes, slotframe_s, traffic, tuning, packing, rounds, slotframe_s)
        violation = _violation(table, packing)
        if violation and violation.constraint is Constraint.LATENCY and network.scenario.frame.length_s:
            # The slotframe cannot shrink, so a limit just above its length needs waves too.
            table = lay_out(routes, slotframe_s, traffic, tuning, packing, rounds, 2 * slotframe_s)
            violation = _violation(table, packing)
        if violation:
            raise violation
        return table


def _violation(table: Timetable, packing: Packing) -> ConstraintViolationError | None:
    return (
        constraints.guard_violation(table)
        or constraints.capacity_violation(table)
        or constraints.extra_slots_violation(table)
        or constraints.delivery_violation(table)
        or constraints.failover_violation(table, packing.lossy_link_losses)
    )


def _whole_ms(slotframe_s: float) -> float:
    return floor(1000 * slotframe_s + 1e-6) / 1000


def _next_slotframe_s(network: Network, slotframe_s: float, violation: ConstraintViolationError) -> float:
    """The shorter length to try after a violation. Raises the violation if none is allowed or would help."""
    if violation.shorter_s is None or slotframe_s <= MIN_SLOTFRAME_S:
        raise violation
    if network.scenario.frame.length_s:
        violation.way_out += " A shorter frame.length_s may do too."
        raise violation
    return max(MIN_SLOTFRAME_S, _whole_ms(min(violation.shorter_s, _LEAST_SHORTENING * slotframe_s)))


def _shorter_slotframes_s(table: Timetable) -> list[float]:
    """Shorter lengths that may cost less than this one.

    Beacons are rarest when the length divides MAX_BEACON_GAP_S or is a multiple of it. And a burst that just overflows
    a packet pays for another exchange, which a slightly shorter slotframe saves. Urgent paths cost least when their
    waves are as far apart as the limit allows.
    """
    network, slotframe_s, gap_s = table.network, table.slotframe_s, MAX_BEACON_GAP_S
    lengths_s = [gap_s * floor(slotframe_s / gap_s) if slotframe_s > gap_s else gap_s / np.ceil(gap_s / slotframe_s)]
    if len(table.extra_links):
        waves, tightest = np.bincount(table.link).max(), network.latency_limit_s == network.latency_limit_s.min()
        spare_s = network.latency_limit_s.min() - table.latencies_s[tightest].max()
        lengths_s.append(_LEAST_SHORTENING * (waves - 1) * (slotframe_s / waves + spare_s))
    if network.count <= _MOST_NODES_TO_SHORTEN:
        lengths_s += [slotframe_s * factor for factor in _SHORTER_FACTORS]
    return sorted({_whole_ms(each) for each in lengths_s if MIN_SLOTFRAME_S <= each < slotframe_s})
