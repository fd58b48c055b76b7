"""The charge that is left, from a node's meter and its cell's voltage."""

from dataclasses import fields

import numpy as np
import pytest

from motelife import synthetic
from motelife.emulator.faults import parse_fault
from motelife.emulator.hardware.cells import voltage_mv
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.replan import observe, revise
from motelife.fleet.deploy.switch import deploy_by_air
from motelife.fleet.gateway.charge import Charge, battery_of, charge_of
from motelife.fleet.gateway.sink import open_gateway
from motelife.fleet.serial.status import Status
from tests.fleet.virtual import plan_of

CHEMISTRIES = ["li-socl2", "lithium-aa", "alkaline"]
SITE = synthetic.chain(1)
STEERED = "frame.spare_links=1"


def judged(chemistry, battery_mv, used, charge_left=1.0, power_cut=0):
    own = SITE.defaults.model_copy(update={"chemistry": chemistry, "charge_left": charge_left})
    used_mas = round(used * 3600 * own.battery_mah)
    gauges = {"battery_mv": battery_mv, "powered_mas": used_mas, "plan_mas": used_mas, "power_cut": power_cut}
    return charge_of(battery_of(own, SITE.board), Status(**{each.name: 0 for each in fields(Status)} | gauges))


@pytest.mark.parametrize(("used", "battery_mv", "used_if_linear"), [(0.33, 3594, 0.01), (0.04, 3300, 0.5)])
def test_a_lithium_cells_plateau_and_its_cold_say_nothing_of_its_charge(used, battery_mv, used_if_linear):
    assert judged("li-socl2", battery_mv, used) == Charge(pytest.approx(1 - used), "agrees", "same")
    assert judged("linear", battery_mv, used) == Charge(pytest.approx(1 - used_if_linear), "overrules", "same")


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_right_meter_is_never_overruled_and_a_wrong_one_is_at_the_end(chemistry):
    for temperature_c in (-20, 0, 20):
        for left in np.linspace(0.1, 1, 46):
            charge = judged(chemistry, voltage_mv(chemistry, SITE.board, left, temperature_c), 1 - left)
            assert charge == Charge(pytest.approx(left), "agrees", "same"), temperature_c
    assert judged(chemistry, voltage_mv(chemistry, SITE.board, 0.01, 20), 0.2).left < 0.2


@pytest.mark.parametrize("chemistry", [*CHEMISTRIES, "linear"])
@pytest.mark.parametrize(("battery_mv", "verdict"), [(4700, "implausible"), (900, "implausible"), (0, "unknown")])
def test_a_voltage_that_no_such_battery_has_leaves_the_meter_alone(chemistry, battery_mv, verdict):
    charge = judged(chemistry, battery_mv, 0.1, charge_left=0.6, power_cut=battery_mv)
    assert (charge.left, charge.voltage) == (pytest.approx(0.5), verdict) and charge.battery != "new"


def small_battery_plan(chemistry, *overrides):
    return plan_of(
        with_overrides(
            synthetic.chain(1, 100.0, board={"model": "nucleo-l476rg"}),
            [f"defaults.chemistry={chemistry}", "defaults.battery_mah=4", "defaults.sample_ms=500", *overrides],
        )
    )


def revised(host, plan, **options):
    with open_gateway(host, "0") as gateway:
        return revise(plan, plan.scenario, observe(gateway, plan), **options)


def true_left(site):
    battery = site.boards["1"].battery
    return battery.left_nc(site.timeline.now_us) / battery.usable_nc


@pytest.mark.long
def test_a_lithium_cell_is_followed_by_the_meter_through_cold_resets_and_new_plans(running):
    plan = small_battery_plan("li-socl2", "defaults.charge_left=0.9")
    site, host, log = running(plan)
    site.boards["1"].battery.temperature_c = -20
    error = revised(host, plan).charges["1"].left - true_left(site)  # it has no meter before its first plan
    for _ in range(2):
        log.watch(2700)
        revised(host, plan)
        site.power_on("1")
        log.watch(600)
        revision = revised(host, plan)
        # The meter counts a search about 5% short, which is much of so small a battery.
        assert revision.charges["1"] == Charge(pytest.approx(true_left(site) + error, abs=0.03), "agrees", "same")
        plan, replanned_left = plan_of(revision.scenario), true_left(site)
        assert deploy_by_air(host, plan, "0").switched
        new_left = revised(host, plan).charges["1"].left  # the time until the switch may go uncounted
        assert 0 < revision.charges["1"].left - new_left < replanned_left - true_left(site) + 0.005
        error = new_left - true_left(site)
    assert true_left(site) < 0.67


@pytest.mark.parametrize("chemistry", CHEMISTRIES)
def test_a_new_battery_is_told_from_a_power_cut(running, chemistry):
    plan = small_battery_plan(chemistry, "defaults.charge_left=0.4", "defaults.battery_mah=2500")
    site, host, log = running(plan)
    site.inject(parse_fault("off:1=30@0"))
    log.watch(300)
    assert revised(host, plan).charges["1"] == Charge(pytest.approx(0.4, abs=0.001), "agrees", "unsure")
    assert revised(host, plan, new_batteries=["1"]).charges["1"].battery == "new"

    site.inject(parse_fault(f"battery:1=new@{site.now_s}"))
    log.watch(1200)
    assert revised(host, plan).charges["1"] == Charge(pytest.approx(1, abs=0.001), "agrees", "new")
    assert [event["node"] for event in log.of_kind("voltage-rose")] == ["1"]


def test_an_old_cell_that_has_warmed_up_over_a_power_cut_is_not_taken_for_new(running):
    plan = small_battery_plan("li-socl2", "defaults.charge_left=0.4", "defaults.battery_mah=2500", STEERED)
    site, host, log = running(plan)
    for temperature_c in (0, 20):
        site.boards["1"].battery.temperature_c = temperature_c
        site.inject(parse_fault(f"off:1=5@{site.now_s}"))
        log.watch(200)
    assert revised(host, plan).charges["1"] == Charge(pytest.approx(0.4, abs=0.001), "agrees", "unsure")
    assert site.runtime.nodes["1"].jobs.steering.left == pytest.approx(0.4, abs=0.001)


def test_a_new_cell_is_remembered_through_a_bouncing_contact_and_once_it_has_gone_cold(running):
    plan = small_battery_plan("li-socl2", "defaults.charge_left=0.4", "defaults.battery_mah=2500", STEERED)
    site, host, log = running(plan)
    for fault in f"battery:1=new@{site.now_s}", f"off:1=1@{site.now_s + 10}":
        site.inject(parse_fault(fault))
    log.watch(200)
    site.boards["1"].battery.temperature_c = -10
    assert revised(host, plan).charges["1"] == Charge(pytest.approx(1, abs=0.001), "agrees", "new")
    assert site.runtime.nodes["1"].jobs.steering.left == pytest.approx(1, abs=0.001)
