"""Backup parents, and the single points of failure that remain."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from motelife import synthetic
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.files.stored.schedule import load_schedule
from motelife.planning.planner import check_plan
from motelife.planning.real.check import timetable_of
from motelife.planning.real.network.failures import Failure
from motelife.planning.real.planner import view
from motelife.planning.real.routing import backups, spares
from motelife.planning.real.timetable.constraints import failover_violation
from tests.command import motelife
from tests.planning.real.kill_drill import articulation_points
from tests.planning.real.sites import grid, plan, ring, site, uneven
from tests.planning.real.test_check import problems, with_link

ONE = {"backup_parents": 1}


def backups_of(made):
    return {sent.tx: sent.rx for sent in made.transmissions if sent.standby}


@pytest.fixture(scope="module")
def round_plan():
    """The sink's two arms are 1, 2, 3 and 6, 5, 4."""
    return plan(ring(7, frame=ONE), "min-energy")


def test_without_backups_every_relay_of_a_tree_is_a_single_point():
    made = plan(ring(7), "min-energy")
    assert not backups_of(made)
    assert made.single_points_of_failure == ("1", "2", "5", "6")
    assert all("backups" not in node.drain_ma for node in made.nodes.values())


def test_a_second_way_may_run_back_through_the_children(round_plan):
    assert backups_of(round_plan) == {"1": "2", "2": "3", "3": "4", "6": "5", "5": "4", "4": "3"}
    assert round_plan.single_points_of_failure == ()
    detour = timetable_of(round_plan).routes.ways.after(Failure(1, is_death=True))
    assert detour.depth == {3: 4, 2: 5}


def test_windows_hold_the_readings_of_the_other_arm(round_plan):
    own = np.ceil(round_plan.frame_s / round_plan.scenario.defaults.period_s)
    assert [sent.max_packets / own for sent in round_plan.transmissions if sent.rx == "0"] == [6, 6]


@pytest.mark.parametrize("seed", range(6))
def test_only_the_sites_own_single_points_remain(seed):
    scenario = uneven(12, seed, ("sparse", "clustered")[seed % 2], frame=ONE)
    assert plan(scenario, "min-energy").single_points_of_failure == articulation_points(scenario)


def test_a_node_that_every_way_crosses_stays_a_single_point():
    lollipop = site([(0, 0), (130, 0), (230, 70), (230, -70), (330, 0)], frame=ONE)
    made = plan(lollipop)
    assert made.single_points_of_failure == articulation_points(lollipop) == ("1",)


def test_a_chain_is_planned_with_a_note():
    made = plan(synthetic.chain(3, frame=ONE), "min-energy")
    assert made.single_points_of_failure == ("1", "2")
    assert made.advice == ("No backup parent was added: no node that needs one has another way to the sink.",)


@pytest.mark.parametrize("period_s", [10, 900])
def test_backups_cost_little_and_the_advice_says_how_much(period_s):
    scenario = grid(3, defaults={"period_s": period_s})
    bare, backed_up = plan(scenario), plan(with_overrides(scenario, ["frame.backup_parents=1"]))
    cost = 1 - backed_up.lifetime / bare.lifetime
    assert 0 < cost < 0.1
    assert f"at a cost of {cost:.1%} of the lifetime" in backed_up.advice[-1]
    assert (bool(bare.single_points_of_failure), backed_up.single_points_of_failure) == (True, ())


def test_a_site_with_no_room_for_backups_is_planned_with_a_note():
    scenario = ring(7, frame=ONE, radio={"duty_cycle": 0.01}, defaults={"period_s": 4})
    made = plan(scenario, "min-energy")
    assert made.single_points_of_failure
    assert re.search("The site allows 6, but with all of them .*duty", made.advice[-1])


@pytest.mark.parametrize(
    ("method", "options", "frame"),
    [("uniform-tdma", {}, {}), ("best", {"objective": "energy"}, {}), ("best", {}, {"spare_links": 1})],
)
def test_other_methods_get_backups_too(method, options, frame):
    assert plan(ring(5, frame=ONE | frame), method, **options).single_points_of_failure == ()


def test_a_plan_with_backups_serves_as_a_schedule(round_plan, tmp_path):
    save_plan(round_plan, tmp_path / "plan.json")
    again = plan(round_plan.scenario, schedule=load_schedule(tmp_path / "plan.json"))
    assert backups_of(again) == backups_of(round_plan)


def test_check_verifies_backups(round_plan):
    backup = next(sent for sent in round_plan.transmissions if (sent.tx, sent.rx) == ("2", "3"))
    assert check_plan(round_plan) == []
    for change, words in [
        ({"power_dbm": -21.0}, "SINR of the data on link 2 → 3"),
        ({"length_us": backup.length_us // 2}, "between its guards"),
        ({"packets": 1.0}, "is a backup, so it cannot carry"),
        ({"standby": 0}, "loop"),
        ({"standby": 60}, "death of node 1 would cut off others|states max_packets"),
    ]:
        assert re.search(words, problems(round_plan, slots=with_link(round_plan, backup, **change))), change
    assert "whose death would cut off no node" in problems(round_plan, single_points_of_failure=("1",))
    without_leave = with_overrides(round_plan.scenario, ["frame.backup_parents=0"])
    assert "more backup parents than" in problems(round_plan, scenario=without_leave)


def test_check_misses_no_single_point():
    made = plan(synthetic.chain(2), "min-energy")
    assert "does not list it" in problems(made, single_points_of_failure=())


def test_queues_must_outlast_the_wait_for_a_backup():
    table = timetable_of(plan(ring(7, frame=ONE, defaults={"period_s": 2}), "min-energy"))
    assert table.routes.is_backup.sum() == 6
    assert failover_violation(table, lossy_link_losses=True) is None
    seldom = replace(table, routes=replace(table.routes, standby=12 * table.routes.is_backup))
    assert "dies" in failover_violation(seldom, lossy_link_losses=True).cause


def test_a_released_plan_shows_its_single_points():
    old = load_plan(Path(__file__).parents[2] / "formats/1/real.plan.json")
    assert old.single_points_of_failure is None
    assert view(old).single_points_of_failure == ()  # its far node has two parents
    unstated = plan(synthetic.chain(3), "min-energy").model_copy(update={"single_points_of_failure": None})
    assert view(unstated).single_points_of_failure == ("1", "2")


def test_the_command_names_the_single_points(tmp_path):
    save_plan(plan(synthetic.chain(3), "min-energy"), tmp_path / "plan.json")
    assert "Single points of failure: nodes 1 and 2." in motelife("check", tmp_path / "plan.json").stdout
    assert json.loads((tmp_path / "plan.json").read_text())["single_points_of_failure"] == ["1", "2"]


def test_a_long_list_of_single_points_is_cut_short(round_plan):
    shown = replace(view(round_plan), single_points_of_failure=tuple("abcde"))
    assert "nodes a, b and 3 more." in shown.show_single_points(3)
    assert "nodes a, b, c, d and e." in shown.show_single_points(5)


@pytest.mark.parametrize("key", ["backup_parents", "spare_links"])
def test_a_sink_that_holds_all_the_links_that_it_can_leaves_the_others_their_second_parents(key):
    nodes = [(0, 0), *((40 + 25 * (i // 3), 25 * (i % 3)) for i in range(12))]
    made = plan(site(nodes, board={"max_links": 4}, defaults={"period_s": 2}, frame={key: 1}), advises=False)
    assert sum(link.rx == "0" for link in made.links) == 4
    assert sum(not link.packets for link in made.links) >= 2


@pytest.mark.parametrize(("key", "kind"), [("backup_parents", "backup parent"), ("spare_links", "spare link")])
def test_a_larger_site_that_is_stopped_while_such_links_are_fitted_goes_without_and_says_so(key, kind, monkeypatch):
    for module in (backups, spares):
        monkeypatch.setattr(module, "MOST_NODES_TO_FINISH_ANYWAY", 8)
    said = [""]
    scenario = grid(3, defaults={"period_s": 2}, frame={key: 1})
    made = plan(scenario, on_progress=said.append, should_stop=lambda: any("fitting" in each for each in said))
    assert all(link.packets for link in made.links)
    assert f"No {kind} was added, since the planner was stopped first. Allow more time." in made.advice


def test_a_small_site_that_is_stopped_still_gets_its_backups(round_plan):
    assert backups_of(plan(round_plan.scenario, "min-energy", should_stop=lambda: True)) == backups_of(round_plan)
