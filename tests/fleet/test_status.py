"""`status` for chosen nodes, and the charge and life that it gives, against the emulator's batteries."""

import json
from dataclasses import fields, replace
from functools import cache

import pytest

from motelife import synthetic
from motelife.cli.status import _say_nodes
from motelife.emulator.faults import parse_fault
from motelife.fleet.deploy.replan import observe, revise
from motelife.fleet.gateway.charge import Battery, life_left_s
from motelife.fleet.gateway.downlink import Downlink
from motelife.fleet.gateway.roster import Roster
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.serial import wiring
from motelife.fleet.serial.status import Status
from motelife.fleet.survey import roll_call
from motelife.model.scenario import RealScenario
from motelife_protocol.control.records import address_of
from tests.command import assert_refused
from tests.fleet.virtual import plan_of

VIA, PORTS = ("--via", "0"), ("--ports", "ports.csv")
YEAR_S = 365.25 * 86_400
BLANK = Status(**{each.name: 0 for each in fields(Status)} | {"plan": "0123456789abcdef", "counters": {}})


@cache
def chain_plan():
    """Relay 1 is on mains, relay 2 has a small and part-used battery, and leaf 3 one that leaks."""
    defaults = {"period_s": 30, "chemistry": "li-socl2", "usable_fraction": 0.8}
    contents = synthetic.chain(3, 130.0, board={"model": "nucleo-l476rg"}, frame={"length_s": 15}).model_dump()
    own = [{}, {"mains": True}, {"battery_mah": 60, "charge_left": 0.6, "sample_ms": 2000, "sample_ma": 200}]
    own.append({"battery_mah": 20_000, "self_discharge_per_year": 0.1, "charge_left": 0.4})
    contents["nodes"] = [node | figures for node, figures in zip(contents["nodes"], own, strict=True)]
    contents["defaults"] |= defaults
    return plan_of(RealScenario.model_validate(contents))


@pytest.fixture
def wire(monkeypatch, tmp_path):
    """Connects the commands to a host's site."""

    def connect(host):
        monkeypatch.setattr(wiring, "SerialWiring", lambda: host.wiring)
        rows = "".join(f"{name},{name}\n" for name in host.wiring.site.boards)
        (tmp_path / "ports.csv").write_text(f"id,port\n{rows}")

    return connect


@pytest.fixture
def network(running, wire):
    site, host, log = running(chain_plan())
    wire(host)
    return site, host, log


def asked(run, *arguments):
    result = run("status", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return {node["id"]: node for node in json.loads(result.stdout)}


def true_left(site, name):
    battery = site.boards[name].battery
    return battery.left_nc(site.timeline.now_us) / battery.usable_nc


def test_charge_and_life_agree_with_the_battery_the_plan_and_replan(network, run):
    (site, host, log), plan = network, chain_plan()
    log.watch(1200)
    for way in VIA, PORTS:
        nodes = asked(run, *way)
        assert {nodes[name][key] for name in "01" for key in ("battery_left", "life_left_s")} == {None}
        assert nodes["2"]["battery_left"] == pytest.approx(true_left(site, "2"), abs=0.02)
        assert nodes["2"]["battery_left"] < 0.5
        for name, at_first in ("2", 0.6), ("3", 0.4):
            share = nodes[name]["battery_left"] / at_first
            assert nodes[name]["life_left_s"] == pytest.approx(share * plan.nodes[name].lifetime, rel=0.005)
    with open_gateway(host, "0") as gateway:
        charges = revise(plan, plan.scenario, observe(gateway, plan)).charges
    assert charges["3"].left == pytest.approx(nodes["3"]["battery_left"], abs=0.0002)

    site.inject(parse_fault(f"battery:3=new@{site.now_s}"))
    log.watch(200)
    renewed = asked(run, *VIA, "--node", "3")["3"]
    assert renewed["battery_left"] == pytest.approx(1, abs=0.001)
    assert renewed["life_left_s"] == pytest.approx(plan.nodes["3"].lifetime / 0.4, rel=0.006)


def test_only_the_named_nodes_are_asked(network, run, monkeypatch):
    _, host, _ = network
    by_air, by_cable, converse = [], set(), Downlink.converse
    monkeypatch.setattr(Downlink, "converse", lambda self, each: by_air.extend(each) or converse(self, each))
    nodes = asked(run, *VIA, "--node", "2", "--node", "0", "--node", "2")
    assert (list(nodes), by_air, nodes["2"]["parent"]) == (["2", "0"], ["2"], "1")

    host.wiring.on_write = lambda port, data: by_cable.add(port)
    alone = run("status", *PORTS, "--node", "2")
    assert by_cable == {"2"} and "Ask the sink too" in alone.stdout and "@" not in alone.stdout
    assert asked(run, *PORTS, "--node", "2", "--node", "0")["2"]["battery_left"] and by_cable == {"0", "2"}

    assert_refused(run("status", *VIA, "--node", "x"), 2, 'no node "x" in the running plan', '"3"')
    assert_refused(run("status", *PORTS, "--node", "x"), 2, 'no node "x" in ports.csv')


def test_a_node_with_no_plan_can_be_asked_and_has_no_charge(flashed, wire, run):
    wire(flashed(synthetic.chain(1))[1])
    assert [(node["id"], node["battery_left"]) for node in asked(run, *VIA, "--node", "1").values()] == [("1", None)]
    assert_refused(run("status", *VIA, "--node", "x"), 2, 'no node "x" among those found')


def test_another_plan_a_wrong_voltage_and_undone_code_are_shown_for_what_they_are(network, run, monkeypatch):
    roll_by_ports, summary = roll_call.roll_by_ports, Status.summary

    def upset(host, ports):
        roll = roll_by_ports(host, ports)
        return roll | {"2": replace(roll["2"], epoch=99), "3": replace(roll["3"], battery_mv=5000)}

    def with_code(status, names):
        return summary(status, names) | {"code": "abc1234", "code_fault": "hangs" if status.name == "1" else None}

    monkeypatch.setattr(roll_call, "roll_by_ports", upset)
    monkeypatch.setattr(Status, "summary", with_code)
    result = run("status", *PORTS)
    rows = {line.split()[0]: line.split() for line in result.stdout.splitlines()}
    assert rows["3"][-3] == "40%" and len(rows["2"]) == len(rows["3"]) - 2 and rows["2"][-1] == "abc1234"
    assert "meters alone count: 3." in result.stderr and "old code, as the new code hung: 1." in result.stderr


def test_the_meter_corrects_the_life_only_once_joining_no_longer_weighs():
    battery = Battery(1000, 0.5, 0.0, "li-socl2", 3600, 3000, 1.0)

    def hours(days, metered_mah, own=battery):
        counts = {"uptime_s": days * 86_400, "charge_mas": 3600 * metered_mah, "predicted_mas": 1800 * metered_mah}
        return life_left_s(own, 0.5, 0.1, replace(BLANK, **counts)) / 3600

    assert [hours(1, 200), hours(30, 20), hours(30, 200)] == pytest.approx([2500, 2500, 1250])
    assert hours(365.25, 200, battery._replace(self_discharge_per_year=0.1)) == pytest.approx(2500 / 3)


def test_a_relay_that_is_asked_alone_is_credited_with_its_childrens_slots():
    relay = {"a": replace(BLANK, parent=address_of("s"), uptime_s=100, frame_ms=1000)}
    assert roll_call.slots_since_boot(relay, [Roster({"s": [], "a": ["s"], "b": ["a"], "c": ["a"]})]) == {"a": 400}


def test_the_table_fits_80_columns_at_its_fullest(capsys):
    counts = {"retries": 9999, "missed_slots": 10_000}
    status = replace(BLANK, state=1, staged_epoch=1, parent=7, level=110, queued=1200, counters=counts)
    node = replace(status, charge_mas=99_000, predicted_mas=1000).summary({7: "sink"})
    node |= {"id": "n100", "state": "searching", "code": "abc1234", "battery_left": 1.0}
    lives_s = [3599, 47 * 3600, YEAR_S - 1, 9.99 * YEAR_S, 120 * YEAR_S]
    _say_nodes([node | {"life_left_s": life_s} for life_s in lives_s])
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80
    assert [line.split()[-2] for line in lines[2:7]] == ["0h", "47h", "365d", "9.9y", "120y"]
