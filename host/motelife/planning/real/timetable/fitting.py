"""From routes to a timetable: the slotframe's length, and the loosest packing that fits in it.

A longer slotframe pays each link's fixed cost less often. Latency and memory limit its length.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from motelife.errors import StoppedError
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.planning.real.energy.link_tuning import Style, Tuning, tune
from motelife.planning.real.network.arrays import Network
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.network.traffic import Traffic, traffic_of
from motelife.planning.real.timetable import constraints, extra_slots, shorter_slotframes
from motelife.planning.real.timetable.constraints import Constraint, ConstraintViolationError
from motelife.planning.real.timetable.drain import score, score_of_drains, total_drain_ma
from motelife.planning.real.timetable.power_control import coexisting
from motelife.planning.real.timetable.shorter_slotframes import MIN_SLOTFRAME_S as MIN_SLOTFRAME_S
from motelife.planning.real.timetable.shorter_slotframes import whole_ms
from motelife.planning.real.timetable.slot_sharing import usual_lookahead
from motelife.planning.real.timetable.slot_times import Orders, lay_out
from motelife.planning.real.timetable.slotframe import MOST_SHARE_ERROR, Timetable, is_last_link, shares_as_run
from motelife.planning.real.timetable.window_sizes import Packing, longest_no_retry_slotframe_s
from motelife_protocol.timing import ACTIVE_S

# These are choices. Each further try costs a whole layout, and may give a slightly better timetable.
_SHARE_CORRECTIONS = 4  # layouts at most, until the shares are those that the firmware would keep to,
_SHARE_TOLERANCE = 0.01  # within this share of a sender's traffic
_LEAST_SHORTENING = 0.998  # factor on the length after a violation, so that the tries cannot stall
_ACTIVE_FACTORS = (0.6, 0.85)  # its range where the slots overrun ACTIVE_S. Guards shrink with its square.
_MOST_SHORTER_TRIES = 3  # of the shorter lengths that promise a gain, until one brings it
_MOST_URGENT_LIMITS = 3  # the tightest ones, each of which is tried as the slotframe's length,
_ESTIMATE_MARGIN = 1.1  # unless its estimated score is this many times that of a fit with extra slots
_MOST_NODES_TO_FIT_ANYWAY = 2000  # a fit of no more is quick, so a planner that is stopped still ends with one,
MOST_NODES_TO_FINISH_ANYWAY = 200  # and with its spare and backup links, whose fits take far longer
# Sharing slots takes long on a site of more than so many nodes, so its fits pass over packings that have little chance:
_MANY_NODES = 300
_MUCH_SHARING_EXCESS = 1.5  # if unshared slots overrun by this, SELDOM_RETRYING is tried first, as it shares best
_FEWER_RETRIES_EXCESS = 1.15  # and if shared ones overrun by this, the next have less room for retries
_SLIGHT_OVERRUN = 1.06  # Under this, they are first filled again, with a lookahead
_FURTHER_LOOKAHEAD = 4  # of this many times the usual one.
# With 30% of data packets and ACKs lost, an exchange takes two tries. A queue needs more, to recover from bad luck.
# Each number of tries has the most that it may raise the score, where latency then calls for a shorter slotframe.
# The last is worth more, since without it such loss overflows the queues.
_WIDER_TRIES = {4.0: 1.01, 3.0: 1.01, 2.6: 1.01, 2.2: 1.03}
# Where latency limits a slotframe of shared slots, and they take less than this share of it,
_FULL_SHARE = 0.95
_SHORTER_LOOKAHEADS = (0.2, 0.4)  # these shares of the usual lookahead are tried in turn,
_MOST_LENGTHENING = 1.1  # from this many times its length

_NOT_HELPED_BY_PACKING = (Constraint.DUTY_CYCLE, Constraint.GUARD, Constraint.INTERFERENCE)

_SHORT_CATCH_UP = Packing(overlap_beacons=True, short_catch_up=True)
UNSHARED = (Packing(), Packing(overlap_beacons=True), _SHORT_CATCH_UP)
# The styles of shared slots are choices too: more power and headroom cost charge, but let more links share a slot.
# With the headroom of SELDOM_RETRYING, few links need room for a retry under `Packing.few_retries`.
SELDOM_RETRYING = Style(fastest=True, headroom_db=1.0, extra_steps=(3,))
_FAST = Style(fastest=True, extra_steps=(2,))
_SHARED = replace(_SHORT_CATCH_UP, share=True)
# From the loosest to the tightest. A style costs the nodes that die first far more than it saves time, so those are
# spared for as long as any packing fits that way.
PACKINGS = (
    *UNSHARED,
    _SHARED,
    *(
        replace(_SHARED, spares_worn=spares_worn, few_retries=few_retries, style=style)
        for spares_worn in (True, False)
        for few_retries in (False, True)
        for style in (_FAST, SELDOM_RETRYING)
    ),
    *(replace(_SHARED, no_retries=True, style=style) for style in (_FAST, SELDOM_RETRYING)),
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
    """No slot lies beyond ACTIVE_S, so even an urgent reading may have to wait for all the rest."""
    most_s = min(network.radio.LONGEST_SLOTFRAME_S, ACTIVE_S + network.latency_limit_s.min(), network.max_latency_s)
    return network.scenario.frame.length_s or float(most_s)


def _never() -> bool:
    return False


def stop_for(
    network: Network, should_stop: Callable[[], bool], most_nodes: int = _MOST_NODES_TO_FIT_ANYWAY
) -> Callable[[], bool]:
    """What a step should ask. On a small site it is quick, and worth finishing."""
    return should_stop if network.count > most_nodes else _never


def fit_for(routes: Routes, options: Options, packings: Sequence[Packing] = PACKINGS) -> Fit:
    """`fit` as a step of a planner. Only on a large site does it stop halfway."""
    return fit(routes, options.objective, packings, None, stop_for(routes.network, options.should_stop))


def fit(
    routes: Routes,
    objective: Objective,
    packings: Sequence[Packing] = PACKINGS,
    precedent: Precedent | None = None,
    should_stop: Callable[[], bool] = _never,
) -> Fit:
    """The best timetable for these routes under the first packing that fits. Raises ConstraintViolationError.

    If the firmware could not keep to the routes' shares at the slots' times, the shares become what it would do.
    Once `should_stop` is true, it raises StoppedError.
    """
    routes, corrections = _as_stored(routes), 0
    while True:
        fitted = _cheapest_fit(_Fitter(routes, objective, precedent, should_stop), packings)
        shares, corrections = shares_as_run(fitted.table), corrections + 1
        errors = np.abs(shares - routes.share)
        if errors.max() <= (_SHARE_TOLERANCE if corrections < _SHARE_CORRECTIONS else MOST_SHARE_ERROR):
            return fitted
        if corrections >= _SHARE_CORRECTIONS:  # they do not settle, so these senders stop splitting
            is_unsettled = np.isin(routes.tx, routes.tx[errors > MOST_SHARE_ERROR])
            shares[is_unsettled] = is_last_link(fitted.table)[is_unsettled]
        routes = routes_from_flows(routes.network, routes.tx, routes.rx, shares, routes.standby)


def _as_stored(routes: Routes) -> Routes:
    """With the shares that `check` and the nodes will read from the plan, so that all three reckon alike.

    Those are rounded, and a node that has no readings to send has only one link that carries.
    """
    if np.isin(routes.share, (0, 1)).all():
        return routes
    for _ in range(routes.network.count):  # a share that rounds to nothing may leave another node without readings
        is_idle = routes.carried(routes.network.readings_per_s)[routes.tx] == 0
        flows = np.where(is_idle, routes.main_link[routes.tx] == np.arange(len(routes.tx)), routes.share)
        stored = routes_from_flows(routes.network, routes.tx, routes.rx, flows, routes.standby)
        if np.array_equal(stored.share, routes.share):
            break
        routes = stored
    return routes


def widened(fitted: Fit, objective: Objective, should_stop: Callable[[], bool] = _never) -> Fit:
    """The same slots, with the slotframe's idle time as room for heavy loss. Both ends sleep through what is unused.

    Shared slots are not widened. Their idle time goes to `_prompter`.
    """
    table, packing = fitted.table, fitted.packing
    if packing.share:
        return _prompter(fitted, objective, should_stop)
    if packing.short_catch_up or packing.equal_slots or packing.fixed_slots is not None:
        return fitted
    fitter = _Fitter(table.routes, objective, None, stop_for(table.network, should_stop))
    fitter.longest_s = table.slotframe_s
    fitter.tunings[packing.style, packing.spares_worn] = table.tuning
    for tries, most_cost in _WIDER_TRIES.items():
        try:
            wider = fitter.longest_fit(replace(packing, least_tries=tries), fitted.limit)
        except (ConstraintViolationError, StoppedError):
            continue
        keeps_shares = np.abs(shares_as_run(wider.table) - table.routes.share).max() <= _SHARE_TOLERANCE
        if keeps_shares and wider.score <= most_cost * fitted.score:
            return wider
    return fitted


def _prompter(fitted: Fit, objective: Objective, should_stop: Callable[[], bool]) -> Fit:
    """With fewer links running ahead of their turn. Readings then wait less, which allows a longer slotframe."""
    table = fitted.table
    if fitted.limit is not Constraint.LATENCY or table.windows.end_us.max() > _FULL_SHARE * 1e6 * table.slotframe_s:
        return fitted
    fitter, packing = _Fitter(table.routes, objective, None, should_stop), fitted.packing
    fitter.longest_s = whole_ms(min(longest_slotframe_s(table.network), _MOST_LENGTHENING * table.slotframe_s))
    fitter.tunings[packing.style, packing.spares_worn] = table.tuning
    for share in _SHORTER_LOOKAHEADS:
        lookahead = round(share * usual_lookahead(table.routes))
        with suppress(ConstraintViolationError, StoppedError):
            tried = fitter.longest_fit(replace(packing, lookahead=lookahead, fixed_slots=None), fitted.limit)
            keeps_shares = np.abs(shares_as_run(tried.table) - table.routes.share).max() <= _SHARE_TOLERANCE
            return tried if keeps_shares and tried.score < fitted.score else fitted
    return fitted


def _cheapest_fit(fitter: "_Fitter", packings: Sequence[Packing]) -> Fit:
    """Extra slots may cost more than a slotframe that is short enough to need none, so this tries both."""
    network, objective, precedent = fitter.routes.network, fitter.objective, fitter.precedent
    longest_s = whole_ms(precedent.slotframe_s if precedent else longest_slotframe_s(network))
    limits_s = np.unique(network.latency_limit_s[extra_slots.slots_needed(network, longest_s) > 1]).tolist()
    if network.scenario.frame.length_s or not limits_s:
        return fitter.loosest_fit(packings, longest_s, None)
    best: Fit | None = None
    violations: list[ConstraintViolationError] = []
    # At half the tightest limit, urgent paths too may go without room for retries.
    for start_s in (longest_s, *limits_s[:_MOST_URGENT_LIMITS][::-1], limits_s[0] / 2):
        if best and (precedent or start_s < limits_s[0] or not _may_beat(best, start_s, objective)):
            continue
        limit = Constraint.LATENCY if start_s < longest_s else None
        try:
            fitted = fitter.loosest_fit(packings, max(MIN_SLOTFRAME_S, whole_ms(start_s)), limit)
            best = best if best and best.score <= fitted.score else fitted
        except ConstraintViolationError as violation:
            violations.append(violation)
    if not best:
        raise min(violations, key=lambda violation: violation.excess)
    return best


def _may_beat(fitted: Fit, slotframe_s: float, objective: Objective) -> bool:
    if slotframe_s >= fitted.table.slotframe_s:  # the long steps down may have passed a better length
        return fitted.limit is Constraint.LATENCY and not len(fitted.table.extra_links)
    [estimate_ma] = shorter_slotframes.estimated_ma(fitted.table.routes, fitted.table.tuning, [slotframe_s])
    return score_of_drains(fitted.table.network, estimate_ma, objective) < _ESTIMATE_MARGIN * fitted.score


class _Fitter:
    """Lays out one set of routes at several lengths and packings, and keeps what those have in common."""

    def __init__(
        self, routes: Routes, objective: Objective, precedent: Precedent | None, should_stop: Callable[[], bool]
    ) -> None:
        self.routes, self.objective, self.precedent = routes, objective, precedent
        self.longest_s = 0.0
        self.tunings: dict[tuple[Style, bool], Tuning] = {}  # for that length, by style and `spares_worn`
        self._orders = Orders(routes, should_stop)
        self._coexisting: tuple[Tuning, Tuning] | None = None  # a tuning, and what the fixed slots make of it
        self._traffics: dict[float, Traffic] = {}

    def loosest_fit(self, packings: Sequence[Packing], slotframe_s: float, limit: Constraint | None) -> Fit:
        """Beyond ACTIVE_S a longer slotframe has more readings but no more time, so one that is full is shortened."""
        while True:
            try:
                return self._loosest_fit_from(packings, slotframe_s, limit)
            except ConstraintViolationError as violation:
                is_free = self.longest_s > ACTIVE_S and not self.routes.network.scenario.frame.length_s
                if violation.constraint is not Constraint.CAPACITY or not is_free:
                    raise
                factor = float(np.clip(violation.excess**-0.5, *_ACTIVE_FACTORS))
                slotframe_s, limit = whole_ms(max(ACTIVE_S, factor * self.longest_s)), Constraint.CAPACITY

    def _loosest_fit_from(self, packings: Sequence[Packing], slotframe_s: float, limit: Constraint | None) -> Fit:
        routes, network = self.routes, self.routes.network
        if violation := constraints.slot_count_violation(routes, slotframe_s):
            raise violation
        while violation := constraints.memory_violation(routes, slotframe_s, self._traffic(slotframe_s)):
            slotframe_s, limit = _next_slotframe_s(network, slotframe_s, violation), violation.constraint
        self.longest_s, self.tunings = slotframe_s, {}
        self._orders.forget_shared()
        failures: list[tuple[Packing, ConstraintViolationError]] = []
        postponed: list[Packing] = []
        shortest_s = network.scenario.frame.length_s or MIN_SLOTFRAME_S
        for packing in packings:
            if packing.no_retries and shortest_s > longest_no_retry_slotframe_s(network):
                continue
            if packing.spares_worn and self.objective != "lifetime" and packing is not packings[-1]:
                continue
            if network.count > _MANY_NODES and packing is not packings[-1] and _has_little_chance(packing, failures):
                postponed += [packing] * (packing == _SHARED)
                continue
            try:
                fitted = self._best_slotframe(packing, limit)
            except ConstraintViolationError as violation:
                if violation.constraint in _NOT_HELPED_BY_PACKING:
                    raise
                failures.append((packing, violation))
                postponed.clear()
                continue
            with suppress(ConstraintViolationError):
                return self._best_slotframe(postponed[0], limit) if postponed else fitted
            return fitted
        raise min((violation for _, violation in reversed(failures)), key=lambda violation: violation.excess)

    def _best_slotframe(self, packing: Packing, limit: Constraint | None) -> Fit:
        """The best fit under one packing: at the longest length that violates nothing, or a cheaper shorter one."""
        table, packing, limit = self._longest_table(packing, limit)
        network, total_ma = table.network, total_drain_ma(table)
        best = longest = Fit(table, packing, score_of_drains(network, total_ma, self.objective), limit)
        if network.scenario.frame.length_s or (self.precedent and table.slotframe_s == self.precedent.slotframe_s):
            return longest
        for shorter_s in shorter_slotframes.promising_s(table, total_ma, self.objective)[:_MOST_SHORTER_TRIES]:
            with suppress(ConstraintViolationError):
                shorter = self.timetable(shorter_s, packing)
                if (shorter_score := score(shorter, self.objective)) < best.score:
                    best = replace(longest, table=shorter, score=shorter_score)
                    if not len(table.extra_links):  # the number of waves is harder to foresee
                        break
        return best

    def longest_fit(self, packing: Packing, limit: Constraint | None) -> Fit:
        table, packing, limit = self._longest_table(packing, limit)
        return Fit(table, packing, score(table, self.objective), limit)

    def _longest_table(
        self, packing: Packing, limit: Constraint | None
    ) -> tuple[Timetable, Packing, Constraint | None]:
        network, slotframe_s = self.routes.network, self.longest_s
        if packing.no_retries and slotframe_s > longest_no_retry_slotframe_s(network):
            slotframe_s, limit = whole_ms(longest_no_retry_slotframe_s(network)), Constraint.LATENCY
        crowding: ConstraintViolationError | None = None
        closest: ConstraintViolationError | None = None
        while True:
            try:
                return self.timetable(slotframe_s, packing), packing, limit
            except ConstraintViolationError as violation:
                if violation.constraint is Constraint.SLOT_COUNT:
                    crowding = violation
                elif crowding and violation.constraint is Constraint.CAPACITY:
                    # The slotframe shrank only for that node's sake, which other routes can relieve.
                    raise crowding from None
                if network.count > _MANY_NODES and _may_look_further(packing, violation):
                    packing = replace(packing, lookahead=_FURTHER_LOOKAHEAD * usual_lookahead(self.routes))
                elif violation.constraint is Constraint.DUTY_CYCLE and (
                    packing.spares_worn or not packing.style.fastest
                ):
                    packing = replace(packing, spares_worn=False, style=replace(packing.style, fastest=True))
                else:
                    if violation.constraint is Constraint.DUTY_CYCLE and network.has_dear_airtime:
                        closest = violation if not closest or violation.excess < closest.excess else closest
                        if violation.shorter_s is None:  # shorter slotframes have only made it worse
                            raise closest from None
                    slotframe_s, limit = _next_slotframe_s(network, slotframe_s, violation), violation.constraint

    def _traffic(self, slotframe_s: float) -> Traffic:
        if slotframe_s not in self._traffics:
            self._traffics[slotframe_s] = traffic_of(self.routes, slotframe_s)
        return self._traffics[slotframe_s]

    def _tuning(self, style: Style, spares_worn: bool) -> Tuning:
        if (style, spares_worn) not in self.tunings:
            if spares_worn:
                tuning = _sparing(self.routes, self.longest_s, self._tuning(style, False), self._tuning(Style(), False))
            else:
                earlier = self.precedent.tuning if self.precedent and style == Style() else None
                tuning = earlier or tune(self.routes, self.longest_s, self.objective, style)
            self.tunings[style, spares_worn] = tuning
        return self.tunings[style, spares_worn]

    def timetable(self, slotframe_s: float, packing: Packing) -> Timetable:
        self._orders.poll()
        routes, traffic = self.routes, self._traffic(slotframe_s)
        tuning = self._tuning(packing.style, packing.spares_worn)
        if packing.fixed_slots:
            if not self._coexisting or self._coexisting[0] is not tuning:
                self._coexisting = tuning, coexisting(routes, tuning, packing.fixed_slots)
            tuning = self._coexisting[1]
        if violation := (
            constraints.memory_violation(routes, slotframe_s, traffic)
            or constraints.backlog_violation(routes, slotframe_s, traffic, tuning)
            or constraints.duty_cycle_violation(routes, slotframe_s, traffic, tuning)
        ):
            raise violation
        table = lay_out(self._orders, slotframe_s, traffic, tuning, packing, slotframe_s)
        violation = _violation(table, packing, self._orders.poll)
        if violation and violation.constraint is Constraint.LATENCY and routes.network.scenario.frame.length_s:
            # The slotframe cannot shrink, so a limit just above its length needs waves too.
            table = lay_out(self._orders, slotframe_s, traffic, tuning, packing, 2 * slotframe_s)
            violation = _violation(table, packing, self._orders.poll)
        if violation:
            raise violation
        return table


def _sparing(routes: Routes, slotframe_s: float, styled: Tuning, usual: Tuning) -> Tuning:
    """`styled`, but `usual` at each node that would otherwise die sooner than any does with the usual settings."""
    per_ma = routes.network.on_battery / routes.network.usable_mas
    styled_wear, usual_wear = (
        per_ma * shorter_slotframes.estimated_ma(routes, tuning, [slotframe_s])[0] for tuning in (styled, usual)
    )
    is_worn = styled_wear > usual_wear.max()
    is_spared = is_worn[routes.tx] | is_worn[routes.rx]
    data, ack = (
        replace(ours, mcs=np.where(is_spared, theirs.mcs, ours.mcs), step=np.where(is_spared, theirs.step, ours.step))
        for ours, theirs in ((styled.data, usual.data), (styled.ack, usual.ack))
    )
    return Tuning(data, ack, styled.offset)


def _has_little_chance(packing: Packing, failures: list[tuple[Packing, ConstraintViolationError]]) -> bool:
    """Whether looser packings overran the slotframe by more than this one is likely to save."""
    overruns = [(tried, each.excess) for tried, each in failures if each.constraint is Constraint.CAPACITY]
    if packing.no_retries or not (packing.share and overruns):
        return False
    if packing.style != SELDOM_RETRYING:  # a caller that starts from shared slots knows that much must be shared
        return min((excess for tried, excess in overruns if not tried.share), default=np.inf) > _MUCH_SHARING_EXCESS
    has_retries = not (packing.few_retries or packing.no_retries)
    return has_retries and any(
        tried.style == packing.style and excess > _FEWER_RETRIES_EXCESS for tried, excess in overruns
    )


def _may_look_further(packing: Packing, violation: ConstraintViolationError) -> bool:
    chooses_slots = packing.share and packing.fixed_slots is None and packing.lookahead is None
    return chooses_slots and violation.constraint is Constraint.CAPACITY and violation.excess < _SLIGHT_OVERRUN


def _violation(table: Timetable, packing: Packing, poll: Callable[[], None]) -> ConstraintViolationError | None:
    return (
        constraints.guard_violation(table)
        or constraints.capacity_violation(table)
        or constraints.extra_slots_violation(table)
        or constraints.delivery_violation(table)
        or constraints.failover_violation(table, packing.lossy_link_losses, poll)
    )


def _next_slotframe_s(network: Network, slotframe_s: float, violation: ConstraintViolationError) -> float:
    """The shorter length to try after a violation. Raises the violation if none is allowed or would help."""
    if violation.shorter_s is None or slotframe_s <= MIN_SLOTFRAME_S or network.scenario.frame.length_s:
        raise violation
    return max(MIN_SLOTFRAME_S, whole_ms(min(violation.shorter_s, _LEAST_SHORTENING * slotframe_s)))
