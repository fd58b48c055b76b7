"""Cuts a plan into the schedules that its nodes store: each holds one node's own slots and nothing more."""

import math
import struct
from collections import defaultdict
from itertools import chain

from motelife.fleet.gateway.charge import battery_of, new_battery_mv, usable_mas, voltage_table
from motelife.model import node_figures
from motelife.model.real_plan import RealPlan, RealTransmission, Window
from motelife.model.scenario import RealDefaults
from motelife_protocol import schedule
from motelife_protocol.control.records import address_of
from motelife_protocol.link import blocks, packets
from motelife_protocol.schedule import ANNOUNCE, RECEIVE, SEND, WHOLE_SHARE, Schedule, Slot
from motelife_protocol.timing import USUAL_ACK_BYTES, Timing

_MAINS_MAS = 1e12  # a node on mains steers as if it had this charge, so that it never turns traffic away to save any


def node_schedules(plan: RealPlan) -> dict[str, bytes]:
    """By id, in the order of the scenario's nodes."""
    plan.require_current()
    scenario, board, radio = plan.scenario, plan.scenario.board, plan.scenario.radio
    header = Schedule()
    header.plan_id, header.timing = bytes.fromhex(plan.id or plan.digest()), node_figures.timing_of(scenario)
    header.slotframe_ms, header.beacon_every = plan.frame_us // 1000, node_figures.beacon_every(radio.phy, plan.frame_s)
    header.beacon_gap_s = node_figures.beacon_gap_s(radio.phy, plan.frame_s)
    header.guard_shift = (max(each.guard_us for each in (*plan.transmissions, *plan.beacons)) >> 16).bit_length()
    header.band, header.channel, header.margin_db = radio.band, radio.channel, round(scenario.channel.fade_margin_db)
    header.mode = radio.phy.mode
    header.airtime_us = node_figures.airtime_limit_us(radio.duty_limit, plan.frame_s)
    header.awake_ua = round(1000 * (board.awake_ma - board.sleep_ma))
    header.sleep_ua = round(1000 * node_figures.sleep_ma(scenario))
    header.rx_ma, header.round_end_us = max(-128, min(127, _metered_ma(plan, radio.rx_ma))), _round_end_us(plan)
    sequences = _sequences_by_node(plan)
    slots, parent_beacons_us = _slots_by_node(plan, header.timing, sequences), _parent_beacons_us(plan)
    own = {key: scenario.column(key).tolist() for key in ("period_s", "sample_ms", "sample_ma", "payload_bytes")}
    schedules, sensing, on_battery = {}, scenario.sensing(), scenario.on_battery()
    for index, name in enumerate(scenario.ids):
        header.address, header.depth = address_of(name), plan.nodes[name].depth
        header.parent_beacon_us = parent_beacons_us.get(name, 0)
        header.period_ms = round(1000 * own["period_s"][index]) if sensing[index] else 0
        header.sample_ms, header.sample_ua = math.ceil(own["sample_ms"][index]), round(1000 * own["sample_ma"][index])
        header.payload_bytes = int(own["payload_bytes"][index])
        header.queue_bytes = node_figures.queue_bytes(board, len(slots[name]))
        header.predicted_ua = round(1000 * sum(plan.nodes[name].drain_ma.values()))
        options = b""
        if sequences[name] != [bytes((radio.channel,))]:
            options = packets.field(schedule.CHANNELS, schedule.SEQUENCE_END.join(sequences[name]))
        if scenario.frame.spare_links:
            own_figures = scenario.figures_of(scenario.nodes[index])
            is_mains = own_figures.mains and not on_battery[index]
            options += _mains_steering_option(plan) if is_mains else _steering_option(plan, own_figures)
        schedules[name] = header.packed_with(slots[name], options)
    return schedules


def _steering_option(plan: RealPlan, own: RealDefaults) -> bytes:
    battery = battery_of(own, plan.scenario.board)
    new_mv = new_battery_mv(battery)
    body = struct.pack(schedule.STEERING_BODY, usable_mas(battery), plan.lifetime, own.charge_left, *new_mv)
    points = (struct.pack(schedule.VOLTAGE_POINT, *point) for point in voltage_table(battery))
    return packets.field(schedule.STEERING, body + b"".join(points))


def _mains_steering_option(plan: RealPlan) -> bytes:
    """With no voltage points, since the supply's voltage says nothing of any charge."""
    return packets.field(schedule.STEERING, struct.pack(schedule.STEERING_BODY, _MAINS_MAS, plan.lifetime, 1.0, 0, 0))


def _sequence_and_offset(plan: RealPlan, sent: RealTransmission) -> tuple[bytes, int]:
    radio = plan.scenario.radio
    if sent.channel is not None and sent.hops:
        return bytes(sent.channels or radio.all_channels), sent.channel
    return bytes(sent.sequence(radio)), 0


def _sequences_by_node(plan: RealPlan) -> dict[str, list[bytes]]:
    sequences: dict[str, dict[bytes, None]] = defaultdict(dict)
    for sent in plan.transmissions:
        for end in (sent.tx, sent.rx):
            sequences[end][_sequence_and_offset(plan, sent)[0]] = None
    return {name: list(own) for name, own in sequences.items()}


def _slots_by_node(plan: RealPlan, timing: Timing, sequences: dict[str, list[bytes]]) -> dict[str, list[Slot]]:
    slots: dict[str, list[Slot]] = defaultdict(list)
    outbound: dict[str, list[RealTransmission]] = defaultdict(list)
    for link in plan.links:
        outbound[link.tx].append(link)
    windows: dict[tuple[str, str], list[RealTransmission]] = defaultdict(list)
    for sent in plan.transmissions:
        windows[sent.tx, sent.rx].append(sent)
    record_bytes = int(plan.scenario.column("payload_bytes").max()) + blocks.OFFSET_BYTES + blocks.HEADER_BYTES // 2
    phy = plan.scenario.radio.phy
    room_bytes = phy.max_packet_bytes - packets.DATA_BYTES
    shares = (zip(links, _shares(links), strict=True) for links in outbound.values())
    for link, share in chain.from_iterable(shares):
        own = windows[link.tx, link.rx]
        slowest_mcs = max(_slowest_mcs(plan, sent, timing, record_bytes) for sent in own)
        for sent in own:
            sending = _slot(plan, SEND, sent, sent.mcs, sent.power_dbm, sent.max_power_dbm)
            sending.peer, sending.peer_mcs, sending.slowest_mcs = address_of(sent.rx), sent.ack_mcs, slowest_mcs
            receiving = _slot(plan, RECEIVE, sent, sent.ack_mcs, sent.ack_power_dbm, sent.max_ack_power_dbm)
            receiving.peer, receiving.peer_mcs = address_of(sent.tx), sent.mcs
            receiving.slowest_mcs = min(sent.ack_mcs, slowest_mcs) if phy.mcs_in_header else sent.ack_mcs
            sequence, offset = _sequence_and_offset(plan, sent)
            sending.channel = sequences[sent.tx].index(sequence) << 4 | offset
            receiving.channel = sequences[sent.rx].index(sequence) << 4 | offset
            sending.share = share
            sending.standby = receiving.standby = sent.standby
            sending.room = receiving.room = min(0xFFFF, link.max_packets)  # steering reckons by slotframes
            sending.packets = receiving.packets = min(255, 1 + sent.max_packets * record_bytes // room_bytes)
            slots[sent.tx].append(sending)
            slots[sent.rx].append(receiving)
    limit_dbm = plan.scenario.radio.limit_dbm
    for beacon in plan.beacons:
        slots[beacon.node].append(_slot(plan, ANNOUNCE, beacon, plan.beacon_mcs, limit_dbm, limit_dbm))
    for held in slots.values():
        held.sort(key=lambda slot: slot.start_us)
        links_by_kind: dict[int, dict[int, int]] = defaultdict(dict)
        for slot in held:
            known, key = links_by_kind[slot.kind], slot.start_us if slot.kind == ANNOUNCE else slot.peer
            slot.link = known.setdefault(key, len(known))
    return slots


def _slot(plan: RealPlan, kind: int, window: Window, mcs: int, power_dbm: float, limit_dbm: float) -> Slot:
    """A slot with no peer and no traffic, as a join slot is. The caller fills those in for a link."""
    radio, slot = plan.scenario.radio, Slot()
    slot.kind, slot.channel = kind, 0
    slot.start_us, slot.length_us, slot.guard_us = window.start_us, window.length_us, window.guard_us
    slot.mcs = slot.slowest_mcs = slot.peer_mcs = mcs
    slot.step = radio.phy.step_within(mcs, _quarter_dbm(power_dbm))
    slot.limit_quarter_dbm = _quarter_dbm(min(limit_dbm, radio.limit_dbm))
    slot.peer, slot.share, slot.room, slot.packets, slot.standby = 0, 0, 0, 1, 0
    slot.tx_ma = max(1, min(255, _metered_ma(plan, radio.sending_ma(mcs, slot.step))))
    return slot


def _metered_ma(plan: RealPlan, radio_ma: float) -> int:
    """What the radio adds to the awake current, given that the processor idles meanwhile."""
    board = plan.scenario.board
    return round(radio_ma - (1 - board.idle_share) * board.awake_ma)


def _slowest_mcs(plan: RealPlan, sent: RealTransmission, timing: Timing, record_bytes: int) -> int:
    """How far a link that fades may fall back, and still carry its readings in its window."""
    phy = plan.scenario.radio.phy
    if not phy.mcs_in_header:
        return sent.mcs
    count = (sent.max_packets if sent.standby else math.ceil(sent.packets)) + 1
    exchanges = math.ceil(count / ((phy.max_packet_bytes - packets.DATA_BYTES) // record_bytes))
    size = math.ceil(count / exchanges) * record_bytes
    gap_us, pause_us = (
        timing.ack_gap_us + size * timing.unload_byte / 16,
        timing.pause_us + size * timing.pause_byte / 16,
    )
    for mcs in range(sent.slowest_mcs, sent.mcs):
        ack_us = phy.airtime_us(min(mcs, sent.ack_mcs), USUAL_ACK_BYTES)
        exchange_us = phy.airtime_us(mcs, packets.DATA_BYTES + size) + gap_us + ack_us
        if exchanges * exchange_us + (exchanges - 1) * pause_us <= sent.length_us - 2 * sent.guard_us:
            return mcs
    return sent.mcs


def _quarter_dbm(power_dbm: float) -> int:
    return math.floor(4 * power_dbm + 1e-9)


def _shares(links: list[RealTransmission]) -> list[int]:
    """Whole numbers that add up to WHOLE_SHARE. A node that has no readings sends its reports over its last link."""
    readings = [link.packets for link in links] if any(link.packets for link in links) else [0] * (len(links) - 1) + [1]
    shares = [round(WHOLE_SHARE * each / sum(readings)) for each in readings]
    shares[shares.index(max(shares))] += WHOLE_SHARE - sum(shares)
    return shares


def _round_end_us(plan: RealPlan) -> int:
    """When every node has had its first join slot of the slotframe."""
    return max({beacon.node: beacon.start_us + beacon.length_us for beacon in reversed(plan.beacons)}.values())


def _parent_beacons_us(plan: RealPlan) -> dict[str, int]:
    """For each node, when the earliest of its parents first announces the time."""
    first_us = {beacon.node: beacon.start_us + beacon.guard_us for beacon in reversed(plan.beacons)}
    earliest_us: dict[str, int] = {}
    for sent in plan.regular_transmissions:
        earliest_us[sent.tx] = min(first_us[sent.rx], earliest_us.get(sent.tx, plan.frame_us))
    return earliest_us
