"""Each method and objective on the real radio."""

from collections import Counter

import pytest

from motelife import synthetic
from motelife.errors import InfeasibleError, InputError, NotApplicableError
from tests.planning.real.sites import plan, schedule_of, site, with_battery

DAY_S = 86_400


def total_drain_ma(made):
    return sum(sum(node.drain_ma.values()) for node in made.nodes.values())


def test_best_outlives_the_baselines_and_stays_near_its_bound(relayed):
    for method in ("min-energy", "uniform-tdma"):
        baseline = plan(relayed.scenario, method)
        assert baseline.upper_bound is None
        assert relayed.lifetime > 1.1 * baseline.lifetime
    assert 0.8 * relayed.upper_bound < relayed.lifetime < relayed.upper_bound
    assert all(sent.packets > 0 for sent in relayed.transmissions)


def test_min_energy_is_a_tree(relayed):
    parents = Counter(sent.tx for sent in plan(relayed.scenario, "min-energy").transmissions)
    assert parents == dict.fromkeys(relayed.scenario.ids[1:], 1)


def test_uniform_tdma_gives_each_link_an_equal_slot_of_its_own(relayed):
    made = plan(relayed.scenario, "uniform-tdma")
    assert {len(slot) for slot in made.slots} == {1}
    assert len({sent.length_us for sent in made.transmissions}) == 1


@pytest.mark.parametrize("method", ["adaptive", "optimal-tdma", "variable-tdma", "periodic"])
def test_the_other_methods_say_why_they_do_not_apply(method):
    with pytest.raises(NotApplicableError, match=r"for the ideal radio: it \w+"):
        plan(synthetic.chain(2), method)


def test_the_energy_objective_trades_lifetime_for_total_drain(relayed):
    thrifty = plan(relayed.scenario, objective="energy")
    assert thrifty.upper_bound is None
    assert total_drain_ma(thrifty) <= total_drain_ma(plan(relayed.scenario, "min-energy", objective="energy"))
    assert total_drain_ma(thrifty) < total_drain_ma(relayed)
    assert thrifty.lifetime < relayed.lifetime


def test_a_run_repeats_exactly_for_a_seed():
    scenario = synthetic.field(7, spacing_m=80)
    assert plan(scenario, seed=3).id == plan(scenario, seed=3).id


def test_stopping_at_once_still_gives_a_plan_with_a_bound(relayed):
    made = plan(relayed.scenario, should_stop=lambda: True)
    assert made.lifetime == plan(relayed.scenario, "min-energy").lifetime
    assert made.upper_bound >= relayed.upper_bound


def test_progress_reports_rising_lifetimes():
    messages = []
    plan(synthetic.field(7, spacing_m=80), on_progress=messages.append)
    days = [float(message.split()[1].replace(",", "")) for message in messages if message.startswith("lifetime")]
    assert len(days) > 1
    assert days == sorted(days)


def test_lifetime_follows_the_charge_that_is_left():
    full = plan(synthetic.chain(3), "min-energy")
    part = plan(synthetic.chain(3, defaults={"usable_fraction": 0.8, "charge_left": 0.5}), "min-energy")
    assert part.lifetime == pytest.approx(0.4 * full.lifetime)


def test_advice_names_the_sleep_current_only_where_it_caps_life(relayed):
    pico = plan(synthetic.chain(2, board={"model": "pico"}))
    assert "1.3 mA caps the lifetime at 80 days" in pico.advice[0]
    assert 75 < pico.lifetime / DAY_S < 80.2
    assert not any("sleep" in sentence for sentence in relayed.advice)


def test_a_plan_s_own_slots_give_its_lifetime_again(relayed, crowded):
    for made in (relayed, crowded):
        again = plan(made.scenario, schedule=schedule_of(made))
        assert schedule_of(again) == schedule_of(made)
        assert again.lifetime >= 0.99 * made.lifetime


def test_fixed_slots_move_flow_to_the_stronger_relay():
    diamond = site([(0, 0), (90, 30), (90, -30), (180, 0)], defaults={"period_s": 1})
    schedule = ((("3", "1"),), (("3", "2"),), (("1", "0"),), (("2", "0"),))
    even, uneven = (plan(each, schedule=schedule) for each in (diamond, with_battery(diamond, "1", 1200)))
    assert even.slots[0][0].packets == pytest.approx(even.slots[1][0].packets, rel=0.1)
    assert uneven.slots[0][0].packets < 0.1 * uneven.slots[1][0].packets


def test_fixed_slots_against_the_flow_shorten_the_slotframe():
    backwards = ((("1", "0"),), (("2", "1"),), (("3", "2"),))
    assert plan(synthetic.chain(3), schedule=backwards).frame_s < 60 / 3 + 1
    assert plan(synthetic.chain(3), schedule=backwards[::-1]).frame_s > 55


@pytest.mark.parametrize(
    ("slots", "error", "words"),
    [
        ("3>2 | 2>1 | 1>9", InputError, '"9", which is not among the nodes'),
        ("3>2 2>1 | 1>0", InputError, "node 2 has two jobs in slot 1"),
        ("3>2 | 2>1 | 1>0 | 1>0", InputError, "link 1 → 0 has 2 slots"),
        ("3>2 | 2>1 | 1>0 | 0>1", InputError, "the sink sends"),
        ("2>1 | 1>0", InfeasibleError, "node 3 has no slot"),
        ("3>0 | 2>1 | 1>0", InfeasibleError, r"link 3 → 0 is [\d.]+ dB short"),
        ("3>2 | 2>3 | 1>0", InfeasibleError, "loop through nodes 2 and 3"),
        ("3>2 1>0 | 2>1", InfeasibleError, "cannot share a slot"),
    ],
)
def test_unsound_slots_are_refused_with_their_cause(slots, error, words):
    schedule = tuple(tuple(tuple(link.split(">")) for link in slot.split()) for slot in slots.split("|"))
    with pytest.raises(error, match=words):
        plan(synthetic.chain(3), schedule=schedule)
