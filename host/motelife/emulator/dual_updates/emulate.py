"""Runs an ideal plan on the firmware, and measures what reaches the sink and what each node draws.

The paper gives a slotframe no length, so here it lasts one second. A source's data of one slotframe is one reading.
"""

import math
import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from motelife.emulator.dual_updates.fault_events import arrange
from motelife.emulator.dual_updates.network import CAUSES, Network, Observation
from motelife.emulator.dual_updates.physics import Floats, Site, power_unit, site_of
from motelife.emulator.dual_updates.runtimes import started_nodes
from motelife.emulator.dual_updates.schedules import QUEUE_SLOTFRAMES, Deployment, deploy, require_well_formed
from motelife.emulator.faults import Fault, course_of
from motelife.errors import InputError
from motelife.model.emulation import Emulation, NodeMeasurement
from motelife.model.ideal_plan import IdealPlan
from motelife.model.scenario import IdealScenario
from motelife_protocol import dual_updates as wire

_TOLERANCE = 1e-3  # a reading with no more than this share missing has arrived
_MAX_READINGS = 20_000_000  # which also keeps a slotframe's number exact in a 32-bit float
_NAMED_AT_MOST = 5


def emulate(
    plan: IdealPlan, *, world: IdealScenario, duration_s: float, seed: int, faults: Sequence[Fault], runtime: str
) -> Emulation:
    """Runs the nodes at the plan's rates and powers, with the gains, noise, traffic and batteries of `world`."""
    started = time.perf_counter()
    slotframes = math.ceil(duration_s)
    _require_runnable(plan, world, slotframes)
    unit = power_unit(plan)
    deployment = deploy(plan, site_of(plan.scenario, unit), wire.PLANNED)
    site = site_of(world, unit)
    tally = _Tally(site, deployment, slotframes)
    with started_nodes(site.ids, deployment.schedules, runtime) as nodes:
        network = Network(site, deployment, nodes, seed)
        network.sensed_nats = tally.reading_nats.tolist()
        arrange(faults, network)
        course = course_of(faults)
        for start in range(slotframes):
            observed = network.run_round()
            tally.count_air(observed, network.dead)
            is_upset = any(upset.start_s - 1 < start < upset.end_s + 1 for upset in course.upsets)
            if not is_upset and start >= max(course.changes_s, default=0):
                tally.count_steady(observed)
            tally.count_arrivals(observed)
        # No route has more hops than there are nodes, so after so long a silence nothing more will come.
        while (
            tally.outstanding()
            and network.round_number < max(slotframes, tally.last_arrival) + len(nodes) + QUEUE_SLOTFRAMES
        ):
            tally.count_arrivals(network.run_round())

    measured = tally.measurements(network.dead)
    lifetimes = {name: node.lifetime for name, node in measured.items() if node.lifetime is not None}
    bottleneck = min(lifetimes, key=lifetimes.__getitem__, default=None)
    return Emulation(
        plan=plan.id,
        duration_s=slotframes,
        generated=sum(node.generated for node in measured.values()),
        delivered=sum(node.delivered for node in measured.values()),
        duplicates=tally.duplicates(),
        missed_slots=tally.missed_slots,
        max_latency_s=tally.max_latency,
        lifetime_predicted=plan.lifetime,
        lifetime_measured=None if bottleneck is None else lifetimes[bottleneck],
        bottleneck=bottleneck,
        slot_violations=tally.slot_violations,
        setting_violations=tally.setting_violations,
        findings=tuple(tally.findings(faults)),
        simulated_s=network.round_number,
        wall_s=time.perf_counter() - started,
        nodes=measured,
    )


def _require_runnable(plan: IdealPlan, world: IdealScenario, slotframes: int) -> None:
    require_well_formed(plan)
    if world.ids != plan.scenario.ids:
        raise InputError("--set cannot change the order of the nodes, on which the plan's slots rest. Plan again.")
    if slotframes > (most := _MAX_READINGS // len(world.ids)):
        raise InputError(f"The ideal radio runs at most {most:,} slotframes of this network. Shorten --duration.")


class _Tally:
    """Adds up transmissions, drains and deliveries over the measured slotframes."""

    def __init__(self, site: Site, deployment: Deployment, slotframes: int) -> None:
        self._site, self._slotframes, self._lengths = site, slotframes, deployment.slot_lengths
        self._planned = {(send.slot, send.tx, send.rx): send for send in deployment.sends}
        self.reading_nats = site.source_rates * len(self._lengths)
        self._arrived_shares = np.zeros((slotframes, len(site.ids)))  # of each reading, by its slotframe and its source
        self._generated = np.where(self.reading_nats > 0, slotframes, 0)
        self._delivered = np.zeros(len(site.ids), dtype=int)
        self._draws = np.zeros((len(CAUSES), len(site.ids)))
        self._steady_draws, self._steady_slotframes = np.zeros_like(self._draws), 0
        self._planned_nats: dict[tuple[int, int], float] = defaultdict(float)
        self._nats_beyond_capacity: dict[tuple[int, int], float] = defaultdict(float)
        self.missed_slots = self.slot_violations = self.setting_violations = 0
        self.max_latency = self.last_arrival = 0.0

    def count_air(self, observed: Observation, dead: set[int]) -> None:
        self._draws += observed.draws
        silent = dict(self._planned)
        for sent in observed.transmissions:
            planned = silent.pop((sent.slot, sent.tx, sent.rx), None)
            if planned is None:
                self.slot_violations += 1
                continue
            self.setting_violations += not math.isclose(sent.power, planned.power, rel_tol=_TOLERANCE, abs_tol=1e-30)
            link, length = (sent.tx, sent.rx), self._lengths[sent.slot]
            self._planned_nats[link] += sent.rate * length
            self._nats_beyond_capacity[link] += max(0.0, sent.rate - max(sent.capacity, 0.0)) * length
        self.missed_slots += sum(send.tx not in dead for send in silent.values())

    def count_steady(self, observed: Observation) -> None:
        """For a slotframe that follows the last lasting fault, and that no passing one touches."""
        self._steady_draws += observed.draws
        self._steady_slotframes += 1

    def count_arrivals(self, observed: Observation) -> None:
        for origin, born, arrived, nats in observed.deliveries:
            if born < self._slotframes and (before := self._arrived_shares[born, origin]) <= 1 + _TOLERANCE:
                share = self._arrived_shares[born, origin] = before + nats / self.reading_nats[origin]
                if before < 1 - _TOLERANCE:
                    self.last_arrival = arrived
                if before < 1 - _TOLERANCE <= share:
                    self._delivered[origin] += 1
                    self.max_latency = max(self.max_latency, arrived - born)

    def outstanding(self) -> bool:
        return bool((self._delivered < self._generated).any())

    def duplicates(self) -> int:
        return int((self._arrived_shares > 1 + _TOLERANCE).sum())

    def measurements(self, dead: set[int]) -> dict[str, NodeMeasurement]:
        site, draws = self._site, self._draws / self._slotframes
        steady = self._steady_draws / self._steady_slotframes if self._steady_slotframes else draws
        lifetimes = site.lifetimes(steady.sum(axis=0))
        lifetimes[list(dead)] = math.inf

        def by_cause(each: Floats, address: int) -> dict[str, float]:
            powers = (each[:, address] * site.power_unit).tolist()
            return {} if address == site.sink else dict(zip(CAUSES, powers, strict=True))

        return {
            name: NodeMeasurement(
                generated=int(self._generated[address]),
                delivered=int(self._delivered[address]),
                drain=by_cause(draws, address),
                steady_drain=by_cause(steady, address),
                lifetime=float(lifetimes[address]) if math.isfinite(lifetimes[address]) else None,
            )
            for address, name in enumerate(site.ids)
        }

    def findings(self, faults: Sequence[Fault]) -> list[str]:
        if not self.outstanding():
            return []
        share = self._arrived_shares.sum(axis=0) @ self.reading_nats / (self._slotframes * self.reading_nats.sum())
        sentences = [f"{share:.1%} of the data reached the sink. A reading counts only if all of it did."]
        sentences += self._weak_links() + self._overloaded_nodes()
        for fault in faults:
            if fault.kind == "loss" and fault.amount:
                sentences.append(f"{fault.amount:.1%} of packets were lost, and the ideal radio sends none twice.")
            elif fault.kind in ("kill", "reboot"):
                after = (
                    "and whatever was sent to it later" if fault.kind == "kill" else "and the rest of that slotframe"
                )
                sentences.append(f"The {fault.kind} of node {fault.nodes[0]} cost its queue, {after}.")
        return sentences

    def _weak_links(self) -> list[str]:
        ids, negligible = self._site.ids, _TOLERANCE**2 * sum(self._planned_nats.values())
        misses = [
            (nats / self._planned_nats[link], f"{ids[link[0]]}→{ids[link[1]]}")
            for link, nats in self._nats_beyond_capacity.items()
            if nats > max(_TOLERANCE * self._planned_nats[link], negligible)
        ]
        named = [f"{name} by {miss:.1%}" for miss, name in sorted(misses, reverse=True)]
        return [f"These links' SINR fell short of the planned rate: {_some(named)}."] if named else []

    def _overloaded_nodes(self) -> list[str]:
        due, room = self.reading_nats.copy(), np.zeros(len(self._site.ids))
        for send in self._planned.values():
            due[send.rx] += send.rate * self._lengths[send.slot]
            room[send.tx] += send.rate * self._lengths[send.slot]
        overloaded = np.flatnonzero(due - room > _TOLERANCE * room + _TOLERANCE**2 * room.max())
        named = [self._site.ids[address] for address in overloaded if address != self._site.sink]
        return [f"These nodes had more to send than their slots carry: {_some(named)}."] if named else []


def _some(names: list[str]) -> str:
    rest = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {rest} more" if rest > 0 else "")
