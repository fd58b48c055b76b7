"""A node's own latency limit: only its path gets extra slots, and `check` holds those to every rule."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from motelife import synthetic
from motelife.errors import InfeasibleError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.files.stored.schedule import load_schedule
from motelife.planning.planner import check_plan
from motelife.planning.real.check import timetable_of
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.timetable.fitting import fit
from tests.planning.real.sites import plan, site
from tests.planning.real.test_check import problems, with_link

NUCLEO = {"model": "nucleo-l476rg"}


def fork(limits_s, period_s=60, **frame):
    """Two chains of three nodes: 1 to 3, and 4 to 6. Each node reaches only its neighbours."""
    places = [(130 * side * hops, 0) for side in (1, -1) for hops in (1, 2, 3)]
    nodes = [(x, y, {"max_latency_s": limits_s.get(i)}) for i, (x, y) in enumerate(places, start=1)]
    return site([(0, 0), *nodes], board=NUCLEO, defaults={"period_s": period_s}, frame={"max_latency_s": 900} | frame)


def slots_by_sender(made):
    return Counter(sent.tx for sent in made.transmissions)


def latencies_s(made):
    return dict(zip(made.scenario.ids, timetable_of(made).latencies_s, strict=True))


@pytest.fixture(scope="module")
def urgent():
    return plan(fork({2: 45}, length_s=240), "min-energy")


def test_only_the_urgent_path_has_extra_slots_and_they_are_evenly_spread(urgent):
    assert slots_by_sender(urgent) == {"1": 6, "2": 6, "3": 1, "4": 1, "5": 1, "6": 1}
    starts_s = [sent.start_us / 1e6 for sent in urgent.transmissions if sent.tx == "2"]
    assert np.diff([*starts_s, starts_s[0] + 240]) == pytest.approx(40, abs=1)
    assert 40 < latencies_s(urgent)["2"] < 45 < 240 < latencies_s(urgent)["3"]


def test_each_slot_states_the_readings_that_it_carries(urgent):
    """Node 3's four readings come in just before the main wave. Nodes 1 and 2 each take one a minute."""
    own = [sent for sent in urgent.transmissions if sent.tx == "1"]
    assert [sent.packets for sent in own] == pytest.approx(
        [4 * (not sent.extra) + 2 * 40 / 60 for sent in own], rel=0.03
    )
    assert {link.tx: link.packets for link in urgent.links}["1"] == pytest.approx(12)
    assert max(sent.length_us for sent in own if sent.extra) < next(sent.length_us for sent in own if not sent.extra)


def test_each_limit_gets_only_the_slots_that_it_needs():
    made = plan(fork({1: 21, 3: 130, 5: 70}, length_s=240), "min-energy")
    assert slots_by_sender(made) == {"1": 12, "2": 2, "3": 2, "4": 4, "5": 4, "6": 1}


@pytest.mark.parametrize(("limit_s", "slots"), [(60, 5), (240, 2), (250, 1)])
def test_a_limit_that_leaves_no_time_for_the_way_takes_one_slot_more(limit_s, slots):
    assert slots_by_sender(plan(fork({3: limit_s}, length_s=240), "min-energy"))["3"] == slots


def test_a_looser_limit_for_one_node_costs_under_one_percent():
    tight = plan(fork({}, max_latency_s=50), "min-energy")
    for looser_s in (51, 70, 900):
        assert plan(fork({6: looser_s}, max_latency_s=50), "min-energy").lifetime >= 0.99 * tight.lifetime


def test_a_site_too_crowded_for_waves_gets_a_slotframe_within_the_limit():
    """One node's looser limit makes all the others urgent, and their links must share slots."""
    tight = synthetic.field(36, spacing_m=100, board=NUCLEO, defaults={"period_s": 5}, frame={"max_latency_s": 9})
    nodes = (*tight.nodes[:-1], tight.nodes[-1].model_copy(update={"max_latency_s": 240.0}))
    routes = timetable_of(plan(tight, "min-energy")).routes
    usual = fit(routes, "lifetime")
    looser = fit(replace(routes, network=network_of(tight.model_copy(update={"nodes": nodes}))), "lifetime")
    assert usual.packing.share and not len(looser.table.extra_links) and looser.score <= 1.01 * usual.score


def test_the_slotframe_shrinks_until_a_node_holds_its_slots():
    made = plan(with_overrides(fork({2: 4}), ["board.max_links=21"]), "min-energy")
    assert 8 <= slots_by_sender(made)["2"] <= 10 and 25 < made.frame_s < 40
    with pytest.raises(InfeasibleError, match="extra ones for urgent nodes, and a node holds 21"):
        plan(with_overrides(fork({2: 9}, length_s=240), ["board.max_links=21"]), "min-energy")


def test_a_limit_that_the_way_alone_exceeds_is_refused():
    with pytest.raises(InfeasibleError, match=r"a reading of node 3 would take up to .* the limit is 0\.2 s"):
        plan(fork({3: 0.2}, length_s=60), "min-energy")


def test_slots_that_fall_among_the_others_hold_what_has_come_in():
    """The other slots take longer than the limit, so the urgent relay has its children's readings early."""
    nodes = [(0, 0), (130, 0, {"max_latency_s": 4}), *((250, 8 * i - 40) for i in range(10))]
    made = plan(site(nodes, board=NUCLEO, defaults={"period_s": 20}, frame={"max_latency_s": 900}), "min-energy")
    extra = [sent.packets for sent in made.transmissions if sent.extra]
    assert made.frame_s > 30 and max(extra) > 10 * min(extra)


def test_a_stored_plan_passes_and_serves_as_a_schedule(urgent, tmp_path):
    save_plan(urgent, path := tmp_path / "plan.json")
    assert check_plan(load_plan(path)) == []
    assert sum("extra" in sent for slot in json.loads(path.read_text())["slots"] for sent in slot) == 10
    assert slots_by_sender(plan(urgent.scenario, schedule=load_schedule(path))) == slots_by_sender(urgent)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sent: {"start_us": sent.start_us + 8_000_000}, "a reading of node 2 would take up to 4"),
        (lambda sent: {"length_us": 2 * sent.guard_us + 1000}, "of link 1 → 0 has 1000 µs between its guards"),
        (lambda sent: {"max_packets": 0}, "states max_packets 0"),
        (lambda sent: {"power_dbm": -3.0}, "differ from those of the link's own slot"),
        (lambda sent: {"rx": "4"}, "no regular slot of its own"),
        (lambda sent: {"extra": False}, "link 1 → 0 has 2 slots"),
    ],
)
def test_a_changed_extra_slot_is_caught(urgent, change, words):
    extra = [sent for sent in urgent.transmissions if sent.extra and sent.tx == "1"][2]
    assert words in problems(urgent, slots=with_link(urgent, extra, **change(extra))).lower().replace("μ", "µ")


def test_readings_that_are_stated_for_the_wrong_slot_are_caught(urgent):
    own = next(sent for sent in urgent.transmissions if sent.tx == "1" and not sent.extra)
    extra = next(sent for sent in urgent.transmissions if sent.tx == "1" and sent.extra)
    swapped = urgent.model_copy(update={"slots": with_link(urgent, own, packets=extra.packets)})
    assert "but would carry" in problems(swapped, slots=with_link(swapped, extra, packets=own.packets))


def test_extra_slots_count_against_the_duty_cycle():
    made = plan(fork({2: 5}, period_s=900, length_s=120), "min-energy")
    limited = with_overrides(made.scenario, ["radio.duty_cycle=0.001"])
    assert "node 1 needs a duty cycle" in problems(made, scenario=limited).lower()
    assert plan(with_overrides(fork({}, period_s=900, length_s=120), ["radio.duty_cycle=0.001"]), "min-energy")
