"""The links that hold in both directions, and whether they lead every node to the sink."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from motelife.errors import InfeasibleError
from motelife.model import gains
from motelife.planning.real.network.arrays import ROUNDING_DB, Flags, Ints, Network, weakest_gain_db


def allowed_pairs(network: Network) -> Flags:
    """The pairs that the scenario lets carry data, however weak they are."""
    heard = network.channels.heard
    return heard & heard.T & gains.listed_pairs(network.scenario)


def usable_pairs(network: Network) -> tuple[Ints, Ints]:
    """Senders, in order, and receivers of all links that hold both ways. Raises if a node is cut off."""
    allowed = allowed_pairs(network)
    allowed[network.sink] = False
    holds = network.gains_db >= weakest_gain_db(network) - ROUNDING_DB
    tx, rx = np.nonzero(allowed & holds & holds.T)
    reached = reaching_sink(network, tx, rx)
    if not reached.all():
        raise InfeasibleError(_why_cut_off(network, allowed, reached))
    return tx, rx


def reaching_sink(network: Network, tx: Ints, rx: Ints) -> Flags:
    downward = csr_array((np.ones(len(tx)), (rx, tx)), shape=(network.count, network.count))
    reached = np.zeros(network.count, dtype=bool)
    reached[breadth_first_order(downward, network.sink, return_predecessors=False)] = True
    return reached


def _why_cut_off(network: Network, allowed: Flags, reached: Flags) -> str:
    lost, found = np.flatnonzero(~reached), np.flatnonzero(reached)
    both_ways_db = np.minimum(network.gains_db[np.ix_(lost, found)], network.gains_db[np.ix_(found, lost)].T)
    both_ways_db[~allowed[np.ix_(lost, found)]] = -np.inf
    row, column = np.unravel_index(both_ways_db.argmax(), both_ways_db.shape)
    short_db = np.ceil(10 * (weakest_gain_db(network) - both_ways_db[row, column])) / 10
    node, neighbour = network.ids[lost[row]], network.ids[found[column]]
    if len(lost) == 1:
        cause = f"No plan: node {node} reaches no one."
    else:
        cause = f"No plan: node {node} and {len(lost) - 1} more cannot reach the sink."
    if np.isinf(short_db):
        if network.scenario.links is not None:
            return f"{cause} `links` allows no usable path from there to the sink.\nAdd one to `links`."
        if network.scenario.channel.measured_channels and len(network.channels.numbers) > 1:
            return (
                f"{cause} No pair that leads to the sink holds in both directions on channel {network.radio.channel}, "
                "which carries the beacons.\nChoose another as radio.channel, or add a relay and measure again."
            )
        return f"{cause} No pair that leads to the sink was heard in both directions.\nAdd a relay and measure again."
    way_out = "Add a relay between them"
    if short_db <= network.margin_db:
        way_out += f", or lower channel.fade_margin_db from {network.margin_db:g} to {network.margin_db - short_db:.3g}"
    power = "full power" if network.radio.max_power_dbm >= 11.5 else f"radio.max_power_dbm ({network.loudest_dbm:g})"
    return f"{cause} Its best link, to node {neighbour}, is {short_db:.1f} dB short at MCS 1 and {power}.\n{way_out}."
