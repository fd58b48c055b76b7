"""The predicted lifetime is the one that the firmware delivers."""

import pytest

from motelife.emulator.run import emulate
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan
from tests.emulator.trials import PICO_AT_LOW_SLEEP, assert_all_arrive, chain_plan, field_plan, trial_of

MINUTE_SLOTFRAMES = ("frame.length_s=60", "frame.max_latency_s=120")
SLOW_SENSOR = ("defaults.sample_ms=750", "defaults.sample_ma=2", "defaults.period_s=5")
PLANS = {
    "field, pico": lambda: field_plan(12, *PICO_AT_LOW_SLEEP, method="best"),
    "field, nucleo": lambda: field_plan(12),
    "field, coarse clock": lambda: field_plan(12, "board.clock_step_us=3906.25"),
    "ten hops, pico": lambda: chain_plan(10, *PICO_AT_LOW_SLEEP, *MINUTE_SLOTFRAMES),
    "ten hops, nucleo": lambda: chain_plan(10, *MINUTE_SLOTFRAMES),
    "ten hops, coarse clock": lambda: chain_plan(10, *MINUTE_SLOTFRAMES, "board.clock_step_us=3906.25"),
    "slow sensor": lambda: field_plan(12, *PICO_AT_LOW_SLEEP, *SLOW_SENSOR),
    "slow sensor, ten hops": lambda: chain_plan(10, *MINUTE_SLOTFRAMES, *SLOW_SENSOR),
    "long slotframes": lambda: chain_plan(3, "defaults.period_s=120"),
    "slow links": lambda: chain_plan(4, "defaults.payload_bytes=240", "defaults.period_s=8", spacing_m=165.0),
    "one byte": lambda: chain_plan(2, "defaults.payload_bytes=1", "defaults.period_s=1"),
}


@pytest.mark.parametrize("name", PLANS)
def test_half_an_hour_goes_as_planned(name):
    """Ticks wrap every 18 minutes, so each node meets that at least once."""
    plan = PLANS[name]()
    with trial_of(plan) as trial:
        result = trial.finish(1800)
    assert_all_arrive(trial, result)
    assert result.late <= 0.01 * result.generated
    assert result.missed_slots == 0
    assert result.lifetime_measured == pytest.approx(plan.lifetime, rel=0.05)
    due = sum(1800 / period_s for period_s in plan.scenario.column("period_s")[1:])
    assert result.generated == pytest.approx(due, abs=len(plan.nodes))
    assert trial.readings.worst_stamp_error_s < 0.2


def test_a_run_repeats_for_its_seed():
    first, again, other = (emulate(chain_plan(2), 300, seed=seed).model_dump(exclude={"wall_s"}) for seed in (5, 5, 6))
    assert first == again != other


def test_batteries_run_out_when_predicted():
    plan = chain_plan(2, "defaults.battery_mah=0.1", "defaults.usable_fraction=0.8", "defaults.charge_left=0.6")
    result = emulate(plan, 1.2 * plan.lifetime)
    assert result.first_death_s == pytest.approx(plan.lifetime, rel=0.05)
    assert "The battery of node 1 ran out." in result.findings


def test_a_relay_with_two_parents_divides_the_bytes_as_planned_whatever_the_readings_size():
    contents = chain_plan(1).scenario.model_dump()
    places = {"0": (0, 0), "a": (95, 10), "b": (95, -10), "small": (190, 0), "large": (290, 0)}
    sizes = {"small": 2, "large": 240}
    contents["nodes"] = [{"id": n, "x": x, "y": y, "payload_bytes": sizes.get(n, 1)} for n, (x, y) in places.items()]
    contents["nodes"][3]["battery_mah"] = contents["nodes"][4]["battery_mah"] = 25_000
    plan = make_plan(RealScenario.model_validate(contents))
    assert {sent.rx for sent in plan.transmissions if sent.tx == "small"} == {"a", "b"}
    result = emulate(plan, 3600)
    assert result.delivered == result.generated
    for relay in "ab":
        assert result.nodes[relay].lifetime == pytest.approx(plan.nodes[relay].lifetime, rel=0.05)
