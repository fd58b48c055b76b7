"""Lets the nodes find rates and powers for a plan's schedule, and judges each round from what was on the air."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from motelife.emulator.dual_updates.fault_events import arrange
from motelife.emulator.dual_updates.feasible import Constraints, OperatingPoint
from motelife.emulator.dual_updates.network import Network, Observation
from motelife.emulator.dual_updates.physics import Site, power_unit, site_of
from motelife.emulator.dual_updates.runtimes import started_nodes
from motelife.emulator.dual_updates.schedules import Deployment, deploy, require_well_formed
from motelife.emulator.faults import Fault, require_known_nodes
from motelife.errors import InputError
from motelife.model.ideal_plan import IdealPlan, IdealTransmission
from motelife_protocol import dual_updates as wire

UPDATES = {"fast": wire.FAST, "subgradient": wire.SUBGRADIENT}
TOLERANCE = 0.01

Slots = tuple[tuple[IdealTransmission, ...], ...]


@dataclass(frozen=True)
class Round:
    """One slotframe of data, and the one exchange of prices that follows it."""

    lifetime: float | None  # of the nearby rates and powers that meet every constraint, if there are any
    drawn_lifetime: float  # from what the nodes drew, whether or not that carried the data
    shortfall: float  # by how much the nodes' own rates miss the constraints, as a share of all traffic
    fallen_back: int  # nodes that had no fresh prices, and so used the plan's rates and powers
    control_bytes: int  # so far

    def gap(self, central_lifetime: float) -> float:
        """The largest relative error: against the central lifetime, between the two lifetimes, or `shortfall`.

        A lifetime above the central one is no error, since under the Shannon law that is only a local optimum.
        """
        if self.lifetime is None or self.fallen_back:
            return math.inf
        below_central = 1 - min(self.lifetime, self.drawn_lifetime) / central_lifetime
        return max(below_central, abs(self.drawn_lifetime / self.lifetime - 1), self.shortfall)


@dataclass(frozen=True)
class Distribution:
    """The result of a run of the dual updates."""

    history: tuple[Round, ...]
    converged_round: int | None  # counted from 1: it and every later round are within the tolerance
    lifetime: float | None  # of `slots`
    slots: Slots | None  # from the last round that gave any
    fallen_back: tuple[str, ...]  # at the end

    @property
    def rounds(self) -> int:
        """The rounds that it took to converge, or else all that were run."""
        return self.converged_round or len(self.history)

    @property
    def control_bytes(self) -> int:
        """The bytes of control packets that all nodes sent in `rounds`."""
        return self.history[self.rounds - 1].control_bytes


def require_distributable(plan: IdealPlan, update: str, faults: Sequence[Fault], max_rounds: int) -> None:
    if update not in UPDATES:
        raise InputError(f'There is no update "{update}". Choose {" or ".join(UPDATES)}.')
    require_well_formed(plan)
    require_known_nodes(faults, plan.scenario.ids)
    _require_faults_fit(faults, max_rounds)
    if plan.slot_shares is not None:
        raise InputError(
            f"This {plan.method} plan has slots of unequal length, and the dual updates need equal ones. "
            "Plan with another --method, such as optimal-tdma."
        )


def distribute(
    plan: IdealPlan,
    central_lifetime: float,
    *,
    max_rounds: int,
    update: str = "fast",
    seed: int = 0,
    faults: Sequence[Fault] = (),
    runtime: str = "cpython",
    hold_rounds: int = 1000,
    on_round: Callable[[int], None] = lambda number: None,
) -> Distribution:
    """Runs the dual updates. `central_lifetime` decides which rounds count as converged; no node learns it.

    The run stops early once it has stayed converged for `hold_rounds` after the last fault. A short hold can mislead:
    the energy prices settle last, and may take the lifetime out of the tolerance again hundreds of rounds later.
    """
    require_distributable(plan, update, faults, max_rounds)
    site = site_of(plan.scenario, power_unit(plan))
    deployment = deploy(plan, site, UPDATES[update])
    judge = _Judge(site, deployment)
    last_fault_round = max((math.ceil(fault.at_s) for fault in faults), default=0)
    history: list[Round] = []
    last_miss = 0
    with started_nodes(site.ids, deployment.schedules, runtime) as nodes:
        network = Network(site, deployment, nodes, seed)
        arrange(faults, network)
        for number in range(1, max_rounds + 1):
            observed = network.run_round()
            history.append(judge.assess(observed, len(network.on_plan())))
            on_round(number)
            if not history[-1].gap(central_lifetime) <= TOLERANCE:
                last_miss = number
            if number >= max(last_miss, last_fault_round) + hold_rounds:
                break
    point = judge.last_point
    return Distribution(
        history=tuple(history),
        converged_round=last_miss + 1 if last_miss < len(history) else None,
        lifetime=point.lifetime if point else None,
        slots=_slots(site, deployment, point) if point else None,
        fallen_back=tuple(site.ids[address] for address in network.on_plan()),
    )


def _require_faults_fit(faults: Sequence[Fault], max_rounds: int) -> None:
    for fault in faults:
        if fault.kind not in ("loss", "reboot"):
            raise InputError(
                f"`distribute` takes only loss and reboot faults: a {fault.kind} fault changes the problem, so the "
                "central lifetime would no longer be the one to reach. Use `emulate` for it."
            )
        if fault.at_s >= max_rounds:
            raise InputError(
                f"The {fault.kind} fault comes after {fault.at_s:g} rounds, but the run ends after {max_rounds}. "
                "Move it earlier, or raise --max-rounds."
            )


class _Judge:
    """Turns what was on the air in a round into its lifetimes and its violation of the constraints."""

    def __init__(self, site: Site, deployment: Deployment) -> None:
        self._site = site
        self._places = {(send.slot, send.tx, send.rx): place for place, send in enumerate(deployment.sends)}
        self._constraints = Constraints(site, deployment.sends, len(deployment.slot_lengths))
        self._control_bytes = 0
        self.last_point: OperatingPoint | None = None

    def assess(self, observed: Observation, fallen_back: int) -> Round:
        rates, capacities = np.zeros((2, len(self._places)))
        for sent in observed.transmissions:
            place = self._places[sent.slot, sent.tx, sent.rx]
            rates[place], capacities[place] = sent.rate, sent.capacity
        point = self._constraints.nearby_point(rates)
        if point and not fallen_back:  # rates taken from the plan are not the nodes' result
            self.last_point = point
        self._control_bytes += observed.control_bytes
        return Round(
            lifetime=point.lifetime if point else None,
            drawn_lifetime=float(self._site.lifetimes(observed.draws.sum(axis=0)).min()),
            shortfall=self._constraints.shortfall(rates, capacities),
            fallen_back=fallen_back,
            control_bytes=self._control_bytes,
        )


def _slots(site: Site, deployment: Deployment, point: OperatingPoint) -> Slots:
    slots: list[list[IdealTransmission]] = [[] for _ in deployment.slot_lengths]
    for send, rate, power in zip(deployment.sends, point.rates.tolist(), point.powers.tolist(), strict=True):
        tx, rx = site.ids[send.tx], site.ids[send.rx]
        slots[send.slot].append(IdealTransmission(tx=tx, rx=rx, power=power * site.power_unit, rate=rate))
    return tuple(map(tuple, slots))
