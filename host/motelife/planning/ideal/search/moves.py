"""Small changes to a schedule, ranked by what the prices of its P2 say they would gain.

The prices give a change's effect to first order. The solver's last linear system says how the prices would react,
which gives the second order. So thousands of changes are ranked for about the cost of solving one.
"""

from dataclasses import dataclass

import numpy as np

from motelife.planning.ideal.model.network import Bools, Floats, Ints, Network
from motelife.planning.ideal.model.schedule import Mode, ModeTable, Powers, least_powers
from motelife.planning.ideal.p2.newton import Solution

# Limits on one ranking. Higher ones miss fewer good moves, and take longer. Beyond the first three, it samples.
_MAX_LINKS = 250  # that might be added
_MAX_OPENINGS = 300  # modes to add a link to, and as many transmissions to replace
_MAX_RANKED = 1000  # moves that are estimated to second order
_MAX_RETURNED = 200  # moves that the descent gets; it tries only the first few
_LINKS_PER_NODE = 5  # unused links that a node of a large network offers
_BEST_PLACES = 3  # modes that are tried for each link, and links that are tried in each transmission's place

_LEAST_MERIT = 0.5  # reward over cost at rate 0: a link pays above 1, and one move can shift the prices that far
_RATE_FRACTIONS = np.array([1.0, 0.8, 0.6, 0.4, 0.2, 0.07])  # of a new link's first-order best rate, which overshoots
_CAP_SHARE = 0.98  # of max_power that a new link may start at, since the solver must start inside the cap
_LEAST_CURVATURE_SHARE = 0.05  # keeps a divisor in `_reaction` positive where a transmission has no substitute


@dataclass(frozen=True)
class Move:
    """Take a link out of a slot, put a link into a slot, or both. A link of -1 is none."""

    dropped: int
    source: Mode
    added: int
    target: Mode
    rate: float
    gain: float  # the estimated fall in the score


@dataclass(frozen=True)
class _Modes:
    """The solution's modes, and the empty one if a slot is free."""

    modes: list[Mode]
    table: ModeTable
    rates: Floats
    powers: Powers
    full_price: Floats


@dataclass(frozen=True)
class _Drops:
    """The transmissions that a move could drop, with a last entry that stands for dropping nothing."""

    row: Ints
    column: Ints
    link: Ints
    rate: Floats
    power: Floats
    worth: Floats  # the rise in the score if it is dropped, to first order
    curvature: Floats  # of its own cost in its rate
    power_slope: Floats


@dataclass(frozen=True)
class _Candidates:
    """Moves as arrays: the transmission to drop, the link to add, and the row of the mode that gets it."""

    drop: Ints  # into _Drops
    link: Ints  # -1 for none
    row: Ints
    per_sinr: Floats  # the added link's power for a unit of SINR there
    price: Floats  # of that power, with the cost of the interference that it causes


def ranked_moves(network: Network, solution: Solution, random: np.random.Generator, *, tdma: bool) -> list[Move]:
    """The promising moves, best first."""
    with np.errstate(all="ignore"):
        current = _current_modes(network, solution)
        drops = _drops(network, solution, current)
        candidates = _candidates(network, solution, current, drops, random, tdma)
        gains, rates = _estimate(network, solution, current, drops, candidates)
    order = np.argsort(-gains, kind="stable")[: min(_MAX_RETURNED, int((gains > -np.inf).sum()))]
    drop = candidates.drop[order]
    columns = (
        drops.link[drop],
        drops.row[drop],
        candidates.link[order],
        candidates.row[order],
        rates[order],
        gains[order],
    )
    return [
        Move(dropped, current.modes[source], added, current.modes[target], rate, gain)
        for dropped, source, added, target, rate, gain in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _current_modes(network: Network, solution: Solution) -> _Modes:
    allocation = solution.allocation
    modes, table, rates, powers = list(allocation.schedule.modes), allocation.table, allocation.rates, allocation.powers
    price = solution.power_price
    if () in allocation.schedule.slots:
        modes.append(())
        table = ModeTable.of(network, modes)
        rates, price = (np.vstack([values, np.zeros(values.shape[1])]) for values in (rates, price))
        powers = least_powers(network, table, rates)
    return _Modes(modes, table, rates, powers, powers.full_price(price))


def _time_cost(network: Network, solution: Solution, links: Ints) -> Floats:
    price = solution.allocation.prices.drain
    return np.asarray(price[network.tx[links]] * network.tx_circuit + price[network.rx[links]] * network.rx_circuit)


def _reward(network: Network, solution: Solution, links: Ints) -> Floats:
    price = solution.allocation.prices.flow
    return np.asarray(price[network.tx[links]] - price[network.rx[links]])


def _drops(network: Network, solution: Solution, current: _Modes) -> _Drops:
    on, powers = current.table.on, current.powers
    row, column = np.nonzero(on)
    link, rate, power, price = current.table.link[on], current.rates[on], powers.power[on], current.full_price[on]
    feedback = powers.sinr[on] * powers.echo[row, column, column]
    saving = price * power / (1 + feedback) + _time_cost(network, solution, link)
    slope = powers.per_sinr[on] * np.exp(rate)
    return _Drops(
        row=np.append(row, 0),
        column=np.append(column, 0),
        link=np.append(link, -1),
        rate=np.append(rate, 0.0),
        power=np.append(power, 0.0),
        worth=np.append(_reward(network, solution, link) * rate - saving, 0.0),
        curvature=np.append(price * slope * (1 + 2 * feedback), np.inf),
        power_slope=np.append(slope * (1 + feedback), 0.0),
    )


def _best_rate(network: Network, reward: Floats, per_sinr: Floats, price: Floats) -> tuple[Floats, Floats]:
    """The rate that maximises a link's reward less its cost of power, and that maximum."""
    cost = per_sinr * price
    rate = np.log(np.maximum(reward / cost, 1.0))
    if np.isfinite(network.max_power):
        rate = np.minimum(rate, network.rate_at(_CAP_SHARE * network.max_power / per_sinr))
    return rate, np.where(rate >= 0, reward * rate - cost * network.sinr_for(rate), -np.inf)


def _sample(count: int, most: int, random: np.random.Generator) -> Ints:
    return np.arange(count) if count <= most else np.sort(random.choice(count, most, replace=False))


def _promising_links(network: Network, solution: Solution, drops: _Drops, random: np.random.Generator) -> Ints:
    """The links in use, and each node's best few others that lead to a node with a route."""
    routed = np.zeros(len(network.ids), dtype=bool)
    routed[network.tx[drops.link[:-1]]] = True
    senders = routed.copy()
    routed[network.sink] = True
    links = np.flatnonzero(senders[network.tx] & routed[network.rx])
    if len(links) > _MAX_LINKS // 2:
        price = solution.allocation.prices.drain[network.tx[links]]
        merit = _reward(network, solution, links) / (price * network.unit_power[links])
        links = links[merit > _LEAST_MERIT]
        links = links[np.lexsort((-merit[merit > _LEAST_MERIT], network.tx[links]))]
        rank = np.arange(len(links)) - np.searchsorted(network.tx[links], network.tx[links])
        links = np.union1d(links[rank < _LINKS_PER_NODE], drops.link[:-1])
    return links[_sample(len(links), _MAX_LINKS, random)]


def _openings(
    network: Network, solution: Solution, current: _Modes, rows: Ints, present: Bools, links: Ints
) -> tuple[Floats, Floats, Floats]:
    """By [opening, link]: power for a unit of SINR, its price, and the link's best value there.

    An opening is a mode's row with only its `present` links.
    """
    tx, rx = current.table.tx[rows], current.table.rx[rows]
    senders, sender = np.unique(network.tx[links], return_inverse=True)
    hearers, hearer = np.unique(network.rx[links], return_inverse=True)
    power = current.powers.power[rows] * present
    interference_price = (current.full_price * current.powers.sinr * current.table.unit_power)[rows] * present
    heard = 1 + (power[:, None, :] @ network.gain[:, hearers][tx])[:, 0]
    harm = (interference_price[:, None, :] @ network.gain[senders].T[rx])[:, 0]
    busy = np.zeros((len(rows), len(network.ids)), dtype=bool)
    opening, column = np.nonzero(present)
    busy[opening, tx[opening, column]] = busy[opening, rx[opening, column]] = True

    per_sinr = heard[:, hearer] * network.unit_power[links]
    price = (harm + solution.allocation.prices.drain[senders])[:, sender]
    _, value = _best_rate(network, _reward(network, solution, links), per_sinr, price)
    value -= _time_cost(network, solution, links)
    return per_sinr, price, np.where(busy[:, network.tx[links]] | busy[:, network.rx[links]], -np.inf, value)


def _candidates(
    network: Network, solution: Solution, current: _Modes, drops: _Drops, random: np.random.Generator, tdma: bool
) -> _Candidates:
    """The moves that gain most to first order, which is the most that they can gain."""
    links = _promising_links(network, solution, drops, random)
    nothing = len(drops.link) - 1
    modes, evicted = _sample(len(current.modes), _MAX_OPENINGS, random), _sample(nothing, _MAX_OPENINGS, random)
    rows = np.concatenate([modes, drops.row[evicted]])
    present = current.table.on[rows]
    present[np.arange(len(modes), len(rows)), drops.column[evicted]] = False
    per_sinr, price, value = _openings(network, solution, current, rows, present, links)
    if tdma:
        value[present.any(axis=1)] = -np.inf

    # Add a link where there is most room for it, alone or instead of a transmission by the same node.
    cost = np.where(value[: len(modes)] > -np.inf, (per_sinr * price)[: len(modes)], np.inf)
    roomiest = np.argsort(cost, axis=0, kind="stable")[:_BEST_PLACES]
    add_opening, add_link = roomiest.ravel(), np.tile(np.arange(len(links)), len(roomiest))
    by_sender = np.argsort(network.tx[drops.link[:-1]], kind="stable")
    first, last = (
        np.searchsorted(network.tx[drops.link[by_sender]], network.tx[links[add_link]], side)
        for side in ("left", "right")
    )
    add = np.repeat(np.arange(len(add_link)), last - first)
    instead = by_sender[first[add] + np.arange(len(add)) - np.searchsorted(add, add)]
    elsewhere = drops.row[instead] != rows[add_opening[add]]
    add, instead = add[elsewhere], instead[elsewhere]
    # Put another link in a transmission's place: one of the best there, or one of the same node's.
    there = np.where(links == drops.link[evicted, None], -np.inf, value[len(modes) :])
    best_few = min(_BEST_PLACES, len(links))
    least_kept = np.partition(there, -best_few, axis=1)[:, -best_few, None]
    same_node = network.tx[links] == network.tx[drops.link[evicted], None]
    place, other = np.nonzero(((there >= least_kept) | same_node) & (there > -np.inf))

    drop = np.concatenate([np.full(len(add_link), nothing), instead, evicted[place]])
    opening = np.concatenate([add_opening, add_opening[add], len(modes) + place])
    link = np.concatenate([add_link, add_link[add], other])
    first_order = value[opening, link] - drops.worth[drop]
    kept = np.flatnonzero(first_order > 0)
    if len(kept) > _MAX_RANKED:  # the best half, and half at random, as the second order can cancel any gain
        kept = kept[np.argsort(-first_order[kept], kind="stable")]
        half = _MAX_RANKED // 2
        kept = np.concatenate([kept[:half], kept[half:][_sample(len(kept) - half, half, random)]])
    drop, opening, link = drop[kept], opening[kept], link[kept]
    lone = np.flatnonzero(drops.worth < 0)
    return _Candidates(
        drop=np.concatenate([drop, lone]),
        link=np.concatenate([links[link], np.full(len(lone), -1)]),
        row=np.concatenate([rows[opening], np.zeros(len(lone), dtype=np.intp)]),
        per_sinr=np.concatenate([per_sinr[opening, link], np.ones(len(lone))]),
        price=np.concatenate([price[opening, link], np.ones(len(lone))]),
    )


def _estimate(
    network: Network, solution: Solution, current: _Modes, drops: _Drops, candidates: _Candidates
) -> tuple[Floats, Floats]:
    """Each candidate's gain to second order, at the best of a few rates for its new link, and that rate."""
    link, drop, slots = candidates.link, candidates.drop, len(solution.allocation.schedule.slots)
    adds, reward = (link >= 0)[:, None], _reward(network, solution, link)
    top, _ = _best_rate(network, reward, candidates.per_sinr, candidates.price)
    rates = np.column_stack([top[:, None] * _RATE_FRACTIONS, drops.rate[drop]]) * adds
    sinr = network.sinr_for(rates) * adds
    headroom = 1 - sinr * _feedback(network, current, drops, candidates)[:, None]
    power = sinr * candidates.per_sinr[:, None] / headroom
    value = reward[:, None] * rates - candidates.price[:, None] * power - _time_cost(network, solution, link)[:, None]
    first_order = (
        np.where((headroom > 0) & (power < network.max_power), value * adds, -np.inf) - drops.worth[drop, None]
    )
    gains = first_order / slots - _reaction(network, solution, drops, candidates, rates, power) / slots**2

    # A node's only transmission may be replaced only by another of its own.
    sender = network.tx[drops.link[drop]]
    only = (np.bincount(network.tx[drops.link[:-1]], minlength=len(network.ids))[sender] == 1) & (drops.link[drop] >= 0)
    only &= np.array(list(solution.allocation.schedule.modes.values()))[drops.row[drop]] * slots < 1.5
    gains[only & (network.source_rate[sender] > 0) & ((link < 0) | (network.tx[link] != sender))] = -np.inf
    gains[np.isnan(gains)] = -np.inf
    each, choice = np.arange(len(link)), gains.argmax(axis=1)
    return gains[each, choice], rates[each, choice]


def _feedback(network: Network, current: _Modes, drops: _Drops, candidates: _Candidates) -> Floats:
    """The share of a new link's power, per unit of its SINR, that it must add because the others raise theirs."""
    table, row, link, drop = current.table, candidates.row, candidates.link, candidates.drop
    raised = (current.powers.sinr * table.unit_power)[row] * network.gain[network.tx[link][:, None], table.rx[row]]
    stays = (table.link[row] != drops.link[drop][:, None]) | (row != drops.row[drop])[:, None]
    returned = raised * network.gain[table.tx[row], network.rx[link][:, None]] * stays
    return np.asarray(returned.sum(axis=1) * network.unit_power[link] * (link >= 0))


def _reaction(
    network: Network, solution: Solution, drops: _Drops, candidates: _Candidates, rates: Floats, power: Floats
) -> Floats:
    """The second-order cost of the rates that other links change to make up for a move, if its slot's share were 1."""
    flow_row = np.append(np.arange(network.sink), -1)  # the sink has no row
    load_row = np.append(network.sink + network.account[:-1], -1)
    weight, drop = network.weight / solution.ceiling, candidates.drop

    def effect(links: Ints, rate: Floats, drain: Floats, circuits: float = 1.0) -> Floats:
        present = (links >= 0)[:, None]
        sending = (drain + circuits * network.tx_circuit) * weight[network.tx[links]][:, None] * present
        receiving = circuits * network.rx_circuit * weight[network.rx[links]][:, None] * present
        return np.stack(np.broadcast_arrays(rate, -rate, sending, receiving), axis=2)

    old, new = drops.link[drop], candidates.link
    ends = network.tx, network.rx
    rows = np.column_stack([row[end[links]] for links in (new, old) for row in (flow_row, load_row) for end in ends])
    needed, place = np.unique(rows, return_inverse=True)
    place = place.reshape(rows.shape)
    stiffness = solution.price_system.inverse_among(np.maximum(needed, 0)) * np.outer(needed >= 0, needed >= 0)
    local = stiffness[place[:, :, None], place[:, None, :]]
    lost = np.broadcast_to(-effect(old, drops.rate[drop, None], drops.power[drop, None]), (*rates.shape, 4))
    change = np.concatenate([effect(new, rates, power), lost], axis=2)
    pressure = change @ local
    cost = (pressure * change).sum(axis=2)

    # The price system assumes that the dropped transmission can still adjust. Woodbury's identity takes it out.
    adjustment = effect(old, np.ones((len(old), 1)), drops.power_slope[drop, None], circuits=0.0)
    own = drops.curvature[drop, None] * len(solution.allocation.schedule.slots)
    shared = ((adjustment @ local[:, 4:, 4:]) * adjustment).sum(axis=2)
    cost += (pressure[:, :, 4:] * adjustment).sum(axis=2) ** 2 / np.maximum(own - shared, _LEAST_CURVATURE_SHARE * own)
    return np.asarray(cost / 2)
