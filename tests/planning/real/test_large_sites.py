"""What large sites depend on: gains on demand, the packers against their plain definitions, and giving up."""

from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from motelife import synthetic
from motelife.cli import terminal
from motelife.errors import InfeasibleError, StoppedError
from motelife.model import gains
from motelife.planning.real import baselines
from motelife.planning.real.best import search
from motelife.planning.real.check import problems
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import traffic_of
from motelife.planning.real.timetable import beacons, constraints, fitting, slot_sharing
from motelife.planning.real.timetable.drain import plan_of
from motelife.planning.real.timetable.fitting import PACKINGS, fit, widened
from motelife.planning.real.view import view
from tests.planning.real.sites import plan, site

SHARING = [packing for packing in PACKINGS if packing.share]


def scattered(nodes, side_m, **tables):
    points_m = np.random.default_rng(1).uniform(0, side_m, (nodes, 3))
    points_m[0] = side_m / 2
    return site([(x, y, {"z": z / 100}) for x, y, z in points_m.tolist()], **tables)


def tree_of(scenario):
    network = network_of(scenario)
    return baselines.min_energy_tree(network, *usable_pairs(network))


@pytest.fixture(scope="module")
def routes():
    return tree_of(scattered(250, 1000, defaults={"period_s": 30, "payload_bytes": 8}))


def test_gains_on_demand_are_those_of_the_law():
    scenario = scattered(70, 500)
    law, channel, nodes = gains.LawGains(scenario), scenario.channel, np.array([5, 0, 69, 5])
    matrix = -channel.loss_at_1m_db - 10 * channel.path_loss_exponent * np.log10(gains.distances_m(scenario))
    assert np.array_equal(law, matrix)
    for key in (3, nodes, (3, 4), (slice(None), 4), (slice(9), nodes), (nodes, nodes[::-1]), np.ix_(nodes, nodes)):
        assert np.array_equal(law[key], matrix[key])
    assert np.array_equal(law >= matrix[3, 4], matrix >= matrix[3, 4])
    assert np.array_equal(law.at_least(matrix[3, 4]), np.nonzero(matrix >= matrix[3, 4]))
    assert np.array_equal(law.nearest(nodes, 2), np.argsort(-matrix[nodes])[:, 2])


@pytest.mark.parametrize("radio", [{}, {"channels": [5, 6, 7]}])
def test_a_plan_is_the_same_without_the_matrix(monkeypatch, radio):
    frame = {"length_s": 3.8, "max_latency_s": 7.5}
    scenario = scattered(36, 450, frame=frame, radio=radio, defaults={"period_s": 2})
    expected = plan(scenario, "min-energy")
    expected_view = view(expected)
    monkeypatch.setattr(gains, "MOST_NODES_IN_A_MATRIX", 0)
    assert isinstance(network_of(scenario).gains_db, gains.LawGains)
    assert plan(scenario, "min-energy") == expected
    assert view(expected) == expected_view


def test_drowned_beacons_are_those_of_the_definition(routes):
    network, chance = routes.network, np.random.default_rng(2)
    nodes, parents = np.tile(np.arange(network.count), 2), dict(zip(routes.tx, routes.rx, strict=True))
    start_us = 10.0 * chance.integers(400, size=len(nodes))
    end_us = start_us + chance.choice([10, 15, 30], len(nodes))
    expected = set()
    for child, parent in parents.items():
        for row in np.flatnonzero(nodes == parent):
            rivals = nodes[(start_us < end_us[row]) & (end_us > start_us[row]) & (nodes != parent)]
            noise = (10 ** ((beacons.level_dbm(network, rivals, child) + 115) / 10)).sum()
            if child in rivals or noise > beacons.bearable_interference(network, parent, child):
                expected.add((child, parent))
    assert 10 < len(expected) < len(parents) - 10
    assert beacons.drowned(routes, nodes, start_us, end_us) == sorted(expected)


def test_overlapping_beacons_follow_their_parents_and_are_heard(routes):
    nodes, length_us = np.arange(routes.network.count), 30_000.0 + 1000 * routes.depth
    groups = beacons.rounds(routes, True, length_us, lambda: None)
    start_us = beacons.start_times_us(routes, groups, length_us)
    assert sorted(node for group in groups for node in group) == nodes.tolist()
    assert len(groups) < len(nodes) / 3
    assert (start_us[routes.tx] > (start_us + length_us)[routes.rx]).all()
    assert not beacons.drowned(routes, nodes, start_us, start_us + length_us)


def test_the_size_of_a_batch_does_not_change_the_slots(routes, monkeypatch):
    packings = [replace(SHARING[0], lookahead=200)]
    expected = fit(routes, "lifetime", packings).table.slots
    assert max(map(len, expected)) >= 3
    monkeypatch.setattr(slot_sharing, "_BATCH", 1)
    assert fit(routes, "lifetime", packings).table.slots == expected


def test_idle_time_between_shared_slots_buys_a_longer_slotframe(routes):
    fitted = fit(routes, "lifetime", SHARING)
    prompter = widened(fitted, "lifetime")
    assert prompter.table.slotframe_s > fitted.table.slotframe_s and prompter.score < fitted.score
    assert not problems(plan_of(prompter.table, "best", "lifetime"))
    assert widened(fitted, "lifetime", lambda: True) is fitted


def test_a_fit_asks_whether_to_stop_at_every_slot_and_group_of_beacons(routes):
    asked = count()
    table = fit(routes, "lifetime", SHARING, should_stop=lambda: next(asked) < 0).table
    assert next(asked) >= len(table.slots) + len(set(table.beacon_windows.start_us[: routes.network.count]))
    with pytest.raises(StoppedError):
        fit(routes, "lifetime", SHARING, should_stop=lambda: True)


@pytest.mark.parametrize(("nodes", "fits"), [(100, True), (112, False)])
def test_the_sinks_children_must_hold_a_reading_of_every_node(nodes, fits):
    tables = {"board": {"max_links": 2}, "defaults": {"period_s": 3600, "payload_bytes": 200}}
    network = network_of(synthetic.field(nodes + 1, spacing_m=5, **tables))
    two_chains = Routes(network, np.arange(1, nodes + 1), np.arange(-1, nodes - 1).clip(0), np.ones(nodes))
    assert (constraints.memory_violation(two_chains, 0.5, traffic_of(two_chains, 0.5)) is None) == fits
    assert (constraints.sink_memory_violation(network) is None) == fits


def test_progress_never_drops_the_cause_of_a_refusal(monkeypatch, capsys):
    moments_s = iter([0, 0, 0.1, 0.2, 5, 7])
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: next(moments_s)))
    progress = terminal.Progress("")
    for message in ("links", "No plan: too much.", "first try", "second try", "third try"):
        progress.show(message)
    shown = [line.split("] ")[1] for line in capsys.readouterr().err.splitlines()]
    assert shown == ["links", "No plan: too much.", "second try", "third try"]


def test_shared_slots_that_overrun_slightly_are_filled_again_from_more_links(monkeypatch):
    def fitted(length_s):
        tables = {"frame": {"length_s": length_s}, "defaults": {"period_s": 3000, "payload_bytes": 8}}
        return fit(tree_of(scattered(320, 900, **tables)), "lifetime", SHARING[:1])

    with monkeypatch.context() as patch:
        patch.setattr(fitting, "_SLIGHT_OVERRUN", 1)
        length_s = 50
        with pytest.raises(constraints.ConstraintViolationError, match="more traffic"):
            for _ in range(10):  # the guards shrink with the slotframe
                length_s = round(0.995 * float(fitted(length_s).table.windows.end_us.max()) / 1e6, 2)
    assert not problems(plan_of(fitted(length_s).table, "best", "lifetime"))


@pytest.mark.parametrize(
    "tables",
    [
        {"frame": {"length_s": 0.5}},
        {"board": {"queue_bytes": 2048}, "defaults": {"payload_bytes": 200, "period_s": 600}},
    ],
    ids=["time", "memory"],
)
def test_a_very_large_site_that_is_far_from_fitting_gets_one_round(tables, monkeypatch):
    scenario, said = synthetic.chain(20, **tables), []
    monkeypatch.setattr(search, "_MOST_NODE_ROUNDS_WITHOUT_FIT", 3 * len(scenario.nodes))
    with pytest.raises(InfeasibleError):
        plan(scenario, on_progress=said.append)
    assert sum("round" in each for each in said) == 1
