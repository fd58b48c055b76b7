import itertools
from contextlib import ExitStack

import pytest

from motelife.emulator.real.site import Site
from motelife.fleet.deploy.switch import deploy_by_ports
from tests.emulator.trials import crash_on_errors
from tests.fleet.virtual import Log, host_of, ports_of


@pytest.fixture
def flashed(tmp_path):
    """Makes a site of boards with no plan, and a host that is wired to them."""
    folders = (tmp_path / str(number) for number in itertools.count())
    with ExitStack() as exits:

        def make(scenario, **options):
            site = exits.enter_context(Site(scenario, **options))
            crash_on_errors(site)
            return site, host_of(site, next(folders))

        yield make


@pytest.fixture
def running(flashed):
    """Makes a site in which every node of a plan delivers, its host, and the log of its readings."""

    def make(plan, scenario=None, off=(), **options):
        site, host = flashed(scenario or plan.scenario, **options)
        for name in off:
            site.power_off(name)
        assert deploy_by_ports(host, plan, ports_of(site)).switched
        log = Log(host)
        log.watch(60 * plan.frame_s, until=lambda: len(log.numbers()) == len(plan.nodes) - 1)
        assert len(log.numbers()) == len(plan.nodes) - 1
        return site, host, log

    return make
