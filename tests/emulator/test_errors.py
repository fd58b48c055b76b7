"""A node survives a full heap and its own errors, and never sends in slots that are no longer its own."""

import pytest

from motelife.emulator.real.site import Site
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.survey.roll_call import roll_by_ports
from motelife_protocol.link import packets
from tests.emulator.trials import assert_all_arrive, chain_plan, kind_of, trial_of
from tests.fleet.virtual import Log, host_of, ladder_plan, plan_of, ports_of, truth


def fail(owner, name, times=1, error=ZeroDivisionError):
    """Has the next calls of this method raise. Returns the list of those that did."""
    method, failures = getattr(owner, name), []

    def failing(*arguments):
        if len(failures) < times:
            failures.append(arguments)
            raise error
        return method(*arguments)

    setattr(owner, name, failing)
    return failures


def test_a_queue_that_the_heap_cannot_hold_is_reported_and_the_node_runs_on(tmp_path):
    def no_room(size):
        raise MemoryError

    old = ladder_plan()
    new = plan_of(with_overrides(old.scenario, [f"board.queue_bytes={old.scenario.board.queue_bytes + 5000}"]))
    with Site(old.scenario) as site:
        site.runtime.module("motelife_firmware.data.queue").bytearray = no_room
        log = Log(host_of(site, tmp_path))
        for plan in (old, new):
            assert deploy_by_ports(log.host, plan, ports_of(site)).switched
            log.watch(150)
        for status in roll_by_ports(log.host, ports_of(site)).values():
            assert (status.plan, status.is_synchronised, status.boots, status.counters["node_errors"]) == (
                new.id,
                True,
                1,
                0,
            )
            assert status.queue_short_bytes == pytest.approx(5000, abs=200)  # each slot takes a little of a queue
        assert len(log.numbers()) == 4
        for numbers in log.numbers().values():
            assert sorted(numbers) == list(range(len(numbers))) and len(numbers) > 20


@pytest.mark.parametrize("error", [ZeroDivisionError, MemoryError])
@pytest.mark.parametrize(
    "method",
    [
        "queue.fill_claim",
        "queue.receive",
        "time.take_ack",
        "sampler.serve",
        "air.send",
        "air.unload",
        "time.next_slotframe",
        "status.packed",
    ],
)
def test_an_error_in_a_part_is_counted_and_the_node_goes_on(method, error):
    part, name = method.split(".")
    with trial_of(chain_plan(2), allows_errors=True) as trial:
        failures = fail(getattr(trial.site.runtime.nodes["1"].parts, part), name, error=error)
        result = trial.finish(1000 if part == "status" else 300)
    assert_all_arrive(trial, result)
    assert result.nodes["1"].counters["node_errors"] == len(failures) == 1
    assert len(trial.site.boards["1"].sensor.lives) == 1
    assert any("an error of its own" in finding for finding in result.findings)


@pytest.mark.parametrize("method", ["runner.look_ahead", "board.print_error"])
def test_no_run_of_failed_allocations_ends_the_loop_even_if_recovering_fails_too(method):
    part, name = method.split(".")
    with trial_of(chain_plan(2), allows_errors=True) as trial:
        parts = trial.site.runtime.nodes["1"].parts
        fail(parts.air, "send", error=MemoryError)
        failures = fail(getattr(parts, part), name, 20, MemoryError)
        result = trial.finish(300)
    assert_all_arrive(trial, result)
    assert len(failures) == 20 and len(trial.site.boards["1"].sensor.lives) == 1


def test_the_watchdog_restarts_a_node_that_nothing_frees_enough_heap_for():
    with trial_of(chain_plan(2), allows_errors=True) as trial:
        fail(trial.site.runtime.nodes["1"], "_step", 1_000_000, MemoryError)
        trial.site.run_for(120)

        assert len(trial.site.boards["1"].sensor.lives) == 2


@pytest.mark.parametrize(
    "method",
    ["jobs.drop_requests", "jobs.load_plan_store", "uplinks.adopt", "children.adopt", "runner.adopt", "runner.attach"],
)
def test_an_error_at_a_switch_never_leaves_a_node_in_its_old_slots(tmp_path, method):
    old, new = ladder_plan("1"), ladder_plan("2", slotframe_s=12.0)
    with Site(old.scenario) as site:
        log, node = Log(host_of(site, tmp_path)), site.runtime.nodes
        assert deploy_by_ports(log.host, old, ports_of(site)).switched
        log.watch(80)
        parts, (part, name), failures, old_slots = node["3"].parts, method.split("."), [], []
        next_slotframe = parts.time.next_slotframe

        def fail_at_the_switch(length_ms):
            next_slotframe(length_ms)
            if not failures and parts.plans.next_epoch and parts.time.slotframe == parts.plans.switch_slotframe:
                failures.append(fail(node["3"].jobs if part == "jobs" else getattr(parts, part), name, 3))

        def watch(packet):
            if failures and packet.sender == 3 and kind_of(packet) in (packets.DATA, packets.ACK):
                old_slots.append(parts.runner._schedule.plan_id.hex() == old.id)

        parts.time.next_slotframe = fail_at_the_switch
        site.medium.observers.append(watch)
        assert deploy_by_ports(log.host, new, ports_of(site)).switched
        log.watch(200)
        assert failures[0] and old_slots and not any(old_slots)
        assert truth(site) == dict.fromkeys(new.nodes, (new.id, True))
        assert parts is node["3"].parts


@pytest.mark.parametrize(("times", "is_taken"), [(1, True), (10**6, False)], ids=["once", "always"])
def test_a_request_that_runs_out_of_memory_is_tried_once_more_before_it_is_refused(tmp_path, times, is_taken):
    plan = ladder_plan()
    with Site(plan.scenario) as site:
        site.run_for(10)
        name = plan.scenario.ids[-1]
        failures = fail(site.runtime.nodes[name].jobs, "load_plan_store", times, MemoryError)
        deployment = deploy_by_ports(host_of(site, tmp_path), plan, ports_of(site))
    assert failures and deployment.switched == is_taken
    assert ("out of memory" in str(deployment.problems[name])) != is_taken
