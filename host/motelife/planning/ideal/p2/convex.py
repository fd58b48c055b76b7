"""Problem P2 as the paper states it, in CVXPY.

This is the reference that `newton` is tested against, and the fallback when that finds no solution. It also decides
whether a schedule can carry its traffic at all. It always uses the high-SINR law, the paper's (1). Rates that hold
under that law hold under the Shannon law too.
"""

import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from motelife.planning.ideal.model.allocation import Allocation, Prices, account_loads, mode_shares
from motelife.planning.ideal.model.network import Floats, Ints, Network
from motelife.planning.ideal.model.schedule import ModeTable, Schedule, least_powers


@dataclass(frozen=True)
class _Variables:
    """One entry for each link of each mode."""

    table: ModeTable
    shares: Floats
    rate: cp.Variable
    log_snr: cp.Variable  # the paper's Q, less the log of the link's unit power

    @staticmethod
    def of(network: Network, schedule: Schedule) -> "_Variables":
        table = ModeTable.of(network, list(schedule.modes))
        shares = mode_shares(schedule)[np.nonzero(table.on)[0]]
        return _Variables(table, shares, cp.Variable(len(shares), nonneg=True), cp.Variable(len(shares)))


def solve_p2(network: Network, schedule: Schedule) -> Allocation | None:
    """None if the solver gave no solution, for whatever reason."""
    variables = _Variables.of(network, schedule)
    table, load = variables.table, cp.Variable()
    flow = _net_outflow(network, variables) == network.source_rate[:-1]
    energy = _account_loads(network, variables) <= load
    limits = [_rate_limits(variables, noise=1.0), *_power_cap(network, variables)]
    if not _solved(cp.Problem(cp.Minimize(load), [flow, energy, *limits])):
        return None
    rates = np.zeros(table.on.shape)
    rates[table.on] = np.maximum(variables.rate.value, 0.0) * (1 - 1e-8)  # back inside the cap
    powers = least_powers(network, table, rates)
    if not powers.possible.all():
        return None
    largest = float(account_loads(network, table, mode_shares(schedule), powers.power).max())
    drain_price = np.append(energy.dual_value, 0.0)[network.account] * network.weight
    prices = Prices(drain_price / largest, -np.append(flow.dual_value, 0.0) / largest)
    return Allocation(schedule, table, rates, powers, largest, prices)


def least_unsent(network: Network, schedule: Schedule) -> Floats | None:
    """By node, the traffic left over when the schedule carries all that it can. None if the solver fails."""
    variables = _Variables.of(network, schedule)
    unsent = cp.Variable(network.sink, nonneg=True)
    flow = _net_outflow(network, variables) + unsent == network.source_rate[:-1]
    cap = _power_cap(network, variables)
    # Without a cap, powers can rise until the noise no longer counts.
    limits = [_rate_limits(variables, noise=1.0 if cap else 0.0), *cap, unsent <= network.source_rate[:-1]]
    return unsent.value if _solved(cp.Problem(cp.Minimize(cp.sum(unsent)), [flow, *limits])) else None


def _solved(problem: cp.Problem) -> bool:
    with warnings.catch_warnings(action="ignore"):
        try:
            problem.solve(solver=cp.CLARABEL)
        except (cp.SolverError, ValueError):
            return False
    return bool(problem.status == cp.OPTIMAL)


def _summing(rows: Ints, weights: Floats, height: int) -> csr_array:
    return csr_array((weights, (rows, np.arange(len(rows)))), shape=(height, len(rows)))


def _net_outflow(network: Network, variables: _Variables) -> cp.Expression:
    table, nodes = variables.table, len(network.ids)
    sent, received = (_summing(end[table.on], variables.shares, nodes) for end in (table.tx, table.rx))
    return (sent - received)[:-1] @ variables.rate


def _rate_limits(variables: _Variables, noise: float) -> cp.Constraint:
    """Inequality (1): noise and interference, over the signal, are at most e^−r."""
    table, rate, log_snr = variables.table, variables.rate, variables.log_snr
    number = np.cumsum(table.on).reshape(table.on.shape) - 1
    mode, hearer, talker = np.nonzero(table.coupling)
    victim, culprit = number[mode, hearer], number[mode, talker]
    strength = table.coupling[mode, hearer, talker] * table.unit_power[mode, talker] / table.unit_power[mode, hearer]
    total = noise * cp.exp(rate - log_snr) if noise else 0 * rate
    if len(victim):
        terms = cp.exp(np.log(strength) + rate[victim] + log_snr[culprit] - log_snr[victim])
        total = total + _summing(victim, np.ones(len(victim)), rate.size) @ terms
    return total <= 1


def _power_cap(network: Network, variables: _Variables) -> list[cp.Constraint]:
    if np.isinf(network.max_power):
        return []
    return [variables.log_snr <= np.log(network.max_power / variables.table.unit_power[variables.table.on])]


def _account_loads(network: Network, variables: _Variables) -> cp.Expression:
    table = variables.table
    sending, receiving = (
        _summing(network.account[end], variables.shares * network.weight[end], network.accounts + 1)[:-1]
        for end in (table.tx[table.on], table.rx[table.on])
    )
    circuits = network.tx_circuit * sending.sum(axis=1) + network.rx_circuit * receiving.sum(axis=1)
    return sending @ cp.exp(variables.log_snr + np.log(table.unit_power[table.on])) + circuits
