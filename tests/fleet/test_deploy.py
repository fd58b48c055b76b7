"""A change of plan is all or nothing, whatever fails on the way."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import pytest

from motelife import synthetic
from motelife.emulator.faults import parse_fault
from motelife.errors import InputError
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.serial import staging
from motelife.fleet.serial.deadlines import DEADLINES
from motelife.fleet.serial.port import converse
from motelife.fleet.serial.wiring import NodeError
from motelife.fleet.survey.roll_call import roll_by_air, roll_by_ports
from motelife_firmware.boards.fat_store import _region
from motelife_protocol.control import messages, serial_framing
from motelife_protocol.timing import SHORTEST_BEACON_GAP_S, rare_window_period_s
from tests.firmware.stored import save
from tests.fleet.virtual import HostDied, Log, ladder_plan, plan_of, ports_of, truth

WAYS = {
    "air": lambda host, plan: deploy_by_air(host, plan, plan.scenario.sink),
    "ports": lambda host, plan: deploy_by_ports(host, plan, ports_of(host.wiring.site)),
}
CHANGING = (messages.STAGE, messages.POST, messages.WRITE_NOTE, messages.COMMIT)

either_way = pytest.mark.parametrize("deploy", WAYS.values(), ids=WAYS)


def old_and_new():
    return ladder_plan("1"), ladder_plan("2", slotframe_s=12.0)


def all_on(plan):
    return dict.fromkeys(plan.nodes, (plan.id, True))


def assert_complete(deployment):
    assert deployment.switched and not any(deployment.problems.values()), deployment


def assert_nothing_lost(log, plan):
    assert len(log.numbers()) == len(plan.nodes) - 1
    for numbers in log.numbers().values():
        assert sorted(numbers) == list(range(len(numbers)))


def assert_status_is_true(host, site):
    with open_gateway(host, "0") as gateway:
        roll = roll_by_air(gateway)
    assert {name: (status.plan, status.is_synchronised) for name, status in roll.items()} == truth(site)


def assert_punctual(host, site):
    for name, status in roll_by_ports(host, ports_of(site)).items():
        assert not {counter for counter in ("missed_slots", *DEADLINES) if status.counters[counter]}, name


def replace_board(site, name, boots):
    """With a Nucleo that `flash` has given the node's settings and this boot count, and that is still off."""
    site.power_off(name)
    board = site.boards[name]

    def write_file(path, data):
        board.files["motelife.store"] = bytes(_region(path)[0]) + len(data).to_bytes(4, "little") + data

    board.files.clear()
    board.files[SETTINGS] = board.settings
    save(SimpleNamespace(read_file=lambda *_: b"", write_file=write_file), "boots", boots.to_bytes(2, "little"))


def die_before_step(host, step):
    """A step is a request that changes something, however often it is repeated."""
    seen = set()

    def on_write(port, data):
        for message in serial_framing.Decoder().feed(data):
            if message[0] in CHANGING:
                seen.add((port, message))
                if len(seen) > step:
                    host.wiring.on_write = lambda port, data: None
                    raise HostDied

    host.wiring.on_write = on_write


@either_way
@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_plan_with_packets_being_lost_loses_no_reading(running, deploy, seed):
    old, new = old_and_new()
    site, host, log = running(old, seed=seed)
    site.inject(parse_fault("loss:0.1@0"))
    assert_complete(deploy(host, new))
    log.watch(60)
    assert truth(site) == all_on(new)
    assert_nothing_lost(log, new)
    assert all(len(numbers) >= site.now_s / 10 - 10 for numbers in log.numbers().values())


@either_way
def test_all_switch_in_one_slotframe_and_none_loses_the_time(running, deploy):
    old, new = old_and_new()
    site, host, _ = running(old)
    assert_complete(deploy(host, new))
    assert len({node.parts.plans.switch_slotframe for node in site.runtime.nodes.values()}) == 1
    for status in roll_by_ports(host, ports_of(site)).values():
        assert (status.plan, status.is_synchronised, status.counters["sync_losses"]) == (new.id, True, 0)


@either_way
@pytest.mark.long
def test_the_host_may_die_before_any_step(running, deploy):
    old, new = old_and_new()
    endings = set()
    for step in itertools.count():
        site, host, log = running(old)
        die_before_step(host, step)
        try:
            deploy(host, new)
            break
        except HostDied:
            site.run_for(100)
        assert truth(site) in (all_on(old), all_on(new)), step
        endings.add(truth(site)["0"][0])
        assert_status_is_true(host, site)
        if step % 3 == 0:
            assert_complete(deploy(host, new))
            log.watch(30)
            assert truth(site) == all_on(new)
            assert_nothing_lost(log, new)
    assert endings == {old.id, new.id}


@either_way
@pytest.mark.parametrize("victim", ["0", "1", "3"])
@pytest.mark.long
def test_a_node_may_reboot_at_any_moment(running, deploy, victim):
    old, new = old_and_new()
    for delay_s in itertools.chain((0.2, 0.4), itertools.count(1 + int(victim), 23)):
        site, host, _ = running(old)
        at_s = site.now_s + delay_s
        site.inject(parse_fault(f"reboot:{victim}@{at_s}"))
        outcome = deploy(host, new)
        if site.now_s < at_s:
            break
        assert outcome.switched, delay_s
        site.run_for(250)
        assert truth(site) == all_on(new), delay_s
        assert_status_is_true(host, site)
    assert delay_s > 40


@either_way
def test_deploying_again_changes_nothing(running, deploy):
    plan = ladder_plan()
    site, host, _ = running(plan)
    files = {name: dict(board.files) for name, board in site.boards.items()}
    assert_complete(deploy(host, plan))
    assert {name: board.files for name, board in site.boards.items()} == files


@either_way
def test_one_dead_node_keeps_all_on_the_old_plan(running, deploy):
    old, new = old_and_new()
    site, host, log = running(old)
    site.power_off("4")
    outcome = deploy(host, new)
    assert [name for name, problem in outcome.problems.items() if problem] == ["4"]
    assert (outcome.switched, outcome.outcome("4"), outcome.outcome("3")) == (False, "failed", "unchanged")
    site.power_on("4")
    log.watch(200)
    assert truth(site) == all_on(old)


@either_way
def test_a_plan_given_up_halfway_never_runs(running, deploy):
    old, given_up, new = *old_and_new(), ladder_plan("2", slotframe_s=8.0)
    site, host, log = running(old)
    site.power_off("2")
    assert not deploy_by_air(host, given_up, "0").switched
    site.power_on("2")
    assert_complete(deploy(host, new))
    log.watch(120)
    assert truth(site) == all_on(new)


@either_way
def test_a_replaced_board_is_brought_in(running, deploy):
    plan = ladder_plan()
    site, host, log = running(plan)
    replace_board(site, "3", boots=99)
    log.watch(100)
    site.power_on("3")
    assert_complete(deploy(host, plan))
    log.watch(200)
    assert truth(site) == all_on(plan)
    assert log.numbers()["3", 100][:3] == [0, 1, 2]


@either_way
@pytest.mark.parametrize("seed", [0, 3])  # with 3, node 3 hears the two relays that wake it equally loud
def test_a_replaced_sink_takes_over_nodes_that_have_seen_later_plans(running, deploy, seed):
    old, new = old_and_new()
    site, host, log = running(old, seed=seed)
    assert_complete(deploy_by_ports(host, new, ports_of(site)))
    site.run_for(100)
    replace_board(site, "0", boots=0)
    site.run_for(100)
    site.power_on("0")
    assert_complete(deploy(host, old))
    log.watch(150)
    assert truth(site) == all_on(old)


def test_the_sink_can_move(running):
    old, new = ladder_plan(), ladder_plan(sink="3")
    site, host, _ = running(old)
    site.power_on("0")  # its era is now later than the new sink's
    site.run_for(200)
    assert_complete(deploy_by_ports(host, new, ports_of(site)))
    site.run_for(300)
    assert truth(site) == all_on(new)


def test_a_deep_lossy_network_is_started_over_the_air(flashed):
    plan = plan_of(synthetic.chain(8, spacing_m=120, frame={"length_s": 10}))
    site, host = flashed(plan.scenario)
    site.inject(parse_fault("loss:0.1@0"))
    assert_complete(deploy_by_air(host, plan, "0"))
    assert truth(site) == all_on(plan)
    assert_punctual(host, site)


@pytest.mark.parametrize("board", ["nucleo-l476rg", "pico"])
@pytest.mark.parametrize("cpu_speed", [0.67, 1.5])
def test_slower_and_faster_boards_start_and_change_plans_over_the_air_on_time(flashed, board, cpu_speed):
    plans = ladder_plan("1", board=board), ladder_plan("2", slotframe_s=12.0, board=board)
    site, host = flashed(with_overrides(plans[0].scenario, [f"board.cpu_speed={cpu_speed}"]))
    for plan in plans:
        assert_complete(deploy_by_air(host, plan, "0"))
    assert_punctual(host, site)


@pytest.mark.long
def test_nodes_that_have_gone_to_sleep_are_reached_by_waiting(flashed):
    plan = plan_of(synthetic.chain(1))
    site, host = flashed(plan.scenario)
    site.run_for(2 * 3600)
    assert not deploy_by_air(host, plan, "0").switched
    assert_complete(deploy_by_air(replace(host, wait_s=rare_window_period_s(SHORTEST_BEACON_GAP_S)), plan, "0"))


@either_way
def test_a_node_refuses_a_plan_for_another_channel(flashed, deploy):
    plan = ladder_plan()
    site, host = flashed(with_overrides(plan.scenario, ["radio.channel=3"]))
    outcome = deploy(host, plan)
    assert not outcome.switched and "channel 3" in outcome.problems["0"]
    assert set(truth(site).values()) == {(None, False)}


def test_swapped_ports_and_another_key_are_named(flashed):
    plan = ladder_plan()
    site, host = flashed(plan.scenario, keys={"4": bytes(32)})
    problems = deploy_by_ports(host, plan, ports_of(site) | {"1": "2", "2": "1"}).problems
    assert 'flashed as "2"' in problems["1"] and "another network key" in problems["4"] and not problems["3"]
    assert set(truth(site).values()) == {(None, False)}
    with pytest.raises(InputError, match='no port for node "1"'):
        deploy_by_ports(host, plan, {"0": "0"})
    with pytest.raises(NodeError, match='the plan\'s sink is "0"'):
        deploy_by_air(host, plan, "1")


def test_a_board_that_is_deaf_in_its_longest_sleep_replies_in_time(flashed):
    plan = plan_of(synthetic.chain(1, frame={"length_s": 120}, defaults={"period_s": 600}))
    site, host = flashed(plan.scenario)
    assert_complete(deploy_by_ports(host, plan, ports_of(site)))
    Log(host).watch(500)
    waits_s = []
    for _ in range(6):
        site.run_for(7)
        started_s = site.now_s
        assert roll_by_ports(host, {"1": "1"})["1"].is_synchronised
        waits_s.append(site.now_s - started_s)
    assert max(waits_s) > 15


@either_way
@pytest.mark.parametrize("board", ["nucleo-l476rg", "pico"])
def test_writing_a_plan_to_flash_costs_no_slot(running, deploy, board):
    """A page stalls the processor for longer than most gaps, and in slotframes so short a slot is always near."""
    old, new = ladder_plan("1", slotframe_s=1.5, board=board), ladder_plan("2", slotframe_s=1.7, board=board)
    site, host, _ = running(old)
    schedules = node_schedules(new)
    for epoch in range(2, 14):  # at all phases of the slotframe
        site.run_for(old.frame_s - site.now_s % old.frame_s + epoch * old.frame_s / 12)
        procedures = {name: staging.stage(data, epoch) for name, data in schedules.items()}
        assert not any(converse(host, ports_of(site), procedures).values())
    assert_complete(deploy(host, new))
    assert_punctual(host, site)


def test_a_queue_that_is_smaller_than_planned_is_reported(running):
    site, host, _ = running(ladder_plan())
    site.runtime.nodes["1"].parts.queue.capacity -= 500
    roll = roll_by_ports(host, ports_of(site))
    assert [status.queue_short_bytes for status in roll.values()] == [0, 500, 0, 0, 0]
