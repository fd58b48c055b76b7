"""A proven upper bound on the lifetime, and the energy prices that prove it.

Give each node's drain a price λ ≥ 0. Whatever the plan, Σ λ·drain is at least what it would be if every byte took its
cheapest path and every node paid for one link, all at costs that no setting undercuts. A plan that lives T has
drain ≤ charge / T at every node, so T ≤ Σ λ·charge / that least sum. This holds for any λ: the linear program below
only looks for good prices, and a solver's error can make the bound loose but never wrong.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motelife.real import costs, solver
from motelife.real.fitting import longest_frame_s
from motelife.real.linear import Links, distances, least_per_sender, level_index, priced, settings_by_level
from motelife.real.network import Floats, Ints, Network
from motelife.real.settings import POWER_DBM, Settings
from motelife.real.traffic import RECORD_ROOM_BYTES, Bursts, own_records
from motelife_protocol.timing import MAX_BEACON_GAP_S

_CLOSE_ENOUGH = 1e-3
_TINY = 1e-30  # keeps a free link in a sparse graph


@dataclass(frozen=True)
class Floor:
    """Drains that no plan undercuts."""

    network: Network
    links: Links
    supply: Floats
    steady: Floats
    capacity: Floats  # what the drain is measured against; the sink's is ignored


@dataclass(frozen=True)
class Bound:
    most: float  # no plan has capacity / drain above this at every node
    prices: Floats  # per unit of drain; weighted by capacity, they add up to 1
    useful: Ints  # the links that carry flow in the relaxation


def lifetime_bound(network: Network, tx: Ints, rx: Ints, should_stop: Callable[[], bool]) -> Bound:
    """`tx` and `rx` are all usable links, in the order of their senders."""
    frame_s, rounds = longest_frame_s(network), 12 if network.count < 400 else 4
    floors = [_charge_floor(network, tx, rx, frame_s, full_frames) for full_frames in (False, True)]
    tighter = min(floors, key=lambda floor: _proven(floor, _even_prices(floor))[0])
    bound = _best_prices(tighter, rounds, should_stop)
    return Bound(min(_proven(floor, bound.prices)[0] for floor in floors), bound.prices, bound.useful)


def _charge_floor(network: Network, tx: Ints, rx: Ints, frame_s: float, full_frames: bool) -> Floor:
    """Each end's cost is at its own cheapest setting, with no guard, no retry and no padding.

    A slot has at least one exchange, and at least as many as full radio frames would need. Either gives a floor.
    """
    records, record_bytes = own_records(network, frame_s)
    size = (record_bytes[network.on_battery] / records[network.on_battery]).max()
    options = settings_by_level(network, tuple(range(POWER_DBM.shape[1])))
    other = Settings(options.mcs[-1:, :1], options.step[-1:, :1], options.gain_db[-1:])

    def charges_nc(data: Settings, ack: Settings) -> Floats:
        """[fixed or per byte, end, level]. The charge is linear in exchanges and bytes, so two bursts fix it."""
        one, two = (
            np.array(costs.link_charges_nc(network, burst, data, ack, np.array(0.0), optimistic=True))
            for burst in (
                Bursts(
                    np.array(count * RECORD_ROOM_BYTES / size), np.array(count * RECORD_ROOM_BYTES), np.array(exchanges)
                )
                for count, exchanges in ((1.0, 1.0), (2.0, 2.0 if full_frames else 1.0))
            )
        )
        least: Floats = np.array([2 * one - two, (two - one) / RECORD_ROOM_BYTES]).min(axis=-1)
        return least

    by_link_nc = (
        charges_nc(options, other)[:, :, level_index(network, tx, rx)]
        + charges_nc(other, options)[:, :, level_index(network, rx, tx)]
        - charges_nc(other, other)
    )
    # A node wakes at least once in each longest sleep. Where readings and beacons do not see to that, the missing
    # wakes are charged here, and each slot is let off its own.
    wakes_per_s = (1 / network.board.longest_sleep_s - network.readings_per_s - 1 / MAX_BEACON_GAP_S).clip(0)
    wake_nc = costs.wake_nc(network) * (wakes_per_s > 0)
    steady_ma = network.board.sleep_ma + network.self_discharge_ma + costs.sampling_ma(network)
    steady_ma += (costs.beacon_nc(network) / MAX_BEACON_GAP_S + wakes_per_s * wake_nc) / 1e6
    fixed_ma = (by_link_nc[0] - [wake_nc[tx], wake_nc[rx]]).clip(0) / (1e6 * frame_s)
    links = Links(tx, rx, fixed_ma[0], fixed_ma[1], by_link_nc[1, 0] / 1e6, by_link_nc[1, 1] / 1e6)
    return Floor(network, links, record_bytes / frame_s, steady_ma, network.usable_mas)


def _even_prices(floor: Floor) -> Floats:
    return floor.network.on_battery / floor.capacity / (floor.network.count - 1)


def _proven(floor: Floor, prices: Floats) -> tuple[float, Floats, Floats]:
    """The bound at these prices; and for each link, the cost of sending a relayed byte, and a node's own, that way."""
    links = floor.links
    fixed, per_flow = priced(links, prices)
    relayed = per_flow + distances(floor.network, links, per_flow + _TINY)[links.rx]
    own = fixed + floor.supply[links.tx] * relayed
    least = prices @ floor.steady + np.minimum.reduceat(own, np.flatnonzero(np.diff(links.tx, prepend=-1))).sum()
    return float(prices @ floor.capacity / least), relayed, own


def _best_prices(floor: Floor, rounds: int, should_stop: Callable[[], bool]) -> Bound:
    """Column generation: solve over a few links for each node, then add those that the prices favour."""
    links, even = floor.links, _even_prices(floor)
    most, relayed, own = _proven(floor, even)
    best = Bound(most, even, least_per_sender(links, own))
    rows = np.flatnonzero(links.rx == floor.network.sink)
    for turn in range(rounds):
        if should_stop():
            break
        rows = np.union1d(rows, [*least_per_sender(links, own, 3 if turn else 6), *least_per_sender(links, relayed, 2)])
        if (relaxed := _relaxed(floor, rows, best.most)) is None:
            break
        reached, prices, flows = relaxed
        best = Bound(best.most, best.prices, rows[flows > 0.02])
        for tried in (prices, (prices + best.prices) / 2):
            if (most := _proven(floor, tried)[0]) < best.most:
                best = Bound(most, tried, best.useful)
        if best.most <= reached * (1 + _CLOSE_ENOUGH):
            break
        # Most prices are zero. A little of the even ones keeps free detours from looking as good as direct paths.
        _, relayed, own = _proven(floor, 0.7 * prices + 0.29 * best.prices + 0.01 * even)
        if len(rows) > 3000:
            rows = rows[(flows > 1e-3) | (links.rx[rows] == floor.network.sink)]
    return best


def _relaxed(floor: Floor, rows: Ints, scale: float) -> tuple[float, Floats, Floats] | None:
    """The relaxation over these links: its lifetime, its prices, and each link's flow in mean supplies.

    A link has two columns: the share of its sender's own flow, which pays that share of the fixed cost, and the
    relayed flow, which pays none.
    """
    network, links, count = floor.network, floor.links, floor.network.count
    tx, rx, unit = links.tx[rows], links.rx[rows], floor.supply.mean()
    wear = scale * network.on_battery / floor.capacity
    tx_per_flow, rx_per_flow, supply = links.tx_per_flow[rows], links.rx_per_flow[rows], floor.supply[tx]
    own, relayed, worst = np.arange(len(rows)), len(rows) + np.arange(len(rows)), 2 * len(rows)
    balance, shares, nodes = count, 2 * count, np.arange(count)  # the first rows of each family
    onward = rx != network.sink
    entries = [
        (tx, own, wear[tx] * (links.tx_fixed[rows] + supply * tx_per_flow)),
        (rx, own, wear[rx] * (links.rx_fixed[rows] + supply * rx_per_flow)),
        (tx, relayed, wear[tx] * unit * tx_per_flow),
        (rx, relayed, wear[rx] * unit * rx_per_flow),
        (nodes, worst, -1.0 * network.on_battery),
        (balance + tx, relayed, 1.0),
        (balance + rx, relayed, -1.0 * onward),
        (balance + rx, own, -supply / unit * onward),
        (shares + tx, own, 1.0),
    ]
    fixed_rows = np.concatenate([np.zeros(count), network.on_battery])
    lower, upper = (
        np.concatenate([np.full(count, -np.inf), fixed_rows]),
        np.concatenate([-wear * floor.steady, fixed_rows]),
    )
    program = solver.program(np.append(np.zeros(worst), 1.0), entries, lower, upper)
    if (answer := solver.solve_centrally(program)) is None:
        return None
    values, duals = answer
    shares_of_price = np.maximum(-duals[:count], 0) * network.on_battery
    if not (shares_of_price.sum() > 0 and values[worst] > 0):
        return None
    prices = shares_of_price / shares_of_price.sum() / floor.capacity
    return scale / values[worst], prices, values[own] + values[relayed]
