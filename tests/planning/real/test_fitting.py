"""The fit: whatever it accepts passes `check`, and the tries that it saves cost no life."""

import random
from dataclasses import replace

import numpy as np
import pytest

from motelife import synthetic
from motelife.planning.real.baselines import min_energy_tree
from motelife.planning.real.check import problems
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.timetable import fitting
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.drain import plan_of, score
from motelife.planning.real.timetable.fitting import PACKINGS, Precedent, fit
from tests.planning.real.sites import grid, site, uneven

NUCLEO = {"model": "nucleo-l476rg"}


def random_routes(network, chance, most_parents=3):
    """Each node splits in unrounded shares, some of them tiny, among neighbours that are nearer to the sink."""
    tx, rx = usable_pairs(network)
    hops = Routes(network, tx, rx, np.ones(len(tx))).depth
    rank, rows = hops + np.array([chance.random() for _ in hops]), []
    for node in np.flatnonzero(network.sends):
        nearer = [link for link in np.flatnonzero(tx == node) if rank[rx[link]] < rank[node]]
        links = chance.sample(nearer, min(len(nearer), chance.randint(1, most_parents)))
        weights = [chance.choice([1e-5, 1, 1, chance.random()]) for _ in links]
        rows += [(link, weight / sum(weights)) for link, weight in zip(links, weights, strict=True)]
    links, shares = map(np.array, zip(*rows, strict=True))
    return Routes(network, tx[links], rx[links], shares)


def mixed_site(chance):
    tables = {"board": NUCLEO, "frame": {"max_latency_s": chance.choice([20, 90, 600])}}
    if chance.random() < 0.5:
        scenario = grid(chance.choice([3, 5]), 90.0, defaults={"period_s": chance.choice([5, 60])}, **tables)
    else:
        scenario = uneven(chance.choice([6, 16]), chance.random(), chance.choice(["sparse", "clustered"]), **tables)
    kinds = [{}] * 12 + [{"senses": False}] * 4 + [{"mains": True}, {"max_latency_s": chance.choice([8.0, 45.0])}]
    nodes = [node.model_copy(update=chance.choice(kinds)) for node in scenario.nodes[:-1]]
    return scenario.model_copy(update={"nodes": (*nodes, scenario.nodes[-1])})


def faults_of_a_random_fit(seed):
    """None if nothing fits."""
    chance = random.Random(seed)
    routes = random_routes(network_of(mixed_site(chance)), chance)
    try:
        fitted = fit(routes, "lifetime", PACKINGS[chance.randrange(len(PACKINGS)) :])
    except ConstraintViolationError:
        return None
    return problems(plan_of(fitted.table, "best", "lifetime"))


def test_whatever_fits_passes_check():
    faults = {seed: found for seed in range(24) if (found := faults_of_a_random_fit(seed)) is not None}
    assert len(faults) >= 16
    assert not {seed: found for seed, found in faults.items() if found}


def cheapest_tree(scenario):
    network = network_of(scenario)
    return min_energy_tree(network, *usable_pairs(network))


def test_a_sender_whose_shares_do_not_settle_stops_splitting(monkeypatch):
    """Node 3 is to send most over a link that comes before its child's readings do."""
    network = network_of(site([(0, 0), (90, 20), (90, -20), (180, 0), (270, 0)], board=NUCLEO))
    routes = Routes(network, np.array([3, 4, 3, 1, 2]), np.array([1, 3, 2, 0, 0]), np.array([0.9, 1, 0.1, 1, 1]))
    packings = [replace(PACKINGS[0], fixed_slots=[[link] for link in range(5)])]
    assert fit(routes, "lifetime", packings).table.routes.share[0] == pytest.approx(0.5, abs=0.02)
    monkeypatch.setattr(fitting, "_SHARE_CORRECTIONS", 1)
    table = fit(routes, "lifetime", packings).table
    assert table.routes.share[[0, 2]].tolist() == [0, 1]
    assert problems(plan_of(table, "best", "lifetime")) == []


@pytest.mark.parametrize(("period_s", "payload_bytes", "limit_s"), [(10, 200, 94), (5, 64, 70), (60, 12, 200)])
def test_no_shorter_slotframe_that_was_passed_over_is_cheaper(period_s, payload_bytes, limit_s):
    defaults = {"period_s": period_s, "payload_bytes": payload_bytes}
    routes = cheapest_tree(synthetic.chain(2, board=NUCLEO, defaults=defaults, frame={"max_latency_s": limit_s}))
    fitted, longest_s = (
        fit(routes, "lifetime"),
        fit(routes, "lifetime", precedent=Precedent(limit_s - 1)).table.slotframe_s,
    )
    lengths_s = [60 * (longest_s // 60), *(factor * longest_s for factor in (0.98, 0.96, 0.93, 0.9, 0.85))]
    scores = [fit(routes, "lifetime", precedent=Precedent(length_s)).score for length_s in lengths_s]
    assert fitted.score <= 1.002 * min(scores)


def test_the_nodes_that_die_first_are_spared_what_sharing_slots_costs():
    routes = cheapest_tree(synthetic.field(36, spacing_m=100, board=NUCLEO))
    sparing = next(each for each in PACKINGS if each.spares_worn and each.style == fitting.SELDOM_RETRYING)
    usual, spared, unspared = (
        fit(routes, "lifetime", [packing], Precedent(40)).table
        for packing in (PACKINGS[0], sparing, replace(sparing, spares_worn=False))
    )
    assert score(spared, "lifetime") < 1.01 * score(usual, "lifetime") < score(unspared, "lifetime") / 1.02
    assert (spared.tuning.data.step != usual.tuning.data.step).any(), "the other links keep the style"
