"""Which jobs a node holds at once."""

import pytest

from motelife.emulator.real.site import Site
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.measure import survey_site
from tests.emulator.trials import crash_on_errors
from tests.fleet.virtual import Log, host_of, ladder_plan, ports_of


@pytest.mark.parametrize(("free_bytes", "holds_both"), [(6000, False), (14_000, True)])
def test_requests_and_the_listener_take_turns_only_in_a_tight_heap_and_the_table_outlasts_that(
    free_bytes, holds_both, tmp_path
):
    plan, held = ladder_plan(), []
    with Site(plan.scenario) as site:
        crash_on_errors(site)
        host = host_of(site, tmp_path)
        assert deploy_by_ports(host, plan, ports_of(site)).switched
        log = Log(host)
        log.watch(60 * plan.frame_s, until=lambda: len(log.numbers()) == len(plan.nodes) - 1)
        relay = site.runtime.nodes["1"]
        relay.parts.board.make_room = lambda: free_bytes
        collect = relay.parts.board.collect_garbage

        def look():
            held.append(bool(relay.jobs.requests and relay.jobs.listener))
            collect()

        relay.parts.board.collect_garbage = look
        with open_gateway(host, "0") as gateway:
            survey = survey_site(gateway)

    assert held and any(held) == holds_both
    assert not survey.problems and len(survey.tables["1"].heard) >= 3
