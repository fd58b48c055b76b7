"""Urgent nodes, nodes on mains and nodes that only relay, from the plan to the emulator, the monitor and the report."""

import csv
from functools import cache

import pytest

import motelife
from motelife.emulator.real.site import Site
from motelife.errors import InputError
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.gateway.roster import roster_of
from motelife.fleet.monitor.health import NetworkHealth
from motelife.report.figures import draw_figure
from motelife.report.page import page_html
from motelife.report.subject import Subject
from tests.emulator.test_steering import single_precision
from tests.emulator.trials import assert_all_arrive, assert_orderly, trial_of
from tests.fleet.virtual import Log, host_of, ports_of
from tests.planning.real.sites import plan, ring, site

NUCLEO = {"model": "nucleo-l476rg"}
POST = {"mains": True, "senses": False, "battery_mah": 0.01}  # a battery that would be empty in minutes
ALARM, MAINS, RELAY, IDLE = "2", "1", "4", "8"


def farm(limit_s=1800):
    """A block of probes behind a relay, an alarm behind a powered post, and a relay that nobody needs."""
    alarm = {"period_s": 15, "payload_bytes": 4, "battery_mah": 19_000, "max_latency_s": 45}
    probes = [(10 * i, 380) for i in range(3)]
    nodes = [(0, 0), (120, 0, POST), (240, 0, alarm), (0, 130), (0, 260, {"senses": False}), *probes]
    defaults = {"period_s": 900, "payload_bytes": 12}
    return site(
        [*nodes, (-60, -60, {"senses": False})], board=NUCLEO, defaults=defaults, frame={"max_latency_s": limit_s}
    )


@cache
def farm_plan():
    return plan(farm())


@cache
def farm_run():
    with trial_of(farm_plan()) as trial:
        result = trial.finish(7200)
    assert_all_arrive(trial, result)
    return result


def test_an_alarm_keeps_its_limit_without_shortening_everyones_slotframe():
    made, result = farm_plan(), farm_run()
    assert made.lifetime > 1.25 * plan(farm(limit_s=45)).lifetime
    assert result.lifetime_measured == pytest.approx(made.lifetime, rel=0.03)
    assert result.late == 0 and 30 < result.nodes[ALARM].max_latency_s <= 45 < result.max_latency_s
    for name, budget in made.nodes.items():
        assert sum(result.nodes[name].drain.values()) == pytest.approx(sum(budget.drain_ma.values()), rel=0.03)


def test_a_node_on_mains_never_runs_out_and_has_no_lifetime():
    post = farm_run().nodes[MAINS]
    assert post.charge_mah > 5 * POST["battery_mah"] and farm_run().first_death_s is None
    assert post.lifetime is None is farm_plan().nodes[MAINS].lifetime


def test_a_pure_relay_owes_no_readings_but_has_a_lifetime():
    for name in (RELAY, IDLE):
        assert farm_run().nodes[name].generated == 0 < farm_run().nodes[name].lifetime
    assert farm_run().findings == ()


def test_if_all_are_on_mains_the_lifetime_is_that_of_a_power_cut():
    made = plan(site([(0, 0), (100, 0)], defaults={"mains": True, "battery_mah": 0.005}), "min-energy")
    result = motelife.emulate(made, 600)
    assert made.lifetime < 600 and result.first_death_s is None
    assert result.lifetime_measured == pytest.approx(made.lifetime, rel=0.03)


@pytest.mark.parametrize(("fault", "words"), [("battery:1=0.5@1", "on mains power"), ("hang:4@1", "takes no readings")])
def test_a_fault_that_a_node_cannot_have_is_refused(fault, words):
    with pytest.raises(InputError, match=words):
        motelife.emulate(farm_plan(), 60, faults=[fault])


def test_each_reading_is_judged_by_its_own_nodes_limit():
    with trial_of(farm_plan(), "fade:1,2=60@100", "fade:1,2=-60@190") as trial:
        result = trial.finish(900)
    assert_all_arrive(trial, result)
    assert 0 < result.late == result.nodes[ALARM].late and result.max_latency_s < 1800
    assert f"{result.late} readings arrived after their latency limit, from node 2." in result.findings


@pytest.mark.parametrize("name", [MAINS, ALARM])
def test_an_urgent_path_keeps_its_limit_again_after_a_reboot(name):
    with trial_of(farm_plan(), f"reboot:{name}@100") as trial:
        trial.site.run_for(1500)
        trial.start_s = trial.site.now_s
        result = trial.finish(480)
    assert_all_arrive(trial, result)
    assert result.late == 0


def urgent_ring(**tables):
    scenario = ring(5, board=NUCLEO, defaults={"period_s": 20}, **tables)
    nodes = [node.model_copy(update={"max_latency_s": 15.0}) if node.id == "2" else node for node in scenario.nodes]
    return plan(scenario.model_copy(update={"nodes": tuple(nodes)}), "min-energy")


def test_an_urgent_node_takes_its_backup_and_loses_nothing():
    made = urgent_ring(frame={"max_latency_s": 90, "length_s": 50, "backup_parents": 1})
    with trial_of(made, "kill:1@100") as trial:
        result = trial.finish(900)
    assert_orderly(trial, result)
    assert result.nodes["2"].delivered == result.nodes["2"].generated > 40


def test_an_urgent_path_hops_round_a_jammer():
    """A link keeps one channel for a whole slotframe, so it misses all its slots in a row."""
    made = urgent_ring(frame={"max_latency_s": 90, "length_s": 50}, radio={"channels": [5, 6, 7, 8], "channel": 5})
    with trial_of(made, "jam:7@0") as trial:
        result = trial.finish(1200)
    assert_all_arrive(trial, result)
    assert not any("sync_losses" in node.counters for node in result.nodes.values())


def test_nodes_steer_their_traffic_to_a_relay_on_mains():
    """The plan was made without the mains, and its battery there is so small that the node would turn traffic away."""
    nodes = [(0, 0), (95, 10, {"battery_mah": 1500}), (95, -10), (185, 0, {"period_s": 2, "max_latency_s": 25})]
    scenario = site(nodes, board=NUCLEO, frame={"spare_links": 1, "length_s": 60, "max_latency_s": 200})
    made = plan(scenario, schedule=((("3", "1"),), (("3", "2"),), (("1", "0"),), (("2", "0"),)))
    powered = [node.model_copy(update={"mains": node.id == "1"}) for node in scenario.nodes]
    drains_ma = []
    for each in (made, made.model_copy(update={"scenario": scenario.model_copy(update={"nodes": tuple(powered)})})):
        with trial_of(each, prepare=single_precision) as trial:
            result = trial.finish(1200)
        assert_all_arrive(trial, result)
        assert result.late == 0
        drains_ma.append(sum(result.nodes["2"].drain.values()))
    assert drains_ma[1] < 0.9 * drains_ma[0]


def test_a_plan_with_extra_slots_is_deployed_over_the_air_and_no_relay_is_missed(tmp_path):
    old, new = (
        plan(with_overrides(farm(), ["defaults.period_s=120", f"frame.length_s={length_s}"]), "min-energy")
        for length_s in (30, 100)
    )
    with Site(old.scenario) as emulated:
        log = Log(host := host_of(emulated, tmp_path))
        assert deploy_by_ports(host, old, ports_of(emulated)).switched
        log.watch(600)
        deployment = deploy_by_air(host, new, "0")
        log.watch(2400)
    assert deployment.switched and not any(deployment.problems.values())
    assert any(sent.extra for sent in new.transmissions)
    assert {name for name, _ in log.numbers()} == {"2", "3", "5", "6", "7"}
    assert all(sorted(numbers) == list(range(len(numbers))) for numbers in log.numbers().values())
    assert {event["node"] for event in log.events if event["event"] == "health"} >= {MAINS, RELAY, IDLE}
    assert not [event for event in log.events if event["event"] == "silent"]


def test_the_monitor_expects_only_health_reports_of_a_pure_relay():
    made, events = plan(with_overrides(farm(), ["defaults.period_s=10", "frame.length_s=20"]), "min-energy"), []
    network = NetworkHealth({}, events.append)
    network.expect(roster_of(made), made.frame_s)
    for now_s in range(0, 600, 20):
        network.advance(20, now_s)
    assert {event["node"] for event in events if event["event"] == "silent"} == {"2", "3", "5", "6", "7"}


def test_the_report_marks_them_and_leaves_mains_out_of_the_charts(tmp_path):
    made = farm_plan()
    subject = Subject(made, farm_run(), with_baselines=False)
    marks = {each.get_label(): each for each in draw_figure(subject, "map").axes[0].collections}
    assert marks["Mains power"].get_offsets().tolist() == [[120, 0]] and "Unused" not in marks
    assert marks["Only relays"].get_offsets().tolist() == [[120, 0], [0, 260], [-60, -60]]
    named = {text.get_text() for text in draw_figure(subject, "drain").axes[0].get_xticklabels()}
    assert named == set(made.scenario.ids) - {"0", MAINS}
    page = page_html(subject)
    assert all(
        words in page for words in ("Nodes on mains power are left out.", "On mains power", "Latency limit: 45 s")
    )
    motelife.write_report(made, tmp_path / "nodes.csv", table="nodes")
    rows = {row["id"]: row for row in csv.DictReader((tmp_path / "nodes.csv").read_text("utf-8-sig").splitlines())}
    assert (rows[IDLE]["role"], rows[IDLE]["hops"], rows[MAINS]["lifetime_days"]) == ("relay", "1", "")
    assert float(rows[MAINS]["drain_ma"]) > 0


def test_the_table_of_slots_has_a_column_for_extra_ones(tmp_path):
    motelife.write_report(farm_plan(), tmp_path / "slots.csv")
    rows = list(csv.DictReader((tmp_path / "slots.csv").read_text("utf-8-sig").splitlines()))
    assert [bool(row["extra"]) for row in rows] == [sent.extra for sent in farm_plan().transmissions]
