"""Cuts a plan into the schedules that its nodes store: each holds one node's own slots and nothing more."""

import math
import struct
from collections import defaultdict

from motelife.model import node_figures
from motelife.model.figures import SUPPLY_V
from motelife.model.real_plan import RealPlan, RealTransmission, Window
from motelife_protocol import frames, ofdm, records, schedule
from motelife_protocol.records import address_of
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, WHOLE_SHARE, Slot


def node_schedules(plan: RealPlan) -> dict[str, bytes]:
    """By id, in the order of the scenario's nodes."""
    scenario, board, radio = plan.scenario, plan.scenario.board, plan.scenario.radio
    slots, parent_beacons_us = _slots_by_node(plan), _parent_beacons_us(plan)
    usable_mas = 3600 * scenario.column("battery_mah") * scenario.column("usable_fraction")
    own = {key: scenario.column(key).tolist() for key in ("period_s", "sample_ms", "sample_ma", "payload_bytes")}
    shared: dict[str, int | bytes] = {
        "plan_id": bytes.fromhex(plan.id or plan.digest()),
        "frame_us": plan.frame_us,
        "beacon_every": node_figures.beacon_every(plan.frame_s),
        "band": radio.band,
        "channel": radio.channel,
        "margin_db": round(scenario.channel.fade_margin_db),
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
        options = b""
        if scenario.frame.spare_links:
            figures = (usable_mas[index], plan.lifetime, board.battery_full_mv, board.battery_empty_mv)
            options = frames.field(schedule.STEERING, struct.pack(schedule.STEERING_BODY, *figures))
        schedules[name] = schedule.encode(header, node_figures.timing_of(board), slots[name], options)
    return schedules


def _slots_by_node(plan: RealPlan) -> dict[str, list[Slot]]:
    slots: dict[str, list[Slot]] = defaultdict(list)
    outbound: dict[str, list[RealTransmission]] = defaultdict(list)
    for sent in plan.transmissions:
        outbound[sent.tx].append(sent)
    payload_bytes = int(plan.scenario.column("payload_bytes").max())
    for links in outbound.values():
        for sent, share in zip(links, _shares([link.packets for link in links]), strict=True):
            slowest_mcs = _slowest_mcs(plan, sent, payload_bytes)
            data = (sent.mcs, sent.power_dbm, sent.max_power_dbm, slowest_mcs)
            ack = (sent.ack_mcs, sent.ack_power_dbm, sent.max_ack_power_dbm, min(sent.ack_mcs, slowest_mcs))
            room = min(0xFFFF, math.ceil(sent.max_packets))
            slots[sent.tx].append(_slot(plan, SEND, address_of(sent.rx), sent, data, sent.ack_mcs, share, room))
            slots[sent.rx].append(_slot(plan, RECEIVE, address_of(sent.tx), sent, ack, sent.mcs, 0, room))
    limit_dbm = plan.scenario.radio.max_power_dbm
    for beacon in plan.beacons:
        loudest = (plan.beacon_mcs, limit_dbm, limit_dbm, plan.beacon_mcs)
        slots[beacon.node].append(_slot(plan, ANNOUNCE, 0, beacon, loudest, plan.beacon_mcs, 0, 0))
    return {name: sorted(own, key=lambda slot: slot.start_us) for name, own in slots.items()}


def _slot(
    plan: RealPlan,
    kind: int,
    peer: int,
    window: Window,
    setting: tuple[int, float, float, int],
    peer_mcs: int,
    share: int,
    room: int,
) -> Slot:
    mcs, power_dbm, limit_dbm, slowest_mcs = setting
    radio = plan.scenario.radio
    step = ofdm.step_within(mcs, _quarter_dbm(power_dbm))
    output_mw = 10 ** (ofdm.quarter_dbm(mcs, step) / 40)
    tx_ma = radio.tx_ma[ofdm.amplifier(mcs, step)[0]] + radio.amplifier_factor * output_mw / SUPPLY_V - radio.idle_ma
    times_us = (window.start_us, window.length_us, window.guard_us)
    limit = _quarter_dbm(min(limit_dbm, radio.max_power_dbm))
    metered_ma = min(255, max(0, round(tx_ma)))
    return Slot(kind, peer, *times_us, mcs, step, limit, slowest_mcs, peer_mcs, share, room, metered_ma)


def _slowest_mcs(plan: RealPlan, sent: RealTransmission, payload_bytes: int) -> int:
    """How far a link that fades may fall back, and still carry its readings in its window."""
    timing, size = node_figures.timing_of(plan.scenario.board), payload_bytes + records.LONG_BYTES // 2
    count = math.ceil(sent.packets) + 1
    exchanges = math.ceil(count / ((ofdm.MAX_FRAME_BYTES - frames.DATA_BYTES) // size))
    each = math.ceil(count / exchanges)
    for mcs in range(1, sent.mcs):
        exchange_us = timing.exchange_us(mcs, min(mcs, sent.ack_mcs), frames.DATA_BYTES + each * size, each)
        if exchanges * exchange_us <= sent.length_us - 2 * sent.guard_us:
            return mcs
    return sent.mcs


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
