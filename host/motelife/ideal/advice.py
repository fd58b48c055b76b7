"""What the duals say about a plan, as sentences."""

import numpy as np

from motelife.ideal.allocation import Allocation
from motelife.ideal.network import Floats, Network

_WORTH_NAMING = 0.02
_MOST_NAMED = 5


def energy_prices(network: Network, allocation: Allocation) -> Floats:
    """By node, adding up to 1: the percent of lifetime gained for each percent more energy there."""
    prices = allocation.prices.drain[:-1] / network.weight[:-1]
    return np.append(prices / prices.sum(), 0.0)


def lifetime_advice(network: Network, allocation: Allocation) -> list[str]:
    """Duals are slopes at a fixed schedule, so the figures hold for small changes."""
    prices = energy_prices(network, allocation)
    limiting = [node for node in np.argsort(-prices.round(4), kind="stable") if prices[node] >= _WORTH_NAMING]
    first, *others = limiting or [int(prices.argmax())]
    battery = (
        f"A larger battery helps most at node {network.ids[first]}: "
        f"each 1% more there adds about {prices[first]:.2f}% to the lifetime, until another node runs out first."
    )
    if others:
        names = ", ".join(network.ids[node] for node in others[:_MOST_NAMED])
        rest = f" and {len(others) - _MOST_NAMED} more" if len(others) > _MOST_NAMED else ""
        battery += f" Next: {'nodes' if len(others) > 1 else 'node'} {names}{rest}."
    by_source = allocation.prices.flow * network.source_rate
    source = int(by_source.round(4).argmax())
    traffic = (
        f"Each 1% less traffic from all nodes adds about {by_source.sum():.2f}%; "
        f"node {network.ids[source]}'s data costs most ({by_source[source]:.2f}%)."
    )
    return [battery, traffic, *_interference_advice(network, allocation), *_cap_advice(network, allocation)]


def _interference_advice(network: Network, allocation: Allocation) -> list[str]:
    table, powers = allocation.table, allocation.powers
    priced = allocation.prices.drain[table.tx] * np.array(list(allocation.schedule.modes.values()))[:, None]
    share = float((priced * (powers.power - powers.sinr * table.unit_power)).sum())
    if share < 0.1:
        return []
    return [f"Overcoming interference takes {share:.0%} of the limiting nodes' energy."]


def _cap_advice(network: Network, allocation: Allocation) -> list[str]:
    at_cap = np.unique(allocation.table.link[allocation.powers.power > 0.9999 * network.max_power]).tolist()
    if not at_cap:
        return []
    names = ", ".join(map(network.link_name, at_cap[:_MOST_NAMED]))
    return [f"radio.max_power holds back {names}{' and others' if len(at_cap) > _MOST_NAMED else ''}."]
