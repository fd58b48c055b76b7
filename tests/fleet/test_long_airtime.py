"""The fleet's jobs on LoRa, where packets are short and slow, and slotframes long."""

import re
import struct
from dataclasses import replace

import pytest

from motelife import synthetic
from motelife.files.sites.k7 import write_k7
from motelife.files.stored.scenario import load_scenario
from motelife.files.stored.starter import starter_scenario
from motelife.fleet.deploy.replan import observe, revise
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.gateway.flashed import FlashedRadio
from motelife.fleet.gateway.roster import Roster, roster_of
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.monitor.health import NetworkHealth
from motelife.fleet.serial.wiring import NodeError
from motelife.fleet.survey import measure
from motelife.fleet.survey.levels import trace_of
from motelife.model.radios.table import RADIOS
from motelife.model.view import show_duration
from motelife_protocol.control import messages, survey
from motelife_protocol.link import packets
from tests.fleet.test_survey import errors_db, surveyed
from tests.fleet.virtual import Log, plan_of, ports_of
from tests.test_manual import table


def chain(hops, slotframe_s=10, **radio):
    defaults = {"payload_bytes": 12, "period_s": slotframe_s}
    return synthetic.chain(
        hops, 300, radio={"model": "sx1262"} | radio, frame={"length_s": slotframe_s}, defaults=defaults
    )


def near(count, **radio):
    return synthetic.field(count, spacing_m=40, radio={"model": "sx1262"} | radio)


def test_a_surveys_packets_have_the_size_that_its_turns_allow_for():
    assert packets.HEADER_BYTES + struct.calcsize(survey.PROBE_BODY) + packets.TAG_BYTES == survey.PROBE_BYTES


@pytest.mark.parametrize("radio", [{"max_sf": 12}, {"max_sf": 5, "bandwidth_khz": 500}, {"region": "eu868"}], ids=str)
def test_a_survey_finds_every_node_in_about_the_time_that_it_expects(flashed, radio):
    site, host = flashed(near(6, **radio))
    found = surveyed(host)
    assert found.tables.keys() == site.boards.keys() and not found.problems
    assert max(abs(errors_db(site, found))) <= 2
    assert min(level.share_heard for level in trace_of(found)[0]) == 1  # no call has run into a probe
    with open_gateway(host, "0") as gateway:
        assert 0.7 < site.now_s / (6 * measure._node_s(gateway.flashed) + 10) < 1.5
    assert not any(board.chip.rejected for board in site.boards.values())


@pytest.mark.long
def test_the_slowest_survey_under_a_duty_cycle_says_how_long_it_takes_and_keeps_the_law(flashed):
    site, host = flashed(near(3, max_sf=12, region="eu868", channels=[13, 11]))
    told, sent = [], []
    site.medium.observers.append(sent.append)
    found = surveyed(replace(host, tell=told.append))
    assert len(trace_of(found)[0]) == len(trace_of(found, 11)[0]) == 6
    each, more = map(int, re.findall(r"(\d+) minutes", told[0]))
    assert 0.6 < site.now_s / 60 / (3 * each + more) < 1.4
    for first in sent:
        hour = [it for it in sent if it.sender == first.sender and 0 <= it.start_us - first.start_us < 3600e6]
        assert sum(it.end_us - it.start_us for it in hour) <= 36e6


def test_a_table_that_no_packet_holds_comes_in_shorter_replies(flashed):
    """At 0.1% and SF10 a node saves up the airtime of 120 bytes, and a reply with 20 rows has 168."""
    site, host = flashed(near(2, max_sf=10, region="eu868", channel=0))
    with open_gateway(host, "0") as gateway:
        token = measure.new_token()
        downlink = measure.discover(gateway, token, survey.CALL_EVERY)
        for address in range(1, 25):
            site.runtime.nodes["1"].jobs.survey.levels.add_level(address, -90)
        heard = measure.ask_all(downlink, ["1"], lambda: measure._read_table(token))["1"].heard
    assert len(heard) == 25 and not site.runtime.nodes["1"].parts.counters[messages.LOST_MAIL]


def test_a_mode_that_the_duty_cycle_cannot_carry_is_refused(flashed):
    _, host = flashed(near(2, max_sf=12, region="eu868", channel=0))
    with pytest.raises(NodeError, match=r"too long for a duty cycle of 0.1%.*--ports"):
        surveyed(host)


def test_a_node_of_another_mode_is_named_with_both_ways_out(flashed):
    site, host = flashed(chain(1, max_sf=8))
    problem = deploy_by_ports(host, plan_of(chain(1)), ports_of(site)).problems["0"]
    assert re.search(r"SX1262 in LoRa up to SF8 .* SF7 .* Flash every node .*max_sf=8 and the radio.region", problem)


@pytest.mark.parametrize(("slotframe_s", "region"), [(10, "none"), pytest.param(900, "eu868", marks=pytest.mark.long)])
def test_from_a_survey_to_a_new_plan(flashed, tmp_path, slotframe_s, region):
    site, host = flashed(chain(2, slotframe_s, region=region, max_power_dbm=14))
    found, trace, path = surveyed(host), tmp_path / "site.k7", tmp_path / "site.toml"
    write_k7(trace, *trace_of(found), found.tables["0"].channel, {}, found.band, found.mode_keys)
    keys = {"sink": 0, "radio.region": region, "radio.max_power_dbm": 14}
    keys |= {"frame.length_s": slotframe_s, "defaults.period_s": slotframe_s}
    path.write_text(starter_scenario(trace, path, [f"{key}={value}" for key, value in keys.items()]).text)
    plan, log = plan_of(load_scenario(path)), Log(host)
    done = deploy_by_air(host, plan, "0")
    assert done.switched and not any(done.problems.values())
    assert len(trace_of(surveyed(host))[0]) >= 4  # by the beacons
    log.watch(4 * slotframe_s)
    assert not log.of_kind("silent")

    site.power_off("2")
    log.watch(4 * slotframe_s)
    assert [event["node"] for event in log.of_kind("silent")] == ["2"]
    with open_gateway(host, "0") as gateway:
        revision = revise(plan, plan.scenario, observe(gateway, plan))
    assert revision.dead == ["2"]
    done = deploy_by_air(host, plan_of(revision.scenario), "0")
    assert done.switched and not any(done.problems.values())
    log.watch(2 * slotframe_s)
    numbers = log.numbers()["1", 1]
    assert numbers == list(range(len(numbers))) and len(numbers) > 0.9 * site.now_s / slotframe_s - 20


def test_a_survey_of_a_long_slotframe_sleeps_through_its_rest(running):
    site, host, _ = running(plan_of(chain(1, 900)))
    battery = site.boards["1"].battery
    with open_gateway(host, "0") as gateway:
        downlink = measure.Downlink(gateway, gateway.require_roster())
        before_nc = sum(battery.drawn_nc.values())
        tables = measure.listen(downlink, ["1"])
    assert [heard.packets for heard in tables["1"].heard.values()] == [3]
    assert (sum(battery.drawn_nc.values()) - before_nc) / 3.6e9 < 2  # three hours of listening would take 27


def test_the_host_outwaits_a_slot_that_is_longer_than_its_timeout(flashed, monkeypatch):
    plan = plan_of(chain(2, 3600, max_sf=12).model_copy(update={"nodes": synthetic.chain(2, 1500).nodes}))
    site, host = flashed(plan.scenario)
    assert roster_of(plan).longest_slot_s > 40 and deploy_by_ports(host, plan, ports_of(site)).switched
    with open_gateway(host, "0") as gateway:
        gateway.roster()
        write, busy_until_s = site.boards["0"].host_write, site.now_s + 40
        monkeypatch.setattr(site.boards["0"], "host_write", lambda data: site.now_s > busy_until_s and write(data))
        assert gateway.refresh().plan == plan.id and site.now_s > busy_until_s


def test_a_relay_without_readings_is_overdue_only_after_its_health_report():
    events = []
    network = NetworkHealth({}, events.append)
    network.expect(Roster({"sink": [], "relay": ["sink"]}, beacon_gap_s=3600), 900)
    while not events:
        network.advance(900, 1e9 + network.watched_s)
    assert network.watched_s == 6 * 3600 + 6 * 900


def test_the_manual_gives_the_times_that_a_survey_expects():
    modes = {mode.keys["max_sf"]: mode for mode in RADIOS["sx1262"].MODES if mode.bandwidth_khz == 250}
    rows = table("docs/radios.md", "`max_sf`")
    assert len(rows) == 6
    for max_sf, airtime, *times in rows:
        free, lawful = (FlashedRadio(863, modes[int(max_sf)], duty_ppm) for duty_ppm in (1_000_000, 10_000))
        assert airtime == f"{1000 * free.airtime_s(survey.PROBE_BYTES):,.0f} ms"
        assert times == [show_duration(measure._node_s(each)) for each in (free, lawful)]


@pytest.mark.long
@pytest.mark.parametrize("by_air", [True, False], ids=["by air", "by cable"])
def test_the_slowest_network_starts_within_a_few_slotframes(flashed, by_air):
    radio, defaults = {"model": "sx1262", "region": "eu868", "max_sf": 12}, {"payload_bytes": 12, "period_s": 3600}
    scenario = synthetic.chain(2, 900, radio=radio, defaults=defaults)
    (site, host), plan = flashed(scenario), plan_of(scenario)
    done = deploy_by_air(host, plan, "0") if by_air else deploy_by_ports(host, plan, ports_of(site))
    assert done.switched and not any(done.problems.values())
    log = Log(host)
    log.watch(5 * plan.frame_s, until=lambda: len(log.numbers()) == 2)
    assert len(log.numbers()) == 2
