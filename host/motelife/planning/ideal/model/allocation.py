"""A solution of P2: rates and powers for a schedule, with their prices."""

from dataclasses import dataclass

import numpy as np

from motelife.planning.ideal.model.network import Floats, Network
from motelife.planning.ideal.model.schedule import ModeTable, Powers, Schedule


@dataclass(frozen=True)
class Prices:
    """Dual variables, as the relative rise in the load for one more unit."""

    drain: Floats  # by node: the paper's λ
    flow: Floats  # by node: the paper's ν


@dataclass(frozen=True)
class Allocation:
    """`table`, `rates` and `powers` have a row for each of `schedule.modes`."""

    schedule: Schedule
    table: ModeTable
    rates: Floats
    powers: Powers
    load: float  # the paper's q
    prices: Prices

    def by_slot(self, values: Floats) -> list[dict[int, float]]:
        """For each slot, its links' entries in `values`, which is laid out as `rates` is."""
        rows = dict(zip(self.schedule.modes, values.tolist(), strict=True))
        return [dict(zip(mode, rows.get(mode, ()), strict=False)) for mode in self.schedule.slots]

    def slots(self) -> list[dict[int, float]]:
        """For each slot, its links' rates."""
        return self.by_slot(self.rates)


def mode_shares(schedule: Schedule) -> Floats:
    return np.array(list(schedule.modes.values()))


def account_loads(network: Network, table: ModeTable, shares: Floats, power: Floats) -> Floats:
    time_on = shares[:, None] * table.on
    nodes = len(network.ids)
    drain = np.bincount(table.tx.ravel(), (time_on * (power + network.tx_circuit)).ravel(), nodes)
    if network.rx_circuit:
        drain = drain + network.rx_circuit * np.bincount(table.rx.ravel(), time_on.ravel(), nodes)
    return np.asarray(np.bincount(network.account, drain * network.weight)[:-1], dtype=float)


def unsent_traffic(network: Network, table: ModeTable, shares: Floats, rates: Floats) -> Floats:
    """By node, except the sink: generated + received − sent."""
    flows, nodes = (shares[:, None] * rates).ravel(), len(network.ids)
    sent, received = np.bincount(table.tx.ravel(), flows, nodes), np.bincount(table.rx.ravel(), flows, nodes)
    return np.asarray((network.source_rate + received - sent)[:-1])
