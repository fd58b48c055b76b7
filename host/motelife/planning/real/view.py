"""A plan as tables and figures show it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from motelife.model.gains import Gains, channel_lookups_db
from motelife.model.reach.connection import loudest_dbm
from motelife.model.real_plan import RealPlan, RealTransmission
from motelife.model.view import BurstView, LinkView, NodeView, PlanView, SpectrumView
from motelife.planning.real.network.arrays import Floats, Ints, network_of
from motelife.planning.real.network.rates import Rates, rates_of
from motelife.planning.real.network.routes import Routes


def view(plan: RealPlan) -> PlanView:
    return PlanView(
        nodes=tuple(_nodes(plan)),
        links=tuple(_links(plan)),
        bursts=tuple(
            BurstView(t.tx, t.rx, t.start_us / 1e6, t.length_us / 1e6, t.standby > 0) for t in plan.transmissions
        ),
        slotframe_length=plan.frame_s,
        time_unit="s",
        drain_unit="mA",
        load_unit="readings/s",
        lifetime_unit="days",
        lifetime_scale=1 / 86_400,
        required_margin_db=plan.scenario.channel.fade_margin_db,
        beacons=tuple(BurstView(b.node, "", b.start_us / 1e6, b.length_us / 1e6) for b in plan.beacons),
        single_points_of_failure=_single_points(plan),
        spectrum=_spectrum(plan),
    )


def _spectrum(plan: RealPlan) -> SpectrumView:
    radio = plan.scenario.radio
    busiest = max(plan.nodes, key=lambda name: plan.nodes[name].duty_cycle or 0)
    megahertz = ", ".join(f"{radio.frequency_khz(channel) / 1000:g}" for channel in radio.all_channels)
    signal = f"{radio.mode.name} on {megahertz} MHz, at up to {loudest_dbm(radio):g} dBm"
    return SpectrumView(radio.region, signal, busiest, plan.nodes[busiest].duty_cycle, radio.duty_limit)


def _nodes(plan: RealPlan) -> Iterator[NodeView]:
    scenario = plan.scenario
    index, mains, senses = scenario.index(), scenario.column("mains") > 0, scenario.column("senses") > 0
    limits_s, loosest_s = scenario.latency_limits_s(), scenario.max_latency_s
    for name, budget in plan.nodes.items():
        node = NodeView(name, budget.lifetime, dict(budget.drain_ma))
        if name != scenario.sink and (at := index.get(name)) is not None:
            limit_s = float(limits_s[at]) if limits_s[at] < loosest_s else None
            node = replace(node, is_mains=bool(mains[at]), senses=bool(senses[at]), urgent_limit_s=limit_s)
        yield node


def _single_points(plan: RealPlan) -> tuple[str, ...]:
    """A plan of format 1 does not state them, so they are worked out from its links."""
    if plan.single_points_of_failure is not None:
        return plan.single_points_of_failure
    index, links = plan.scenario.index(), plan.links
    tx, rx = np.array([(index[sent.tx], index[sent.rx]) for sent in links]).T
    routes = Routes(network_of(plan.scenario), tx, rx, np.ones(len(links)))
    return tuple(plan.scenario.ids[node] for node in routes.ways.single_points_of_failure())


def _links(plan: RealPlan) -> list[LinkView]:
    """Each link, with the margin of its data packets on its worst channel."""
    radio, index = plan.scenario.radio, plan.scenario.index()
    gains_db = dict(zip(radio.all_channels, (each for each, _ in channel_lookups_db(plan.scenario)), strict=True))
    links = []
    readings = {(link.tx, link.rx): link.packets for link in plan.links}
    slots = Counter((sent.tx, sent.rx) for sent in plan.transmissions)
    for slot in (slot for slot in plan.slots if not slot[0].extra):
        sequences = [sent.sequence(radio) for sent in slot]
        ends = np.array([(index[sent.tx], index[sent.rx]) for sent in slot]).T
        margins_db = _margins_db(slot, ends, sequences, gains_db, rates_of(radio.mode)).tolist()
        for sent, own, margin_db in zip(slot, sequences, margins_db, strict=True):
            setting = f"{radio.rate_name(sent.mcs)}, {sent.power_dbm:g} dBm"
            if len(own) < len(radio.all_channels):
                setting += f", channel{'s' * sent.hops} {', '.join(map(str, own))}"
            if slots[sent.tx, sent.rx] > 1:
                setting += f", {slots[sent.tx, sent.rx]} slots"
            load = readings[sent.tx, sent.rx] / plan.frame_s
            links.append(LinkView(sent.tx, sent.rx, load, margin_db, setting, sent.standby > 0))
    return links


def _margins_db(
    slot: Sequence[RealTransmission],
    ends: Ints,
    sequences: Sequence[Sequence[int]],
    gains_db: dict[int, Gains],
    rates: Rates,
) -> Floats:
    """By link of one slot: its margin on its worst channel, against the louder end of each rival there."""
    powers_dbm = np.array([(sent.power_dbm, sent.ack_power_dbm) for sent in slot]).T
    mcs = np.array([(sent.mcs, sent.ack_mcs) for sent in slot]).T
    worst_db = np.full(len(slot), np.inf)
    kinds = {own: kind for kind, own in enumerate(dict.fromkeys(map(tuple, sequences)))}
    kind_of, looked_up = np.array([kinds[tuple(own)] for own in sequences]), None
    for channel, matrix_db in gains_db.items():
        if matrix_db is not looked_up:  # channels that are alike have the same matrix
            levels_dbm, looked_up = powers_dbm[..., None] + matrix_db[ends[..., None], ends[1]], matrix_db
            harm = rates.in_noise_floors(mcs[0], *zip(levels_dbm, mcs[..., None], strict=True))
            np.fill_diagonal(harm, 0)
        for own in (own for own in kinds if channel in own):
            turn, links = own.index(channel), np.flatnonzero(kind_of == kinds[own])
            meets = [theirs[turn] == channel if len(theirs) == len(own) else channel in theirs for theirs in kinds]
            noise_db = 10 * np.log10(1 + harm[:, links][np.array(meets)[kind_of]].sum(axis=0))
            worst_db[links] = np.minimum(worst_db[links], levels_dbm[0, links, links] - noise_db)
    worst_db -= rates.sensitivity_dbm[mcs[0]]
    return worst_db
