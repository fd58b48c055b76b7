"""Planning again for a running network, in which every node that changes its parent costs a message and some risk."""

from contextlib import suppress

from motelife.errors import InfeasibleError
from motelife.model.options import Options
from motelife.planning.real.best import Search
from motelife.planning.real.network.arrays import Ints, Network
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.timetable.fitting import Fit

# These are choices.
_CHANGE_COSTS = (1.0, 0.01, 0.001)  # share of the worst wear that a new link must save; the first moves only who must
_WORTH_MOVING = 1.03  # more nodes move only if that gives this many times the life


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
    enough = _WORTH_MOVING * min(each.score for each in fits)
    return sorted(fits, key=lambda each: (max(each.score, enough), _moved_nodes(each, running), each.score))


def _moved_nodes(fitted: Fit, running: EarlierRoutes) -> int:
    routes, ids = fitted.table.routes, fitted.table.network.ids
    links = {(ids[tx], ids[rx]) for tx, rx in zip(routes.tx, routes.rx, strict=True)}
    return len({tx for tx, _ in links ^ running.shares.keys()})
