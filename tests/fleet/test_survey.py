from dataclasses import replace

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.faults import parse_fault
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.levels import chip_offsets_db, trace_of
from motelife.fleet.survey.measure import survey_site
from motelife.fleet.survey.roll_call import roll_by_air
from motelife_protocol.control import messages
from motelife_protocol.control.records import address_of
from motelife_protocol.link.packets import BEACON
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S, rare_window_period_s
from tests.emulator.trials import kind_of
from tests.fleet.virtual import ladder_plan

USABLE_GAIN_DB = -113 + 6 - 11.5


def surveyed(host, search_s=0.0):
    with open_gateway(host, "0") as gateway:
        return survey_site(gateway, search_s)


def errors_db(site, survey):
    """On each usable link, but for an offset that all chips share, which no measurement among them can show."""
    levels, tx_dbm = trace_of(survey)
    gains_db = {(int(level.src), int(level.dst)): level.level_dbm - tx_dbm for level in levels}
    usable = zip(*np.nonzero(site.gains_db >= USABLE_GAIN_DB), strict=True)
    errors_db = np.array([gains_db.get(pair, np.inf) - site.gains_db[pair] for pair in usable])
    shared_db = np.median(errors_db)
    assert abs(shared_db) <= abs(np.mean([board.chip.level_offset_db for board in site.boards.values()])) + 0.6
    return errors_db - shared_db


@pytest.mark.parametrize(
    ("scenario", "loss"),
    [
        (synthetic.field(24, spacing_m=30), 0),
        (synthetic.field(9, spacing_m=100), 0.1),
        (synthetic.chain(6, spacing_m=160), 0.1),
        (synthetic.chain(3, radio={"duty_cycle": 0.01, "max_power_dbm": 11.5}), 0),
    ],
    ids=["crowded", "sparse", "chain", "duty cycle"],
)
def test_every_node_is_found_and_its_links_measured(flashed, scenario, loss):
    site, host = flashed(scenario)
    site.inject(parse_fault(f"loss:{loss}@0"))
    survey = surveyed(host)
    assert survey.tables.keys() == site.boards.keys() and not survey.problems
    assert np.mean(abs(errors_db(site, survey)) <= 2) >= 0.95


def test_a_running_network_is_surveyed_without_losing_a_reading(running):
    site, host, log = running(ladder_plan())
    assert np.mean(abs(errors_db(site, surveyed(host))) <= 2) >= 0.9
    log.watch(30)
    assert all(numbers == list(range(len(numbers))) and len(numbers) > 40 for numbers in log.numbers().values())


def test_a_node_with_another_key_is_not_found(flashed):
    _, host = flashed(synthetic.chain(2, spacing_m=50), keys={"2": bytes(32)})
    assert surveyed(host).tables.keys() == {"0", "1"}


@pytest.mark.long
def test_a_long_search_finds_a_node_that_has_gone_to_sleep(flashed):
    site, host = flashed(synthetic.chain(1, board={"model": "pico"}))
    site.run_for(2 * 3600)
    assert surveyed(host).tables.keys() == {"0"}
    assert surveyed(host, search_s=rare_window_period_s(SHORTEST_BEACON_GAP_S)).tables.keys() == {"0", "1"}


def test_status_finds_nodes_that_have_no_plan(flashed):
    site, host = flashed(synthetic.chain(3, spacing_m=160))
    with open_gateway(host, "0") as gateway:
        assert {name: status.plan for name, status in roll_by_air(gateway).items()} == dict.fromkeys(site.boards)


def test_offsets_are_recovered_and_kept_within_the_chips_tolerance():
    offsets_db = {"a": -5.0, "b": 5.0, "c": 4.0, "d": 3.0}
    levels_dbm = {(src, dst): -90 + offsets_db[dst] for src in offsets_db for dst in offsets_db if src != dst}
    assert chip_offsets_db(levels_dbm, dict.fromkeys(levels_dbm, 16)) == pytest.approx(offsets_db, abs=0.01)


def test_a_replayed_beacon_does_not_count_in_a_running_networks_survey(running):
    """Node 4 is out of the sink's reach, but each of its beacons is sent again from beside the sink."""
    site, host, _ = running(ladder_plan())

    def replay(packet):
        if packet.sender == 4 and kind_of(packet) == BEACON:
            again = replace(packet, sender=2, start_us=packet.start_us + 2e6, end_us=packet.end_us + 2e6, receivers=[])
            site.timeline.at(again.start_us, site.medium.send, again)

    site.medium.observers.append(replay)
    with open_gateway(host, "0") as gateway:
        heard = survey_site(gateway).tables["0"].heard

    assert address_of("1") in heard and address_of("4") not in heard
    assert site.runtime.nodes["0"].parts.counters[messages.REPLAYED_FRAMES] > 0
