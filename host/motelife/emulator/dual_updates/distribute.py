"""Lets the nodes find rates and powers for a plan's schedule, and judges each round from what was on the air."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from motelife.emulator.dual_updates.fault_events import arrange
from motelife.emulator.dual_updates.feasible import Constraints, OperatingPoint
from motelife.emulator.dual_updates.network import Network, Observation
from motelife.emulator.dual_updates.physics import Floats, Site, power_unit, site_of
from motelife.emulator.dual_updates.results import Distribution, Round
from motelife.emulator.dual_updates.runtimes import started_nodes
from motelife.emulator.dual_updates.schedules import Deployment, deploy, require_well_formed
from motelife.emulator.faults import Fault, require_known_nodes
from motelife.errors import InputError
from motelife.model.ideal_plan import IdealPlan, IdealTransmission
from motelife_protocol import dual_updates as wire

UPDATES = {"fast": wire.FAST, "subgradient": wire.SUBGRADIENT}
TOLERANCE = 0.01

Slots = tuple[tuple[IdealTransmission, ...], ...]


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
    keeps_history: bool = True,
    on_round: Callable[[int], None] = lambda number: None,
) -> Distribution:
    """Runs the dual updates. `central_lifetime` decides which rounds count as converged; no node learns it.

    The run stops early once it has stayed converged for `hold_rounds` after the last fault. A short hold can mislead:
    the energy prices settle last, and may take the lifetime out of the tolerance again hundreds of rounds later.
    """
    require_distributable(plan, update, faults, max_rounds)
    site = site_of(plan.scenario, power_unit(plan))
    deployment = deploy(plan, site, UPDATES[update])
    judge = _Judge(site, deployment, central_lifetime)
    last_fault_round = max((math.ceil(fault.at_s) for fault in faults), default=0)
    history: list[Round] = []
    control_bytes: list[int] = []
    last_miss = 0
    with started_nodes(site.ids, deployment.schedules, runtime) as nodes:
        network = Network(site, deployment, nodes, seed)
        arrange(faults, network)
        for number in range(1, max_rounds + 1):
            latest = judge.assess(network.run_round(), network)
            control_bytes.append(latest.control_bytes)
            if keeps_history:
                history.append(latest)
            on_round(number)
            if latest.gap is None or not latest.gap <= TOLERANCE:
                last_miss = number
            if number >= max(last_miss, last_fault_round) + hold_rounds:
                break
    point, rounds = judge.last_point, min(last_miss + 1, latest.round)
    return Distribution(
        update=update,
        converged=last_miss < latest.round,
        rounds=rounds,
        rounds_run=latest.round,
        control_bytes=control_bytes[rounds - 1],
        lifetime=point.lifetime if point else None,
        central_lifetime=central_lifetime,
        shortfall=latest.shortfall,
        fallen_back=tuple(site.ids[address] for address in network.on_plan()),
        slots=_slots(site, deployment, point) if point else None,
        history=tuple(history),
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

    def __init__(self, site: Site, deployment: Deployment, central_lifetime: float) -> None:
        self._site, self._central_lifetime = site, central_lifetime
        self._places = {(send.slot, send.tx, send.rx): place for place, send in enumerate(deployment.sends)}
        self._constraints = Constraints(site, deployment.sends, len(deployment.slot_lengths))
        self._control_bytes = 0
        self.last_point: OperatingPoint | None = None

    def assess(self, observed: Observation, network: Network) -> Round:
        rates, capacities = np.zeros((2, len(self._places)))
        for sent in observed.transmissions:
            place = self._places[sent.slot, sent.tx, sent.rx]
            rates[place], capacities[place] = sent.rate, sent.capacity
        point = self._constraints.nearby_point(rates)
        shortfall, gap = self._constraints.shortfall(rates, capacities), None
        if point and not network.on_plan():  # rates taken from the plan are not the nodes' result
            self.last_point = point
            gap = max(self._lifetime_error(point.lifetime, observed), shortfall)
        self._control_bytes += observed.control_bytes
        energy_prices, flow_prices = self._scaled(*network.prices())
        return Round(
            round=network.round_number,
            lifetime=point.lifetime if point else None,
            shortfall=shortfall,
            gap=None if gap == math.inf else gap,
            control_bytes=self._control_bytes,
            energy_prices=dict(zip(self._site.ids, energy_prices.tolist(), strict=True)),
            flow_prices=dict(zip(self._site.ids, flow_prices.tolist(), strict=True)),
            rates=tuple(rates.tolist()),
        )

    def _lifetime_error(self, lifetime: float, observed: Observation) -> float:
        """The larger relative error: against the central lifetime, or against the lifetime at what the nodes drew.

        A lifetime above the central one is no error, since under the Shannon law that is only a local optimum.
        """
        drawn = float(self._site.lifetimes(observed.draws.sum(axis=0)).min())
        return max(1 - min(lifetime, drawn) / self._central_lifetime, abs(drawn / lifetime - 1))

    def _scaled(self, energy_prices: Floats, flow_prices: Floats) -> tuple[Floats, Floats]:
        """As in a plan: the λ add up to 1, and ν is the share of the lifetime that a unit more of source rate costs.

        Nodes count drains in shares of the smallest battery, so at the optimum the busiest draw it over the lifetime.
        """
        total = energy_prices.sum() or 1.0
        central_drain = np.delete(self._site.energies, self._site.sink).min() / self._central_lifetime
        return energy_prices / total, flow_prices / total / central_drain


def _slots(site: Site, deployment: Deployment, point: OperatingPoint) -> Slots:
    slots: list[list[IdealTransmission]] = [[] for _ in deployment.slot_lengths]
    for send, rate, power in zip(deployment.sends, point.rates.tolist(), point.powers.tolist(), strict=True):
        tx, rx = site.ids[send.tx], site.ids[send.rx]
        slots[send.slot].append(IdealTransmission(tx=tx, rx=rx, power=power * site.power_unit, rate=rate))
    return tuple(map(tuple, slots))
