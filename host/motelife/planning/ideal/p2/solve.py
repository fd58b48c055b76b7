"""The best rates and powers for a fixed schedule, or the reason why there are none."""

from dataclasses import replace

import numpy as np

from motelife.errors import InfeasibleError, InputError, MotelifeError, SolverError
from motelife.model.options import FixedSchedule
from motelife.planning.ideal.model.allocation import Allocation
from motelife.planning.ideal.model.network import Network
from motelife.planning.ideal.model.routes import stranded_sources
from motelife.planning.ideal.model.schedule import ModeTable, Schedule, Slots, least_powers
from motelife.planning.ideal.p2.newton import EXACT, Solver

_WARM_SOFTNESS = 0.01  # the first softness from given rates; a wider barrier would pull them far from that start


def try_allocate(
    network: Network, schedule: Schedule, start: Slots | None = None, softness: float = EXACT
) -> Allocation | None:
    """P2's solution by `newton`, or None if that finds none. Only `allocate` can prove that none exists."""
    if stranded_sources(network, _links(schedule)):
        return None
    solver = Solver(network, schedule)
    if start:
        solution = solver.solve(start, softness=softness, from_softness=_WARM_SOFTNESS)
        solution = solution or solver.solve(softness=softness)
        return solution.allocation if solution else None
    solutions = [solver.solve(softness=softness)]
    # Under the Shannon law the steps end at a local optimum, and the high-SINR solution may lead to a better one.
    if network.shannon and (safe := try_allocate(replace(network, shannon=False), schedule)):
        solutions.append(solver.solve(safe.slots(), softness=softness, from_softness=_WARM_SOFTNESS))
    return min((each.allocation for each in solutions if each), key=lambda each: each.load, default=None)


def allocate(network: Network, schedule: Schedule) -> Allocation:
    """P2's solution, from CVXPY if `newton` finds none. Without one, raises an error that gives the cause."""
    if allocation := try_allocate(network, schedule):
        return allocation
    _require_paths(network, schedule)
    _require_audible(network, schedule)
    from motelife.planning.ideal.p2.convex import solve_p2  # CVXPY takes a second to import

    if safe := solve_p2(replace(network, shannon=False), schedule):
        if not network.shannon:
            return safe
        if refined := try_allocate(network, schedule, safe.slots()):
            return refined
    raise _overload_or_failure(network, schedule)


def users_schedule(network: Network, slots: FixedSchedule) -> Schedule:
    if len(slots) > network.slotframe_slots:
        raise InputError(
            f"The schedule has {len(slots)} slots, but frame.slots is {network.slotframe_slots}. "
            f"Shorten it, or add --set frame.slots={len(slots)}."
        )
    index = {name: node for node, name in enumerate(network.ids)}
    for number, slot in enumerate(slots, start=1):
        busy: set[str] = set()
        for tx, rx in slot:
            place = f"The schedule's slot {number}, link {tx}→{rx}"
            for end in (tx, rx):
                if end not in index:
                    raise InputError(f'{place}: the scenario has no node "{end}".')
                if end in busy:
                    raise InputError(f'{place}: node "{end}" already has a job in this slot. Move one of them.')
                busy.add(end)
            if index[tx] == network.sink:
                raise InputError(f"{place}: the sink only receives. Leave this link out.")
            if network.link_at[index[tx], index[rx]] < 0:
                raise InputError(
                    f"{place}: the scenario has no such link. "
                    "See its links, channel.link_range_m, channel.gains and radio.max_power."
                )
    return Schedule.of([int(network.link_at[index[tx], index[rx]]) for tx, rx in slot] for slot in slots)


def _links(schedule: Schedule) -> set[int]:
    return {link for mode in schedule.modes for link in mode}


def _require_paths(network: Network, schedule: Schedule) -> None:
    for node in stranded_sources(network, _links(schedule)):
        raise InfeasibleError(
            f"No plan: in this schedule, node {network.ids[node]} has no path to the sink. "
            "Give every link of its route a slot."
        )


def _require_audible(network: Network, schedule: Schedule) -> None:
    """Under the high-SINR law, even a link that carries nothing needs an SINR of 1."""
    modes = list(schedule.modes)
    table = ModeTable.of(network, modes)
    for row in np.flatnonzero(~least_powers(network, table, np.zeros(table.on.shape)).possible):
        raise InfeasibleError(
            f"No plan: in slot {schedule.slots.index(modes[row]) + 1}, links "
            f"{', '.join(map(network.link_name, modes[row]))} drown each other out at any allowed power. "
            "Give them different slots."
        )


def _overload_or_failure(network: Network, schedule: Schedule) -> MotelifeError:
    from motelife.planning.ideal.p2.convex import least_unsent

    # Under the Shannon law, CVXPY's high-SINR model understates rates. A proof of overload must overstate them.
    unsent = least_unsent(_without_interference(network) if network.shannon else network, schedule)
    if unsent is None or unsent.sum() < 1e-5 * network.source_rate.sum():
        return SolverError(
            "The solver found no rates and powers for this schedule, though some may exist. "
            "It is probably loaded to its limit: lower the source rates, or put fewer links in a slot."
        )
    limit = "interference allows" if np.isinf(network.max_power) else "radio.max_power and interference allow"
    return InfeasibleError(
        f"No plan: in this schedule, the route of node {network.ids[int(unsent.argmax())]} needs higher rates than "
        f"{limit}. At most {1 - unsent.sum() / network.source_rate.sum():.1%} of all traffic gets through. "
        "Lower the source rates, or give that route more slots of its own."
    )


def _without_interference(network: Network) -> Network:
    """A high-SINR network whose links reach, at full power, just what the Shannon law gives them when alone."""
    alone = replace(network, shannon=False, gain=0 * network.gain)
    if np.isfinite(network.max_power):
        alone = replace(alone, unit_power=network.max_power * np.exp(-network.max_rate))
    return alone
