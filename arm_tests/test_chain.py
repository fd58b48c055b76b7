"""The firmware at a board's speed, in a board's heap."""

import pytest

from motelife import synthetic
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.survey.roll_call import roll_by_air
from motelife.planning.planner import make_plan
from tests.fleet.virtual import Log, host_of

pytestmark = pytest.mark.timeout(900)

READINGS = 1000  # the fewest that can show 99.9%
PERIOD_S = 2


def on_lora(period_s, slotframe_s):
    return {
        "spacing_m": 350,
        "radio": {"model": "sx1262", "region": "eu868"},
        "defaults": {"payload_bytes": 12, "period_s": period_s},
        "frame": {"length_s": slotframe_s, "max_latency_s": 2 * slotframe_s},
    }


CHAINS = {
    "AT86RF215 on nucleo-l476rg": {"defaults": {"period_s": PERIOD_S}},
    "AT86RF215 on nucleo-l452re": {"defaults": {"period_s": PERIOD_S}},
    "AT86RF215 on pico": {"defaults": {"period_s": PERIOD_S}},
    "SX1262 on pico": on_lora(period_s=30, slotframe_s=120),
    # A slotframe's microseconds pass 2^30, where MicroPython's small integers end and its ticks wrap.
    "SX1262 hourly on nucleo-l452re": on_lora(period_s=60, slotframe_s=3600),
}

on_each_chain = pytest.mark.parametrize("chain", CHAINS)


def chain_plan(chain):
    plan = make_plan(synthetic.chain(3, board={"model": chain.split()[-1]}, **CHAINS[chain]))
    assert {(link.tx, link.rx) for link in plan.transmissions} == {("3", "2"), ("2", "1"), ("1", "0")}
    return plan


def sampling_s(chain):
    return READINGS / 3 * CHAINS[chain]["defaults"]["period_s"]


@on_each_chain
def test_a_chain_of_new_boards_joins_takes_a_plan_over_the_air_and_delivers(chain, tmp_path):
    plan = chain_plan(chain)
    with Site(plan.scenario, runtime="cortex-m") as site:
        host = host_of(site, tmp_path)
        deployment = deploy_by_air(host, plan, "0")
        assert deployment.switched and not any(deployment.problems.values()), deployment

        log = Log(host)
        log.watch(sampling_s(chain) + 2 * plan.scenario.max_latency_s)
        due_us = site.timeline.now_us - 1e6 * plan.scenario.max_latency_s
        due = {name: sum(at_us < due_us for at_us in site.boards[name].sensor.lives[-1].taken_us) for name in "123"}
        with open_gateway(host, "0") as gateway:
            roll = roll_by_air(gateway)

        assert all(len(board.sensor.lives) == 1 for board in site.boards.values())
    assert {name: (status.plan, status.is_synchronised) for name, status in roll.items()} == dict.fromkeys(
        "0123", (plan.id, True)
    )
    delivered = {(each["node"], each["seq"]) for each in log.readings if each["seq"] < due[each["node"]]}
    assert sum(due.values()) >= READINGS and len(delivered) >= 0.999 * sum(due.values())


@on_each_chain
def test_a_chain_lasts_as_long_as_under_cpython(chain):
    plan, results = chain_plan(chain), {}
    for runtime in ("cpython", "cortex-m"):
        with Site(plan.scenario, runtime=runtime, on_bench=True) as site:
            results[runtime] = Trial(site, plan).finish(max(sampling_s(chain), 10 * plan.frame_s))

    measured = results["cortex-m"]
    assert measured.delivered >= 0.999 * measured.generated > 0, measured.findings
    assert not any(node.counters.get("node_errors") for node in measured.nodes.values())
    assert measured.lifetime_measured == pytest.approx(results["cpython"].lifetime_measured, rel=0.05)
