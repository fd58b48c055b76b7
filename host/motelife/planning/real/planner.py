"""The planner for the AT86RF215: the four functions that motelife.planning.radios.Radio asks for."""

from motelife.errors import InputError, NotApplicableError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real.check import problems
from motelife.planning.real.network.arrays import address_clashes, network_of
from motelife.planning.real.network.reach import usable_pairs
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
    from motelife.planning.real.advice import advice, on_backups, on_channels, on_spares
    from motelife.planning.real.routing import spares
    from motelife.planning.real.routing.backups import with_backups
    from motelife.planning.real.timetable.fitting import PACKINGS, widened
    from motelife.planning.real.upper_bound import lifetime_bound

    method, objective = options.method, options.objective
    if method in _NOT_APPLICABLE:
        raise NotApplicableError(f"This method is for the ideal radio: {_NOT_APPLICABLE[method]}.")
    for clash in address_clashes(scenario.ids):
        raise InputError(f"No plan: {clash}")
    network = network_of(scenario)
    tx, rx = usable_pairs(network)
    bound, packings = None, PACKINGS
    notes: tuple[str, ...] = ()
    if method == "min-energy":
        fitted = baselines.min_energy(network, tx, rx, objective)
    elif method == "uniform-tdma":
        fitted, packings = baselines.uniform_tdma(network, tx, rx, objective), baselines.EQUAL_SLOTS
    else:
        given = None if options.schedule is None else own_slots.on_schedule(network, options.schedule, objective)
        bound = lifetime_bound(network, tx, rx, options.should_stop) if objective == "lifetime" else None
        fitted = without_spares = given or best.search(network, tx, rx, options, bound)
        if given:
            packings = own_slots.packings_on(given.table.slots)
        elif network.steered:
            fitted = spares.with_spares(without_spares, tx, rx, options)
            notes = (on_spares(without_spares, fitted),) if bound else ()
    if scenario.frame.backup_parents:
        backed_up = with_backups(fitted, tx, rx, options, packings, may_drop_links=options.schedule is None)
        fitted, notes = backed_up.fitted, (*notes, on_backups(backed_up))
    fitted = widened(fitted, objective)
    sentences = (advice(fitted, bound) if bound and options.advises else ()) + notes + on_channels(fitted)
    made = plan_of(fitted.table, method, objective)
    return made.model_copy(update={"upper_bound": bound and bound.most, "advice": sentences})
