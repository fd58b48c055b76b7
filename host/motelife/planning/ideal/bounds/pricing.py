"""The pricing step of column generation: finds the modes of most value at given prices, and bounds that value."""

from dataclasses import dataclass

import numpy as np

from motelife.planning.ideal.model.network import Floats, Ints, Network
from motelife.planning.ideal.model.schedule import Mode, ModeTable, Powers, least_powers

_MAX_MODES = 1200  # in a pool; more counts the interference of more links, and slows each round
_MAX_OPEN_BOXES = 10_000  # at once; beyond it the branching stops, which saves memory and weakens the bound
_MAX_SPLITS = 100  # of one box, with the same effect
_COLUMNS_PER_ROUND = 30  # more columns mean fewer rounds, but a larger linear program
_INSIDE_CAP = 1 - 1e-9  # keeps a box's top corner strictly below the power cap


@dataclass(frozen=True)
class Column:
    """A mode with its rates and powers."""

    links: Mode
    rates: tuple[float, ...]
    powers: tuple[float, ...]

    @staticmethod
    def alone(network: Network, link: int, rate: float) -> "Column":
        power = network.unit_power[link] * network.sinr_for(np.asarray(rate))
        return Column((int(link),), (float(rate),), (float(power),))


@dataclass(frozen=True)
class LinkPrices:
    """While a link is on, its value is rate × its rate − power × its power − time."""

    rate: Floats
    power: Floats
    time: Floats


@dataclass(frozen=True)
class ModePool:
    """Every mode that some set of links can form."""

    links: Ints
    table: ModeTable


@dataclass(frozen=True)
class PricedModes:
    columns: list[Column]
    value_bound: float  # no mode of the pool is worth more, at any rates
    boxes: int


def best_alone(network: Network, prices: LinkPrices) -> tuple[Floats, Floats]:
    """Each link's best rate with no interference, and its value at that rate."""
    cost = prices.power * network.unit_power
    rates = np.minimum(np.log(np.maximum(prices.rate / cost, 1.0)), network.max_rate)
    return rates, prices.rate * rates - cost * network.sinr_for(rates) - prices.time


def mode_pool(network: Network, centre: int) -> ModePool:
    """The links nearest to a node, as many as have few enough modes to list: in a small network, all."""
    nearness = network.gain[:, centre].copy()
    nearness[centre] = np.inf
    order = np.argsort(-np.minimum(nearness[network.tx], nearness[network.rx]), kind="stable")
    links: list[int] = []
    modes: list[tuple[Mode, frozenset[int]]] = [((), frozenset())]
    for link in order[:_MAX_MODES].tolist():
        ends = {int(network.tx[link]), int(network.rx[link])}
        more = [(tuple(sorted((*mode, link))), busy | ends) for mode, busy in modes if busy.isdisjoint(ends)]
        table = ModeTable.of(network, [mode for mode, _ in more])
        audible = least_powers(network, table, np.zeros(table.on.shape)).possible
        if len(modes) + audible.sum() > _MAX_MODES:
            break
        links.append(link)
        modes += [more[row] for row in np.flatnonzero(audible)]
    return ModePool(np.array(links), ModeTable.of(network, [mode for mode, _ in modes[1:]]))


def best_modes(network: Network, pool: ModePool, prices: LinkPrices, to_beat: float, precision: float) -> PricedModes:
    """Branch and bound over boxes of rates, for all modes at once and under either rate law.

    The least powers are a power series in the SINRs with no negative coefficient. So throughout a box they lie above
    their tangent at its lowest corner, and with that tangent as the cost each link's best rate has a closed form.
    """
    alone_rates, alone_values = best_alone(network, prices)
    # A link that is worth nothing alone is worth less with interference, and the mode without it is in the pool too.
    rows = np.flatnonzero(((alone_values[pool.table.link] > 0) | ~pool.table.on).all(axis=1))
    high = alone_rates[pool.table.link[rows]] * pool.table.on[rows]
    low = np.zeros(high.shape)
    best_value, best_rates = np.full(len(pool.table.on), -np.inf), np.zeros(pool.table.on.shape)
    bound, boxes = 0.0, 0
    for splits_left in range(_MAX_SPLITS, -1, -1):
        if not len(rows):
            break
        boxes += len(rows)
        table = pool.table.take(rows)
        with np.errstate(all="ignore"):
            high, ceiling = _tighten(network, table, prices, low, high)
            for rates in (low, high * _INSIDE_CAP):
                values = _values(table, prices, rates, least_powers(network, table, rates))
                np.maximum.at(best_value, rows, values)
                record = values >= best_value[rows]
                best_rates[rows[record]] = rates[record]
        is_open = ceiling > max(to_beat, best_value.max()) + precision
        if is_open.sum() > _MAX_OPEN_BOXES or not splits_left:
            is_open[:] = False
        bound = max(bound, ceiling.max(where=~is_open, initial=0.0))
        stake = (prices.rate[table.link] * (high - low))[is_open]
        rows, low, high = _halves(rows[is_open], low[is_open], high[is_open], stake.argmax(axis=1))
    winners = np.argsort(-best_value, kind="stable")[:_COLUMNS_PER_ROUND]
    winners = winners[best_value[winners] > to_beat]
    return PricedModes(_columns(network, pool.table.take(winners), best_rates[winners]), float(bound), boxes)


def _values(table: ModeTable, prices: LinkPrices, rates: Floats, powers: Powers) -> Floats:
    link = table.link
    each = prices.rate[link] * rates - prices.power[link] * powers.power - prices.time[link]
    return np.where(powers.possible, (each * table.on).sum(axis=1), -np.inf)


def _tighten(
    network: Network, table: ModeTable, prices: LinkPrices, low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Each box's top corner, lowered to the rates that add value within the cap, and a bound on the box's value."""
    powers = least_powers(network, table, low)
    reward = prices.rate[table.link] * table.on
    cost = powers.full_price(prices.power[table.link]) * powers.per_sinr
    useful = np.minimum(np.log(np.maximum(reward / cost, 1.0)), network.rate_at(network.max_power / powers.per_sinr))
    high = np.where(powers.possible[:, None], np.clip(useful, low, high), low)
    extra = reward * (high - low) - cost * (network.sinr_for(high) - network.sinr_for(low))
    return high, np.where(powers.possible, _values(table, prices, low, powers) + extra.sum(axis=1), -np.inf)


def _halves(rows: Ints, low: Floats, high: Floats, axis: Ints) -> tuple[Ints, Floats, Floats]:
    cut, middle = np.arange(low.shape[1]) == axis[:, None], (low + high) / 2
    lows, highs = [low, np.where(cut, middle, low)], [np.where(cut, middle, high), high]
    return np.tile(rows, 2), np.concatenate(lows), np.concatenate(highs)


def _columns(network: Network, table: ModeTable, rates: Floats) -> list[Column]:
    powers = least_powers(network, table, rates).power
    return [
        Column(tuple(link[on].tolist()), tuple(rate[on].tolist()), tuple(power[on].tolist()))
        for link, on, rate, power in zip(table.link, table.on & (powers > 0), rates, powers, strict=True)
        if on.any()
    ]
