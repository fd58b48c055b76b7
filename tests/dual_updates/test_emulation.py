"""Ideal plans on the firmware: what is measured follows the world, whatever the plan says."""

import pytest

from motelife.emulator.dual_updates import emulate as dual_updates
from motelife.emulator.run import emulate
from motelife.errors import InputError, NotApplicableError
from motelife.model.ideal_plan import IdealTransmission
from motelife.planning.radios import radio_of
from tests.dual_updates.plans import CIRCUITS, paper_plan, with_each_send


@pytest.fixture
def line():
    return paper_plan("line", "periodic")


def assert_as_planned(result, readings):
    assert result.generated == result.delivered == readings
    assert result.lifetime_measured == pytest.approx(result.lifetime_predicted, rel=1e-4)
    assert (result.duplicates, result.missed_slots, result.slot_violations, result.setting_violations) == (0, 0, 0, 0)
    assert result.findings == ()


@pytest.mark.parametrize(
    ("name", "method"),
    [("line", "best"), ("line", "variable-tdma"), ("line-shannon", "periodic"), ("string", "adaptive")],
)
def test_the_planned_lifetime_is_measured(name, method):
    plan = paper_plan(name, method)
    sources = sum(
        rate > 0 for node, rate in zip(plan.scenario.ids, plan.scenario.column("rate"), strict=True) if node != "10"
    )
    result = emulate(plan, 40)
    assert_as_planned(result, 40 * sources)
    assert 0 < result.max_latency_s <= 10


def test_micropython_measures_the_same(line):
    assert_as_planned(emulate(line, 10, runtime="micropython"), 90)


def test_each_cause_of_drain_is_measured_in_the_scenarios_units():
    plan = paper_plan("rhombus", "adaptive", *CIRCUITS, "radio.noise=1e-9", "channel.gain_at_1m=1e-8")
    result = emulate(plan, 5)
    for node in radio_of(plan.scenario).view(plan).nodes:
        expected = {} if node.id == plan.scenario.sink else node.drain
        assert result.nodes[node.id].drain == pytest.approx(expected, rel=1e-4)


def test_data_stays_out_of_a_plans_loops():
    plan = paper_plan("line", "uniform-tdma", "frame.slots=9")
    there, back = (IdealTransmission(tx=tx, rx=rx, rate=5, power=150) for tx, rx in ("32", "23"))
    looping = with_each_send(plan, lambda sent: {"rate": sent.rate * 11 / 9, "power": sent.power ** (11 / 9)})
    result = emulate(looping.model_copy(update={"slots": ((there,), *looping.slots, (back,))}), 20)
    assert result.delivered == result.generated == 180


def test_a_plan_that_claims_too_much_is_exposed(line):
    boastful = emulate(line.model_copy(update={"lifetime": 2 * line.lifetime}), 10)
    assert boastful.lifetime_measured == pytest.approx(boastful.lifetime_predicted / 2, rel=1e-4)

    weak = emulate(with_each_send(line, lambda sent: {"power": sent.power * (0.5 if sent.tx == "9" else 1)}), 10)
    assert weak.delivered < weak.generated / 2
    assert "9→10" in weak.findings[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"overrides": ["radio.noise=2"]}, "SINR fell short"),
        ({"overrides": ["radio.max_power=5"]}, "SINR fell short"),
        ({"overrides": ["defaults.rate=0.2"]}, "more to send than their slots carry: 1, 2, 3, 4, 5 and 4 more"),
        ({"faults": ["fade:5,4=3@5"]}, "planned rate: 4→5 by"),
        ({"faults": ["loss:0.1@0"]}, "10.0% of packets were lost"),
        ({"faults": ["kill:5@5"]}, "kill of node 5"),
        ({"faults": ["reboot:5@5.5"]}, "reboot of node 5"),
    ],
    ids=str,
)
def test_a_harsher_world_loses_data_and_the_cause_is_named(line, change, words):
    result = emulate(line, 20, **change)
    assert result.delivered < result.generated == 180
    assert words in result.findings[1]


def test_a_rebooted_node_rejoins(line):
    short, long = (emulate(line, slotframes, faults=["reboot:5@5.5"]) for slotframes in (15, 30))
    assert 0 < short.generated - short.delivered == long.generated - long.delivered
    assert short.missed_slots == long.missed_slots


def test_the_worlds_batteries_and_circuits_set_the_lifetime(line):
    usual = emulate(line, 10)
    drained = emulate(line, 10, faults=[f"battery:{usual.bottleneck}=0.5@2"])
    assert drained.lifetime_measured == pytest.approx(usual.lifetime_measured / 2)
    assert emulate(line, 10, overrides=["radio.rx_circuit_power=3"]).lifetime_measured < 0.9 * line.lifetime


@pytest.mark.parametrize(
    ("mistake", "counters"),
    [
        (lambda plan: with_each_send(plan, lambda sent: {"power": 1.1 * sent.power}), ["setting_violations"]),
        (lambda plan: plan.model_copy(update={"slots": plan.slots[::-1]}), ["slot_violations", "missed_slots"]),
    ],
    ids=["power", "slots"],
)
def test_nodes_that_depart_from_the_plan_are_caught(line, monkeypatch, mistake, counters):
    deploy = dual_updates.deploy

    def deploy_wrongly(plan, site, update):
        deployment = deploy(plan, site, update)
        deployment.schedules[:] = deploy(mistake(plan), site, update).schedules
        return deployment

    monkeypatch.setattr(dual_updates, "deploy", deploy_wrongly)
    result = emulate(line, 3)
    assert all(getattr(result, counter) > 0 for counter in counters)


def test_what_cannot_run_is_refused(line):
    with pytest.raises(InputError, match="nodes or the sink"):
        emulate(line, 5, overrides=["sink=3"])
    with pytest.raises(InputError, match='"99"'):
        emulate(line, 5, faults=["kill:99@1"])
    with pytest.raises(InputError, match="Shorten --duration"):
        emulate(line, 1e9)
    with pytest.raises(InputError, match="link from ghost"):
        emulate(with_each_send(line, lambda sent: {"tx": "ghost"}), 5)
    with pytest.raises(InputError, match="slots are empty"):
        emulate(line.model_copy(update={"slots": ()}), 5)
    with pytest.raises(InputError, match="slot_shares"):
        emulate(line.model_copy(update={"slot_shares": (1.0,)}), 5)
    with pytest.raises(NotApplicableError, match="two jobs"):
        emulate(line.model_copy(update={"slots": (sum(line.slots, ()),)}), 5)
    with pytest.raises(NotApplicableError, match="32-bit"):
        emulate(with_each_send(line, lambda sent: {"rate": 1e300}), 5)
