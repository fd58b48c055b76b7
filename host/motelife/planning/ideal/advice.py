"""What the duals say about a plan, as sentences."""

from dataclasses import replace

import numpy as np

from motelife.planning.ideal.model.allocation import Allocation, account_loads, mode_shares
from motelife.planning.ideal.model.network import Floats, Network
from motelife.planning.ideal.p2.solve import try_allocate

_MOST_NAMED = 5
_LARGER_BATTERY = 1.1


def energy_prices(network: Network, allocation: Allocation) -> Floats:
    """By node, adding up to 1: the percent of lifetime gained for each percent more energy there."""
    prices = allocation.prices.drain[:-1] / network.weight[:-1]
    return np.append(prices / prices.sum(), 0.0)


def lifetime_advice(network: Network, allocation: Allocation) -> list[str]:
    """Advice on batteries, traffic and limits. Duals are slopes at a fixed schedule, so they hold for small changes."""
    by_source = allocation.prices.flow * network.source_rate
    source = int(by_source.round(4).argmax())
    traffic = (
        f"Each 1% less traffic from all nodes adds about {by_source.sum():.2f}%; "
        f"node {network.ids[source]}'s data costs most ({by_source[source]:.2f}%)."
    )
    limits = [*_interference_advice(network, allocation), *_cap_advice(network, allocation)]
    return [_battery_advice(network, allocation), traffic, *limits]


def _battery_advice(network: Network, allocation: Allocation) -> str:
    """Names the node with the highest λ. λ holds only until another node runs out first, so P2 gives the gain."""
    node = int(energy_prices(network, allocation).round(4).argmax())
    weight = network.weight.copy()
    weight[node] /= _LARGER_BATTERY
    richer = replace(network, weight=weight)
    loads = account_loads(richer, allocation.table, mode_shares(allocation.schedule), allocation.powers.power)
    solved = try_allocate(richer, allocation.schedule, allocation.slots(), softness=1e-4)
    gain = allocation.load / min(loads.max(), solved.load if solved else np.inf) - 1
    close = [other for other in np.flatnonzero(loads > 0.99 * allocation.load) if other != node]
    names = _some([network.ids[other] for other in close])
    others = f"node{'s' * (len(close) > 1)} {names}"
    if gain < 0.001 and close:
        return f"No one battery limits the lifetime: node {network.ids[node]} runs out together with {others}."
    advice = f"A larger battery helps most at node {network.ids[node]}: 10% more adds {gain:.1%} in the same slots."
    return advice + (f" It runs out together with {others}." if close else "")


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (f" and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else "")


def _interference_advice(network: Network, allocation: Allocation) -> list[str]:
    table, powers = allocation.table, allocation.powers
    priced = allocation.prices.drain[table.tx] * np.array(list(allocation.schedule.modes.values()))[:, None]
    share = float((priced * (powers.power - powers.sinr * table.unit_power)).sum())
    if share < 0.1:
        return []
    return [f"Overcoming interference takes {share:.0%} of the limiting nodes' energy."]


def _cap_advice(network: Network, allocation: Allocation) -> list[str]:
    at_cap = np.unique(allocation.table.link[allocation.powers.power > 0.9999 * network.max_power]).tolist()
    return [f"radio.max_power holds back {_some(list(map(network.link_name, at_cap)))}."] if at_cap else []
