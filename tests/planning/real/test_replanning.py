"""Planning from a running plan."""

import pytest

from motelife import synthetic
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.gateway.roster import roster_of
from motelife.model.scenario import RealNode
from motelife.planning.planner import retimed
from motelife.planning.real.best import state
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.routing.linear_model import planning_problem
from tests.formats.released import old_plan
from tests.planning.real import sites

NUCLEO = {"model": "nucleo-l476rg"}
EXTRAS = {"plain": {}, "spares": {"spare_links": 1}, "backups": {"backup_parents": 1}}


def plan(scenario, method="best", **options):
    return sites.plan(scenario, method, advises=False, **options)


def field(count=14, **frame):
    return synthetic.field(count, spacing_m=60, defaults={"period_s": 4}, board=NUCLEO, frame=frame)


def changed(scenario, dead=None, new=(), **figures):
    nodes = (node.model_copy(update=figures.get(f"n{node.id}", {})) for node in scenario.nodes if node.id != dead)
    return scenario.model_copy(update={"nodes": (*nodes, *new)})


def moved(old, new, kind="parents"):
    before, after = (getattr(roster_of(each), kind) for each in (old, new))
    return {name for name in new.nodes if set(before.get(name, ())) != set(after.get(name, ()))}


def children(made, relay):
    return {sent.tx for sent in made.regular_transmissions if sent.rx == relay}


def busiest_relay(made):
    relayed = (sent for sent in made.links if sent.rx != made.scenario.sink)
    return max(relayed, key=lambda sent: sent.packets).rx


@pytest.fixture
def trees_only(monkeypatch):
    """The search of a site of over 400 nodes, which is also far quicker."""
    monkeypatch.setattr(state, "_MOST_NODES_TO_SPLIT", 0)


@pytest.mark.parametrize("extra", EXTRAS)
def test_with_nothing_changed_no_node_moves_and_no_life_is_lost(trees_only, extra):
    site = changed(field(24, **EXTRAS[extra]), n9={"mains": True}, n5={"max_latency_s": 40.0}, n7={"senses": False})
    old = plan(site)
    new = plan(site, running=old, seed=1)
    assert not moved(old, new) and not moved(old, new, "backups")
    assert new.lifetime >= old.lifetime * (1 - 1e-9)


@pytest.mark.long
def test_split_routes_stay_as_they_are(relayed):
    assert len(relayed.links) >= len(relayed.nodes)
    new = plan(relayed.scenario, running=relayed, seed=1)
    assert not moved(relayed, new) and new.lifetime >= relayed.lifetime * (1 - 1e-9)


def test_the_children_of_an_orphan_stay_with_it(trees_only):
    """Node 4 would do better on node 2 than behind node 3, but the weak battery of node 5 sets the lifetime anyway."""
    places = [(0, 0), (100, 40), (100, -30), (190, 60), (200, -20), (-100, 0, {"battery_mah": 100})]
    links = [("1", "0"), ("2", "0"), ("5", "0"), ("3", "1"), ("4", "3")]
    old = plan(sites.site(places, links, board=NUCLEO))
    new = plan(changed(sites.site(places, board=NUCLEO), dead="1"), running=old)
    assert moved(old, new) == {"3"}


def test_an_orphan_with_no_other_way_turns_its_children_round(trees_only):
    old = plan(sites.ring(8, board=NUCLEO))
    new = plan(changed(old.scenario, dead="1"), running=old)
    assert moved(old, new) == {"2", "3"} | ({"4"} if roster_of(old).parents["4"] == ["3"] else set())


def test_orphans_do_not_overfill_the_sink():
    """All reach the sink, which holds two links. Orphan 3 relays for node 5, so orphan 4 is the one to give way."""
    places, board = [(0, 0), (30, 0), (-30, 0), (40, 20), (40, -20), (60, 30), (-60, 0)], NUCLEO | {"max_links": 2}
    shares = dict.fromkeys([("1", "0"), ("2", "0"), ("3", "1"), ("4", "1"), ("5", "3"), ("6", "2")], 1.0)
    network = network_of(changed(sites.site(places, board=board), dead="1"))
    problem = planning_problem(network, *usable_pairs(network), "lifetime", 10.0, Style())
    earlier = EarlierRoutes(shares, frozenset(), frozenset(), 10.0)
    routes, _ = earlier.carried_over(problem, problem.links.tx_per_flow)
    parents = {network.ids[tx]: network.ids[rx] for tx, rx in zip(routes.tx, routes.rx, strict=True)}
    assert {name for name in parents if parents[name] == "0"} == {"2", "3"}
    assert (parents["5"], parents["6"]) == ("3", "2")


def test_a_new_leaf_moves_no_other_node(trees_only):
    old = plan(field())
    sink = old.scenario.nodes[0]
    new = plan(changed(old.scenario, new=[RealNode(id="new", x=sink.x + 1, y=sink.y)]), running=old)
    assert moved(old, new) == {"new"}


@pytest.mark.parametrize("change", ["dead", "drained"])
def test_more_nodes_move_only_for_a_longer_life(trees_only, change):
    old = plan(field(24))
    relay = busiest_relay(old)
    figures = {"dead": relay} if change == "dead" else {f"n{relay}": {"charge_left": 0.5}}
    site = changed(old.scenario, **figures)
    fresh, new = plan(site, seed=1), plan(site, running=old, seed=1)
    assert 0 < len(moved(old, new)) < len(moved(old, fresh))
    assert new.lifetime > fresh.lifetime / 1.04


@pytest.mark.parametrize("extra", ["spares", "backups"])
def test_spares_and_backups_stay_where_they_still_serve(trees_only, extra):
    """A new node with a tiny battery sets the lifetime, so that no move is worth it."""
    site = field(24, **EXTRAS[extra])
    old = plan(site)
    assert len(old.links) > len(old.nodes) + 3
    sink = site.nodes[0]
    drained = {f"n{name}": {"charge_left": 0.6 + 0.1 * (int(name) % 5)} for name in site.ids[1:]}
    weak = RealNode(id="new", x=sink.x + 10, y=sink.y, battery_mah=50)
    new = plan(changed(site, new=[weak], **drained), running=old)
    assert moved(old, new) == {"new"} and moved(old, new, "backups") <= {"new"}


def test_backups_that_are_newly_asked_for_are_added(trees_only):
    old = plan(field())
    assert roster_of(plan(with_overrides(old.scenario, ["frame.backup_parents=1"]), running=old)).backups


def test_a_min_energy_plan_is_left_for_a_longer_life(trees_only):
    old = plan(field(20), "min-energy")
    new = plan(old.scenario, running=old)
    assert new.lifetime > 1.5 * old.lifetime and len(moved(old, new)) < len(old.nodes) / 2


@pytest.mark.parametrize("name", ["pico", "spares", "uniform"])
def test_a_released_plan_is_a_start_too(trees_only, name):
    old = retimed(old_plan(name))
    new = plan(old.scenario, running=old)
    assert new.lifetime >= old.lifetime * (1.03 if moved(old, new) else 1 - 1e-9)
