"""Plans for the dual updates to work on, and the references that their results are held against."""

from functools import cache

from motelife.emulator.dual_updates.distribute import distribute
from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.p2.convex import solve_p2
from motelife.planning.ideal.p2.solve import users_schedule
from motelife.planning.planner import check_plan
from tests.planning.ideal.networks import changed, paper, plan_with

CIRCUITS = ("radio.tx_circuit_power=2", "radio.rx_circuit_power=1", "radio.amplifier_overhead=0.5", "radio.ber=0.001")


@cache
def paper_plan(name, method, *overrides):
    return plan_with(paper(name, *overrides), method)


def schedule_of(plan):
    return tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in plan.slots)


def capped(plan, share):
    """The plan for the same slots, under a cap at this share of the greatest power that it used."""
    greatest = max(sent.power for slot in plan.slots for sent in slot)
    return plan_with(changed(plan.scenario, radio={"max_power": share * greatest}), schedule=schedule_of(plan))


def cvxpy_lifetime(plan):
    network = build_network(plan.scenario)
    return network.lifetime_unit / solve_p2(network, users_schedule(network, schedule_of(plan))).load


def with_each_send(plan, change):
    """`change` gives the fields to replace in one transmission."""
    slots = tuple(tuple(sent.model_copy(update=change(sent)) for sent in slot) for slot in plan.slots)
    return plan.model_copy(update={"slots": slots})


def converged(plan, central_lifetime, **options):
    """The nodes' result, once the planner's own check has accepted its rates, powers and lifetime."""
    result = distribute(plan, central_lifetime, **{"max_rounds": 2000, "hold_rounds": 100} | options)
    assert result.converged
    assert len(result.history) >= result.rounds + 99
    found = plan.model_copy(update={"slots": result.slots, "lifetime": result.lifetime, "upper_bound": None})
    assert check_plan(found.sealed()) == []
    assert result.lifetime >= 0.99 * central_lifetime
    return result
