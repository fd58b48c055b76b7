"""`compare`, `sweep`, `distribute` and own schedules from Python, against the commands."""

import json
import runpy
import subprocess
import sys
from dataclasses import asdict
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest

import motelife
from motelife.model.options import METHODS
from motelife.model.radios.table import RADIOS
from motelife.sweeps import workers
from tests.command import assert_refused
from tests.planning.ideal.networks import PAPER, paper
from tests.studies.sites import SLOTS, by_gains


@pytest.fixture(scope="module")
def plan():
    return motelife.plan(by_gains(per_node={"energy": [1, 40, 70, 70]}), schedule=SLOTS)


def links(plan):
    return [[(sent.tx, sent.rx) for sent in slot] for slot in plan.slots]


def test_every_form_of_a_schedule_gives_the_same_plan(plan, tmp_path):
    (tmp_path / "slots.json").write_text(json.dumps(SLOTS))
    assert links(plan) == SLOTS
    files = tmp_path / "slots.json", str(tmp_path / "slots.json")
    for form in (*files, np.array(SLOTS), map(set, SLOTS), plan, plan.slots):
        assert motelife.plan(plan.scenario, schedule=form).id == plan.id


def test_the_period_is_the_commands(run):
    said = json.loads(run("plan", PAPER / "line.toml", "--method", "periodic", "--period", 5, "--json").stdout)
    made = motelife.plan(paper("line"), "periodic", period=np.int64(5))
    assert (made.id, len(made.slots)) == (said["id"], 5)


def test_compare_gives_the_commands_rows_and_prints_nothing(tmp_path, run, capfd):
    settings, slots = {"frame.slots": 9}, [[(node, node + 1)] for node in range(1, 10)]
    (tmp_path / "slots.json").write_text(json.dumps(slots))
    scenario = motelife.load_scenario(PAPER / "line.toml", settings)
    outcomes = motelife.compare(scenario, schedule=slots, period=5, time_limit_s=0)
    assert capfd.readouterr() == ("", "")
    flags = ("--set", "frame.slots=9", "--schedule", "slots.json", "--period", 5, "--time-limit", 0, "--json")
    said = json.loads(run("compare", PAPER / "line.toml", *flags).stdout)
    assert [row["method"] for row in said] == [*METHODS, "fixed-schedule"]
    for row, outcome in zip(said, outcomes, strict=True):
        assert (row | {"seconds": outcome.seconds}).items() <= vars(outcome).items()
    by_method = {outcome.method: outcome for outcome in outcomes}
    assert len(by_method["periodic"].plan.slots) == 5
    assert by_method["fixed-schedule"].lifetime == pytest.approx(by_method["uniform-tdma"].lifetime)


def test_a_schedule_with_no_plan_is_a_row_that_says_why():
    *others, own = motelife.compare(by_gains(), schedule=SLOTS[2:], time_limit_s=0)
    assert (own.plan, own.lifetime) == (None, None) and "node c has no path" in own.error
    assert others[0].lifetime > 0


@pytest.mark.parametrize("radio", RADIOS)
def test_a_real_radio_takes_an_own_schedule(radio):
    scenario = motelife.build_scenario([(0, 0), (40, 0), (80, 0)], sink=0, settings={"radio.model": radio})
    own = motelife.compare(scenario, schedule=[[(2, 1)], [(1, 0)]], time_limit_s=0)[-1]
    assert (own.method, links(own.plan)) == ("fixed-schedule", [[("2", "1")], [("1", "0")]])


def test_the_nodes_prices_and_rates_approach_the_central_solvers(plan, capfd):
    result = motelife.distribute(plan, max_rounds=400)
    assert capfd.readouterr() == ("", "")
    first, last = result.history[0], result.history[-1]
    assert [entry.round for entry in result.history] == list(range(1, 401))
    assert (first.lifetime, first.gap, set(first.rates)) == (None, None, {0})
    assert result.history[result.rounds - 2].gap > 0.01 >= max(each.gap for each in result.history[result.rounds - 1 :])
    assert last.lifetime == result.lifetime == pytest.approx(plan.lifetime, rel=1e-3)
    assert last.rates == pytest.approx([sent.rate for slot in plan.slots for sent in slot], abs=2e-3)
    assert last.energy_prices == pytest.approx(plan.energy_prices, abs=2e-3)
    assert last.flow_prices == pytest.approx(plan.flow_prices, rel=0.01)


def test_micropython_shows_the_same_prices(plan):
    real, usual = (motelife.distribute(plan, max_rounds=5, runtime=name) for name in ("micropython", "cpython"))
    assert real.history[-1].energy_prices == pytest.approx(usual.history[-1].energy_prices, abs=1e-4)
    assert real.history[-1].flow_prices == pytest.approx(usual.history[-1].flow_prices, rel=1e-4)


def test_the_commands_json_has_the_history_on_request(plan, tmp_path, run):
    motelife.save_plan(plan, tmp_path / "plan.json")
    command = ("distribute", "plan.json", "--max-rounds", 20, "--fault", "loss:0.3@0", "--seed", 4)
    result = motelife.distribute(plan, max_rounds=20, faults=["loss:0.3@0"], seed=4)
    expected = json.loads(json.dumps(asdict(result), default=dict))
    assert json.loads(run(*command, "--json", "--history").stdout) == expected
    del expected["history"]
    assert json.loads(run(*command, "--json").stdout) == expected
    assert_refused(run(*command, "--history"), 2, "Add --json")


def test_a_sweep_runs_once_from_a_script_with_no_guard(tmp_path):
    script = f"""
import json, sys
import numpy as np
import motelife
sys.path.append({str(Path(__file__).parents[2])!r})
from tests.studies.sites import by_gains
vary = {{"defaults.rate": np.array([0.1, 0.2]), "method": ["min-energy", "uniform-tdma"]}}
print(json.dumps(motelife.sweep(by_gains(), vary, jobs=1)))
assert callable(motelife.sweep) and callable(motelife.compare) and callable(motelife.distribute)
"""
    (tmp_path / "study.py").write_text(script)
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "numpy.py").write_text("raise SystemExit('a worker imported from the working directory')")
    ran = subprocess.run([sys.executable, "../study.py"], cwd=tmp_path / "work", capture_output=True, timeout=120)
    assert (ran.returncode, ran.stderr) == (0, b"")
    rows = json.loads(ran.stdout)
    assert [(row["defaults.rate"], row["status"]) for row in rows[1:3]] == [(0.1, "not-applicable"), (0.2, "ok")]
    assert rows[2]["lifetime"] == motelife.plan(by_gains(settings={"defaults.rate": 0.2}), "min-energy").lifetime


def test_each_seed_of_a_sweep_reaches_the_planner(run, monkeypatch):
    """The worker is replaced, as small networks have the same plan for every seed."""
    monkeypatch.setattr(workers, "_ask", lambda _, job: {"status": "ok", "lifetime": repr(job.seed + 0.5)})
    rows = motelife.sweep(by_gains(), {"seed": np.array([7, 3])}, seed=1, jobs=1)
    assert [(row["seed"], row["lifetime"]) for row in rows] == [(7, 7.5), (3, 3.5)]
    command = ("sweep", PAPER / "line.toml", "-o", "out.csv", "--jobs", 1, "--json", "--vary")
    assert [row["lifetime"] for row in json.loads(run(*command, "seed=7,3").stdout)] == [7.5, 3.5]
    assert "Resuming: 1 of 2" in run(*command, "seed=7,8").stderr
    assert_refused(run(*command, "seed=1,-1"), 2, "--vary seed=-1: a seed is a whole number")


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("plan", {"period": 3}, 'Add method="periodic", or leave period out'),
        ("plan", {"method": "periodic", "period": 2.5}, "period must be a whole number"),
        ("plan", {"method": "adaptive", "schedule": SLOTS}, "^schedule fixes the slots"),
        ("plan", {"schedule": []}, "holds no slots"),
        ("plan", {"schedule": cycle(SLOTS)}, "over 100,000 entries"),
        ("plan", {"schedule": [("c", "a")]}, "slot 1, link 1: a link is"),
        ("plan", {"schedule": [[{"c", "a"}]]}, "slot 1, link 1: a link is"),
        ("plan", {"schedule": SLOTS * 2}, r'settings\["frame.slots"\]=8'),
        ("plan", {"schedule": "absent.json"}, "absent.json"),
        ("plan", {"seed": "1"}, "seed must be a whole number"),
        ("compare", {"schedule": [[("c", "sink")]]}, "no such link"),
        ("compare", {"time_limit_s": np.nan}, "time_limit_s must be"),
        ("compare", {"objective": "speed"}, 'no objective "speed"'),
        ("sweep", {"vary": {}}, "vary is a dictionary"),
        ("sweep", {"vary": {"method": "best"}}, r'vary\["method"\] must be a list'),
        ("sweep", {"vary": {"defaults.rate": 0.1}}, "must be a list"),
        ("sweep", {"vary": {"defaults.rate": [1, 1]}}, "each value once"),
        ("sweep", {"vary": {"defaults.rat": [1]}}, r'^vary\["defaults.rat"\]=1: unknown key.*Did you mean'),
        ("sweep", {"vary": {"seeds": [0]}}, "can also vary method and seed"),
        ("sweep", {"vary": {"channel.gains": [np.ones((4, 4))]}}, "A matrix goes to build_scenario"),
        ("sweep", {"vary": {"seed": [0, -1]}}, "whole number, zero or more, not -1"),
        ("sweep", {"vary": {"seed": range(10**12)}}, "1 to 100,000 values"),
        ("sweep", {"vary": {"seed": [0]}, "jobs": 0}, "jobs must be"),
        ("distribute", {}, r"takes a plan, from plan\(\)"),
        ("check", {}, "takes a plan"),
        ("load_plan", {}, "path must name a file"),
    ],
)
def test_bad_arguments_are_refused_in_pythons_terms(function, arguments, message):
    with pytest.raises(motelife.InputError, match=message):
        getattr(motelife, function)(by_gains(), **arguments)


def test_distribute_refuses_what_it_cannot_run_or_keep(plan):
    for arguments, message in [
        ({"max_rounds": 0}, "max_rounds must be"),
        ({"faults": [0.1]}, "list of texts"),
        ({"faults": "reboot:a@50", "max_rounds": 20}, "raise max_rounds"),
    ]:
        with pytest.raises(motelife.InputError, match=message):
            motelife.distribute(plan, **arguments)
    with pytest.raises(motelife.InputError, match="history has room for 689,655 rounds"):
        motelife.distribute(motelife.plan(paper("line"), "min-energy"), max_rounds=1_000_000)


def test_importing_motelife_imports_none_of_its_parts():
    code = "import sys, motelife; print([name for name in sys.modules if name.startswith(('motelife.', 'numpy'))])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60).stdout.strip() == b"[]"


def test_the_example_compares_its_heuristic_and_plots_the_convergence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = runpy.run_path(str(PAPER.parent / "heuristic.py"))
    lifetimes = {outcome.method: outcome.lifetime for outcome in names["outcomes"]}
    assert lifetimes["min-energy"] < lifetimes["fixed-schedule"] <= lifetimes["best"]
    assert names["results"]["no loss"].converged and names["gaps"].lines[0].get_ydata()[-1] < 0.01
    assert (tmp_path / "heuristic.png").read_bytes().startswith(b"\x89PNG")
    names["plt"].close(names["figure"])
