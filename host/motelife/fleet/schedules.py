"""Cuts a plan into the schedules that its nodes store: each holds one node's own slots and nothing more."""

import math
from collections import defaultdict

from motelife.model import node_figures
from motelife.model.figures import SUPPLY_V
from motelife.model.real_plan import RealPlan, RealTransmission, Window
from motelife_protocol import ofdm, schedule
from motelife_protocol.records import address_of
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, WHOLE_SHARE, Slot


def node_schedules(plan: RealPlan) -> dict[str, bytes]:
    """By id, in the order of the scenario's nodes."""
    scenario, board, radio = plan.scenario, plan.scenario.board, plan.scenario.radio
    slots, parent_beacons_us = _slots_by_node(plan), _parent_beacons_us(plan)
    own = {key: scenario.column(key).tolist() for key in ("period_s", "sample_ms", "sample_ma", "payload_bytes")}
    shared: dict[str, int | bytes] = {
        "plan_id": bytes.fromhex(plan.id or plan.digest()),
        "frame_us": plan.frame_us,
        "beacon_every": node_figures.beacon_every(plan.frame_s),
        "band": radio.band,
        "channel": radio.channel,
        "airtime_us": node_figures.airtime_limit_us(radio.duty_cycle, plan.frame_s),
        "awake_ua": round(1000 * board.awake_ma),
        "sleep_ua": round(1000 * board.sleep_ma),
        "rx_ua": min(0xFFFF, max(0, round(1000 * (radio.rx_ma - radio.idle_ma)))),
    }
    schedules = {}
    for index, name in enumerate(scenario.ids):
        header = shared | {
            "address": address_of(name),
            "depth": plan.nodes[name].depth,
            "parent_beacon_us": parent_beacons_us.get(name, 0),
            "period_ms": 0 if name == scenario.sink else round(1000 * own["period_s"][index]),
            "sample_ms": math.ceil(own["sample_ms"][index]),
            "payload_bytes": int(own["payload_bytes"][index]),
            "queue_bytes": node_figures.queue_bytes(board, len(slots[name])),
            "sample_ua": round(1000 * own["sample_ma"][index]),
            "predicted_ua": round(1000 * sum(plan.nodes[name].drain_ma.values())),
        }
        schedules[name] = schedule.encode(header, node_figures.timing_of(board), slots[name])
    return schedules


def _slots_by_node(plan: RealPlan) -> dict[str, list[Slot]]:
    slots: dict[str, list[Slot]] = defaultdict(list)
    outbound: dict[str, list[RealTransmission]] = defaultdict(list)
    for sent in plan.transmissions:
        outbound[sent.tx].append(sent)
    for links in outbound.values():
        for sent, share in zip(links, _shares([link.packets for link in links]), strict=True):
            data = (sent.mcs, sent.power_dbm, sent.max_power_dbm)
            ack = (sent.ack_mcs, sent.ack_power_dbm, sent.max_ack_power_dbm)
            packets = min(0xFFFF, math.ceil(sent.packets))
            slots[sent.tx].append(_slot(plan, SEND, address_of(sent.rx), sent, data, sent.ack_mcs, share, packets))
            slots[sent.rx].append(_slot(plan, RECEIVE, address_of(sent.tx), sent, ack, sent.mcs, 0, packets))
    limit_dbm = plan.scenario.radio.max_power_dbm
    for beacon in plan.beacons:
        loudest = (plan.beacon_mcs, limit_dbm, limit_dbm)
        slots[beacon.node].append(_slot(plan, ANNOUNCE, 0, beacon, loudest, plan.beacon_mcs, 0, 0))
    return {name: sorted(own, key=lambda slot: slot.start_us) for name, own in slots.items()}


def _slot(
    plan: RealPlan,
    kind: int,
    peer: int,
    window: Window,
    setting: tuple[int, float, float],
    peer_mcs: int,
    share: int,
    packets: int,
) -> Slot:
    mcs, power_dbm, limit_dbm = setting
    radio = plan.scenario.radio
    step = ofdm.step_within(mcs, _quarter_dbm(power_dbm))
    output_mw = 10 ** (ofdm.quarter_dbm(mcs, step) / 40)
    tx_ma = radio.tx_ma[ofdm.amplifier(mcs, step)[0]] + radio.amplifier_factor * output_mw / SUPPLY_V - radio.idle_ma
    times_us = (window.start_us, window.length_us, window.guard_us)
    limit = _quarter_dbm(min(limit_dbm, radio.max_power_dbm))
    return Slot(kind, peer, *times_us, mcs, step, limit, peer_mcs, share, packets, min(255, max(0, round(tx_ma))))


def _quarter_dbm(power_dbm: float) -> int:
    return math.floor(4 * power_dbm + 1e-9)


def _shares(packets: list[float]) -> list[int]:
    """Whole numbers that add up to WHOLE_SHARE."""
    shares = [round(WHOLE_SHARE * each / (sum(packets) or 1)) for each in packets]
    shares[shares.index(max(shares))] += WHOLE_SHARE - sum(shares)
    return shares


def _parent_beacons_us(plan: RealPlan) -> dict[str, int]:
    """For each node, when the earliest of its parents first announces the time."""
    first_us = {beacon.node: beacon.start_us + beacon.guard_us for beacon in reversed(plan.beacons)}
    earliest_us: dict[str, int] = {}
    for sent in plan.transmissions:
        earliest_us[sent.tx] = min(first_us[sent.rx], earliest_us.get(sent.tx, plan.frame_us))
    return earliest_us
