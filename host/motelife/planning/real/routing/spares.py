"""Spare links: extra parents that carry nothing in the plan, so that load can leave a relay whose battery is weak."""

from contextlib import suppress

import numpy as np

from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import Flags, Floats, Ints
from motelife.planning.real.network.routes import MAX_PARENTS, Routes
from motelife.planning.real.routing.balancing import balanced
from motelife.planning.real.routing.earlier_routes import EarlierRoutes, among
from motelife.planning.real.routing.linear_model import Problem, distances, planning_problem, priced
from motelife.planning.real.timetable.constraints import ConstraintViolationError, free_data_slots
from motelife.planning.real.timetable.drain import total_drain_ma
from motelife.planning.real.timetable.fitting import MOST_NODES_TO_FINISH_ANYWAY, PACKINGS, Fit, fit, stop_for
from motelife.planning.real.timetable.slot_times import require_time

# These are choices. More spares protect more relays, but each costs both its ends a slot in every slotframe.
_WEAK_BATTERY = 0.4  # a relay is busy, and gets spares, if it would be the first to die with this share of its battery
_MOST_COST = 0.2  # share of the lifetime that all spares may cost, weighed against what steering could win back
_KEPT_THIRDS = 2  # of the spares, after a try that fails; keeping more would drop fewer, but take more tries
_PRICE_EXPONENT = 4  # a node's price rises as this power of its wear; a higher one avoids only the most worn
_LEAST_PRICE = 0.05  # of the most worn node's, added to all so that a detour through idle nodes is not free
_MOST_SHARED = 0.5  # of a spare parent's traffic that may pass through the busy relay; more would relieve it little
_LEAST_TRACED_SHARE = 0.01  # of a node's traffic: smaller shares are not followed upstream, to save time


def with_spares(start: Fit, tx: Ints, rx: Ints, options: Options) -> Fit:
    """`start` with spare links added. `tx` and `rx` are all usable links.

    While the spares do not fit or cost too much, the least needed third is dropped. Raises StoppedError if it is
    stopped before any have fitted.
    """
    routes, network, objective = start.table.routes, start.table.network, options.objective
    should_stop = stop_for(network, options.should_stop, MOST_NODES_TO_FINISH_ANYWAY)
    require_time(should_stop)
    problem = planning_problem(network, tx, rx, objective, start.table.slotframe_s, start.packing.style)
    held, is_settled = tx[:0], np.zeros(network.count, dtype=bool)
    if isinstance(running := options.running, RealPlan):
        earlier = EarlierRoutes.of(running)
        held = np.flatnonzero(among(earlier.regular, network, tx, rx))
        if running.scenario.frame.spare_links == network.scenario.frame.spare_links:
            is_settled = earlier.are_unmoved(routes, tx, rx)
    wear = total_drain_ma(start.table) / network.usable_mas
    free_slots = free_data_slots(routes, start.table.slotframe_s, start.table.extra_slots)
    rows = _choose(problem.smoothed(), routes, wear, held, is_settled, free_slots)
    while len(rows):
        options.on_progress(f"fitting {len(rows)} spare links")
        share = np.append(routes.share, np.zeros(len(rows)))
        extended = Routes(network, np.append(routes.tx, tx[rows]), np.append(routes.rx, rx[rows]), share)
        with suppress(ConstraintViolationError):
            fitted = balanced(fit(extended, objective, should_stop=should_stop), options, PACKINGS, spare=share == 0)
            if start.score >= (1 - _MOST_COST) * fitted.score:
                return fitted
        if len(rows := rows[: _KEPT_THIRDS * len(rows) // 3]):
            require_time(options.should_stop)
    return start


def _choose(problem: Problem, routes: Routes, wear: Floats, held: Ints, is_settled: Flags, free_slots: Ints) -> Ints:
    """The spare links, as rows of the problem's links. Those for the children of the busiest relays come first.

    Before them come the rows that a running plan has `held`. A node that `is_settled` gets no others.
    """
    network, links = problem.network, problem.links
    prices = (_LEAST_PRICE + (wear / wear.max()) ** _PRICE_EXPONENT) * network.on_battery / network.usable_mas
    fixed, per_flow = priced(links, prices)
    in_use = np.flatnonzero(np.isin(links.tx * network.count + links.rx, routes.tx * network.count + routes.rx))
    onward = distances(network, links.only(in_use), per_flow[in_use])
    load = routes.carried(problem.supply)
    path_costs = fixed + load[links.tx] * (per_flow + onward[links.rx])
    first_row = np.searchsorted(links.tx, np.arange(network.count + 1)).tolist()

    parents = [set(routes.rx[outbound].tolist()) for outbound in routes.outbound]
    children = [set(routes.tx[inbound].tolist()) for inbound in routes.inbound]
    allowed = [min(MAX_PARENTS, len(own) + network.scenario.frame.spare_links) for own in parents]
    spare_children = np.zeros(network.count)
    relayed = load - problem.supply
    busy = np.flatnonzero((wear > _WEAK_BATTERY * wear.max()) & (relayed > 0))
    through = {relay: _share_through(routes, relay) for relay in busy.tolist()}
    burdensome = _burdensome_children(problem, routes, load)
    chosen: list[int] = []
    free_slots = free_slots.copy()

    def open_rows(child: int, rows: Ints) -> Ints:
        """Those of the child's rows that it may still take: both ends have room, and no loop would form."""
        if len(parents[child]) >= allowed[child] or free_slots[child] <= 0:
            return rows[:0]
        barred = list(parents[child] | _upstream(children, child))
        return rows[~np.isin(links.rx[rows], barred) & (free_slots[links.rx[rows]] > 0)]

    def take(row: int) -> None:
        child, parent = int(links.tx[row]), int(links.rx[row])
        chosen.append(row)
        parents[child].add(parent)
        children[parent].add(child)
        spare_children[parent] += network.on_battery[parent]
        free_slots[[child, parent]] -= 1

    for row in held.tolist():
        if len(open_rows(int(links.tx[row]), np.array([row]))):
            take(row)
    for _ in range(network.scenario.frame.spare_links):
        for relay in busy[np.argsort(-(wear * relayed / np.maximum(load, 1e-12))[busy], kind="stable")].tolist():
            for child in burdensome[relay]:
                if is_settled[child]:
                    continue
                rows = open_rows(child, np.arange(first_row[child], first_row[child + 1]))
                if len(rows := rows[through[relay][links.rx[rows]] <= _MOST_SHARED]):
                    # Each spare costs its parent a slot, so a parent counts as dearer for each that it has.
                    take(int(rows[(path_costs[rows] + spare_children[links.rx[rows]] * fixed[rows]).argmin()]))
    return np.array(chosen, dtype=np.intp)


def _burdensome_children(problem: Problem, routes: Routes, load: Floats) -> list[list[int]]:
    """By relay: the children whose traffic costs it more than a slot does.

    For any other child, a spare would cost more than moving its traffic could save.
    """
    network = problem.network
    links = planning_problem(network, routes.tx, routes.rx, problem.objective, problem.slotframe_s, Style()).links
    onward_per_flow = routes.by_sender(routes.share * links.tx_per_flow)
    burden_ma = load[routes.tx] * routes.share * (links.rx_per_flow + onward_per_flow[routes.rx])
    return [[int(routes.tx[link]) for link in own if burden_ma[link] > links.rx_fixed[link]] for own in routes.inbound]


def _share_through(routes: Routes, relay: int) -> Floats:
    """By node: how much of its traffic passes the relay."""
    through = np.zeros(routes.network.count)
    arriving = [(relay, 1.0)]
    for node, share in arriving:
        through[node] += share
        if share > _LEAST_TRACED_SHARE:
            arriving += [(routes.tx[link], share * routes.share[link]) for link in routes.inbound[node]]
    return through


def _upstream(children: list[set[int]], node: int) -> set[int]:
    """The node, and all that can send through it."""
    found, stack = {node}, [node]
    while stack:
        fresh = children[stack.pop()] - found
        found |= fresh
        stack += fresh
    return found
