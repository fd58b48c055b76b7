"""Checks and shows an ideal-radio plan from its own contents, in the scenario's units and with no solver."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from motelife.model.gains import ideal_gains
from motelife.model.ideal_plan import IdealPlan, IdealTransmission
from motelife.model.scenario import IdealScenario
from motelife.model.view import BurstView, LinkView, NodeView, PlanView
from motelife.planning.ideal.model.network import Floats, allowed_pairs, sinr_gap

Slotframe = Sequence[Sequence[IdealTransmission]]

_TOLERANCE = 1e-6
_MAX_MARGIN_DB = 300.0  # shown for a link whose rate needs no signal at all


def problems(plan: IdealPlan) -> list[str]:
    if malformed := list(_slotframe_problems(plan)):
        return malformed  # the physics of such a slotframe means nothing
    with np.errstate(all="ignore"):
        return [*_signal_problems(plan), *_flow_problems(plan), *_lifetime_problems(plan)]


def node_views(scenario: IdealScenario, slots: Slotframe, slot_shares: Sequence[float] | None) -> tuple[NodeView, ...]:
    radio = scenario.radio
    causes = ("radiated power", "amplifier loss", "transmit circuit", "receive circuit")
    drains = {name: dict.fromkeys(causes, 0.0) for name in scenario.ids}
    for slot, share in zip(slots, _shares(slots, slot_shares), strict=True):
        for sent in slot:
            drains[sent.tx]["radiated power"] += share * sent.power
            drains[sent.tx]["amplifier loss"] += share * sent.power * radio.amplifier_overhead
            drains[sent.tx]["transmit circuit"] += share * radio.tx_circuit_power
            drains[sent.rx]["receive circuit"] += share * radio.rx_circuit_power
    nodes = []
    for (name, drain), energy in zip(drains.items(), scenario.column("energy").tolist(), strict=True):
        total = sum(drain.values())
        nodes.append(NodeView(name, energy / total if total > 0 and name != scenario.sink else None, drain))
    return tuple(nodes)


def shortest_life(nodes: Sequence[NodeView]) -> float:
    return min((node.lifetime for node in nodes if node.lifetime is not None), default=math.inf)


def view(plan: IdealPlan) -> PlanView:
    count, start = len(plan.slots), 0.0
    bursts: list[BurstView] = []
    uses: dict[tuple[str, str], list[tuple[float, float, float, float]]] = defaultdict(list)
    for slot, share, sinrs in zip(plan.slots, _shares(plan.slots, plan.slot_shares), _sinrs(plan), strict=True):
        for sent, sinr in zip(slot, sinrs, strict=True):
            bursts.append(BurstView(sent.tx, sent.rx, start, share * count))
            uses[sent.tx, sent.rx].append((share, sent.rate, sent.power, _margin_db(plan.scenario, sent.rate, sinr)))
        start += share * count
    links = []
    for (tx, rx), rows in uses.items():
        shares, rates, powers, margins_db = np.array(rows).T
        setting = f"rate {np.average(rates, weights=shares):.3g}, power {np.average(powers, weights=shares):.3g}"
        links.append(LinkView(tx, rx, float(shares @ rates), float(margins_db.min()), setting))
    return PlanView(
        nodes=node_views(plan.scenario, plan.slots, plan.slot_shares),
        links=tuple(links),
        bursts=tuple(bursts),
        slotframe_length=count,
        time_unit="slots",
        drain_unit="",
        load_unit="nats/Hz/s",
        lifetime_unit="",
        lifetime_scale=1.0,
    )


def _shares(slots: Slotframe, slot_shares: Sequence[float] | None) -> Sequence[float]:
    return [1 / len(slots)] * len(slots) if slot_shares is None else slot_shares


def _sinrs(plan: IdealPlan) -> Iterator[Floats]:
    """For each slot, K times the SINR of each transmission."""
    radio, index, gains = plan.scenario.radio, plan.scenario.index(), ideal_gains(plan.scenario)
    for slot in plan.slots:
        tx, rx = [index[sent.tx] for sent in slot], [index[sent.rx] for sent in slot]
        heard = gains[np.ix_(tx, rx)] * np.array([sent.power for sent in slot])[:, None]
        signal = heard.diagonal().copy()
        np.fill_diagonal(heard, 0.0)
        yield sinr_gap(radio) * signal / (radio.noise + heard.sum(axis=0))


def _margin_db(scenario: IdealScenario, rate: float, sinr: float) -> float:
    with np.errstate(all="ignore"):
        needed = np.expm1(rate) if scenario.radio.rate_law == "shannon" else np.exp(rate)
        margin_db = 10 * np.log10(sinr / needed) if needed > 0 else _MAX_MARGIN_DB
    return round(float(np.clip(margin_db, -_MAX_MARGIN_DB, _MAX_MARGIN_DB)), 6) + 0.0


def _slotframe_problems(plan: IdealPlan) -> Iterator[str]:
    scenario, shares = plan.scenario, plan.slot_shares
    if not 0 < len(plan.slots) <= (math.inf if shares else scenario.frame.slots):
        yield f"The slotframe has {len(plan.slots)} slots, but must have from 1 to {scenario.frame.slots}."
    if shares is not None and plan.method != "variable-tdma":
        yield "Only variable-tdma may have slots of unequal length."
    if shares is not None and (
        len(shares) != len(plan.slots) or min(shares, default=0) <= 0 or abs(sum(shares) - 1) > _TOLERANCE
    ):
        yield "slot_shares must hold a positive share for each slot, and add up to 1."
    if shares is not None and any(len(slot) > 1 for slot in plan.slots):
        yield "A slot of unequal length may hold only one link."
    index, allowed = scenario.index(), allowed_pairs(scenario)
    for number, slot in enumerate(plan.slots, start=1):
        busy: set[str] = set()
        for sent in slot:
            if sent.tx not in index or sent.rx not in index or not allowed[index[sent.tx], index[sent.rx]]:
                yield f"Slot {number}: the scenario has no link {sent.tx}→{sent.rx}."
            if sent.power < 0 or sent.rate < 0:
                yield f"Slot {number}: link {sent.tx}→{sent.rx} has a negative power or rate."
            for name in sorted(busy & {sent.tx, sent.rx}):
                yield f"Slot {number}: node {name} has two jobs."
            busy |= {sent.tx, sent.rx}


def _signal_problems(plan: IdealPlan) -> Iterator[str]:
    radio = plan.scenario.radio
    for number, (slot, sinrs) in enumerate(zip(plan.slots, _sinrs(plan), strict=True), start=1):
        for sent, limit in zip(slot, np.log1p(sinrs) if radio.rate_law == "shannon" else np.log(sinrs), strict=True):
            place = f"Slot {number}: link {sent.tx}→{sent.rx}"
            if not sent.rate <= limit + _TOLERANCE * (sent.rate if radio.rate_law == "shannon" else 1 + sent.rate):
                yield f"{place} has a rate of {sent.rate:.6g}, but its SINR allows only {limit:.6g}."
            if radio.max_power is not None and sent.power > radio.max_power * (1 + _TOLERANCE):
                yield f"{place} has a power of {sent.power:.6g}, above the cap of {radio.max_power:.6g}."


def _flow_problems(plan: IdealPlan) -> Iterator[str]:
    scenario = plan.scenario
    net = dict.fromkeys(scenario.ids, 0.0)
    for slot, share in zip(plan.slots, _shares(plan.slots, plan.slot_shares), strict=True):
        for sent in slot:
            net[sent.tx] += share * sent.rate
            net[sent.rx] -= share * sent.rate
    generated = dict(zip(scenario.ids, scenario.column("rate").tolist(), strict=True))
    del generated[scenario.sink]
    slack = _TOLERANCE * sum(generated.values())
    for name, rate in generated.items():
        if not abs(net[name] - rate) <= slack:
            yield f"Node {name} sends {net[name]:.6g} more than it receives, but generates {rate:.6g}."


def _lifetime_problems(plan: IdealPlan) -> Iterator[str]:
    lifetime = shortest_life(node_views(plan.scenario, plan.slots, plan.slot_shares))
    if not math.isclose(lifetime, plan.lifetime, rel_tol=_TOLERANCE):
        yield f"The plan claims a lifetime of {plan.lifetime:.6g}, but its powers give {lifetime:.6g}."
