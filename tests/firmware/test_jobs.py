"""Which jobs a node holds at once."""

import pytest

from motelife.emulator.real.serial_host import read_counters
from motelife.emulator.real.site import Site
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.measure import survey_site
from motelife_protocol.control.messages import NODE_ERRORS
from tests.emulator.trials import crash_on_errors
from tests.fleet.virtual import Log, host_of, ladder_plan, ports_of


@pytest.fixture
def running(tmp_path):
    """The ladder's site, its host, and its nodes by id."""
    plan = ladder_plan()
    with Site(plan.scenario) as site:
        crash_on_errors(site)
        host = host_of(site, tmp_path)
        assert deploy_by_ports(host, plan, ports_of(site)).switched
        log = Log(host)
        log.watch(60 * plan.frame_s, until=lambda: len(log.numbers()) == len(plan.nodes) - 1)
        yield site, host, site.runtime.nodes


def test_the_sink_listens_for_a_survey_without_the_code_that_read_its_notes(running):
    _, host, nodes = running
    jobs, held = nodes["0"].jobs, []
    load_listener = jobs.load_listener

    def look():
        held.append(bool(jobs.deployment))
        return load_listener()

    jobs.load_listener = look
    with open_gateway(host, "0") as gateway:
        survey = survey_site(gateway)

    assert held and not any(held)
    assert not survey.problems and len(survey.tables["1"].heard) >= 3


@pytest.mark.parametrize(("free_bytes", "stays"), [(7000, False), (14_000, True)])
def test_the_console_outlasts_the_hosts_visit_only_where_there_is_room(running, free_bytes, stays):
    site, _, nodes = running
    nodes["1"].parts.board.free_bytes = lambda: free_bytes
    nodes["1"].parts.garbage.is_measured = False
    nodes["1"].parts.garbage.collect()

    assert read_counters(site.timeline, {"1": site.boards["1"]})["1"]["sampled"]
    assert nodes["1"].jobs.console
    site.run_for(10)

    assert bool(nodes["1"].jobs.console) == stays


def test_slots_that_find_no_room_are_loaded_again_without_a_nursery_and_with_no_error(running):
    site, _, nodes = running
    parts, was_cramped = nodes["1"].parts, []
    attach = parts.runner.attach

    def attach_if_cramped(kind, slot):
        was_cramped.append(parts.garbage.is_cramped)
        if not parts.garbage.is_cramped:
            raise MemoryError
        attach(kind, slot)

    parts.runner.attach = attach_if_cramped
    nodes["1"].jobs.drop_slots()
    site.run_for(2 * ladder_plan().frame_s)

    assert was_cramped[:2] == [False, True] and nodes["1"].jobs.has_slots and not parts.garbage.is_cramped
    assert not parts.counters[NODE_ERRORS]


@pytest.mark.parametrize("is_request", [True, False], ids=["in a request", "elsewhere"])
def test_the_outages_code_makes_way_when_an_allocation_fails(running, is_request):
    site, _, nodes = running
    jobs, parts = nodes["1"].jobs, nodes["1"].parts
    parts.trouble.is_seen, parts.board.print_error = True, lambda error: None
    site.run_for(2 * ladder_plan().frame_s)
    first, (part, name) = jobs.outage, (parts.status, "with_names") if is_request else (parts.runner, "look_ahead")
    work = getattr(part, name)

    def work_if_there_is_room():
        if jobs.outage is first:
            raise MemoryError
        return work()

    setattr(part, name, work_if_there_is_room)
    counters = read_counters(site.timeline, {"1": site.boards["1"]})["1"]
    site.run_for(2 * ladder_plan().frame_s)

    assert first and jobs.outage and jobs.outage is not first
    assert counters["node_errors"] == (not is_request)


def test_the_outages_code_makes_way_for_the_console_in_a_tight_heap(running):
    site, _, nodes = running
    jobs, parts = nodes["1"].jobs, nodes["1"].parts
    parts.trouble.is_seen = True
    site.run_for(2 * ladder_plan().frame_s)
    first, parts.board.make_room = jobs.outage, lambda: 7000
    assert not jobs.console

    read_counters(site.timeline, {"1": site.boards["1"]})

    assert first and jobs.outage is not first
    assert parts.trouble.is_seen or jobs.outage  # it comes back when the slotframe ends


def test_after_a_failed_allocation_the_outages_code_is_loaded_before_the_slots(running):
    site, _, nodes = running
    jobs, parts, had_outage = nodes["1"].jobs, nodes["1"].parts, []
    load_slots = jobs.load_slots

    def look():
        had_outage.append(bool(jobs.outage))
        load_slots()

    jobs.load_slots, parts.board.free_bytes = look, lambda: 7000
    parts.trouble.is_seen = parts.garbage.is_cramped = True
    site.run_for(2 * ladder_plan().frame_s)

    assert had_outage == [True] and jobs.has_slots and not parts.garbage.is_cramped
