"""`best` and optimal TDMA against brute force, the other methods and the bounds, on seeded networks."""

import math
import re
from contextlib import suppress
from graphlib import TopologicalSorter

import pytest

from motelife.errors import InfeasibleError, NotApplicableError
from motelife.model.options import METHODS, Options
from motelife.planning.ideal.check import view
from motelife.planning.ideal.methods import best as best_module
from motelife.planning.ideal.methods.best import best
from motelife.planning.ideal.model.network import build_network
from tests.planning.ideal.brute_force import longest_life
from tests.planning.ideal.networks import changed, paper, plan_with, random_scenario

CIRCUITS = {"tx_circuit_power": 0.5, "rx_circuit_power": 0.3}
CAPPED = {"max_power": 300, "ber": 1e-2, "amplifier_overhead": 1}
SHANNON = {"rate_law": "shannon"}


@pytest.fixture
def impatient(monkeypatch):
    """A shorter search, for claims that must hold however long it runs."""
    monkeypatch.setattr(best_module, "_PATIENCE", 300)


def tiny(seed, slots, **settings):
    """Four nodes, with the six links that lead nearer to the sink."""
    scenario = random_scenario(seed, 4, slots, **settings)
    places = scenario.positions_m()
    away = {name: math.dist(place, places[0]) for name, place in zip(scenario.ids, places, strict=True)}
    return changed(scenario, links=[(tx, rx) for tx in away for rx in away if away[rx] < away[tx]])


@pytest.mark.parametrize(("seed", "radio"), list(enumerate([{}, SHANNON, CIRCUITS, CAPPED])))
def test_optimal_tdma_equals_brute_force(seed, radio):
    scenario = tiny(seed, 5, **radio)
    plan, truth = plan_with(scenario, "optimal-tdma"), longest_life(scenario, tdma=True)
    assert plan.lifetime == pytest.approx(truth, rel=1e-4)
    assert truth <= plan.tdma_bound * (1 + 1e-6)


@pytest.mark.parametrize(
    ("seed", "slots", "settings"),
    [
        (0, 4, {"layout": "sparse", "traffic": 1}),
        (1, 3, {"layout": "sparse", "traffic": 1} | SHANNON),
        (2, 4, {"layout": "clustered", "traffic": 0.1} | CIRCUITS),
        (3, 3, CAPPED),
        (4, 3, {"traffic": 0.01} | SHANNON | CIRCUITS),
    ],
)
def test_brute_force_is_under_the_bounds_and_best_is_within_two_percent_of_it(seed, slots, settings):
    scenario = tiny(seed, slots, **settings)
    network, truth = build_network(scenario), longest_life(scenario, tdma=False)
    found = best(network, Options())
    assert network.lifetime_unit / found.allocation.load >= 0.98 * truth > 0
    assert found.load_bound <= found.equal_slot_bound <= network.lifetime_unit / truth * (1 + 1e-6)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("seed", "nodes", "slots", "settings"),
    [
        (0, 2, 1, {}),
        (1, 7, 11, {"layout": "clustered"} | CIRCUITS),
        (2, 9, 5, {"layout": "sparse", "traffic": 0.3} | SHANNON),
        (3, 6, 13, {"layout": "sparse", "traffic": 0.3} | CAPPED),
        (4, 5, 20, {"traffic": 1e-5} | SHANNON | CIRCUITS),
        (5, 5, 7, {"layout": "clustered", "traffic": 3}),
        (6, 20, 15, {"traffic": 0.4}),
    ],
)
def test_no_method_beats_best_or_its_bound(seed, nodes, slots, settings):
    scenario = random_scenario(seed, nodes, slots, **settings)
    plans = {}
    for method in METHODS:
        with suppress(InfeasibleError, NotApplicableError):
            plans[method] = plan_with(scenario, method)
    assert len(plans) >= 3
    for method, plan in plans.items():
        assert plan.lifetime <= plans["best"].upper_bound, method
        assert plan.lifetime <= plans["best"].lifetime * (1 + 1e-6) or method == "variable-tdma", method


@pytest.mark.usefixtures("impatient")
def test_best_spends_the_least_energy_when_asked_to():
    scenario = random_scenario(7, 6, 30, **CIRCUITS)
    methods = ("best", "adaptive", "optimal-tdma", "uniform-tdma", "min-energy")
    plans = [plan_with(scenario, method, objective="energy") for method in methods]
    totals = [sum(node.total_drain for node in view(plan).nodes if node.id != scenario.sink) for plan in plans]
    assert totals[0] <= min(totals) * (1 + 1e-6)
    assert plans[0].upper_bound is None


@pytest.mark.usefixtures("impatient")
def test_no_data_goes_round_in_circles():
    plan = plan_with(random_scenario(6, 12, 32, tx_circuit_power=0.3, rx_circuit_power=0.2, ber=1e-3))
    order = TopologicalSorter()
    for sent in (sent for slot in plan.slots for sent in slot if sent.rate > 0):
        order.add(sent.rx, sent.tx)
    assert list(order.static_order())[-1] == "0"


@pytest.mark.usefixtures("impatient")
def test_a_run_repeats_exactly_for_a_seed():
    assert plan_with(paper("string"), seed=3) == plan_with(paper("string"), seed=3)


def test_it_stops_searching_once_the_gap_is_under_half_a_percent():
    messages = []
    plan = plan_with(paper("rhombus", "frame.slots=300"), on_progress=messages.append)
    assert plan.lifetime > 0.995 * plan.upper_bound
    assert 1 <= sum(message.startswith("searching") for message in messages) <= len(plan.history)


def test_stopped_at_once_it_still_gives_a_plan_and_a_true_bound():
    plan = plan_with(paper("line"), should_stop=lambda: True)
    assert plan.lifetime < 12.3 < plan.upper_bound


@pytest.mark.usefixtures("impatient")
def test_the_advised_battery_gives_the_advised_gain():
    scenario = paper("rhombus")
    plan = plan_with(scenario)
    name, percent = re.search(r"at node (\w+): 10% more adds ([\d.]+)%", " ".join(plan.advice)).groups()
    nodes = [node.model_dump() | ({"energy": 55} if node.id == name else {}) for node in scenario.nodes]
    schedule = tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in plan.slots)
    richer = plan_with(changed(scenario, nodes=nodes), schedule=schedule)
    assert 100 * (richer.lifetime / plan.lifetime - 1) == pytest.approx(float(percent), abs=0.1)
    assert float(percent) > 1


def test_with_light_traffic_it_says_that_a_longer_slotframe_would_help():
    short, long = (plan_with(paper("line", "defaults.rate=0.0001", f"frame.slots={slots}")) for slots in (18, 36))
    assert "within 0.1% of any with at most 18 equal slots" in short.advice[0]
    assert "frame.slots" in short.advice[0]
    assert long.lifetime > 1.9 * short.lifetime
