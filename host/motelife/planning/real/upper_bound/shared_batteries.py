"""A linear program for what the capacities miss: that all of a node's links draw on one battery.

A link's cost is convex in its flow, so any use of it costs at least a mix of three: carrying the sender's own flow, one
full packet, or all that it can. Each is a column that pays the link's fixed cost, and every node needs one in all.
"""

import numpy as np

from motelife.errors import SolverError
from motelife.planning.real.routing import highs
from motelife.planning.real.upper_bound.capacities import tightened
from motelife.planning.real.upper_bound.floors import Floor

_SOLVER_TOLERANCE = 1e-4  # of the lifetime, far above the solver's own
_UNDELIVERED_COST = 1e3  # keeps the program feasible; any finite cost leaves it a relaxation


def longest_life_s(floor: Floor) -> float:
    """No plan that the floor holds for lives longer than this."""
    if not (found := tightened(floor)):
        return 0.0
    network, unit = floor.links.network, floor.supply.mean()
    count, nodes, rows = network.count, np.arange(network.count), np.flatnonzero(found.capacity > 0)
    most, own = found.capacity[rows], np.minimum(floor.supply[found.tx], found.capacity)[rows]
    packet = np.clip(1 / floor.packets(np.ones(1)), own, most)
    is_new = np.concatenate([own > 0, packet > own, most > packet])
    rows, flow = np.tile(rows, 3)[is_new], np.concatenate([own, packet, most])[is_new]
    tx, rx, columns, steps = (
        found.tx[rows],
        found.rx[rows],
        np.arange(len(rows)),
        np.maximum(floor.packets(flow) - 1, 0),
    )
    sending_ma, receiving_ma = (
        plane.fixed + plane.slope * flow + plane.step * steps
        for plane in (found.sending.at(rows), found.receiving.at(rows))
    )
    # A relay's beacons are spread over the most that it can take in. The sink's limit is its count of links.
    taken = np.where(network.sends[rx], flow / np.maximum(found.intake[rx], flow), 1 / max(floor.most_sink_links(), 1))
    wear_per_ma = network.on_battery / network.usable_mas
    reference = float((wear_per_ma * (floor.steady_ma + floor.spare_ma)).max())
    wear_per_ma, worst = wear_per_ma / reference, len(rows)
    # Rows: each node's wear, its intake, its balance and its count of links. Last columns: the worst wear, and a fine.
    entries: highs.Entries = [
        (tx, columns, wear_per_ma[tx] * sending_ma),
        (rx, columns, wear_per_ma[rx] * (receiving_ma + floor.relaying_ma[rx] * taken)),
        (nodes, worst, -1.0),
        (count + rx, columns, taken),
        (count + nodes, worst + 1, -1.0),
        (2 * count + tx, columns, flow / unit),
        (2 * count + rx, columns, -flow / unit * network.sends[rx]),
        (3 * count + tx, columns, 1.0),
    ]
    unlimited, supply = np.full(count, np.inf), floor.supply / unit
    program = highs.program(
        np.concatenate([np.zeros(worst), [1.0, _UNDELIVERED_COST]]),
        entries,
        np.concatenate([-unlimited, -unlimited, supply, network.sends]),
        np.concatenate([-wear_per_ma * floor.steady_ma, np.ones(count), supply, unlimited]),
    )
    try:
        highs.solve(program)
    except SolverError:
        return np.inf
    return (1 + _SOLVER_TOLERANCE) / (reference * float(program.getObjectiveValue()))
