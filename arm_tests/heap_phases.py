"""Takes a network through all that needs memory, with its sink and its busiest relay on emulated processors."""

import secrets
from collections import Counter
from random import Random
from typing import NamedTuple
from unittest.mock import patch

from motelife.emulator.real import serial_host
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.measure import survey_site
from motelife.planning.planner import make_plan
from tests.fleet.virtual import Log, host_of, ports_of

DRIVER_BYTES = 8000

_MOST_SLOTFRAMES = 200
_OUTAGE_SLOTFRAMES, _OUTAGE_S = 26, 400
_RESET_SLOTFRAMES = 6
_FAILED_READINGS = 6


class Phase(NamedTuple):
    name: str
    role: str
    least_free_bytes: int
    automatic_collections: int
    collections_in_exchanges: int


def roles_of(plan):
    """By node."""
    load = Counter()
    for link in plan.transmissions:
        load[link.tx] += link.packets
    relay = max({link.rx for link in plan.transmissions} - {plan.scenario.sink}, key=lambda name: (load[name], name))
    return {plan.scenario.sink: "sink", relay: "relay"}


def measure_phases(plan, ballast_bytes, state_folder):
    """Yields each node's figures as each phase ends. Each phase asserts that it did what it is named for."""
    roles, runtime = roles_of(plan), Runtime(ballast_bytes)
    chance = Random(0)  # the host's own numbers change the heap's layout a little, and runs should repeat
    seeded = patch.multiple(secrets, randbelow=chance.randrange, randbits=chance.getrandbits)
    with seeded, Site(plan.scenario, runtimes=dict.fromkeys(roles, runtime)) as site:
        host = host_of(site, state_folder)
        for name, step in _STEPS.items():
            step(site, host, plan)
            for node, role in roles.items():
                usage = runtime.usage[node]
                automatic = sum(each.is_automatic for each in usage.collections)
                yield Phase(name, role, usage.end_phase(), automatic, len(usage.collections_in_exchanges))
                usage.collections.clear()
                assert len(site.boards[node].sensor.lives) == 1 + (step is _reset), f"the {role} was reset"


def _boot(site, host, plan):
    assert deploy_by_ports(host, plan, ports_of(site)).switched
    _await_every_node(host, plan)


def _fill_queues(site, host, plan):
    """The host reads nothing until the relay has had to drop a reading."""
    relay = list(roles_of(plan))[1]
    for _ in range(_MOST_SLOTFRAMES):
        site.run_for(plan.frame_s)
        if serial_host.read_counters(site.timeline, {relay: site.boards[relay]})[relay]["lost_queue_full"]:
            _await_every_node(host, plan)
            return
    raise AssertionError("the relay's queue never filled")


def _cut_off(site, host, plan):
    """No packet arrives for long enough that the relay scans for its neighbours, and the sink for its children."""
    relay = list(roles_of(plan))[1]
    site.medium.loss = 1.0
    site.run_for(max(_OUTAGE_SLOTFRAMES * plan.frame_s, _OUTAGE_S))
    site.medium.loss = 0.0
    _await_every_node(host, plan)
    counters = serial_host.read_counters(site.timeline, {relay: site.boards[relay]})[relay]
    assert counters["sync_losses"], counters


def _survey(site, host, plan):
    with open_gateway(host, plan.scenario.sink) as gateway:
        assert survey_site(gateway).tables.keys() >= roles_of(plan).keys()


def _stage(site, host, plan):
    """Twice, as the first deployment leaves the heap in smaller pieces."""
    for share in (0.9, 0.95):
        successor = make_plan(with_overrides(plan.scenario, [f"frame.length_s={share * plan.frame_s:.1f}"]))
        deployment = deploy_by_air(host, successor, plan.scenario.sink)
        assert deployment.switched and not any(deployment.problems.values()), deployment
        _await_every_node(host, successor)
    _require_no_errors(site, plan)


def _break_sensor(site, host, plan):
    """The relay loads its upkeep, as it does each day for its logbook, and that starts the sensor's guard."""
    relay = list(roles_of(plan))[1]
    site.boards[relay].sensor.broken = True
    Log(host).watch(_FAILED_READINGS * plan.scenario.column("period_s").max() + _RESET_SLOTFRAMES * plan.frame_s)
    counters = serial_host.read_counters(site.timeline, {relay: site.boards[relay]})[relay]
    assert counters["sensor_set_aside"] and not counters["node_errors"], counters
    site.boards[relay].sensor.broken = False


def _reset(site, host, plan):
    """The sink, and then the relay, which must join with its driver already loaded."""
    for node in roles_of(plan):
        site.boards[node].power_on()  # the reset pin
        site.run_for(_RESET_SLOTFRAMES * plan.frame_s)
    _await_every_node(host, plan)
    _require_no_errors(site, plan)


def _require_no_errors(site, plan):
    """A node outlives a MemoryError, but it may have lost a survey's table or a reading."""
    counters = serial_host.read_counters(site.timeline, {node: site.boards[node] for node in roles_of(plan)})
    assert not any(own["node_errors"] or own["lost_sensor_error"] for own in counters.values()), counters


def _await_every_node(host, plan):
    log, senders = Log(host), len(plan.scenario.ids) - 1
    log.watch(_MOST_SLOTFRAMES * plan.frame_s, until=lambda: len(log.numbers()) == senders)
    assert len(log.numbers()) == senders, "some nodes deliver nothing"


_STEPS = {
    "at boot": _boot,
    "with a full queue": _fill_queues,
    "in an outage": _cut_off,
    "in a survey": _survey,
    "while staging": _stage,
    "when a sensor fails": _break_sensor,
    "after a reset": _reset,
}
