"""`plan`, `check` and `compare`, as a user runs them."""

import json
import shutil
import signal
import subprocess
import sys

import pytest

from motelife.errors import InputError, SolverError
from motelife.files.stored.plan import load_plan
from motelife.model.options import METHODS
from motelife.planning.ideal import planner
from motelife.planning.planner import check_plan
from tests.command import assert_refused
from tests.planning.ideal.networks import PAPER, paper, plan_with

LINE = PAPER / "line.toml"


def test_plan_writes_what_check_accepts_until_it_is_edited(run, tmp_path):
    path = tmp_path / "plan.json"
    made = run("plan", LINE, "-o", path, "--time-limit", 0)
    assert made.returncode == 0, made.stderr
    assert "of the best possible" in made.stdout
    assert "battery" in made.stdout
    assert "bounding the lifetime" in made.stderr
    assert json.loads(run("check", path, "--json").stdout)["valid"]
    contents = json.loads(path.read_text())
    contents["slots"][0][0]["power"] /= 2
    path.write_text(json.dumps(contents))
    assert_refused(run("check", path), 1, "Slot 1", "was changed")


def test_a_schedule_file_fixes_the_slots(run, tmp_path):
    slots = [[[str(n), str(n + 1)] for n in range(first, 10, 3)] for first in (1, 2, 3)]
    (tmp_path / "slots.json").write_text(json.dumps(slots))
    summary = json.loads(run("plan", LINE, "--schedule", tmp_path / "slots.json", "--json").stdout)
    assert summary["lifetime"] == pytest.approx(9.6, abs=0.1)
    assert summary["bottleneck"]["id"] == "9"


def test_compare_lists_every_method_and_says_why_one_does_not_apply(run):
    rows = json.loads(run("compare", PAPER / "rhombus.toml", "--set", "frame.slots=5", "--json").stdout)
    assert [row["method"] for row in rows] == list(METHODS)
    assert {row["method"] for row in rows if "error" in row} == {"uniform-tdma", "periodic"}
    assert all("error" in row or {"lifetime", "seconds"} <= row.keys() for row in rows)


def test_ctrl_c_writes_the_best_plan_so_far(tmp_path):
    path = tmp_path / "plan.json"
    command = [sys.executable, "-m", "motelife", "plan", PAPER / "string.toml", "-o", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stderr.readline()  # the first progress: planning has begun
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 0
    assert "best plan so far" in errors
    assert check_plan(load_plan(path)) == []


def test_a_failed_plan_leaves_the_output_as_it_was(run, tmp_path):
    path = tmp_path / "plan.json"
    path.write_text("earlier")
    assert_refused(run("plan", LINE, "-o", path, "--set", "radio.max_power=0.5"), 1, "node 9")
    assert path.read_text() == "earlier"


def test_plan_does_not_overwrite_the_scenarios_nodes(run, tmp_path):
    scenario, nodes = (shutil.copy(PAPER / name, tmp_path) for name in ("line.toml", "line.csv"))
    assert_refused(run("plan", scenario, "-o", nodes), 2, "would be lost")


def test_a_time_limit_must_be_a_number_of_seconds(run):
    assert_refused(run("plan", LINE, "--time-limit", "nan"), 2, "--time-limit")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "fastest"}, "Choose from best"),
        ({"objective": "speed"}, "lifetime or energy"),
        ({"period": 3}, "--method periodic"),
        ({"seed": -1}, "--seed"),
        ({"method": "adaptive", "schedule": ((("1", "2"),),)}, "--schedule"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        plan_with(paper("line"), **options)


def test_a_planners_wrong_plan_is_never_handed_out(monkeypatch):
    good = plan_with(paper("line"), "periodic")
    monkeypatch.setattr(planner, "plan", lambda *_: good.model_copy(update={"slots": good.slots[1:]}))
    with pytest.raises(SolverError, match="failed verification"):
        plan_with(paper("line"), "periodic")
