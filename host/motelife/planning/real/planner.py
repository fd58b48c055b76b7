"""The planner for the AT86RF215: the four functions that motelife.planning.radios.Radio asks for."""

from motelife.errors import InputError, NotApplicableError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real.check import problems
from motelife.planning.real.network.arrays import address_clashes, network_of, usable_pairs
from motelife.planning.real.retime import retimed
from motelife.planning.real.timetable.drain import plan_of
from motelife.planning.real.view import view

__all__ = ["plan", "problems", "retimed", "view"]

_NOT_APPLICABLE = {
    "adaptive": "it moves equal slots between links whose rate follows their power, and this radio has six rates",
    "optimal-tdma": "it shares out a number of equal slots, and here each slot is as long as its burst needs",
    "variable-tdma": "it trades a slot's length for power, and here a slot's length follows from its MCS",
    "periodic": "it repeats a few equal slots along a line, and here each link has one slot, sized for its burst",
}


def plan(scenario: RealScenario, options: Options) -> RealPlan:
    # Imported here, so that checking or showing a plan loads no solver.
    from motelife.planning.real import baselines, best, own_slots
    from motelife.planning.real.advice import advice, on_spares
    from motelife.planning.real.routing import spares
    from motelife.planning.real.upper_bound import lifetime_bound

    method, objective = options.method, options.objective
    if method in _NOT_APPLICABLE:
        raise NotApplicableError(f"This method is for the ideal radio: {_NOT_APPLICABLE[method]}.")
    for clash in address_clashes(scenario.ids):
        raise InputError(f"No plan: {clash}")
    network = network_of(scenario)
    tx, rx = usable_pairs(network)
    if method != "best":
        baseline = baselines.min_energy if method == "min-energy" else baselines.uniform_tdma
        return plan_of(baseline(network, tx, rx, objective).table, method, objective)

    fitted = None if options.schedule is None else own_slots.on_schedule(network, options.schedule, objective)
    bound = lifetime_bound(network, tx, rx, options.should_stop) if objective == "lifetime" else None
    notes: tuple[str, ...] = ()
    if fitted is None:
        fitted = without_spares = best.search(network, tx, rx, options, bound)
        if network.steered:
            fitted = spares.with_spares(without_spares, tx, rx, options)
            notes = (on_spares(without_spares, fitted),)
    made = plan_of(fitted.table, method, objective)
    return (
        made.model_copy(update={"upper_bound": bound.most, "advice": advice(fitted, bound) + notes}) if bound else made
    )
