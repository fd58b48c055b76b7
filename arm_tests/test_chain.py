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

READINGS = 1000  # the fewest that can show 99.9%
PERIOD_S = 2

on_both_boards = pytest.mark.parametrize("model", ["nucleo-l476rg", "pico"])


def chain_plan(model):
    return make_plan(synthetic.chain(3, board={"model": model}, defaults={"period_s": PERIOD_S}))


@on_both_boards
def test_a_chain_of_new_boards_joins_takes_a_plan_over_the_air_and_delivers(model, tmp_path):
    plan = chain_plan(model)
    with Site(plan.scenario, runtime="cortex-m") as site:
        host = host_of(site, tmp_path)
        deployment = deploy_by_air(host, plan, "0")
        assert deployment.switched and not any(deployment.problems.values()), deployment

        log = Log(host)
        log.watch(READINGS / 3 * PERIOD_S + 2 * plan.scenario.max_latency_s)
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


@on_both_boards
def test_a_chain_lasts_as_long_as_under_cpython(model):
    plan, results = chain_plan(model), {}
    for runtime in ("cpython", "cortex-m"):
        with Site(plan.scenario, runtime=runtime, on_bench=True) as site:
            results[runtime] = Trial(site, plan).finish(max(READINGS / 3 * PERIOD_S, 10 * plan.frame_s))

    measured = results["cortex-m"]
    assert measured.delivered >= 0.999 * measured.generated > 0, measured.findings
    assert measured.lifetime_measured == pytest.approx(results["cpython"].lifetime_measured, rel=0.05)
