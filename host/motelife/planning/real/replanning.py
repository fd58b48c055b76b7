"""Planning again for a running network, in which every node that changes its parent costs a message and some risk."""

from contextlib import suppress
from dataclasses import replace

from motelife.errors import InfeasibleError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.planning.real.best.search import Search
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.running_plan import timetable_on
from motelife.planning.real.timetable.drain import score
from motelife.planning.real.timetable.fitting import Fit

# These are choices.
_CHANGE_COSTS = (1.0, 0.01, 0.001)  # share of the worst wear that a new link must save; the first moves only who must
_WORTH_MOVING = 1.03  # more nodes move only if that gives this many times the life,
_MORE_TO_MOVE_ALL = 0.02  # and up to this much more, by the share of the nodes that move


def with_fewest_moves(network: Network, tx: Ints, rx: Ints, options: Options, running: EarlierRoutes) -> list[Fit]:
    """Fits in order of preference. The first moves the fewest nodes among those that come close to the best."""
    fits: list[Fit] = []
    for change_cost in _CHANGE_COSTS:
        if not (fits and options.should_stop()):
            with suppress(InfeasibleError):
                fits += Search(network, tx, rx, options).run_from(running, change_cost)
    if not (fits and options.should_stop()):
        try:
            fits += Search(network, tx, rx, options).run()
        except InfeasibleError:
            if not fits:
                raise
    moved = [(each, _moved_nodes(each, running)) for each in fits]
    enough = min(each.score * (_WORTH_MOVING + _MORE_TO_MOVE_ALL * count / network.count) for each, count in moved)
    moved.sort(key=lambda pair: (max(pair[0].score, enough), pair[1], pair[0].score))
    return [each for each, _ in moved]


def running_if_as_good(finished: Fit, options: Options) -> Fit | None:
    """The running plan's own timetable, if it still holds and the finished fit's gain is not worth its moves."""
    running, network = options.running, finished.table.network
    if not isinstance(running, RealPlan) or not (table := timetable_on(running, network.scenario)):
        return None
    kept = replace(finished, table=table, score=score(table, options.objective))
    least_gain = 1.0 if _links(kept) == _links(finished) else _WORTH_MOVING
    return kept if kept.score <= least_gain * finished.score else None


def _moved_nodes(fitted: Fit, running: EarlierRoutes) -> int:
    """Those that gain a link, or lose one that carried traffic. Spare links are added later."""
    links = {(tx, rx) for tx, rx, _ in _links(fitted)}
    changed = (links - running.regular) | (running.shares.keys() - links)
    return len({tx for tx, _ in changed}.intersection(fitted.table.network.ids))


def _links(fitted: Fit) -> set[tuple[str, str, bool]]:
    routes, ids = fitted.table.routes, fitted.table.network.ids
    ends = zip(routes.tx.tolist(), routes.rx.tolist(), routes.is_backup.tolist(), strict=True)
    return {(ids[tx], ids[rx], is_backup) for tx, rx, is_backup in ends}
