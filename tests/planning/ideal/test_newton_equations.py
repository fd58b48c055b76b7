"""`newton`'s step meets the linearised equations of its docstring, with derivatives taken by finite differences."""

import numpy as np
import pytest

from motelife.planning.ideal.model.allocation import account_loads, unsent_traffic
from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.model.schedule import least_powers
from motelife.planning.ideal.p2 import newton
from motelife.planning.ideal.p2.solve import users_schedule
from tests.planning.ideal.networks import paper

EVERY_THIRD = [[(str(n), str(n + 1)) for n in range(first, 10, 3)] for first in (1, 2, 3, 1)]
RADIO = ("radio.max_power=30", "radio.tx_circuit_power=0.3", "radio.rx_circuit_power=0.2")
STEP = 1e-4


def along(function, rates, direction):
    return (function(rates + STEP * direction) - function(rates - STEP * direction)) / (2 * STEP)


@pytest.mark.parametrize("objective", ["lifetime", "energy"])
@pytest.mark.parametrize("name", ["line", "line-shannon"])
def test_a_step_from_an_arbitrary_point_meets_equations_1_to_6(name, objective):
    network = build_network(paper(name, *RADIO), objective)
    solver = newton.Solver(network, users_schedule(network, EVERY_THIRD))
    table, random = solver.table, np.random.default_rng(0)
    solver._set_softness(0.3)
    mu, beta, cap = solver._mu, solver._bound_mu, network.max_power
    point = solver._first_point(random.uniform(0.8, 1.4, table.on.shape))
    r, q, central = point.rates, point.ceiling, solver._central_duals(point)
    scattered = (each * random.uniform(0.5, 2, each.shape) for each in (central.load, central.floor, central.cap))
    old = newton._Duals(random.uniform(0, 0.2, network.sink), *scattered)
    step = solver._newton_step(point, old, point.unsent)
    new, change = step.duals, step.rates

    def power(rates):
        return least_powers(network, table, rates).power

    def loads(rates):
        return account_loads(network, table, solver.shares, power(rates))

    def marginal_cost(duals, rates):  # Jᵀ π
        price = duals.load[network.account[table.tx]] * network.weight[table.tx] / q + duals.cap / cap
        return np.column_stack([(price * along(power, rates, unit)).sum(axis=1) for unit in np.eye(r.shape[1])])

    curvature = along(lambda rates: marginal_cost(old, rates), r, change) + newton._DAMPING * beta * change
    flow = np.append(new.flow, 0.0)
    assert marginal_cost(new, r) + curvature - new.floor == pytest.approx(flow[table.tx] - flow[table.rx], abs=1e-6)
    assert np.abs(point.unsent).max() > 0.1
    assert unsent_traffic(network, table, solver.shares, r + change) == pytest.approx(0, abs=1e-9)
    t = (mu - new.load * (1 - point.loads / q)) / old.load + along(loads, r, change) / q
    assert t == pytest.approx(t[0], abs=1e-6)  # one Δq / q serves every account
    assert [new.load.sum(), central.load.sum()] == pytest.approx([1 + mu * network.accounts] * 2, rel=1e-5)
    assert new.floor * r + old.floor * change == pytest.approx(beta)
    assert new.cap * (1 - power(r) / cap) - old.cap * along(power, r, change) / cap == pytest.approx(beta)
