"""The emulator can disagree with the planner, and catches firmware that departs from the plan."""

import pytest

from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.emulator.run import emulate
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan
from tests.emulator.trials import chain_plan, trial_of


def test_a_weaker_channel_loses_the_readings_and_says_why():
    result = emulate(chain_plan(3), 300, overrides=["channel.loss_at_1m_db=70"])
    assert (result.generated, result.delivered) == (pytest.approx(90, abs=3), 0)
    assert result.out_of_step == ("1", "2", "3")
    assert any("30.0 dB more loss than the plan assumed" in sentence for sentence in result.findings)


def test_a_hungrier_board_lives_shorter_than_predicted():
    plan = chain_plan(2)
    assert emulate(plan, 600, overrides=["board.awake_ma=30"]).lifetime_measured < 0.75 * plan.lifetime


@pytest.mark.parametrize(
    ("wrong", "words"),
    [(lambda mcs, step: (mcs, step - 3), "dBm"), (lambda mcs, step: (mcs - 1, step), "MCS")],
    ids=["power", "mcs"],
)
def test_a_driver_that_writes_a_wrong_setting_is_caught(wrong, words):
    def spoil_driver(site):
        driver = site.runtime.module("motelife_firmware.radios.at86rf215").At86rf215
        tune = driver.tune
        driver.tune = lambda radio, mcs, step: tune(radio, *wrong(mcs, step) if mcs > 3 else (mcs, step))

    with trial_of(chain_plan(2, spacing_m=60.0), prepare=spoil_driver) as trial:
        result = trial.finish(300)
    assert result.setting_violations > 0
    assert any(words in sentence and "where the plan has" in sentence for sentence in result.findings)


def test_a_node_that_sends_outside_its_slot_is_caught():
    plan = chain_plan(2)
    with trial_of(plan) as trial:
        time = trial.site.runtime.nodes["2"].parts.time
        local_us = time.local_us
        time.local_us = lambda offset_us: local_us(offset_us) - 5000 * (0 < offset_us < plan.frame_us)
        result = trial.finish(300)
    assert result.slot_violations > 0
    assert any("outside their slots, by node 2" in sentence for sentence in result.findings)


def test_a_pair_that_a_trace_never_heard_carries_nothing():
    def traced(*pairs):
        levels = [(*ends, -70.0) for pair in pairs for ends in (pair, pair[::-1])]
        channel = {"measured": levels, "measured_tx_dbm": 0, "fade_margin_db": 6}
        return RealScenario.model_validate(chain_plan(2).scenario.model_dump() | {"channel": channel})

    with Site(traced("01", "12"), on_bench=True) as site:
        trial = Trial(site, make_plan(traced("01", "02")))
    assert trial.unsynchronised == ["2"]
