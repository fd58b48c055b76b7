"""The planner's model of lost packets, against the firmware's own code and against the emulator."""

import random
from array import array
from collections import Counter
from itertools import product

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.run import emulate
from motelife.errors import InfeasibleError
from motelife.model.figures import LEVEL_OFFSET_DB
from motelife.model.radios.table import radio_type
from motelife.planning.real.energy import adaptation, costs, losses, split_traffic
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.radio_settings import Settings, alternatives
from motelife.planning.real.network.rates import rates_of
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts
from motelife.planning.real.timetable.drain import plan_of
from motelife.planning.real.timetable.fitting import fit
from motelife_firmware.mac import link_margin, tx_slot, uplinks
from motelife_firmware.sync import network_time, outage
from motelife_protocol.link import packets
from motelife_protocol.phy import ofdm
from motelife_protocol.schedule import Slot
from tests.emulator.trials import trial_of
from tests.planning.real.random_sites import trial
from tests.planning.real.sites import plan

ROUGH = {"fade_margin_db": 3.0, "fading_db": 6.0}
HEAVY = {"payload_bytes": 240, "period_s": 2.0}


def test_the_planner_knows_the_firmwares_rules():
    assert (adaptation.CALM_AFTER_ACKS, adaptation.BLIND_STEP_DB) == (tx_slot._CALM_AFTER_ACKS, tx_slot._BLIND_STEP_DB)
    assert adaptation.LEARNING_PACKETS == link_margin._LEARNING_PACKETS
    assert adaptation.TOLERATED_DB == link_margin._TOLERATED_DB
    assert losses.CALM_SLOTFRAMES == outage._CALM_SLOTFRAMES
    assert split_traffic.CARRIED_BYTES == uplinks._CARRIED_BYTES
    strides_ms = network_time._LONGEST_LEAP_MS, network_time._STRIDE_MS, network_time._LAST_STRIDE_MS
    assert [each / 1000 for each in strides_ms] == [costs.LONGEST_LEAP_S, costs.STRIDE_S, costs.LAST_STRIDE_S]


@pytest.mark.parametrize(
    "table",
    [
        *({"option": option} for option in (1, 3, 4)),
        {"max_power_dbm": 2.5},
        {"model": "sx1262", "max_sf": 9, "max_power_dbm": 14},
    ],
)
def test_each_boost_takes_the_setting_that_the_firmware_takes(table):
    radio = radio_type(table).model_validate({"model": "at86rf215"} | table)
    ladder, reaches = adaptation.ladder_of(radio), adaptation.reaches_of(radio)
    phy, slot, region, byte_us = radio.phy, Slot(), int(4 * radio.limit_dbm), rates_of(radio.mode).byte_us
    for mcs, reach in product(range(phy.sturdiest_mcs, phy.fastest_mcs + 1), range(ladder.shape[3])):
        for step in range(phy.step_within(mcs, region) + 1):
            slot.mcs, slot.step, slot.slowest_mcs = mcs, step, int(reaches.slowest_mcs[mcs, reach])
            slot.limit_quarter_dbm = int(4 * min(reaches.limit_dbm[mcs, step, reach], radio.limit_dbm))
            for column, boost_db in enumerate(adaptation.BOOSTS_DB):
                taken_mcs, _, gain_db = link_margin.boosted(phy, slot, boost_db, region)
                gained_db, stretch, _ = ladder[:, mcs, step, reach, column]
                assert (int(gained_db + 1e-9), stretch) == (gain_db, pytest.approx(byte_us[taken_mcs] / byte_us[mcs]))
                assert taken_mcs == mcs or phy.mcs_in_header


@pytest.mark.parametrize(("margin_db", "surplus_db", "fading_db"), [(3, 3, 6), (3, 6, 6), (6, 6, 4), (9, 9, 6)])
def test_fading_alone_boosts_a_link_as_often_as_the_planner_says(margin_db, surplus_db, fading_db):
    """Many links with no power to spare, each with its own chip and its own first levels."""
    chance, boosted = random.Random(0), []
    for _ in range(500):
        margins, offset_db, until_calm = array("h", bytes(8)), chance.uniform(-1, 1) * LEVEL_OFFSET_DB, 0
        for packet in range(100):
            level_db = chance.gauss(surplus_db, fading_db)
            if chance.random() > 0.9 ** (10 ** (-level_db / 2)):
                until_calm = adaptation.CALM_AFTER_ACKS
                continue
            link_margin.note_level(margins, 0, 16 * margin_db, round(level_db + offset_db), until_calm > 0)
            if until_calm and packet > 40:
                boosted.append(margins[0] > 0)
            until_calm -= until_calm > 0

    network = network_of(synthetic.chain(1, channel={"fade_margin_db": margin_db, "fading_db": fading_db}))
    at_top = Settings(np.array([4]), np.array([ofdm.top_step(4)]), np.array([surplus_db - 106 - 10]), network.rates)
    assert 1 - adaptation.Direction(network, at_top, 248).chances[0, 0] == pytest.approx(np.mean(boosted), rel=0.25)


@pytest.mark.parametrize(("margin_db", "fading_db"), [(0, 20), (3, 6), (6, 2), (6, 0)])
def test_losses_never_make_a_slot_cheaper(margin_db, fading_db):
    """The bound on the lifetime rests on this."""
    network = network_of(synthetic.chain(1, channel={"fade_margin_db": margin_db, "fading_db": fading_db}))
    options = alternatives(network, np.arange(-124.0, -70, 0.7) + margin_db, 0.0, (0, 1, 3, 12))
    routes, acks = Routes(network, np.array([1]), np.array([0]), np.ones(1)), options.chosen(options.mcs.argmax(axis=1))
    for record_bytes, exchanges in ((0.0, 1.0), (82.0, 1.0), (2100.0, 1.3), (12_000.0, 6.0)):
        bursts = Bursts(
            *map(np.array, (record_bytes / 82, exchanges, record_bytes, exchanges)), network.record_room_bytes
        )
        slot = bursts, options, acks.as_column(), np.array(1000.0)
        floor_nc = np.array(costs.lossless_slot_charges_nc(network, *slot))
        assert (np.array(costs.slot_charges_nc(network, *slot)) >= floor_nc).all()
        for open_us in (2e4, 5e5, 2e7):
            charges_nc = np.array(costs.mean_slot_charges_nc(routes, *slot, np.array(open_us)))
            assert np.isfinite(charges_nc).all() and (charges_nc >= floor_nc).all()


def test_a_link_that_loses_a_third_of_its_packets_costs_each_end_what_was_predicted():
    frame = {"length_s": 30, "max_latency_s": 90}
    made = plan(synthetic.chain(2, 120.0, channel=ROUGH, defaults={"period_s": 15}, frame=frame), "min-energy")
    result = emulate(made, 1200 * made.frame_s)

    assert result.nodes["1"].counters["retries"] > 1200 / 3
    for name, cause in (("2", "sending"), ("1", "sending"), ("1", "receiving")):
        drain_ma = result.nodes[name].drain
        # A slot in which the parent hears nothing counts as searching.
        measured_ma = drain_ma[cause] + (cause == "receiving") * drain_ma.get("searching", 0)
        assert measured_ma == pytest.approx(made.nodes[name].drain_ma[cause], rel=0.05)


def test_a_link_may_fall_back_unless_fading_alone_would_make_that_dear():
    load = {"payload_bytes": 240, "period_s": 5}
    calm, rough = (plan(synthetic.chain(1, channel={"fading_db": each}, defaults=load)) for each in (2.0, 6.0))
    assert calm.transmissions[0].slowest_mcs == 1
    assert rough.transmissions[0].slowest_mcs == rough.transmissions[0].mcs > 1

    sent = Counter()
    with trial_of(rough) as run:
        run.site.medium.observers.append(lambda each: each.data[0] == packets.DATA and sent.update([each.mcs]))
        run.finish(100 * rough.frame_s)
    assert list(sent) == [rough.transmissions[0].mcs]


def test_lost_acks_move_traffic_to_a_nodes_last_link():
    """Node 2 sends half of its readings straight to the sink, at the edge of its range."""
    network = network_of(synthetic.chain(2, 102.0, channel=ROUGH, frame={"length_s": 40, "max_latency_s": 120}))
    table = fit(Routes(network, np.array([2, 2, 1]), np.array([0, 1, 0]), np.array([0.5, 0.5, 1])), "lifetime").table
    made, first = plan_of(table, "best", "lifetime"), int(table.windows.start_us[:2].argmin())
    assert (table.routes.tx[first], table.routes.rx[first]) == (2, 0)
    planned = table.loads.mean
    expected = split_traffic.after_losses(table.routes, table.tuning, table.windows.start_us, table.link, planned)

    records, data = {}, packets.Data()

    def note(packet):
        if (packet.sender, packet.data[0], packet.mcs) == (2, packets.DATA, 1):
            data.read(packet.data)
            records[data.claim] = max(data.records, records.get(data.claim, 0))

    with trial_of(made) as run:
        run.site.medium.observers.append(note)
        run.finish(600 * made.frame_s)
    assert expected.records[first] < 0.9 * planned.records[first]
    assert sum(records.values()) / 600 == pytest.approx(expected.records[first], rel=0.05)


def test_a_queue_has_room_for_the_slots_that_fading_makes_its_node_give_up():
    tables = {"defaults": HEAVY, "frame": {"max_latency_s": 240}}
    calm, rough = (plan(synthetic.chain(1, 120.0, channel=each, **tables)) for each in ({}, ROUGH))
    assert rough.frame_s < 0.7 * calm.frame_s
    result = emulate(rough, 150 * rough.frame_s)
    assert result.delivered == result.generated

    too_long = synthetic.chain(1, 120.0, channel=ROUGH, defaults=HEAVY, frame={"length_s": 90, "max_latency_s": 240})
    with pytest.raises(InfeasibleError, match="fading would make node 1 give up"):
        plan(too_long)


@pytest.mark.parametrize("seed", [0, 3, 4, 5, 1008])
def test_a_random_site_is_refused_with_a_remedy_that_works_or_goes_as_planned(seed):
    """One that is cut off, a chain, a star, clusters, and one whose relay still scans once all are synchronised."""
    outcome = trial(seed)
    assert outcome.missed == []
    assert bool(outcome.remedy) == (seed == 0)
