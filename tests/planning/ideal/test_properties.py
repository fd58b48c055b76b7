"""What must not matter to a plan: units, names and the order of the nodes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motelife.planning.ideal.methods import best as best_module
from tests.planning.ideal.networks import changed, paper, plan_with, random_scenario

METHODS = ["best", "adaptive", "optimal-tdma", "variable-tdma", "uniform-tdma", "min-energy"]
few_examples = settings(max_examples=3, deadline=None, derandomize=True, database=None)

scenarios = st.builds(
    random_scenario,
    seed=st.integers(0, 1000),
    nodes=st.integers(3, 4),
    slots=st.integers(9, 12),
    rate_law=st.sampled_from(["high-sinr", "shannon"]),
    tx_circuit_power=st.sampled_from([0, 0.4]),
)


@pytest.fixture(autouse=True, scope="module")
def impatient():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(best_module, "_PATIENCE", 100)
        yield


def assert_same_slots(plan, other, *, name=lambda name: name, power_ratio=1.0):
    for slot, other_slot in zip(plan.slots, other.slots, strict=True):
        assert [(name(sent.tx), name(sent.rx)) for sent in slot] == [(sent.tx, sent.rx) for sent in other_slot]
        assert [sent.rate for sent in other_slot] == pytest.approx([sent.rate for sent in slot], rel=1e-6)
        powers = [sent.power / power_ratio for sent in other_slot]
        assert powers == pytest.approx([sent.power for sent in slot], rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@few_examples
@given(scenario=scenarios, factor=st.sampled_from([2, 1e-7, 3e9]))
def test_life_is_in_proportion_to_energy(method, scenario, factor):
    richer = changed(scenario, nodes=[node.model_dump() | {"energy": factor * node.energy} for node in scenario.nodes])
    assert plan_with(richer, method).lifetime / plan_with(scenario, method).lifetime == pytest.approx(factor, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@few_examples
@given(scenario=scenarios, order=st.permutations(range(4)), names=st.permutations(["z", "10", "9", "=é"]))
def test_names_and_order_do_not_matter(method, scenario, order, names):
    name = dict(zip(scenario.ids, names, strict=False)).get
    nodes = [scenario.nodes[i].model_dump() | {"id": name(str(i))} for i in order if i < len(scenario.nodes)]
    other = changed(scenario, nodes=nodes, sink=name(scenario.sink))
    assert_same_slots(plan_with(scenario, method), plan_with(other, method), name=name)


@pytest.mark.parametrize("method", [*METHODS, "periodic"])
def test_physical_magnitudes_give_the_same_plan_rescaled(method):
    powers = {"max_power": 1e5, "tx_circuit_power": 0.3, "rx_circuit_power": 0.2}
    scenario, watts = changed(paper("line"), radio=powers), 1e-13 / 1e-9
    radio = {"noise": 1e-13} | {key: value * watts for key, value in powers.items()}
    physical = changed(scenario, radio=radio, channel={"gain_at_1m": 1e-9})
    plan, rescaled = plan_with(scenario, method), plan_with(physical, method)
    assert_same_slots(plan, rescaled, power_ratio=watts)
    assert rescaled.lifetime * watts == pytest.approx(plan.lifetime, rel=1e-6)
