"""The search can be trusted: seeds agree, a better site is no worse, and a faulty result never ends it."""

from pathlib import Path

import pytest

from motelife import synthetic
from motelife.errors import SolverError
from motelife.files.stored.scenario import load_scenario, with_overrides
from motelife.model.scenario import RealNode
from motelife.planning.planner import check_plan
from motelife.planning.real import stages
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.routing.linear_model import planning_problem, shortest_path_tree
from motelife.planning.real.routing.trees import Tree
from tests.planning.real.sites import plan, site, uneven, with_battery


def life_s(scenario, **options):
    return plan(scenario, advises=False, **options).lifetime


def with_post(scenario, x, y):
    post = RealNode(id="post", x=x, y=y, mains=True, senses=False)
    return scenario.model_copy(update={"nodes": (*scenario.nodes, post)})


def test_seeds_agree_and_a_better_site_lives_no_shorter():
    scenario = synthetic.field(12, spacing_m=70)
    lives_s = [life_s(scenario, seed=seed) for seed in range(3)]
    assert max(lives_s) <= 1.02 * min(lives_s)
    looser = with_overrides(scenario, [f"frame.max_latency_s={1.1 * scenario.max_latency_s}"])
    for better in (with_battery(scenario, "5", 3000), looser, with_post(scenario, 30, 30)):
        assert life_s(better) >= 0.99 * lives_s[0]


def test_a_mains_node_that_helps_no_worn_node_does_not_shorten_the_slotframe():
    # The far node dies first whatever the others do. Through the post, all their readings would wait for each other.
    star = site([(0, 0), (-170, 0), *((100 + x, y) for x in range(6) for y in range(5))], defaults={"period_s": 60})
    assert life_s(with_post(star, 95, 0)) >= 0.997 * life_s(star)


def test_a_mains_node_attracts_the_traffic_that_would_wear_a_battery():
    chain = site([(0, 0), (100, 0), (200, 0)], defaults={"period_s": 2})
    made = plan(with_post(chain, 110, 0), advises=False)
    assert {sent.rx for sent in made.links if sent.tx == "2"} == {"post"}
    assert made.nodes["post"].lifetime is None
    assert 1.5 * life_s(chain) < made.lifetime <= made.upper_bound < 1.1 * made.lifetime


@pytest.mark.long
def test_a_tight_latency_limit_does_about_as_well_as_a_fixed_slotframe():
    scenario = load_scenario(Path(__file__).with_name("tight-latency.toml"))
    fixed_s = [life_s(with_overrides(scenario, [f"frame.length_s={length_s}"])) for length_s in (2.3, 2.6)]
    assert life_s(scenario) >= 0.99 * max(fixed_s)


def spoil(monkeypatch, is_spoilt):
    """Plans for which this holds claim twice their life, which `check` notices."""
    plan_of = stages.plan_of

    def spoilt(*arguments):
        made = plan_of(*arguments)
        return made.model_copy(update={"lifetime": 2 * made.lifetime}) if is_spoilt(made) else made

    monkeypatch.setattr(stages, "plan_of", spoilt)


def test_a_result_that_fails_verification_gives_way_to_the_next_best(monkeypatch):
    scenario = synthetic.field(7, spacing_m=80)
    best = plan(scenario, advises=False)
    spoil(monkeypatch, lambda made: made.lifetime >= best.lifetime)
    made = plan(scenario, advises=False)
    assert not check_plan(made)
    assert 0.8 * best.lifetime < made.lifetime < best.lifetime


def test_a_plan_that_fails_verification_is_never_handed_out(monkeypatch):
    spoil(monkeypatch, lambda made: True)
    with pytest.raises(SolverError, match="failed verification"):
        plan(synthetic.chain(2), advises=False)


@pytest.mark.long
def test_a_large_site_with_unequal_batteries_gets_a_plan():
    scenario = synthetic.field(120, spacing_m=45)
    for number, name in enumerate(scenario.ids[1:]):
        scenario = with_battery(scenario, name, (1200, 2500, 6000)[number % 3])
    made = plan(scenario, advises=False)
    assert not check_plan(made)
    assert made.lifetime > 0.6 * made.upper_bound


def test_a_tree_takes_its_links_in_any_order():
    network = network_of(uneven(8, 1))
    problem = planning_problem(network, *usable_pairs(network), "lifetime", 60.0, Style())
    rows = shortest_path_tree(network, problem.links, problem.links.tx_per_flow)
    assert (Tree(problem, rows[::-1]).load == Tree(problem, rows).load).all()
