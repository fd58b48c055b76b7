import time
from contextlib import closing
from itertools import pairwise

import pytest

from motelife import synthetic
from motelife.cli.deploy import load_checked_plan
from motelife.emulator.faults import parse_fault
from motelife.errors import MotelifeError
from motelife.files.stored.plan import save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.fleet.gateway.roster import roster_of
from motelife.fleet.heal.healer import Healer
from motelife.fleet.heal.patience import LEAST_WAIT_S, LONGEST_WAIT_S, Patience
from motelife.fleet.heal.plan_file import PlanFile
from motelife.fleet.heal.planner_process import plan_aside
from motelife.fleet.monitor.follow import Monitor
from motelife.model.scenario import RealScenario
from tests.fleet.virtual import HostDied, ladder_plan, plan_of, slow_ladder_plan, truth, with_nodes
from tests.planning.real.sites import with_battery


@pytest.fixture
def healing(running, tmp_path):
    """Like `running`, with a function that runs `monitor --heal` on tmp_path/plan.json."""

    def make(plan, *arguments, **options):
        site, host, log = running(plan, *arguments, **options)
        save_plan(plan, tmp_path / "plan.json")

        def heal(duration_s, until=lambda: False, planner=lambda scenario, *_: plan_of(scenario)):
            end_s = site.now_s + duration_s
            with closing(Monitor(host, plan.scenario.sink, log.readings.extend, log.events.append)) as monitor:
                file = PlanFile(tmp_path / "plan.json", load_checked_plan)
                healer = Healer(monitor, file, log.events.append, planner)
                while site.now_s < end_s and not until():
                    healer.step()
            return load_checked_plan(tmp_path / "plan.json")

        return site, log, heal

    return make


def assert_all_deliver(site, log, plan, most_lost=2):
    """`most_lost` allows for what a dead relay held."""
    log.watch(5 * plan.frame_s + plan.scenario.defaults.period_s)
    assert truth(site) == dict.fromkeys(plan.nodes, (plan.id, True))
    for name in plan.nodes.keys() - {plan.scenario.sink}:
        boots = max(boots for node, boots in log.numbers() if node == name)
        numbers, sampled = log.numbers()[name, boots], site.runtime.nodes[name].parts.counters[0]
        assert len(set(numbers)) == len(numbers) >= max(numbers) + 1 - most_lost
        assert max(numbers) >= sampled - 4


def test_a_dead_relay_is_left_out_and_a_new_node_taken_in(healing):
    old = slow_ladder_plan()
    site, log, heal = healing(old, with_nodes(old.scenario, fresh=(-100, 0)), off=["fresh"])
    site.power_off("1")
    site.power_on("fresh")
    new = heal(7200, until=lambda: log.of_kind("heal-done"))
    [start], [planned], [done] = (log.of_kind(f"heal-{kind}") for kind in ("start", "plan", "done"))
    assert "1" in start["silent"] and (planned["dead"], planned["new"]) == (["1"], ["fresh"])
    assert (done["replaced"], done["plan"], done["failed"]) == (old.id, new.id, [])
    assert heal(900).id == new.id and len(log.of_kind("heal-start")) == 1
    assert_all_deliver(site, log, new)


def test_an_orphan_is_taken_in_over_a_link_that_the_plan_did_not_know(healing):
    places = {"base": 0, "relay": 150, "far": 300, "side": -100}
    contents = synthetic.chain(1, defaults={"period_s": 60}).model_dump()
    nodes = [{"id": name, "x": x, "y": 0} for name, x in places.items()]
    old = plan_of(RealScenario.model_validate(contents | {"sink": "base", "nodes": nodes}))
    site, log, heal = healing(old)
    for fault in "kill:relay@0", "fade:base,far=-25@0":
        site.inject(parse_fault(fault))
    new = heal(14_400, until=lambda: log.of_kind("heal-done"))
    assert log.of_kind("heal-plan")[0]["relinked"] == ["far"] and roster_of(new).parents["far"] == ["base"]
    assert_all_deliver(site, log, new)


@pytest.mark.parametrize("fault", ["reboot:0@{now}", "off:0=1200@{now}", "off:1=720@{now}"])
@pytest.mark.long
def test_a_restart_of_the_sink_or_a_short_outage_changes_no_plan(healing, fault):
    old = slow_ladder_plan()
    site, log, heal = healing(old)
    site.inject(parse_fault(fault.format(now=site.now_s + 5)))
    assert heal(2700).id == old.id and not log.of_kind("heal-plan")
    assert {event["node"] for event in log.of_kind("silent")} <= {event["node"] for event in log.of_kind("back")}
    assert_all_deliver(site, log, old)


@pytest.mark.long
def test_the_file_holds_the_running_plan_wherever_the_host_dies(healing, tmp_path):
    """It dies once the plan is made, with the sink staged, with the plan committed, and as the sink switches."""
    old = slow_ladder_plan()
    site, log, heal = healing(old)
    site.power_off("4")
    plans, wiring = site.runtime.nodes["0"].parts.plans, log.host.wiring
    for is_time in (
        lambda: (tmp_path / "plan.json.next").exists(),
        lambda: plans.staged_epoch > plans.epoch,
        lambda: plans.committed_epoch > plans.epoch,
        lambda: plans.schedule.plan_id.hex() != old.id,
    ):

        def die(port, data, is_time=is_time):
            if is_time():
                raise HostDied

        wiring.on_write = die
        with pytest.raises(HostDied):
            heal(7200)
    wiring.on_write = lambda port, data: None
    new = heal(60)
    assert new.nodes.keys() == set("0123") and not (tmp_path / "plan.json.next").exists()
    assert_all_deliver(site, log, new, most_lost=0)


@pytest.mark.long
def test_a_node_that_returns_has_its_own_figures_again(healing):
    scenario = slow_ladder_plan().scenario
    nodes = (*scenario.nodes[:4], scenario.nodes[4].model_copy(update={"period_s": 45}))
    site, log, heal = healing(plan_of(scenario.model_copy(update={"nodes": nodes})))
    site.power_off("4")
    assert "4" not in heal(7200, until=lambda: log.of_kind("heal-done")).nodes
    site.power_on("4")
    new = heal(7200, until=lambda: len(log.of_kind("heal-done")) == 2)
    assert roster_of(new).periods_s["4"] == 45
    assert_all_deliver(site, log, new)


def test_nodes_that_no_plan_can_reach_stay_in_the_old_one_and_resume_with_their_relay(healing):
    old = slow_ladder_plan()
    site, log, heal = healing(old)
    site.power_off("3")
    heal(7200, until=lambda: log.of_kind("heal-failed"))
    assert "reaches 4, with 3 dead" in log.of_kind("heal-failed")[0]["cause"]
    site.power_on("3")
    assert heal(1800, until=lambda: len(log.of_kind("back")) == 2).id == old.id
    assert_all_deliver(site, log, old)


def test_a_failure_is_logged_and_the_next_try_comes_later(healing):
    old = slow_ladder_plan()
    site, log, heal = healing(old)
    site.power_off("4")
    kept = heal(10_000, until=lambda: len(log.of_kind("heal-failed")) == 2, planner=lambda *_: "No plan.")
    failures = [(event["cause"], event["retry_s"]) for event in log.of_kind("heal-failed")]
    assert kept.id == old.id and failures == [("No plan.", 600), ("No plan.", 1200)]


def test_a_plan_that_the_file_does_not_hold_is_refused_at_the_start(healing):
    _, log, heal = healing(ladder_plan("1"))
    deploy_by_air(log.host, ladder_plan("2"), "0")
    with pytest.raises(MotelifeError, match=f"runs plan {ladder_plan('2').id}"):
        heal(1)


def test_a_plan_that_would_be_refused_when_read_back_is_not_proposed(tmp_path):
    plan = ladder_plan()
    save_plan(plan, tmp_path / "plan.json")
    file = PlanFile(tmp_path / "plan.json", load_checked_plan)
    file.propose(ladder_plan("2"))
    with pytest.raises(MotelifeError, match="fails its check"):
        file.propose(plan.model_copy(update={"lifetime": 2 * plan.lifetime}).sealed())


def test_a_node_that_comes_and_goes_waits_ever_longer_and_holds_up_no_other():
    patience, attempts_s = Patience(), []
    for now_s in range(0, 5 * 86_400, 60):
        is_out = not attempts_s or now_s > attempts_s[-1] + 60
        if patience.due(["flaky"] * is_out, now_s, 10):
            patience.note_attempt(["flaky"], now_s)
            attempts_s.append(now_s)
    waits_s = [later - earlier - 120 for earlier, later in pairwise(attempts_s)]
    assert waits_s[:3] == [600, 1200, 2400] and waits_s[-1] == LONGEST_WAIT_S
    now_s = attempts_s[-1]
    assert [patience.due(["flaky", "other"], now_s + wait_s, 10) for wait_s in (0, LEAST_WAIT_S)] == [[], ["other"]]


def test_the_planners_process_returns_a_plan_or_the_reason_while_the_caller_goes_on():
    """Node 3 is a little nearer to relay 2 but runs through relay 1, and stays there: leaf 4 dies first anyway."""
    running, waits = ladder_plan("1"), []
    scenario = with_battery(ladder_plan("2").scenario, "4", 100)

    def wait():
        waits.append(time.sleep(0.02))

    assert roster_of(plan_aside(scenario, running, wait)).parents == roster_of(running).parents and waits
    assert "No plan" in plan_aside(with_overrides(scenario, ["channel.loss_at_1m_db=120"]), running, wait)


@pytest.mark.long
def test_a_network_with_slotframes_of_15_minutes_outlasts_its_sinks_restart_and_takes_in_a_new_node(healing):
    tables = {"frame": {"length_s": 900}, "defaults": {"payload_bytes": 12, "period_s": 900}}
    old = plan_of(synthetic.chain(2, 300, radio={"model": "sx1262", "region": "eu868"}, **tables))
    site, log, heal = healing(old, with_nodes(old.scenario, fresh=(850, 0)), off=["fresh"])
    site.inject(parse_fault(f"reboot:0@{site.now_s + 1000}"))
    heal(5 * 3600)
    assert not log.of_kind("silent") and not log.of_kind("heal-start")
    site.power_on("fresh")
    new = heal(36 * 3600, until=lambda: log.of_kind("heal-done"))
    assert roster_of(new).parents["fresh"] == ["2"]
    assert_all_deliver(site, log, new)
