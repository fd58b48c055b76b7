"""Relays connect a site with few, and lengthen its life."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

import motelife
from motelife import synthetic
from motelife.errors import InfeasibleError, InputError
from motelife.model.gains import real_gains_db
from motelife.model.options import Options, PlacementGoal
from motelife.planning.planner import place_relays
from motelife.planning.real.placement.anywhere import joining
from motelife.planning.real.placement.ground import Ground
from motelife.planning.real.placement.posts import MOST_EXACT_GROUPS, joining_posts
from motelife.planning.real.placement.relief import with_extra_relay
from motelife.planning.real.placement.second_ways import single_points, with_second_ways
from tests.planning.real.sites import plan, site

YEAR_S = 365.25 * 86_400
GAP = site([(0, 0), (510, 0)])  # the range is 175 m


def points(*rows):
    return np.array([(*row, 0)[:3] for row in rows], dtype=float)


def scattered(seed, count, side_m):
    return np.random.default_rng(seed).uniform(0, side_m, (count, 3)) * (1, 1, 0.05)


def connects(nodes_m, relays_m, range_m=100):
    all_m = np.vstack([nodes_m, relays_m])
    labels = connected_components(np.linalg.norm(all_m[:, None] - all_m, axis=2) <= range_m)[1]
    return len(set(labels[: len(nodes_m)])) == 1


def polygon(corners, radius_m):
    angles = 2 * np.pi * np.arange(corners) / corners
    return points(*zip(radius_m * np.cos(angles), radius_m * np.sin(angles), strict=True))


@pytest.mark.parametrize(
    ("nodes_m", "fewest"),
    [
        (points((0, 0), (100, 0)), 0),
        (points((0, 0), (499, 0)), 4),
        (points((0, 0), (90, 0, 90)), 1),  # in range only on the map
        (polygon(3, 99), 1),  # its sides would take two
        (polygon(4, 99), 1),  # and these three
        (polygon(3, 299), 7),  # and these ten
    ],
)
def test_relays_anywhere_are_the_fewest_for_shapes_whose_fewest_is_known(nodes_m, fewest):
    relays_m = joining(nodes_m, 100)
    assert len(relays_m) == fewest and connects(nodes_m, relays_m)


@pytest.mark.parametrize("seed", range(6))
def test_relays_anywhere_connect_and_none_is_needless(seed):
    nodes_m = scattered(seed, 14, 900)
    relays_m = joining(nodes_m, 100)
    assert connects(nodes_m, relays_m)
    assert not any(connects(nodes_m, np.delete(relays_m, each, axis=0)) for each in range(len(relays_m)))


def test_posts_are_as_few_as_brute_force_finds():
    counts = []
    for seed in range(25):
        nodes_m, posts_m = scattered(seed, 5, 260), scattered(100 + seed, 11, 260)
        chosen_m = joining_posts(nodes_m, posts_m, 100)
        if not connects(nodes_m, posts_m):
            assert chosen_m is None
            continue
        assert connects(nodes_m, chosen_m)
        fewer = itertools.combinations(range(len(posts_m)), len(chosen_m) - 1) if len(chosen_m) else ()
        assert not any(connects(nodes_m, posts_m[list(each)]) for each in fewer)
        counts.append(len(chosen_m))
    assert len(counts) > 10 and max(counts) >= 3


def test_one_post_that_serves_two_nodes_beats_the_nearest_for_each():
    nodes_m, posts_m = points((0, 0), (130, 70), (130, -70)), points((65, 35), (65, -35), (85, 0))
    assert joining_posts(nodes_m, posts_m, 100).tolist() == [[85, 0, 0]]


@pytest.mark.parametrize("is_stopped", [False, True])
def test_posts_connect_more_groups_than_are_solved_exactly(is_stopped):
    nodes_m = polygon(2 * MOST_EXACT_GROUPS, 400)
    assert connects(nodes_m, joining_posts(nodes_m, scattered(0, 600, 900) - (450, 450, 0), 100, lambda: is_stopped))


@pytest.mark.parametrize("nodes_m", [points((0, 0), (399.7, 0)), *(scattered(seed, 8, 500) for seed in range(3))])
def test_with_second_ways_any_one_node_can_die(nodes_m):
    all_m = np.vstack([nodes_m, with_second_ways(nodes_m, joining(nodes_m, 100), 0, 100, Ground())])
    assert single_points(np.vstack([nodes_m, joining(nodes_m, 100)]), 0, 100)
    assert len(np.unique(all_m, axis=0)) == len(all_m)
    assert all(connects(np.delete(all_m, dead, axis=0), all_m[:0]) for dead in range(1, len(all_m)))


def test_the_lifetime_is_that_of_the_new_scenarios_plan_and_old_links_keep_their_gains():
    placed = motelife.place(GAP)
    assert [(each.id, each.x, each.y, each.senses) for each in placed.added] == [
        ("relay-1", 170, 0, False),
        ("relay-2", 340, 0, False),
    ]
    assert placed.lifetime == motelife.plan(placed.scenario).lifetime and placed.reached is None
    assert (real_gains_db(placed.scenario)[:2, :2] == real_gains_db(GAP)).all()
    further = placed.scenario.model_copy(
        update={"nodes": (*placed.scenario.nodes, site([(0, 0), (9, 9), (800, 0)]).nodes[2])}
    )
    assert [each.id for each in motelife.place(further).added] == ["relay-3"]


def test_a_chain_is_spaced_afresh_to_reach_the_years():
    fewest = motelife.place(GAP)
    placed = motelife.place(GAP, years=1.2 * fewest.lifetime / YEAR_S)
    assert placed.reached and placed.lifetime >= 1.2 * fewest.lifetime and placed.connecting == 2
    assert [each.x for each in placed.added] == [127.5, 255, 382.5]


def test_a_busy_node_is_relieved_by_the_extra_relay():
    behind = [(200 + 15 * (i % 2), 25 * i - 60) for i in range(6)]
    scenario = site([(0, 0), (100, 0), *behind], defaults={"period_s": 3})
    before = plan(scenario, advises=False)
    assert plan(with_extra_relay(scenario, before), advises=False).lifetime > 1.4 * before.lifetime


def test_years_that_a_node_could_not_last_by_itself_are_shown_out_of_reach():
    placed = motelife.place(site([(0, 0), (300, 0, {"sample_ms": 100, "sample_ma": 50})]), years=1)
    assert (placed.reached, len(placed.added)) == (False, 1)
    assert "No relays can give 1 year." in placed.shortfall and "node 1" in placed.shortfall
    assert "goes to sampling" in placed.shortfall


def test_years_that_the_candidates_cannot_give_are_reported_with_the_best_found():
    placed = motelife.place(site([(0, 0), (340, 0)]), years=3, candidates_m=[(170, 0), (900, 900)])
    assert (placed.reached, [each.id for each in placed.added]) == (False, ["post-0"])
    assert "was not reached" in placed.shortfall and "post-0 runs out first" in placed.shortfall


def test_a_redundant_placement_has_a_plan_with_no_single_point_of_failure():
    placed = motelife.place(GAP, redundant=True)
    assert len(placed.added) == 4 and motelife.plan(placed.scenario).single_points_of_failure == ()


def test_shorter_hops_are_taken_where_the_fewest_relays_break_the_duty_cycle():
    scenario = site([(0, 0), (348, 0)], radio={"duty_cycle": 0.009}, defaults={"period_s": 1})
    placed = motelife.place(scenario)
    assert placed.connecting == 1 < len(placed.added) and placed.lifetime


def test_a_site_that_relays_cannot_mend_gets_the_remedies():
    with pytest.raises(InfeasibleError, match=r"(?s)With 1 relay the site is connected.*Raise radio.duty_cycle"):
        motelife.place(site([(0, 0), (200, 0)], radio={"duty_cycle": 1e-6}))


def test_candidates_that_leave_a_gap_are_refused_with_it():
    with pytest.raises(InfeasibleError, match=r"range is 175 m.* 350 m, between post post-0 and node 1"):
        motelife.place(GAP, candidates_m=[(160, 0), (-5000, 0)])


def test_a_stopped_search_gives_the_best_so_far():
    said = []
    options = Options(on_progress=said.append, should_stop=lambda: any("; trying" in each for each in said))
    placed = place_relays(GAP, PlacementGoal(years=3), options)
    assert (len(placed.added), placed.reached) == (2, False) and "stopped" in placed.shortfall and placed.lifetime


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        (motelife.build_scenario(levels_dbm=[[0, -70], [-70, 0]]), {}, "from measured levels"),
        (site([(0, 0), (50, 0)], links=[("1", "0")]), {}, "`links`"),
        (GAP, {"years": math.nan}, "--years"),
        (GAP, {"years": 0}, "--years"),
        (GAP, {"candidates_m": [(1, math.inf)]}, "finite"),
    ],
)
def test_what_cannot_be_placed_is_refused(scenario, arguments, words):
    with pytest.raises(InputError, match=words):
        motelife.place(scenario, **arguments)


def test_a_range_too_short_for_any_scenario_is_refused():
    with pytest.raises(InfeasibleError, match="over 10,000 nodes"):
        motelife.place(synthetic.chain(1, channel={"loss_at_1m_db": 240}))


def test_a_chain_too_long_to_keep_time_is_refused():
    with pytest.raises(InfeasibleError, match=r"114 relays.*115 hops"):
        motelife.place(site([(0, 0), (20_000, 0)]))
