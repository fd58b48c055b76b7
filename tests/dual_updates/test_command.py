"""The command `distribute`."""

import json

import pytest

from motelife.files.stored.plan import save_plan
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from motelife.synthetic import chain
from tests.command import assert_refused
from tests.dual_updates.plans import cvxpy_lifetime, paper_plan, schedule_of
from tests.planning.ideal.networks import paper, plan_with


@pytest.fixture
def stored(tmp_path):
    def store(plan):
        save_plan(plan, tmp_path / "plan.json")
        return "plan.json"

    return store


def test_json_has_the_rounds_and_both_lifetimes(run, stored):
    plan = paper_plan("rhombus", "adaptive")
    result = run("distribute", stored(plan), "--json")
    summary = json.loads(result.stdout)
    assert result.returncode == 0
    assert summary["converged"] and 1 < summary["rounds"] < summary["rounds_run"]
    assert summary["central_lifetime"] == pytest.approx(cvxpy_lifetime(plan), rel=1e-4)
    assert summary["lifetime"] == pytest.approx(summary["central_lifetime"], rel=0.01)
    assert len(summary["slots"]) == len(plan.slots)


def test_the_aim_is_the_schedules_best_lifetime_and_not_the_plans(run, stored):
    plan = plan_with(paper("string"), schedule=schedule_of(paper_plan("string", "adaptive")), objective="energy")
    # `test_they_stay_there` follows these slots to convergence, which takes far more rounds.
    summary = json.loads(run("distribute", stored(plan), "--max-rounds", 300, "--json").stdout)
    assert summary["central_lifetime"] == pytest.approx(cvxpy_lifetime(plan), rel=1e-4)
    assert summary["lifetime"] > 1.02 * plan.lifetime


def test_a_run_that_does_not_converge_says_so(run, stored):
    result = run("distribute", stored(paper_plan("rhombus", "adaptive")), "--fault", "loss:1@0", "--max-rounds", 40)
    assert result.returncode == 0
    assert "did not converge in 40 rounds" in result.stdout
    assert "No round gave rates and powers" in result.stdout
    assert "on the plan's rates: 1, 2, 3, 4." in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--update", "quick"], "fast or subgradient"),
        (["--runtime", "pypy"], "cpython or micropython"),
        (["--fault", "kill:3@5"], "only loss and reboot"),
        (["--fault", "reboot:99@5"], '"99"'),
        (["--fault", "reboot:3@50", "--max-rounds", 20], "--max-rounds"),
    ],
    ids=str,
)
def test_bad_options_are_refused(run, stored, arguments, words):
    assert_refused(run("distribute", stored(paper_plan("rhombus", "adaptive")), *arguments), 2, words)


def test_plans_of_other_kinds_are_refused(run, stored):
    assert_refused(run("distribute", stored(paper_plan("line", "variable-tdma"))), 2, "unequal length")
    assert_refused(run("distribute", stored(make_plan(chain(2), Options(method="min-energy")))), 2, "ideal radio")
