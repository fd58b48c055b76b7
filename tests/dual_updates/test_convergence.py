"""From a cold start, the nodes find what the central solver finds."""

import pytest

from motelife.emulator.dual_updates.distribute import distribute
from motelife.emulator.faults import parse_fault
from tests.dual_updates.plans import CIRCUITS, capped, converged, cvxpy_lifetime, paper_plan, with_each_send
from tests.planning.ideal.networks import plan_with, random_scenario

PAPER_PLANS = [
    (name, method)
    for name in ("line", "string", "rhombus")
    for method in ("uniform-tdma", "periodic", "optimal-tdma", "best")
    if (name, method) != ("rhombus", "periodic")  # which is for chains
]


@pytest.mark.parametrize(("name", "method"), PAPER_PLANS)
@pytest.mark.long
def test_the_papers_networks_reach_cvxpys_lifetime_within_1000_rounds(name, method):
    plan = paper_plan(name, method)
    central = cvxpy_lifetime(plan)
    result = converged(plan, central)
    assert result.rounds <= 1000
    assert result.lifetime <= central * (1 + 1e-4)


def test_they_stay_there():
    plan = paper_plan("string", "adaptive")  # whose energy prices are slow to settle
    result = converged(plan, cvxpy_lifetime(plan), hold_rounds=1000)
    assert result.rounds <= 1000 < len(result.history)


def test_the_plans_rates_and_powers_give_no_head_start():
    plan = paper_plan("rhombus", "adaptive")
    spoilt = with_each_send(plan, lambda sent: {"rate": 0.1, "power": 1.0})
    first, second = (distribute(each, plan.lifetime, max_rounds=30) for each in (plan, spoilt))
    assert first.history == second.history
    assert first.history[0].shortfall == pytest.approx(1)


@pytest.mark.parametrize(
    "overrides", [CIRCUITS, ("radio.noise=1e-13", "channel.gain_at_1m=1e-9", "defaults.energy=2e4")], ids=str
)
def test_circuit_power_and_physical_magnitudes(overrides):
    plan = paper_plan("rhombus", "adaptive", *overrides)
    converged(plan, cvxpy_lifetime(plan))


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_unequal_batteries_and_rates(seed):
    plan = plan_with(random_scenario(seed, 7, 20, tx_circuit_power=0.1 * seed), "adaptive")
    converged(plan, cvxpy_lifetime(plan))


def test_a_power_cap_that_binds():
    free = paper_plan("rhombus-source-2-off", "adaptive")
    plan = capped(free, 0.8)
    central = cvxpy_lifetime(plan)
    assert central < 0.95 * free.lifetime
    converged(plan, central)


@pytest.mark.parametrize("overrides", [(), ("defaults.rate=0.005",)], ids=str)
def test_the_shannon_law_with_shared_slots(overrides):
    plan = paper_plan("line-shannon", "periodic", *overrides)
    converged(plan, plan.lifetime)


@pytest.mark.parametrize(("name", "method"), [("line", "best"), ("line", "periodic"), ("rhombus", "best")])
def test_a_tenth_of_the_control_packets_is_lost(name, method):
    plan = paper_plan(name, method)
    lossless = distribute(plan, plan.lifetime, max_rounds=5)
    result = converged(plan, cvxpy_lifetime(plan), faults=[parse_fault("loss:0.1@0")])
    assert result.rounds <= 1000
    assert result.history[:5] != lossless.history


@pytest.mark.parametrize("node", ["1", "9", "10"], ids=["leaf", "busiest relay", "sink"])
def test_a_node_reboots(node):
    plan = paper_plan("line", "periodic")
    result = converged(plan, cvxpy_lifetime(plan), faults=[parse_fault(f"reboot:{node}@60.5")])
    assert result.rounds <= 200
    assert result.history[60].control_bytes < 61 * result.history[0].control_bytes  # it missed that exchange


def test_real_micropython_agrees_with_cpython():
    plan = paper_plan("rhombus", "adaptive")
    faults = [parse_fault("loss:0.1@0"), parse_fault("reboot:3@10")]
    real, usual = (converged(plan, plan.lifetime, faults=faults, runtime=name) for name in ("micropython", "cpython"))
    assert real.lifetime == pytest.approx(usual.lifetime, rel=1e-4)
    assert abs(real.rounds - usual.rounds) <= 2


def test_the_subgradient_method_gets_there_too_but_later():
    plan = paper_plan("rhombus", "optimal-tdma")
    central = cvxpy_lifetime(plan)
    slow = converged(plan, central, update="subgradient", max_rounds=3000)
    assert slow.rounds > 3 * converged(plan, central).rounds


def test_a_lifetime_out_of_reach_is_never_reported_as_reached():
    plan = paper_plan("rhombus", "adaptive")
    result = distribute(plan, 1.02 * plan.lifetime, max_rounds=150)
    assert not result.converged
    assert result.lifetime == pytest.approx(plan.lifetime, rel=1e-3)


def test_a_run_repeats_for_a_seed():
    plan, faults = paper_plan("rhombus", "adaptive"), [parse_fault("loss:0.2@0")]
    first, again, other = (distribute(plan, 10, max_rounds=20, seed=seed, faults=faults) for seed in (1, 1, 2))
    assert first == again != other
