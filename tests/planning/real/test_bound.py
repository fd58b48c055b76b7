"""The upper bound holds, counts each limit, and `best` is close to the best there is."""

import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from motelife.errors import InfeasibleError
from motelife.files.stored.scenario import with_overrides
from motelife.planning.real.energy.link_tuning import Style
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.network.routes import routes_from_flows
from motelife.planning.real.network.traffic import own_records
from motelife.planning.real.routing.linear_model import distances, planning_problem
from motelife.planning.real.timetable import drain
from motelife.planning.real.timetable.constraints import ConstraintViolationError
from motelife.planning.real.timetable.drain import total_drain_ma
from motelife.planning.real.timetable.fitting import fit
from motelife.planning.real.upper_bound import lifetime_bound_s
from motelife.planning.real.upper_bound.floors import Floor, link_floors
from tests.planning.real.brute_force import longest_lifetime
from tests.planning.real.sites import plan, site, uneven


def bound_s(scenario, known_s=86_400.0):
    """A plan's own bound is never below its lifetime. This one starts from less, so a false proof would show."""
    network = network_of(scenario)
    return lifetime_bound_s(network, *usable_pairs(network), known_s, lambda: False)


def odd_site(seed):
    """Small, with any board, traffic and limits, and perhaps a node on mains, a pure relay and an urgent node."""
    chance = random.Random(seed)
    nodes = [(0, 0)]
    for _ in range(chance.randint(2, 7)):
        x, y, *_ = chance.choice(nodes)
        own = {"period_s": chance.choice([1, 2, 7, 60, 900]), "payload_bytes": chance.choice([1, 12, 64, 240])}
        nodes.append((x + chance.uniform(5, 110), y + chance.uniform(-90, 90), own))
    for node, own in zip(nodes[2:], ({"mains": True}, {"senses": False}, {"max_latency_s": 12}), strict=False):
        node[2].update(own if chance.random() < 0.3 else {})
    return site(
        nodes,
        board=chance.choice([{}, {"model": "pico"}, {"clock_step_us": 3906.25}, {"cpu_speed": 3}, {"cpu_speed": 0.5}]),
        frame={"max_latency_s": chance.choice([15, 60, 100, 400]), "spare_links": chance.choice([0, 0, 1])},
        radio={"duty_cycle": chance.choice([1, 1, 0.05])},
        channel={"fading_db": chance.choice([0, 2, 4])},
    )


def random_fits(network, tx, rx, count):
    """Routes in which each node sends to one or two random nodes that are nearer to the sink."""
    chance, links = np.random.default_rng(0), planning_problem(network, tx, rx, "energy", 60.0, Style()).links
    for _ in range(count):
        distance = distances(network, links, chance.random(len(tx)) ** 3 + 1e-3)
        onward = np.flatnonzero(distance[rx] < distance[tx])
        rows = [chance.permutation(onward[tx[onward] == node])[: chance.integers(1, 3)] for node in np.unique(tx)]
        rows = np.sort(np.concatenate(rows))
        with suppress(ConstraintViolationError):
            yield fit(routes_from_flows(network, tx[rows], rx[rows], chance.random(len(rows)) + 0.05), "lifetime")


def floor_and_exact_ma(fitted, tx, rx, slack):
    """By node, for a range of slotframe lengths from this fit's over `slack` to this fit's times `slack`."""
    routes, network, slotframe_s = fitted.table.routes, fitted.table.network, fitted.table.slotframe_s
    floor = Floor(link_floors(network, tx, rx), slotframe_s / slack, slotframe_s * slack, 1 / fitted.score)
    rows = np.searchsorted(tx * network.count + rx, routes.tx * network.count + routes.rx)
    flow = routes.carried(own_records(network, slotframe_s)[2] / slotframe_s)[routes.tx] * routes.share
    assert (flow <= floor.most_link_flow(rows)).all()
    assert (routes.rx == network.sink).sum() <= floor.most_sink_links()
    sending, receiving = (
        plane.fixed + plane.slope * flow + plane.step * floor.steps(flow)
        for plane in (floor.sending(rows), floor.receiving(rows))
    )
    least_ma = floor.steady_ma + floor.relaying_ma * routes.is_relay
    least_ma += routes.by_sender(sending) + routes.by_receiver(receiving)
    return least_ma[network.on_battery], total_drain_ma(fitted.table)[network.on_battery]


@pytest.mark.parametrize(("seed", "option"), [*((seed, 3) for seed in range(8)), (0, 1), (1, 2), (2, 4)])
def test_no_node_of_any_plan_draws_less_than_its_floor(seed, option):
    network = network_of(with_overrides(odd_site(seed), [f"radio.option={option}"]))
    tx, rx = usable_pairs(network)
    fits = list(random_fits(network, tx, rx, 4))
    assert fits
    for fitted in fits:
        for slack in (1, 1.3):
            least_ma, exact_ma = floor_and_exact_ma(fitted, tx, rx, slack)
            assert (least_ma <= exact_ma).all()


@pytest.mark.parametrize("shape", ["clustered", "sparse"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long
def test_no_method_exceeds_the_bound(shape, seed):
    board = [{}, {"model": "pico", "sleep_ma": 0.01}, {"clock_step_us": 3906.25}][seed]
    scenario = uneven(12, seed, shape, board=board, frame={"max_latency_s": [90, 400, 20][seed]})
    best = plan(scenario, advises=False)
    rivals = [plan(scenario, "min-energy"), plan(scenario, objective="energy")]
    with suppress(InfeasibleError):
        rivals.append(plan(scenario, "uniform-tdma"))
    assert 0.7 * best.upper_bound < best.lifetime <= bound_s(scenario, 0.9 * best.lifetime)
    assert all(rival.lifetime <= 1.005 * best.lifetime for rival in rivals)


@pytest.mark.parametrize(
    ("scenario", "parts"),
    [
        (site([(0, 0), (70, 0), (140, 0)], defaults={"period_s": 2}), 20),
        (site([(0, 0), (90, 30), (90, -30), (180, 0)], defaults={"period_s": 1}), 4),
        (site([(0, 0), (60, 0), (120, 0), (180, 0)], defaults={"period_s": 60}), 2),
        (uneven(3, 9), 16),
        (uneven(4, 9), 8),
        (uneven(5, 1), 1),
        (uneven(5, 3), 1),
    ],
)
def test_brute_force_stays_under_the_bound_and_best_is_within_two_percent(scenario, parts):
    best, longest = plan(scenario, advises=False), longest_lifetime(scenario, parts)
    assert 0 < longest <= min(best.upper_bound, bound_s(scenario, 0.9 * longest))
    assert best.lifetime >= 0.98 * longest


# Two relays beside the sink, of which one has ten times the battery, and four nodes that reach only those two.
LARGE = {"battery_mah": 25_000}
FUNNEL = [(0, 0), (100, 10, LARGE), (100, -10), *((200, y, LARGE) for y in range(4))]
STAR = [(0, 0), *((10 + x, y) for x in range(4) for y in range(3))]


@pytest.mark.parametrize(
    ("nodes", "usual", "limit"),
    [
        (FUNNEL, {"defaults": {"period_s": 2}}, {"radio": {"duty_cycle": 0.007}}),
        (STAR[:3], {"defaults": {"period_s": 10}, "frame": {"max_latency_s": 300}}, {"board": {"queue_bytes": 2048}}),
        (STAR, {}, {"board": {"max_links": 3}}),
    ],
    ids=["duty cycle", "memory", "links"],
)
def test_the_bound_counts_each_limit(nodes, usual, limit):
    limited = plan(site(nodes, **usual, **limit), advises=False)
    assert limited.lifetime <= bound_s(limited.scenario) < 0.95 * bound_s(site(nodes, **usual))


def test_the_bound_counts_the_time_that_the_sink_needs_for_each_child():
    network = network_of(site(STAR, frame={"length_s": 0.5}))
    floor = Floor(link_floors(network, *usable_pairs(network)), 0.5, 0.5, 86_400.0)
    assert 5 < floor.most_sink_links() < network.board.max_links / 2


def test_the_floors_hold_however_many_bytes_lost_acks_take_from_a_link(monkeypatch):
    def halved(routes, tuning, start_us, link, planned):
        return replace(planned, records=planned.records / 2, record_bytes=planned.record_bytes / 2)

    monkeypatch.setattr(drain, "after_losses", halved)
    network = network_of(site([(0, 0), (70, 0), (140, 0)], defaults={"period_s": 4}))
    tx, rx = usable_pairs(network)
    least_ma, exact_ma = floor_and_exact_ma(next(random_fits(network, tx, rx, 4)), tx, rx, 1)
    assert (least_ma <= exact_ma).all()
