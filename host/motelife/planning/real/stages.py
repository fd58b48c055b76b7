"""From a scenario to a plan: the method's routes, spare and backup links, wider windows, the bound and the advice."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from motelife.errors import InputError, MotelifeError, NotApplicableError, StoppedError
from motelife.model.options import Options
from motelife.model.real_plan import RealPlan
from motelife.model.scenario import RealScenario
from motelife.planning.real import advice, baselines, own_slots
from motelife.planning.real.best.search import Search
from motelife.planning.real.check import problems
from motelife.planning.real.network.arrays import Ints, address_clashes, network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife.planning.real.replanning import running_if_as_good, with_fewest_moves
from motelife.planning.real.routing.backups import with_backups
from motelife.planning.real.routing.earlier_routes import EarlierRoutes
from motelife.planning.real.routing.spares import with_spares
from motelife.planning.real.timetable.constraints import packet_violation
from motelife.planning.real.timetable.drain import plan_of
from motelife.planning.real.timetable.fitting import PACKINGS, Fit, widened
from motelife.planning.real.upper_bound import lifetime_bound_s

# Advice is tried afresh where the search was quick, and otherwise from the plan's own routes.
_QUICK_NODES, _QUICK_FITS = 20, 20

_NOT_APPLICABLE = {
    "adaptive": "it moves equal slots between links whose rate follows their power, and this radio has few rates",
    "optimal-tdma": "it shares out a number of equal slots, and here each slot is as long as its burst needs",
    "variable-tdma": "it trades a slot's length for power, and here a slot's length follows from its rate",
    "periodic": "it repeats a few equal slots along a line, and here each link has one slot, sized for its burst",
}


@dataclass(frozen=True)
class _Finished:
    fitted: Fit
    plan: RealPlan  # its advice has only the notes on spare and backup links


@dataclass(frozen=True)
class Draft:
    """A plan that lacks only the advice which takes further plans to find."""

    plan: RealPlan
    advised: Callable[[], RealPlan]


def drafted(scenario: RealScenario, options: Options) -> Draft:
    if options.method in _NOT_APPLICABLE:
        raise NotApplicableError(f"This method is for the ideal radio: {_NOT_APPLICABLE[options.method]}.")
    for clash in address_clashes(scenario.ids):
        raise InputError(f"No plan: {clash}")
    options.on_progress(f"finding the links among {len(scenario.nodes):,} nodes")
    network = network_of(scenario)
    if violation := packet_violation(network):
        raise violation
    tx, rx = usable_pairs(network)
    if options.method == "min-energy":
        fits = [baselines.min_energy(network, tx, rx, options)]
    elif options.method == "uniform-tdma":
        fits = [baselines.uniform_tdma(network, tx, rx, options)]
    elif options.schedule is not None:
        fits = [own_slots.on_schedule(network, options.schedule, options)]
    elif isinstance(options.running, RealPlan):
        fits = with_fewest_moves(network, tx, rx, options, EarlierRoutes.of(options.running))
    else:
        fits = Search(network, tx, rx, options).run()
    finished = _first_verified(fits, tx, rx, options)
    if options.method == "best" and options.schedule is None and (kept := running_if_as_good(finished.fitted, options)):
        finished = _Finished(kept, plan_of(kept.table, options.method, options.objective))
    plan = finished.plan.model_copy(update={"advice": finished.plan.advice + advice.on_channels(finished.fitted)})
    if options.method != "best" or options.objective != "lifetime":
        return Draft(plan, lambda: plan)
    options.on_progress("bounding the lifetime")
    plan = plan.model_copy(
        update={"upper_bound": lifetime_bound_s(network, tx, rx, plan.lifetime, options.should_stop)}
    )
    fitted, afresh = fits[0], network.count <= _QUICK_NODES and len(fits) <= _QUICK_FITS and not options.running

    def advised() -> RealPlan:
        if not options.advises:
            return plan
        sentences = advice.advice(fitted, plan, lambda changed: _life_after(changed, plan, options, afresh))
        return plan.model_copy(update={"advice": sentences + plan.advice})

    return Draft(plan, advised)


def _first_verified(fits: list[Fit], tx: Ints, rx: Ints, options: Options) -> _Finished:
    """The first fit, finished. If that is known to fail verification, the first that passes, if need be unfinished."""
    first = _finished(fits[0], tx, rx, options)
    if not options.verifies_each:
        return first
    for fitted in fits:
        finished = first if fitted is fits[0] else _finished(fitted, tx, rx, options)
        if not problems(finished.plan):
            return finished
    bare = (_Finished(fitted, plan_of(fitted.table, options.method, options.objective)) for fitted in fits)
    return next((each for each in bare if not problems(each.plan)), first)


def _finished(start: Fit, tx: Ints, rx: Ints, options: Options) -> _Finished:
    fitted, network, packings, notes = start, start.table.network, PACKINGS, []
    if options.method == "uniform-tdma":
        packings = baselines.EQUAL_SLOTS
    elif options.schedule is not None:
        packings = own_slots.packings_on(start.table.slots)
    elif options.method == "best" and network.steered:
        try:
            fitted = with_spares(start, tx, rx, options)
            notes += [advice.on_spares(start, fitted)] * (options.objective == "lifetime")
        except StoppedError:
            notes.append(advice.on_stopping("spare link"))
    if network.scenario.frame.backup_parents:
        try:
            backed_up = with_backups(fitted, tx, rx, options, packings, may_drop_links=options.schedule is None)
            fitted = backed_up.fitted
            notes.append(advice.on_backups(backed_up))
        except StoppedError:
            notes.append(advice.on_stopping("backup parent"))
    fitted = widened(fitted, options.objective, options.should_stop)
    plan = plan_of(fitted.table, options.method, options.objective)
    return _Finished(fitted, plan.model_copy(update={"advice": tuple(notes)}))


def _life_after(changed: RealScenario, plan: RealPlan, options: Options, afresh: bool) -> float:
    """The lifetime of a new plan for the changed site, or 0 if there is none in time."""
    if options.should_stop() or (options.schedule is not None and changed.ids != plan.scenario.ids):
        return 0.0
    options.on_progress("trying what would lengthen the life")
    options, network = replace(options, on_progress=lambda message: None), network_of(changed)
    with suppress(MotelifeError):
        tx, rx = usable_pairs(network)
        if options.schedule is not None:
            fitted = own_slots.on_schedule(network, options.schedule, options)
        elif afresh:
            fitted = Search(network, tx, rx, options).run()[0]
        else:
            fitted = Search(network, tx, rx, options).run_from(EarlierRoutes.of(plan))[0]
        lifetime_s = _finished(fitted, tx, rx, options).plan.lifetime
        return 0.0 if options.should_stop() else lifetime_s  # a plan that was cut short may lack its backups
    return 0.0
