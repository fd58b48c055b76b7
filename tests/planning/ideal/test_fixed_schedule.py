"""P2: the fast solver against CVXPY and closed forms, its duals, and the Shannon law."""

import math
from dataclasses import replace

import numpy as np
import pytest

from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.p2 import price_system
from motelife.planning.ideal.p2.convex import solve_p2
from motelife.planning.ideal.p2.newton import Solver
from motelife.planning.ideal.p2.solve import allocate, try_allocate, users_schedule
from tests.planning.ideal.networks import changed, paper, plan_with, random_scenario

WHOLE_MODEL = {"ber": 1e-2, "amplifier_overhead": 0.7, "tx_circuit_power": 0.3, "rx_circuit_power": 0.2}


def every(period):
    return tuple(tuple((str(n), str(n + 1)) for n in range(first, 10, period)) for first in range(1, period + 1))


def links_of(plan):
    return tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in plan.slots)


@pytest.mark.parametrize("objective", ["lifetime", "energy"])
@pytest.mark.parametrize("radio", [{}, WHOLE_MODEL, {"max_power": 30}])
@pytest.mark.parametrize("seed", [1, 2])
def test_the_fast_solver_agrees_with_cvxpy(seed, radio, objective):
    scenario = random_scenario(seed, 7, 9, layout="sparse", traffic=0.3, **radio)
    network = build_network(scenario, objective)
    schedule = users_schedule(network, links_of(plan_with(scenario, "adaptive")))
    assert try_allocate(network, schedule).load == pytest.approx(solve_p2(network, schedule).load, rel=1e-4)


def test_its_duals_are_cvxpys():
    network = build_network(paper("rhombus"))
    schedule = users_schedule(network, links_of(plan_with(paper("rhombus"), "uniform-tdma")))
    fast, reference = try_allocate(network, schedule).prices, solve_p2(network, schedule).prices
    assert fast.drain == pytest.approx(reference.drain, abs=1e-3 * reference.drain.max())
    assert fast.flow == pytest.approx(reference.flow, abs=1e-3 * reference.flow.max())


def test_cvxpy_takes_over_when_the_fast_solver_fails(monkeypatch):
    monkeypatch.setattr(Solver, "solve", lambda *_, **__: None)
    assert plan_with(paper("line"), schedule=every(3)).lifetime == pytest.approx(9.6, abs=0.1)


def test_the_sparse_solve_of_large_networks_gives_the_dense_ones_solution(monkeypatch):
    network = build_network(paper("line"))
    schedule = users_schedule(network, every(3))
    dense = allocate(network, schedule)
    monkeypatch.setattr(price_system, "MAX_DENSE_ROWS", 0)
    sparse = try_allocate(network, schedule)
    assert sparse.load == pytest.approx(dense.load, rel=1e-6)
    assert sparse.prices.flow == pytest.approx(dense.prices.flow, rel=1e-3)


@pytest.mark.parametrize(("law", "sinr"), [("high-sinr", math.exp(1.2)), ("shannon", math.expm1(1.2))])
def test_the_whole_model_on_two_hops_by_hand(law, sinr):
    nodes = [{"id": "a", "x": 0, "y": 0, "rate": 0.4}, {"id": "b", "x": 1, "y": 0}, {"id": "s", "x": 3, "y": 0}]
    scenario = changed(paper("string"), sink="s", nodes=nodes, links=None, radio=WHOLE_MODEL | {"rate_law": law})
    plan = plan_with(scenario, schedule=((("a", "b"),), (("b", "s"),), ()))
    power = sinr * 2**4 / (-1.5 / math.log(5e-2))
    assert plan.slots[1][0].power == pytest.approx(power, rel=1e-6)
    assert plan.lifetime == pytest.approx(50 / ((1.7 * power + 0.3 + 0.2) / 3), rel=1e-6)


def test_a_plans_prices_predict_small_changes():
    scenario = paper("rhombus")
    plan = plan_with(scenario, "uniform-tdma")

    def gain(**change):
        nodes = [node.model_dump() | (change if node.id == "3" else {}) for node in scenario.nodes]
        return math.log(plan_with(changed(scenario, nodes=nodes), "uniform-tdma").lifetime / plan.lifetime)

    assert gain(energy=50 * 1.001) == pytest.approx(0.001 * plan.energy_prices["3"], rel=0.02)
    assert gain(rate=0.4 - 0.001) == pytest.approx(0.001 * plan.flow_prices["3"], rel=0.02)


def test_the_shannon_law_uses_links_below_an_sinr_of_one():
    scenario = paper("line-shannon", "defaults.rate=0.005")
    plan = plan_with(scenario, schedule=every(2))
    assert max(sent.rate for slot in plan.slots for sent in slot) < math.log(2)
    network = replace(build_network(scenario), shannon=False)
    unrefined = solve_p2(network, users_schedule(network, every(2)))
    assert plan.lifetime > 10 * network.lifetime_unit / unrefined.load


def test_the_objectives_differ_and_each_wins_its_own():
    def total_power(plan):
        return np.sum([sent.power for slot in plan.slots for sent in slot]) / len(plan.slots)

    long_lived, frugal = (
        plan_with(paper("rhombus"), "optimal-tdma", objective=each) for each in ("lifetime", "energy")
    )
    assert total_power(frugal) < 0.99 * total_power(long_lived)
    assert frugal.lifetime < 0.99 * long_lived.lifetime
