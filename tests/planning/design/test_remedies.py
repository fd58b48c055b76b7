"""A refusal names only changes that give a plan."""

import math
import pickle
import re

import pytest

import motelife
from motelife import synthetic
from motelife.errors import InfeasibleError
from motelife.files.stored.scenario import with_overrides
from motelife.model.changes import remedied
from motelife.model.reach.connection import range_m
from motelife.planning.real.remedies import dividing
from tests.planning.real.sites import plan, site

SPREAD = [(0, 0), (215, 0), (215, 900), (2400, 900)]


def measured(*pairs, one_way=()):
    levels = [row for a, b, level in pairs for row in ((a, b, level), (b, a, level))] + list(one_way)
    law = {"path_loss_exponent": None, "loss_at_1m_db": None}
    return synthetic.chain(3, channel=law | {"measured": levels, "measured_tx_dbm": 0})


def refusal_of(scenario, method="min-energy", **options):
    with pytest.raises(InfeasibleError) as refusal:
        plan(scenario, method, tries_remedies=True, **options)
    return refusal.value


KINDS = {
    "capacity": (synthetic.chain(3, defaults={"period_s": 0.04, "payload_bytes": 240}), "Raise defaults.period_s"),
    "serial line": (
        synthetic.field(4, defaults={"period_s": 0.2}, board={"serial_bytes_per_s": 960}),
        "Raise defaults.period_s from 0.2 to",
    ),
    "duty cycle": (synthetic.chain(2, radio={"duty_cycle": 1e-5}), "Raise radio.duty_cycle"),
    "strict channel": (
        synthetic.chain(2, radio={"region": "eu868", "channel": 0}, defaults={"period_s": 1}),
        "Set radio.channel to 13, which allows a duty cycle of 1%",
    ),
    "memory": (synthetic.chain(3, frame={"length_s": 50}, defaults={"period_s": 0.5}), "Lower frame.length_s from 50"),
    "latency": (synthetic.chain(2, frame={"length_s": 60}), "Raise frame.max_latency_s from 60 to 80"),
    "own latency": (site([(0, 0), (100, 0), (200, 0, {"max_latency_s": 0.1})]), r"max_latency_s to [\d.]+ at node 2"),
    "sampling": (synthetic.chain(2, defaults={"period_s": 0.5, "sample_ms": 750}), "Lower defaults.sample_ms"),
    "board's links": (site([(0, 0), (170, 0), (-170, 0), (0, 170)], board={"max_links": 2}), "board.max_links from 2"),
    "two at once": (
        synthetic.chain(2, frame={"max_latency_s": 0.3}, defaults={"period_s": 0.5, "sample_ms": 750}),
        r"max_latency_s.*, and .*period_s|period_s.*, and .*max_latency_s",
    ),
    "depth": (synthetic.chain(46, spacing_m=170, defaults={"period_s": 3600}), "Make node 23 the sink"),
    "second gap": (site([(0, 0), (100, 0), (300, 0), (520, 0)]), "Add 2 relays with `motelife place`"),
    "power": (site([(0, 0), (100, 0)], radio={"max_power_dbm": -5}), "Raise radio.max_power_dbm from -5 to 4"),
    "gap and latency": (site([(0, 0), (500, 0)], frame={"max_latency_s": 0.3}), "2 relays.*, and raise frame.max_lat"),
    "links": (site([(0, 0), (100, 0), (200, 0)], links=[("1", "0")]), r'Add \["2", "1"\] to `links`'),
    "weak levels": (measured(("0", "1", -119), ("1", "2", -80), ("2", "3", -120)), "fade_margin_db from 6 to 4.5"),
    "one way": (measured(("0", "1", -80), ("1", "2", -80), one_way=[("3", "2", -80)]), "Leave out node 3"),
    "deaf sink": (measured(("1", "2", -80), ("2", "3", -80)), "Make node 1 the sink"),
    "too far": (site([(0, 0), (100, 0), (20_000, 0)]), r"(?s)It takes 113 relays.* 115 hops.*Leave out node 2"),
}


SLOW_KINDS = ("capacity", "serial line", "own latency", "depth", "sampling")  # each takes a dozen slow refusals


@pytest.mark.parametrize(
    ("scenario", "words"),
    [pytest.param(*case, id=kind, marks=[pytest.mark.long] * (kind in SLOW_KINDS)) for kind, case in KINDS.items()],
)
def test_each_remedy_gives_the_plan_that_it_promises(scenario, words):
    refusal = refusal_of(scenario)
    assert re.search(words, str(refusal))
    assert refusal.remedies and str(refusal).count("\n- ") == len(refusal.remedies)
    for remedy in refusal.remedies:
        assert remedy.text in str(refusal)
        assert plan(remedied(scenario, remedy), remedy.method or "min-energy").lifetime == remedy.lifetime
    assert pickle.loads(pickle.dumps(refusal)).remedies == refusal.remedies


def test_a_remedys_overrides_are_those_that_set_takes():
    scenario = KINDS["links"][0]
    [remedy] = refusal_of(scenario).remedies
    assert with_overrides(scenario, remedy.overrides) == remedied(scenario, remedy) != scenario


def test_the_python_api_tries_remedies():
    with pytest.raises(motelife.InfeasibleError) as refusal:
        motelife.plan(motelife.build_scenario([(0, 0), (300, 0)], sink=0))
    assert refusal.value.remedies[0].relays == ((150, 0, 0),)


def test_a_cut_off_site_gets_its_range_its_widest_gap_and_no_margin_that_fails_again():
    message = str(refusal_of(site(SPREAD)))
    assert "3 of the 4 nodes are cut off" in message and "to node 0, is 3.2 dB short" in message
    assert "range is 175 m" in message and "2,185 m, between nodes 2 and 3" in message
    assert "fade_margin_db" not in message


@pytest.mark.parametrize("radio", [{}, {"max_power_dbm": 2.6}])
def test_the_range_is_where_the_planner_begins_to_refuse(radio):
    reach_m = range_m(site([(0, 0), (1, 0)], radio=radio))
    assert plan(site([(0, 0), (reach_m - 0.001, 0)], radio=radio), "min-energy")
    with pytest.raises(InfeasibleError, match="node 1 reaches no one"):
        plan(site([(0, 0), (reach_m + 0.001, 0)], radio=radio), "min-energy")


def test_a_slotframe_too_short_for_empty_slots_is_blamed_on_the_latency_limit():
    ring = [(0, 0), *((40 * math.cos(i / 2), 40 * math.sin(i / 2)) for i in range(12))]
    message = str(refusal_of(site(ring, frame={"max_latency_s": 0.6}, defaults={"period_s": 3600})))
    assert "the latency limit of 0.6 s" in message and "Raise frame.max_latency_s from 0.6" in message
    assert "serial" not in message and "period_s" not in message


def test_a_baseline_that_fails_where_best_does_not_is_told_so():
    assert refusal_of(synthetic.field(6, board={"max_links": 3})).remedies[0].method == "best"


def test_a_stopped_search_keeps_what_it_has_found_and_tries_no_more():
    scenario, said = KINDS["memory"][0], []
    refusal = refusal_of(scenario, should_stop=lambda: True)
    assert not refusal.remedies and "would hold" in str(refusal) and "Allow more time" in str(refusal)
    refusal = refusal_of(scenario, on_progress=said.append, should_stop=lambda: "length_s" in said[-1] if said else 0)
    assert "length_s" in said[-1] and [each.settings[0][0] for each in refusal.remedies] == ["frame.length_s"]


def test_without_trials_no_remedy_is_named():
    with pytest.raises(InfeasibleError, match=r"allows [\d,]+\.\n`motelife plan` tries ways out\.$"):
        plan(KINDS["memory"][0], "min-energy")


def test_a_large_site_is_first_divided_and_what_stays_is_connected(monkeypatch):
    monkeypatch.setattr(dividing, "_MOST_NODES_UNDIVIDED", 11)
    far_first = [(0, 0), *((130 * hops, 0) for hops in range(11, 0, -1))]
    scenario = site(far_first, board={"queue_bytes": 2048}, defaults={"period_s": 3600, "payload_bytes": 50})
    remedy = refusal_of(scenario).remedies[0]
    assert remedy.text.startswith("Keep the 6 nodes that are fewest hops from this sink, and give the other 6 sinks")
    assert set(remedy.without) == set("123456")
    assert plan(remedied(scenario, remedy), "min-energy").lifetime == remedy.lifetime
