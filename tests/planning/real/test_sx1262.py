"""Plans for the SX1262: their rates, their file, long slotframes, and what the emulator makes of them."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.run import emulate
from motelife.errors import InfeasibleError, InputError
from motelife.files.stored.plan import load_plan, save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.schedules import node_schedules
from motelife.model.changes import remedied
from motelife.planning.planner import check_plan
from motelife.planning.real import check
from motelife.planning.real.network.short_packets import readings_per_packet
from motelife.planning.real.timetable.slot_sharing import interference
from motelife.planning.real.view import view
from motelife_protocol.link.packets import ACK_BYTES, DATA_BYTES, MAX_DOWNLINK_BYTES
from motelife_protocol.schedule import Schedule, Slot
from motelife_protocol.timing import ACTIVE_S
from tests.planning.real.sites import plan, site
from tests.planning.real.slow_sites import SITES, tables


@cache
def plan_for(name):
    return plan(SITES[name](), advises=False)


def refusal_of(scenario):
    with pytest.raises(InfeasibleError) as refusal:
        plan(scenario, "min-energy", tries_remedies=True)
    return refusal.value


@pytest.mark.parametrize(
    "name",
    [
        "blocks that span",
        "SF12",
        *(pytest.param(name, marks=pytest.mark.long) for name in ("longest readings", "urgent")),
    ],
)
def test_the_emulator_delivers_all_in_time_and_measures_the_predicted_life(name):
    made = plan_for(name)
    result = emulate(made, 48 * made.frame_s)

    assert result.delivered == result.generated > 0 and not result.late
    assert result.lifetime_measured == pytest.approx(made.lifetime, rel=0.03)
    assert result.max_duty_cycle <= made.scenario.radio.duty_limit
    assert not result.slot_violations and not result.setting_violations


def test_each_link_takes_the_rate_and_power_that_its_length_calls_for():
    """The sensitivities are -115.8 dBm at SF5 and 250 kHz, -126.6 at SF8 and -129.2 at SF9, with 6 dB on top."""
    made = plan(site([(0, 0), (100, 0), (-1300, 0), (0, 1600)], **tables(3600, max_sf=10)), "min-energy")
    near, middle, far = sorted(made.links, key=lambda sent: sent.tx)

    assert (near.sf, near.bandwidth_khz, near.ack_sf) == (5, 250, 5) and near.power_dbm <= -8
    assert [(sent.sf, sent.bandwidth_khz, sent.power_dbm) for sent in (middle, far)] == [(8, 125, 14), (9, 125, 14)]
    assert (made.beacon_sf, made.beacon_bandwidth_khz) == (10, 125)
    assert "SF9 at 125 kHz, 14 dBm" in [link.setting for link in view(made).links]


def test_a_rival_of_the_same_spreading_factor_must_be_5_db_weaker_and_another_counts_as_noise():
    table = check.timetable_of(plan_for("SF10"))
    rates, links = table.network.rates, np.argsort(table.routes.tx)[[0, 2]]
    other_mcs = np.where(np.arange(3) == links[1], rates.sturdiest_mcs + 1, rates.sturdiest_mcs)
    data, ack = (replace(each, mcs=other_mcs) for each in (table.tuning.data, table.tuning.ack))
    same, other = (
        interference(table.routes, tuning, links[1:], links[:1])[0, 0, 0]
        for tuning in (table.tuning, replace(table.tuning, data=data, ack=ack))
    )

    rival_dbm = 14 - 31.2 - 33 * math.log10(2 * 1900)  # node 2's ACKs, at the sink
    assert 10 * math.log10(same) == pytest.approx(rival_dbm + 5 + 131.8)
    assert 10 * math.log10(other) == pytest.approx(rival_dbm - 15 + 131.8)


@pytest.mark.parametrize(("size", "starts", "count"), [(14, 1, 7), (16, 1, 7), (14, 0, 15), (208, 1, 1)])
def test_a_packet_holds_whole_readings_with_their_headers(size, starts, count):
    assert readings_per_packet(230, np.array([size]), np.array([starts])) == pytest.approx([count])


def test_the_file_states_rates_in_the_radios_own_keys(tmp_path):
    made = plan_for("SF10")
    save_plan(made, tmp_path / "plan.json")
    text = (tmp_path / "plan.json").read_text()

    assert "mcs" not in text and "ofdm" not in text
    sent = json.loads(text)["slots"][0][0]
    assert [sent[key] for key in ("sf", "bandwidth_khz", "ack_sf", "ack_bandwidth_khz")] == [10, 125, 10, 125]
    assert (loaded := load_plan(tmp_path / "plan.json")) == made and loaded.slots[0][0].sf == 10
    assert not hasattr(loaded, "ofdm_option") and check_plan(loaded) == []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            '"sf": 10',
            '"sf": 11',
            r"slots\[0\]\[0\] has sf 11 and bandwidth_khz 125, which LoRa up to SF10.* It has SF10",
        ),
        ('"ack_bandwidth_khz": 125', '"ack_bandwidth_khz": [1]', r"has ack_sf 10 and ack_bandwidth_khz \[1\], which"),
        ('"sf": 10', '"mcs": 3', r"slots\[0\]\[0\] must have sf and bandwidth_khz, and no mcs"),
        ('"beacon_sf": 10,', "", "the plan must have beacon_sf and beacon_bandwidth_khz"),
        ('"sf": 10', '"sf": 10, "slowest_mcs": 3', "a link keeps to its rate"),
        ('"frame_s"', '"ofdm_option": 3, "frame_s"', 'unknown key "ofdm_option"'),
        ('"max_sf": 10', '"max_sf": 13', "max_sf must be 5, 6"),
    ],
)
def test_a_bad_edit_of_a_rate_is_named(tmp_path, old, new, words):
    save_plan(plan_for("SF10"), path := tmp_path / "plan.json")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=words):
        load_plan(path)


def test_check_refuses_a_rate_that_does_not_reach_fast_beacons_and_a_slot_in_the_rest():
    made = plan_for("SF10")
    *earlier, (last,) = made.slots

    def problems(**changes):
        return check_plan(made.model_copy(update={"slots": (*earlier, (last.model_copy(update=changes),))}).sealed())

    assert "SINR of the data on link 1 → 0" in problems(mcs=last.mcs + 1)[0]
    assert "all must lie in the slotframe's first 480 s" in problems(start_us=1_000_000 * ACTIVE_S)[0]
    faster = made.model_copy(update={"beacon_mcs": made.beacon_mcs + 1}).sealed()
    assert check_plan(faster) == ["Beacons go at SF9 at 125 kHz, but nodes search at SF10 at 125 kHz."]


@pytest.mark.parametrize("name", ["SF10", "SF12"])
def test_each_schedule_keeps_its_rates_and_guards_and_has_room_for_a_downlink_message(name):
    made = plan_for(name)
    phy, schedule = made.scenario.radio.phy, Schedule()
    for node, data in node_schedules(made).items():
        schedule.parse(data, phy)
        slots = {slot.start_us: slot for slot in (schedule.read_slot(i, Slot()) for i in range(schedule.slot_count))}
        for sent in (sent for sent in made.links if node in (sent.tx, sent.rx)):
            slot, ack_us = slots[sent.start_us], phy.airtime_us(sent.ack_mcs, ACK_BYTES + MAX_DOWNLINK_BYTES + 3)
            assert slot.guard_us == sent.guard_us > 65_535 and slot.slowest_mcs == slot.mcs
            assert phy.airtime_us(sent.mcs, DATA_BYTES) + ack_us < slot.length_us - 2 * slot.guard_us
            assert ack_us < schedule.airtime_us


def test_the_sink_needs_the_duty_cycle_for_a_downlink_message():
    refusal = refusal_of(synthetic.chain(1, 100, **tables(60, max_sf=10)))

    assert "needs a duty cycle of" in str(refusal)
    assert refusal.remedies[0].text.startswith("Lower radio.max_sf from 10 to")


def test_two_hops_at_sf12_fit_one_percent_with_hourly_readings():
    made = plan(synthetic.chain(2, 2750, **tables(3600, max_sf=12)), "min-energy")
    result = emulate(made, 48 * made.frame_s)
    assert result.delivered == result.generated and result.max_duty_cycle < 0.01


def test_a_slotframe_too_long_to_use_the_duty_cycle_is_shortened():
    """One of an hour may have only a third of the hour's airtime."""
    scenario = synthetic.chain(2, 1900, **tables(130, max_sf=10, frame={"max_latency_s": 7200}))
    made = plan(scenario, "min-energy")

    assert made.frame_s < 3000 and made.nodes["1"].duty_cycle > 0.01 / 3
    with pytest.raises(InfeasibleError, match="node 1 needs a duty cycle"):
        plan(with_overrides(scenario, ["frame.length_s=3600"]), "min-energy")


def test_an_urgent_nodes_slots_lie_in_the_active_part_which_limits_the_slotframe():
    nodes = [(0, 0), (700, 0), (1400, 0, {"max_latency_s": 400})]
    made = plan(site(nodes, **tables(900, frame={"length_s": 800})), "min-energy")

    starts_s = [sent.start_us / 1e6 for sent in made.transmissions if sent.tx == "2"]
    assert max(starts_s) < ACTIVE_S and np.diff(starts_s, append=starts_s[0] + 800).max() < 400
    with pytest.raises(InfeasibleError, match="a reading of node 2 would take"):
        plan(site(nodes, **tables(900, frame={"length_s": 900})), "min-energy")


def test_a_slotframe_whose_slots_overrun_the_active_part_is_shortened():
    scenario = synthetic.chain(32, 950, **tables(3600))
    made = plan(scenario, "min-energy")

    assert ACTIVE_S < made.frame_s < 3600
    with pytest.raises(InfeasibleError, match="must lie in its first 480 s"):
        plan(with_overrides(scenario, ["frame.length_s=3600"]), "min-energy")


def test_a_reading_too_long_for_a_packet_is_refused_with_the_limit_and_the_way_out():
    refusal = refusal_of(synthetic.chain(1, **tables(600, 207)))

    assert "has 207 bytes, and a packet of the SX1262 holds one of at most 206" in str(refusal)
    assert [remedy.text for remedy in refusal.remedies] == ["Lower defaults.payload_bytes from 207 to 206."]


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (synthetic.chain(1, 1500, **tables(1800, max_sf=7)), "Raise radio.max_sf from 7 to 9."),
        (
            synthetic.chain(1, 600, radio={"region": "eu868", "channel": 6}, defaults={"period_s": 900}),
            'Use the SX1262, with radio.model = "sx1262", board.model = "nucleo-l452re", radio.max_sf = 10.',
        ),
    ],
)
def test_a_site_out_of_reach_is_offered_a_slower_mode_or_the_other_radio(scenario, words):
    [remedy] = [each for each in refusal_of(scenario).remedies if each.text == words]

    assert with_overrides(scenario, remedy.overrides) == remedied(scenario, remedy)
    assert plan(remedied(scenario, remedy), "min-energy").lifetime == remedy.lifetime


def test_best_takes_the_max_sf_that_lasts_longest_and_leaves_out_the_hopeless():
    each = {sf: plan(synthetic.chain(2, 900, **tables(900, max_sf=sf)), advises=False) for sf in (6, 7, 8)}
    best = plan(synthetic.chain(2, 900, **tables(900, max_sf="best")), advises=False)

    assert best.scenario == each[6].scenario and best.lifetime == each[6].lifetime > each[7].lifetime
    assert best.upper_bound == max(made.upper_bound for made in each.values())
    assert "best is max_sf 6: max_sf 5 has no plan" in best.advice[-1] and "9 and beyond were not" in best.advice[-1]


@pytest.mark.parametrize("name", ["blocks that span", pytest.param("mixed readings", marks=pytest.mark.long)])
def test_no_method_or_slotframe_outlives_the_bound(name):
    best, scenario = plan_for(name), SITES[name]()
    others = [plan(scenario, method) for method in ("min-energy", "uniform-tdma")]
    others += [plan(with_overrides(scenario, [f"frame.length_s={length_s}"]), advises=False) for length_s in (250, 800)]

    assert all(other.lifetime <= best.upper_bound < 1.2 * best.lifetime for other in others)
