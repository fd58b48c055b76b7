"""The ideal radio's `plan`, `problems` and `view`, which `motelife.planning.radios` calls."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from motelife.errors import InfeasibleError, SolverError
from motelife.model.ideal_plan import IdealPlan, IdealTransmission
from motelife.model.options import Options
from motelife.model.plan import Objective
from motelife.model.scenario import IdealScenario
from motelife.model.view import show_gap
from motelife.planning.ideal.advice import energy_prices, lifetime_advice
from motelife.planning.ideal.check import node_views, problems, shortest_life, view
from motelife.planning.ideal.methods import baselines
from motelife.planning.ideal.methods.adaptive import adaptive
from motelife.planning.ideal.methods.best import Best, best
from motelife.planning.ideal.methods.tdma import optimal_tdma, variable_tdma
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Floats, Network, build_network
from motelife.planning.ideal.model.routes import hops_to_sink, stranded_sources
from motelife.planning.ideal.p2.solve import allocate, users_schedule
from motelife.planning.ideal.p2.tidying import without_loops

__all__ = ["plan", "problems", "view"]

_BOUND_MARGIN = 1 + 1e-7  # covers the rounding of the network's figures

_PLAIN_METHODS: dict[str, Callable[[Network, Options], Allocation]] = {
    "variable-tdma": variable_tdma,
    "uniform-tdma": baselines.uniform_tdma,
    "periodic": baselines.periodic,
    "min-energy": baselines.min_energy,
}


def plan(scenario: IdealScenario, options: Options) -> IdealPlan:
    network = build_network(scenario, options.objective)
    _require_connected(network, scenario)
    allocation, details = _run(network, options)
    allocation = without_loops(network, allocation)
    slots = _transmissions(network, allocation)
    lifetime = shortest_life(node_views(scenario, slots, allocation.schedule.slot_shares))
    if not 0 < lifetime < math.inf:
        raise SolverError("The lifetime is beyond the range of a float. Give the energies and the noise other units.")
    notes = details.pop("advice", [])
    if options.objective == "lifetime":
        notes += lifetime_advice(network, allocation)
    else:  # these are lifetimes, which a plan for the least energy does not pursue
        details = {key: value for key, value in details.items() if key == "method"}
    return IdealPlan(
        **{"method": options.method} | details,
        objective=options.objective,
        lifetime=lifetime,
        advice=tuple(notes),
        scenario=scenario,
        slots=slots,
        slot_shares=allocation.schedule.slot_shares,
        energy_prices=_by_name(network, scenario, energy_prices(network, allocation)),
        flow_prices=_by_name(network, scenario, allocation.prices.flow),
    )


def _run(network: Network, options: Options) -> tuple[Allocation, dict[str, Any]]:
    """The method's allocation, and the plan's fields that only this method fills."""
    unit = network.lifetime_unit
    if options.schedule is not None:
        return allocate(network, users_schedule(network, options.schedule)), {"method": "fixed-schedule"}
    if options.method == "best":
        found = best(network, options)
        history = tuple(unit / load for load in found.loads)
        bound = _BOUND_MARGIN * unit / found.load_bound
        advice = _gap_advice(network, found, options.objective)
        return found.allocation, {"upper_bound": bound, "history": history, "advice": advice}
    if options.method == "adaptive":
        adapted = adaptive(network, options)
        return adapted.allocation, {"history": tuple(unit / load for load in adapted.loads)}
    if options.method == "optimal-tdma":
        tdma = optimal_tdma(network, options)
        gap = math.ceil(1e4 * max(1e-9, 1 - tdma.load_bound / tdma.allocation.load)) / 1e4
        note = f"Proven within {gap:.2%} of the best TDMA schedule with {network.slotframe_slots} slots."
        return tdma.allocation, {"tdma_bound": _BOUND_MARGIN * unit / tdma.load_bound, "advice": [note]}
    return _PLAIN_METHODS[options.method](network, options), {}


def _gap_advice(network: Network, found: Best, objective: Objective) -> list[str]:
    """The gap to the best equal-slot plan, where `upper_bound` is absent or over 2% looser."""
    gap = show_gap(1 / found.allocation.load, _BOUND_MARGIN / found.equal_slot_bound)
    slots = f"at most {network.slotframe_slots} equal slots"
    if objective == "energy":
        return [f"No plan with {slots} saves more than {gap} of this plan's total drain."]
    if found.equal_slot_bound < found.load_bound * 1.02:
        return []
    return [
        f"This plan is within {gap} of any with {slots}. The rest of the gap comes from links that pay for a "
        "whole slot and need less, so raising frame.slots would help."
    ]


def _transmissions(network: Network, allocation: Allocation) -> tuple[tuple[IdealTransmission, ...], ...]:
    ids, powers = network.ids, allocation.by_slot(allocation.powers.power * network.power_unit)
    return tuple(
        tuple(
            IdealTransmission(tx=ids[network.tx[link]], rx=ids[network.rx[link]], power=power[link], rate=rate)
            for link, rate in rates.items()
        )
        for rates, power in zip(allocation.slots(), powers, strict=True)
    )


def _by_name(network: Network, scenario: IdealScenario, values: Floats) -> dict[str, float]:
    named = dict(zip(network.ids, values.tolist(), strict=True))
    return {name: named[name] for name in scenario.ids}


def _require_connected(network: Network, scenario: IdealScenario) -> None:
    every_link = range(len(network.tx))
    stranded = stranded_sources(network, every_link)
    if not stranded:
        return
    connected = list(hops_to_sink(network, every_link))
    gains = network.gain[np.ix_(stranded, connected)]
    row, column = np.unravel_index(gains.argmax(), gains.shape)
    node, neighbour = network.ids[stranded[row]], network.ids[connected[column]]
    others = f" (nor do {len(stranded) - 1} more)" if len(stranded) > 1 else ""
    cause = f"No plan: node {node} has no path to the sink{others}."
    if not gains.any():
        raise InfeasibleError(
            f"{cause} It has no gain to the sink, {scenario.sink}, or to any node with a path. "
            "Check the sink, and that the gains go from the transmitter to the receiver."
        )
    positions, index = scenario.positions_m(), scenario.index()
    distance_m = 0.0 if positions is None else math.dist(positions[index[node]], positions[index[neighbour]])
    if scenario.links is not None and (node, neighbour) not in scenario.links:
        remedy = f'Add ["{node}", "{neighbour}"] to links'
    elif scenario.links is None and distance_m > (scenario.channel.link_range_m or math.inf):
        remedy = f"Add a relay between them, or raise channel.link_range_m to {distance_m * 1.001:.4g}"
    else:
        remedy = "Add a relay between them, or raise radio.max_power: at full power the SINR is below 1"
    if scenario.channel.gains:
        raise InfeasibleError(f"{cause} Of the nodes that have one, {neighbour} hears it best. {remedy}.")
    raise InfeasibleError(f"{cause} The nearest node that has one is {neighbour}, {distance_m:.4g} m away. {remedy}.")
