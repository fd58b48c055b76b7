"""When there is no plan, the error's kind is true and its words name the cause. So do `check`'s."""

import cvxpy
import highspy
import pytest

from motelife.errors import InfeasibleError, InputError, NotApplicableError, SolverError
from motelife.model.options import METHODS
from motelife.planning.ideal.p2.newton import Solver
from motelife.planning.planner import check_plan
from tests.planning.ideal.networks import changed, paper, plan_with

CHAIN = [(str(n), str(n + 1)) for n in range(1, 10)]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"links": CHAIN[:3] + CHAIN[4:]}, r'node 4 has no path.*Add \["4", "5"\] to links'),
        ({"links": None, "channel": {"link_range_m": 0.5}}, "node 9 has no path.*link_range_m to 1.001"),
        ({"radio": {"max_power": 0.9}}, "node 9 has no path.*max_power"),
        ({"radio": {"max_power": 3}}, r"even with no interference, the route of node \d"),
        ({"radio": {"max_power": 8}}, r"whichever links share slots, the route of node \d"),
        ({"frame": {"slots": 1}}, r"frame.slots = 1.*node \d needs 2 slots"),
    ],
)
def test_an_infeasible_scenario_names_the_node(tables, words):
    with pytest.raises(InfeasibleError, match=words):
        plan_with(changed(paper("line"), **tables))


@pytest.mark.parametrize(
    ("method", "name", "override", "error", "words"),
    [
        ("uniform-tdma", "line", "radio.max_power=100", InfeasibleError, r"node \d needs higher rates"),
        ("optimal-tdma", "line", "radio.max_power=50", InfeasibleError, r"one link on at a time.*node \d"),
        ("optimal-tdma", "line", "frame.slots=8", InfeasibleError, "9 sources"),
        ("optimal-tdma", "string", "frame.slots=8", InfeasibleError, r"Link \d→\d"),
        ("uniform-tdma", "rhombus", "frame.slots=7", NotApplicableError, "8 links"),
        ("periodic", "rhombus", "frame.slots=16", NotApplicableError, "meet at node 3"),
        ("best", "line", "defaults.rate=0", InputError, "No node has anything to send"),
    ],
)
def test_a_method_says_why_it_has_no_plan(method, name, override, error, words):
    with pytest.raises(error, match=words):
        plan_with(paper(name, override), method)


@pytest.mark.parametrize(
    ("schedule", "error", "words"),
    [
        ([[("1", "3"), ("3", "5")]], InputError, 'slot 1, link 3→5: node "3" already has a job'),
        ([[("1", "5")]], InputError, "no such link"),
        ([[("1", "x")]], InputError, 'no node "x"'),
        ([[("1", "3")]] * 17, InputError, "17 slots"),
        ([[("1", "3")], [("2", "5")], [("3", "5")]], InfeasibleError, "node 4 has no path"),
        ([[("2", "5")], [("4", "5")], [("1", "4"), ("2", "3")], [("1", "2"), ("3", "5")]], InfeasibleError, r"node \d"),
    ],
)
def test_a_users_schedule_is_judged_in_its_own_terms(schedule, error, words):
    with pytest.raises(error, match=words):
        plan_with(paper("rhombus"), schedule=schedule)


def test_links_that_drown_each_other_out_are_named():
    scenario = changed(paper("line"), links=[*CHAIN, ("1", "3"), ("4", "2")])
    with pytest.raises(InfeasibleError, match="slot 1, links 1→3, 4→2 drown"):
        plan_with(scenario, schedule=[[("1", "3"), ("4", "2")], *([link] for link in CHAIN)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("highs_works", [True, False])
def test_a_solvers_failure_is_not_infeasibility(method, highs_works, monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(Solver, "solve", lambda *_, **__: None)
    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    if not highs_works:
        monkeypatch.setattr(highspy.Highs, "run", lambda _: None)
    short_line = changed(paper("line"), sink="3", nodes=paper("line").model_dump()["nodes"][:3], links=CHAIN[:2])
    with pytest.raises(SolverError):
        plan_with(short_line, method)


def test_a_search_that_fails_does_not_claim_that_no_plan_exists():
    with pytest.raises(SolverError, match=r"though one may exist.*node \d"):
        plan_with(paper("string", "frame.slots=2", "channel.path_loss_exponent=3"))


def first_sent_with(plan, **change):
    (first, *beside), *slots = plan.slots
    return {"slots": ((first.model_copy(update=change), *beside), *slots)}


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (lambda plan: first_sent_with(plan, power=plan.slots[0][0].power * 0.99), "its SINR allows only"),
        (lambda plan: first_sent_with(plan, rate=0.1), "Node 1 sends"),
        (lambda plan: first_sent_with(plan, power=101), "above the cap"),
        (lambda plan: first_sent_with(plan, rate=-1), "negative"),
        (lambda plan: first_sent_with(plan, rx="3"), "no link 1→3"),
        (lambda plan: first_sent_with(plan, tx="3", rx="4"), "node 4 has two jobs"),
        (lambda plan: {"slots": plan.slots * 7}, "21 slots"),
        (lambda plan: {"slot_shares": (0.5, 0.25, 0.25)}, "unequal length"),
        (lambda plan: {"lifetime": plan.lifetime * 1.001}, "claims a lifetime"),
        (lambda plan: {"upper_bound": plan.lifetime * 0.999}, "upper bound"),
    ],
)
def test_check_finds_each_kind_of_fault_even_under_a_fresh_id(tamper, words):
    plan = plan_with(paper("line", "radio.max_power=100"), "periodic", period=3)
    assert words in " ".join(check_plan(plan.model_copy(update=tamper(plan)).sealed()))
