"""Backup parents for finished routes: as many as fit, with each parent listening as seldom as is worth the wait."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from motelife.errors import StoppedError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.planning.real.network.arrays import Flags, Ints
from motelife.planning.real.network.failures import Backup
from motelife.planning.real.network.reach import reaching_sink
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.routing.backup_choice import Chooser
from motelife.planning.real.routing.earlier_routes import EarlierRoutes, among
from motelife.planning.real.routing.linear_model import planning_problem
from motelife.planning.real.timetable import failover
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.drain import drains_ma, score, total_drain_ma
from motelife.planning.real.timetable.fitting import MOST_NODES_TO_FINISH_ANYWAY, Fit, Precedent, fit, stop_for
from motelife.planning.real.timetable.slot_times import require_time
from motelife.planning.real.timetable.window_sizes import Packing

# These are choices. Costs are shares of the lifetime.
AIMED_COST = 0.1  # above this, the backups that cover only a lost link are dropped
MOST_COST = 0.5  # and above this, those that cover a dead relay
_LITTLE_MORE = 0.02
_DROPPED_SHARES = (0.25, 0.5, 0.75, 1.0)  # of either kind, in turn; finer steps keep more, but each takes a fit
_LONGEST_STANDBYS = (2, 3, 4)  # slotframes; each is tried, as wider guards take back what rarer listening saves
_FREE_LISTENING = 0.005  # a parent that would cost less than this does not listen more seldom


@dataclass(frozen=True)
class BackedUp:
    fitted: Fit
    cost: float  # as a share of the lifetime
    wanted: int  # the backups that the usable links allow
    obstacle: ConstraintViolationError | None  # why not all of them fitted; None if they did, or only cost too much


def with_backups(
    start: Fit, tx: Ints, rx: Ints, options: Options, packings: Sequence[Packing], may_drop_links: bool
) -> BackedUp:
    """`start` with backup links added. `tx` and `rx` are all usable links.

    With `may_drop_links`, a node whose second parent would lead its readings round in a loop keeps only its first.
    Raises StoppedError if it is stopped before any backups have fitted.
    """
    table, network = start.table, start.table.network
    should_stop = stop_for(network, options.should_stop, MOST_NODES_TO_FINISH_ANYWAY)
    poll = partial(require_time, should_stop)
    poll()
    problem = planning_problem(network, tx, rx, options.objective, table.slotframe_s, start.packing.style).smoothed()
    wear = total_drain_ma(table) / network.usable_mas
    is_change: Flags | bool = False
    if isinstance(options.running, RealPlan) and (earlier := EarlierRoutes.of(options.running).backups):
        is_change = ~among(earlier, network, tx, rx)
    chooser_for = partial(Chooser, problem, wear=wear, is_change=is_change, extra_slots=table.extra_slots, poll=poll)
    chooser = chooser_for(table.routes)
    fitter = _Fitter(start, options, packings, should_stop)
    whole = chooser.routes(set())
    while may_drop_links and (simpler := _untangled(whole, tx, rx)):
        whole = chooser_for(simpler).routes(set())
    if not (wanted := int(whole.is_backup.sum())):
        return BackedUp(start, 0.0, 0, None)
    choosers = [chooser]
    if len(whole.tx) - wanted < len(table.routes.tx):
        choosers.insert(0, chooser_for(whole.with_backups({})))
    found = []
    for routes, most_cost in _attempts(choosers):
        # A backup that loses a few readings when a link fails is far better than none.
        fits = [fitter.fit(routes, lossy_link_losses=False)]
        if not fits[0] or fitter.cost(fits[0]) > AIMED_COST:
            with suppress(StoppedError):
                fits.append(fitter.fit(routes, lossy_link_losses=True))
        fitted = min(filter(None, fits), key=lambda each: each.score, default=None)
        if fitted:
            found.append(BackedUp(fitted, cost := fitter.cost(fitted), wanted, fitter.obstacle))
            if cost <= most_cost:  # if the aim is missed anyway, backups that cost little more are kept
                return next(each for each in found if each.cost <= cost + _LITTLE_MORE * (cost > AIMED_COST))
        require_time(options.should_stop)
    return BackedUp(start, 0.0, wanted, fitter.obstacle)


def _untangled(routes: Routes, tx: Ints, rx: Ints) -> Routes | None:
    """The regular links, less the lesser ones of any node that a death cuts off although it has another way."""
    ways, is_tangled = routes.ways, np.zeros(routes.network.count, dtype=bool)
    for death in ways.deaths():
        if splitting := [node for node in ways.after(death).cut_off if len(ways.outbound[node]) > 1]:
            is_alive = rx != death.node
            is_tangled[splitting] |= reaching_sink(routes.network, tx[is_alive], rx[is_alive])[splitting]
    if not is_tangled.any():
        return None
    keep = ~routes.is_backup & (~is_tangled[routes.tx] | (np.arange(len(routes.tx)) == routes.main_link[routes.tx]))
    return routes_from_flows(routes.network, routes.tx[keep], routes.rx[keep], routes.share[keep])


def _attempts(choosers: list[Chooser]) -> Iterator[tuple[Routes, float]]:
    """Ever fewer backups, each set with what it may cost. The busiest nodes lose theirs first, as they fit worst."""
    for chooser in choosers:
        routes = chooser.routes(set())
        holders = sorted(routes.ways.backups, key=lambda node: -chooser.load[node])
        needed = {node for death in routes.ways.deaths() for node in routes.ways.after(death).taken_at}
        minor, major = ([node for node in holders if (node in needed) == kind] for kind in (False, True))
        for count in sorted({int(share * len(minor)) for share in (0, *_DROPPED_SHARES)}):
            yield chooser.routes(set(minor[:count])), AIMED_COST if count < len(minor) else MOST_COST
    for count in sorted({int(np.ceil(share * len(major))) for share in _DROPPED_SHARES} - {0}):
        yield chooser.routes({*minor, *major[:count]}), MOST_COST


class _Fitter:
    def __init__(
        self, start: Fit, options: Options, packings: Sequence[Packing], should_stop: Callable[[], bool]
    ) -> None:
        self._start, self._options, self._should_stop = start, options, should_stop
        self._packings = packings[packings.index(start.packing) if start.packing in packings else 0 :]
        self.obstacle: ConstraintViolationError | None = None

    def cost(self, fitted: Fit) -> float:
        return max(0.0, 1 - score(self._start.table, "lifetime") / score(fitted.table, "lifetime"))

    def fit(self, routes: Routes, lossy_link_losses: bool) -> Fit | None:
        """First with every parent listening in each slotframe, which needs the least room in the queues."""
        if not routes.is_backup.any():
            return None
        self._options.on_progress(f"fitting {routes.is_backup.sum()} backup links")
        packings = [replace(packing, lossy_link_losses=lossy_link_losses) for packing in self._packings]
        try:
            best = eager = self._fit(routes, self._start, packings)
        except ConstraintViolationError as violation:
            self.obstacle = self.obstacle or (violation if lossy_link_losses else None)
            return None
        for longest_standby in _LONGEST_STANDBYS:
            with suppress(ConstraintViolationError, StoppedError):
                sparing = self._fit(self._sparing(eager, longest_standby), eager, packings)
                best = min(best, sparing, key=lambda each: each.score)
        return best

    def _fit(self, routes: Routes, earlier: Fit, packings: Sequence[Packing]) -> Fit:
        precedent = Precedent(earlier.table.slotframe_s)
        fitted = fit(routes, self._options.objective, packings, precedent, self._should_stop)
        return replace(fitted, limit=fitted.limit or earlier.limit)

    def _sparing(self, eager: Fit, longest_standby: int) -> Routes:
        """The routes with each parent listening just seldom enough not to die first, if the queues can wait so long."""
        table, routes, network = eager.table, eager.table.routes, eager.table.network
        listening = drains_ma(table)["backups"] * network.on_battery / network.usable_mas
        other = total_drain_ma(table) / network.usable_mas - listening
        allowed = (1 + _FREE_LISTENING) * other.max() - other
        if self._options.objective == "energy":
            allowed = _FREE_LISTENING * other + ~network.on_battery
        by_parent = np.ceil(listening / allowed).clip(1, longest_standby).astype(np.intp)
        standby = {node: int(by_parent[backup.parent]) for node, backup in routes.ways.backups.items()}
        reached = {detour.failure: len(detour.depth) for detour in routes.detours}
        while True:
            sparing = routes.with_backups(
                {node: Backup(backup.parent, standby[node]) for node, backup in routes.ways.backups.items()}
            )
            overflowing = failover.overflowing(
                replace(table, routes=sparing), poll=partial(require_time, self._should_stop)
            )
            failed = {detour.failure for detour in overflowing}
            failed |= {failure for failure, count in reached.items() if len(sparing.ways.after(failure).depth) < count}
            hurried = {node for each in routes.detours if each.failure in failed for node in each.taken_at}
            if all(standby[node] == 1 for node in hurried):
                return sparing
            standby |= {node: max(1, standby[node] - 1) for node in hurried}
