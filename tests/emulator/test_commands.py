"""`emulate` and `demo`, as a user runs them."""

import json

import pytest

from motelife.emulator.faults import Fault, parse_fault
from motelife.emulator.run import emulate
from motelife.errors import InputError
from motelife.files.stored.plan import save_plan
from tests.command import assert_refused, motelife
from tests.emulator.trials import chain_plan


@pytest.fixture
def plan_file(tmp_path):
    save_plan(chain_plan(2), tmp_path / "plan.json")
    return tmp_path / "plan.json"


def test_the_demo_runs_the_whole_job():
    done = motelife("demo", timeout_s=280)
    assert done.returncode == 0, done.stderr
    for words in ("25 of 25 nodes run plan", "(100.00%), 0 twice", "days predicted", "days measured", "sending"):
        assert words in done.stdout


def test_json_and_the_stored_results_agree(plan_file, tmp_path):
    done = motelife(
        "emulate", plan_file, "--duration", 600, "--fault", "kill:2@300", "--json", "-o", tmp_path / "r.json"
    )
    result = json.loads(done.stdout)
    assert result == json.loads((tmp_path / "r.json").read_text())
    promised = "generated delivered duplicates missed_slots max_latency_s lifetime_predicted lifetime_measured"
    assert {*promised.split(), "simulated_s", "wall_s"} <= result.keys()
    assert (result["nodes"]["1"]["generated"], result["nodes"]["2"]["generated"]) == (60, 30)
    assert result["nodes"]["2"]["lifetime"] is None


def test_a_run_that_loses_everything_exits_0_and_says_why(plan_file):
    done = motelife("emulate", plan_file, "--duration", 60, "--set", "channel.loss_at_1m_db=85")
    assert done.returncode == 0
    assert "Delivery: 0 of" in done.stdout
    assert "45.0 dB more loss" in done.stdout
    assert "too short" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["--serve"], "--ports-file"), (["--speed", 2], "--serve"), (["--runtime", "js"], "cpython")],
)
def test_bad_usage(plan_file, arguments, words):
    assert_refused(motelife("emulate", plan_file, *arguments), 2, words)


@pytest.mark.parametrize(
    ("duration_s", "options", "words"),
    [
        (0, {}, "above zero"),
        (float("nan"), {}, "above zero"),
        (60, {"faults": ["kill:9@1"]}, 'node "9"'),
        (60, {"faults": ["kill:1@61"]}, "after the run"),
        (60, {"faults": ["battery:0=0.5@1"]}, "mains"),
        (60, {"overrides": ['sink="1"']}, "nodes or the sink"),
        (60, {"overrides": ["board.sleep_mA=1"]}, "sleep_ma"),
    ],
)
def test_bad_input(duration_s, options, words):
    with pytest.raises(InputError, match=words):
        emulate(chain_plan(2), duration_s, **options)


@pytest.mark.parametrize(
    "text", ["", "melt:1@1", "kill:1", "kill:@1", "kill:1@-1", "kill:1@nan", "loss:2@1", "fade:1=8@1", "fade:1,1=8@1"]
)
def test_a_malformed_fault_is_refused(text):
    with pytest.raises(InputError, match="--fault"):
        parse_fault(text)


def test_ids_may_hold_the_faults_own_punctuation():
    assert parse_fault("battery:a:b=c@d=0.5@7") == Fault("battery", ("a:b=c@d",), 0.5, 7.0)
