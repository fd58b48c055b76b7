"""The links that hold in both directions, and whether they lead every node to the sink."""

from functools import partial

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from motelife.errors import InfeasibleError
from motelife.model import gains
from motelife.model.reach.connection import range_m, weakest_gain_db
from motelife.model.reach.spanning import shortest_links, spanning_tree
from motelife.model.scenario import RealScenario
from motelife.planning.real.network.arrays import ROUNDING_DB, Flags, Floats, Ints, Network

_TINY_M = 1e-300  # in place of zero, under a logarithm


class CutOffError(InfeasibleError):
    """Some nodes have no path to the sink."""

    lost: tuple[str, ...] = ()
    short_db: float = np.inf  # what every link must gain for all nodes to have a path; infinite if no gain will do
    unlisted: tuple[tuple[str, str], ...] = ()  # links that hold and would give them paths, but that `links` lacks


def show_metres(length_m: float) -> str:
    return f"{length_m:,.0f} m" if length_m >= 10 else f"{length_m:.2g} m"


def show_range(scenario: RealScenario) -> str:
    return f"Under the assumed channel, the radio's range is {show_metres(range_m(scenario))}."


def allowed_pairs(network: Network) -> Flags:
    """The pairs that the scenario lets carry data, however weak they are."""
    heard = network.channels.heard
    return heard & heard.T & gains.listed_pairs(network.scenario)


def are_allowed(network: Network, tx: Ints, rx: Ints) -> Flags:
    """`allowed_pairs` for these pairs only."""
    heard = network.channels.heard
    allowed: Flags = heard[tx, rx] & heard[rx, tx]
    return allowed if network.scenario.links is None else allowed & gains.listed_pairs(network.scenario)[tx, rx]


def usable_pairs(network: Network) -> tuple[Ints, Ints]:
    """Senders, in order, and receivers of all links that hold both ways. Raises if a node is cut off."""
    gains_db, least_db = network.gains_db, weakest_gain_db(network.scenario) - ROUNDING_DB
    if isinstance(gains_db, gains.LawGains):
        tx, rx = gains_db.at_least(least_db)
    else:
        holds = gains_db >= least_db
        tx, rx = np.nonzero(holds & holds.T)
    is_usable = are_allowed(network, tx, rx) & (tx != network.sink)
    tx, rx = tx[is_usable], rx[is_usable]
    reached = reaching_sink(network, tx, rx)
    if not reached.all():
        raise _cut_off(network, reached)
    return tx, rx


def reaching_sink(network: Network, tx: Ints, rx: Ints) -> Flags:
    downward = csr_array((np.ones(len(tx)), (rx, tx)), shape=(network.count, network.count))
    reached = np.zeros(network.count, dtype=bool)
    reached[breadth_first_order(downward, network.sink, return_predecessors=False)] = True
    return reached


def _shortfalls_db(network: Network, among: Flags, node: int) -> Floats:
    """Of every node's link to this one. It is infinite for a pair that is not among those given."""
    both_ways_db = np.minimum(network.gains_db[node], network.gains_db[:, node])
    return np.where(among[:, node], weakest_gain_db(network.scenario) - both_ways_db, np.inf)


def _strongest_tree(network: Network) -> tuple[Ints, Floats]:
    """By node: its parent in the tree whose weakest link is strongest, and what its link lacks in dB."""
    scenario, positions_m = network.scenario, network.scenario.positions_m()
    if not (exponent := scenario.channel.path_loss_exponent) or scenario.links is not None:
        return spanning_tree(network.count, network.sink, partial(_shortfalls_db, network, allowed_pairs(network)))
    assert positions_m is not None
    parents, lengths_m = shortest_links(positions_m, network.sink)  # far quicker than by gains
    return parents, 10 * exponent * (np.log10(lengths_m.clip(_TINY_M)) - np.log10(max(range_m(scenario), _TINY_M)))


def _unlisted(network: Network) -> tuple[tuple[str, str], ...]:
    heard, allowed = network.channels.heard & network.channels.heard.T, allowed_pairs(network)

    def unlisted_last(node: int) -> Floats:
        return np.where(_shortfalls_db(network, heard, node) <= ROUNDING_DB, ~allowed[:, node], np.inf)

    parents, unlisted = spanning_tree(network.count, network.sink, unlisted_last)
    return tuple((network.ids[node], network.ids[parents[node]]) for node in np.flatnonzero(unlisted == 1))


def _cut_off(network: Network, reached: Flags) -> CutOffError:
    scenario, ids, positions_m = network.scenario, network.ids, network.scenario.positions_m()
    parents, short_db = _strongest_tree(network)
    first = int(np.flatnonzero(~reached)[np.where(reached[parents], short_db, np.inf)[~reached].argmin()])
    widest, lost = int(short_db.argmax()), np.flatnonzero(~reached)
    cause = f"No plan: {len(lost):,} of the {network.count:,} nodes "
    if len(lost) == 1:
        cause += f"is cut off: node {ids[first]} reaches no one."
    else:
        cause += f"are cut off: node {ids[first]} and {len(lost) - 1:,} more cannot reach the sink."
    is_full = network.loudest_dbm >= network.rates.power_dbm.max()
    loudest = "full power" if is_full else f"{network.radio.power_rule} ({network.loudest_dbm:g} dBm)"
    if np.isfinite(short_db[first]):
        cause += (
            f" Its best link, to node {ids[parents[first]]}, is {_tenths_up(short_db[first]):.1f} dB short at "
            f"{network.radio.rate_name(network.rates.sturdiest_mcs)} and {loudest}."
        )
    if np.isinf(short_db[widest]):
        cause += " " + _why_no_gain_will_do(network, "there" if np.isinf(short_db[first]) else f"node {ids[widest]}")
    if scenario.channel.measured is None:
        assert positions_m is not None
        cause += f"\n{show_range(scenario)}"
        nearest, gaps_m = shortest_links(positions_m, network.sink)
        if gaps_m[far := int(gaps_m.argmax())] > range_m(scenario):
            ends = f"nodes {ids[nearest[far]]} and {ids[far]}"
            cause += f" The widest gap to cross is {show_metres(gaps_m[far])}, between {ends}."
    elif np.isfinite(short_db[widest]) and widest != first:
        cause += (
            f"\nThe widest gap to cross is between nodes {ids[parents[widest]]} and {ids[widest]}, whose link is "
            f"{_tenths_up(short_db[widest]):.1f} dB short."
        )
    error = CutOffError(cause)
    error.lost, error.short_db = tuple(ids[node] for node in lost), _tenths_up(short_db[widest])
    if scenario.links is not None:
        error.unlisted = _unlisted(network)
    return error


def _tenths_up(decibels: float) -> float:
    return float(np.ceil(10 * (decibels - ROUNDING_DB)) / 10)


def _why_no_gain_will_do(network: Network, start: str) -> str:
    if network.scenario.links is not None:
        return f"`links` allows no usable path from {start} to the sink."
    if network.scenario.channel.measured_channels and len(network.channels.numbers) > 1:
        return (
            f"No pair that leads from {start} to the sink holds in both directions on channel "
            f"{network.radio.channel}, which carries the beacons."
        )
    return f"No pair that leads from {start} to the sink was heard in both directions."
