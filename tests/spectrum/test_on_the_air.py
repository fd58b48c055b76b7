"""The firmware keeps to the region that it was flashed with, whatever the host sends it."""

import struct

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.real import serial_host
from motelife.emulator.real.site import Site
from motelife.errors import MotelifeError
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.serial.conversation import Request
from motelife.fleet.survey.measure import survey_site
from motelife_protocol.control import messages, serial_framing, survey
from motelife_protocol.schedule import Schedule, Slot
from tests.emulator.trials import assert_orderly, total, trial_of
from tests.fleet.virtual import host_of
from tests.planning.real.sites import plan

STRICTEST = {"region": "eu868", "channel": 0}
ALLOWED_S = 3.6  # there, in any hour


def watched(site):
    sent = []
    site.medium.observers.append(sent.append)
    return sent


def worst_hour_s(sent, sender):
    starts_us, ends_us = np.array([(each.start_us, each.end_us) for each in sent if each.sender == sender]).T
    before_us = np.concatenate([[0], np.cumsum(ends_us - starts_us)])
    return (before_us[np.searchsorted(starts_us, starts_us + 3.6e9)] - before_us[:-1]).max() / 1e6


def test_the_plan_states_the_airtime_that_each_node_uses():
    made = plan(synthetic.chain(2, radio={"region": "eu868"}, defaults={"period_s": 3}), "min-energy")
    with trial_of(made) as trial:
        sent, from_s = watched(trial.site), trial.site.now_s
        trial.site.run_for(30 * made.frame_s)
    for sender, name in enumerate(made.scenario.ids):
        airtime_s = sum(each.end_us - each.start_us for each in sent if each.sender == sender) / 1e6
        assert airtime_s / (trial.site.now_s - from_s) == pytest.approx(made.nodes[name].duty_cycle, rel=0.1)


@pytest.mark.long
def test_channel_0_holds_a_network_to_a_thousandth_whatever_it_has_to_repeat():
    made = plan(synthetic.chain(3, radio=STRICTEST, defaults={"period_s": 30}), "min-energy")
    with trial_of(made, "loss:0.5@0") as trial:
        sent = watched(trial.site)
        result = trial.finish(7200)
    assert_orderly(trial, result)
    assert 0.7 * ALLOWED_S < max(worst_hour_s(sent, node) for node in range(4)) <= ALLOWED_S
    assert result.max_duty_cycle <= 0.001 and total(result, "duty_blocked") > 0


@pytest.mark.long
def test_surveys_and_a_deployment_finish_within_a_thousandth(tmp_path):
    scenario = synthetic.chain(3, radio=STRICTEST, defaults={"period_s": 60})
    with Site(scenario, on_bench=True) as site:
        sent, host = watched(site), host_of(site, tmp_path)
        while site.now_s < 3700:
            with open_gateway(host, "0") as gateway:
                found = survey_site(gateway)
            assert found.tables.keys() == site.boards.keys() and not found.problems
        outcome = deploy_by_air(host, plan(scenario, "min-energy"), "0")
    assert outcome.switched and not any(outcome.problems.values())
    assert 0.5 * ALLOWED_S < max(worst_hour_s(sent, node) for node in range(4)) <= ALLOWED_S


def test_a_restart_brings_no_new_airtime():
    probing = Request(messages.SURVEY, struct.pack(survey.REQUEST, survey.SOUND, 1, 1000))
    with Site(synthetic.chain(1, radio=STRICTEST), on_bench=True) as site:
        sent = watched(site)
        for _ in range(10):
            site.run_for(5)
            site.boards["0"].host_write(serial_framing.encode(probing.message(1)))
            site.run_for(15)
            site.power_off("0")
            site.power_on("0")
    assert 0.05 < worst_hour_s(sent, 0) <= 0.001 * site.now_s


def louder(header, slots):
    for slot in slots:
        slot.step, slot.limit_quarter_dbm = 26, 46  # 5 dBm


@pytest.mark.parametrize(
    ("forge", "reason"),
    [
        (louder, "lower power limit"),
        (lambda header, _: setattr(header, "channel", 15), "band 863, channel 13"),
        (lambda header, _: setattr(header, "band", 915), "band 863, channel 13"),
        (lambda header, _: setattr(header, "mode", 1), "flashed for the AT86RF215 in option 3"),
        # That is 1% on average, but an hour may hold one more slotframe's packets than it holds slotframes.
        (lambda header, _: setattr(header, "airtime_us", 10 * header.slotframe_ms), "lower duty cycle"),
    ],
    ids=["power", "channel", "band", "option", "worst hour"],
)
def test_a_node_refuses_a_schedule_that_no_check_on_the_host_has_seen(monkeypatch, forge, reason):
    made = plan(synthetic.chain(1, 60.0, radio={"region": "eu868", "antenna_gain_dbi": 10}), "min-energy")
    schedules, header = node_schedules(made), Schedule()
    header.parse(schedules["1"], made.scenario.radio.phy)
    slots = [header.read_slot(index, Slot()) for index in range(header.slot_count)]
    assert header.packed_with(slots) == schedules["1"]
    forge(header, slots)
    monkeypatch.setattr(serial_host, "node_schedules", lambda _: schedules | {"1": header.packed_with(slots)})
    refusal = pytest.raises(MotelifeError, match=f"Node 1 refused its schedule: .*{reason}")
    with Site(made.scenario, on_bench=True) as site, refusal:
        site.install(made)
