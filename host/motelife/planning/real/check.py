"""`check` for the real radio: the timetable is rebuilt from the plan's own numbers and held to every rule."""

from collections.abc import Iterator
from math import isclose

import numpy as np

from motelife.model.options import FixedSchedule
from motelife.model.real_plan import RealPlan, RealTransmission, Window
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import ROUNDING_DB, Floats, Ints, Network, address_clashes, network_of
from motelife.planning.real.network.guards import link_guards_us
from motelife.planning.real.network.radio_settings import Settings, beacon_mcs, top_steps
from motelife.planning.real.network.routes import Routes, routes_from_flows
from motelife.planning.real.network.traffic import traffic_by_window, traffic_of
from motelife.planning.real.timetable import beacons, constraints, extra_slots, slot_rules
from motelife.planning.real.timetable.drain import boost_limits, channel_keys, node_budgets
from motelife.planning.real.timetable.slot_sharing import bearable_interference, power_limits_dbm, suffered_interference
from motelife.planning.real.timetable.slotframe import (
    MOST_SHARE_ERROR,
    SLOTFRAME_EDGE_US,
    Timetable,
    Windows,
    shares_as_run,
)
from motelife.planning.real.timetable.window_sizes import Packing, longest_no_retry_slotframe_s
from motelife_protocol.timing import ACTIVE_S

_TOLERANCE = 1e-6  # relative, for rounding in a plan's stored figures
# A link's slots agree on all keys but these.
_OWN_TO_A_SLOT = {"start_us", "length_us", "packets", "max_packets", "slowest_mcs", "extra"}
_MOST_LISTED = 30  # faults; the rest are only counted


def problems(plan: RealPlan) -> list[str]:
    """Every rule that the plan breaks. A plan of an older cost model is held only to `lasting_problems`."""
    return lasting_problems(plan) if plan.needs_retiming else _sentences(_faults(plan))


def lasting_problems(plan: RealPlan) -> list[str]:
    """The broken rules among those of every cost model: structure, flow, powers, SINR and no overlapping slots."""
    if faults := _structural_faults(plan, network := network_of(plan.scenario)):
        return _sentences(faults)
    table = _timetable(plan, network)
    return _sentences([*_sinr(plan, table), *_overlaps(plan, table, edge_us=0)])


def timetable_of(plan: RealPlan) -> Timetable:
    """The timetable that a plan describes. The plan must have no `lasting_problems`."""
    return _timetable(plan, network_of(plan.scenario))


def _sentences(faults: list[str]) -> list[str]:
    found = [fault[0].upper() + fault[1:] for fault in faults]
    if len(found) > _MOST_LISTED + 1:
        found[_MOST_LISTED:] = [f"There are {len(found) - _MOST_LISTED} more faults."]
    return found


def _faults(plan: RealPlan) -> list[str]:
    """The faults of the first stage that finds any, since each stage assumes that the earlier ones passed."""
    if faults := _structural_faults(plan, network := network_of(plan.scenario)):
        return faults
    table = _timetable(plan, network)
    if faults := [*_sinr(plan, table), *_window_sizes(plan, table), *_overlaps(plan, table, SLOTFRAME_EDGE_US)]:
        return faults
    if faults := [*_changeovers(table)]:
        return [*_limits(table), *faults]
    return [
        *_join_slots(table),
        *_shares(plan, table),
        *_limits(table),
        *_budgets(plan, table),
        *_single_points(plan, table),
    ]


def _schedule(plan: RealPlan) -> FixedSchedule:
    """With the extra slots left empty."""
    return tuple(tuple((sent.tx, sent.rx) for sent in slot if not sent.extra) for slot in plan.slots)


def _structural_faults(plan: RealPlan, network: Network) -> list[str]:
    schedule = _schedule(plan)
    if faults := [
        *address_clashes(network.ids),
        *_rates(plan, network),
        *slot_rules.slot_faults(network, schedule),
        *_slotframe_length(plan, network),
        *_extra_slots(plan),
    ]:
        return faults
    tx, rx, _ = slot_rules.indexed(network, schedule)
    link_faults = slot_rules.link_faults(network, tx, rx, _column(plan, "standby") > 0)
    return [*link_faults, *_powers(plan, network), *_flow(plan, network, tx, rx), *_channels(plan, network, tx, rx)]


def _timetable(plan: RealPlan, network: Network) -> Timetable:
    tx, rx, slots = slot_rules.indexed(network, _schedule(plan))
    routes = routes_from_flows(network, tx, rx, _flows(plan, tx), _column(plan, "standby").astype(np.intp))
    data = _settings(network, _column(plan, "mcs"), _column(plan, "power_dbm"), network.gains_db[tx, rx])
    ack = _settings(network, _column(plan, "ack_mcs"), _column(plan, "ack_power_dbm"), network.gains_db[rx, tx])
    index, transmissions = plan.scenario.index(), _by_window(plan)
    numbers = {(sent.tx, sent.rx): link for link, sent in enumerate(plan.links)}
    link, windows = np.array([numbers[sent.tx, sent.rx] for sent in transmissions]), _windows(list(transmissions))
    traffic = traffic_of(routes, plan.frame_s)
    return Timetable(
        routes,
        plan.frame_s,
        traffic,
        Tuning(data, ack, np.array([(sent.channel or 0) * sent.hops for sent in plan.links])),
        slots,
        windows,
        np.array([index[beacon.node] for beacon in plan.beacons]),
        _windows(list(plan.beacons)),
        link,
        traffic_by_window(routes, plan.frame_s, link, windows.start_us) if len(link) > len(tx) else traffic,
    )


def _by_window(plan: RealPlan) -> list[RealTransmission]:
    return sorted(plan.transmissions, key=lambda sent: sent.extra)


def _column(plan: RealPlan, name: str) -> Floats:
    """By link."""
    return np.array([getattr(sent, name) for sent in plan.links], dtype=float)


def _flows(plan: RealPlan, tx: Ints) -> Floats:
    """By link: its readings. A node that has none sends its reports over its last link."""
    flows = _column(plan, "packets")
    last = {sender: link for link, sender in enumerate(tx.tolist())}
    flows[[last[sender] for sender in set(tx[np.bincount(tx, flows)[tx] == 0].tolist())]] = 1
    return flows


def _settings(network: Network, mcs: Floats, power_dbm: Floats, gain_db: Floats) -> Settings:
    rows = mcs.astype(np.intp)
    steps = np.abs(network.rates.power_dbm[rows] - power_dbm[:, None]).argmin(axis=1)
    return Settings(rows, steps, gain_db, network.rates)


def _windows(windows: list[Window]) -> Windows:
    return Windows(*np.array([(each.start_us, each.length_us, each.guard_us) for each in windows], dtype=float).T)


def _name(table: Timetable, window: int | np.intp) -> str:
    ids, link = table.network.ids, table.link[window]
    name = f"link {ids[table.routes.tx[link]]} → {ids[table.routes.rx[link]]}"
    return name if window == link else f"the extra slot at {table.windows.start_us[window]:.0f} µs of {name}"


def _extra_slots(plan: RealPlan) -> Iterator[str]:
    """A node's links take turns in the same order in every wave, since the last of them empties its queue."""
    links, turns = {(link.tx, link.rx): link for link in plan.links}, dict[str, list[str]]()
    for number, slot in enumerate(plan.slots, start=1):
        for sent in slot:
            turns.setdefault(sent.tx, []).extend([sent.rx] * (not sent.standby))
            if not sent.extra:
                continue
            own, where = links.get((sent.tx, sent.rx)), f"slot {number} is an extra one for link {sent.tx} → {sent.rx}"
            if len(slot) > 1:
                yield f"{where}, so no other link may share it."
            elif not own or own.standby:
                yield f"{where}, which has no regular slot of its own."
            elif sent.model_dump(exclude=_OWN_TO_A_SLOT) != own.model_dump(exclude=_OWN_TO_A_SLOT):
                yield f"{where}, but its settings, guard or channels differ from those of the link's own slot."
    for name in sorted({sent.tx for sent in plan.transmissions if sent.extra}):
        parents = list(dict.fromkeys(turns[name]))
        if turns[name] != parents * (len(turns[name]) // max(1, len(parents))):
            yield f"node {name} has extra slots, but its links do not take turns in them."


def _rates(plan: RealPlan, network: Network) -> Iterator[str]:
    radio = network.radio
    if radio.leaves_choice:
        yield 'the plan\'s [radio] table says "best", but must name what the nodes are flashed with.'
    for sent in plan.transmissions:
        if (mcs := min(sent.mcs, sent.ack_mcs, sent.slowest_mcs)) < network.rates.sturdiest_mcs:
            yield f"link {sent.tx} → {sent.rx} may use {radio.rate_name(mcs)}, which {radio.mode.name} lacks."


def _slotframe_length(plan: RealPlan, network: Network) -> Iterator[str]:
    asked_s, most_s = plan.scenario.frame.length_s, network.radio.LONGEST_SLOTFRAME_S
    if plan.frame_s > most_s or not isclose(1000 * plan.frame_s, max(1, round(1000 * plan.frame_s))):
        yield f"the slotframe lasts {plan.frame_s:g} s, but must be whole milliseconds and at most {most_s} s."
    if asked_s and abs(plan.frame_s - asked_s) >= 0.001:
        yield f"the slotframe lasts {plan.frame_s:g} s, but frame.length_s asks for {asked_s:g} s."
    if plan.beacon_mcs != beacon_mcs(network):
        stated, due = (network.radio.rate_name(mcs) for mcs in (plan.beacon_mcs, beacon_mcs(network)))
        reason = "the fade margin calls for" if network.rates.can_fall_back else "nodes search at"
        yield f"beacons go at {stated}, but {reason} {due}."
    for what, named in (("join slot", {beacon.node for beacon in plan.beacons}), ("budget", set(plan.nodes))):
        for name in sorted(named ^ set(network.ids)):
            yield (
                f'there is a {what} for "{name}", which is no node.' if name in named else f"node {name} has no {what}."
            )
    if any(not slot for slot in plan.slots):
        yield "a slot is empty."


def _powers(plan: RealPlan, network: Network) -> Iterator[str]:
    top, legal_dbm = top_steps(network), network.radio.limit_dbm
    for sent in plan.links:
        for node, mcs, power_dbm, most_dbm in (
            (sent.tx, sent.mcs, sent.power_dbm, sent.max_power_dbm),
            (sent.rx, sent.ack_mcs, sent.ack_power_dbm, sent.max_ack_power_dbm),
        ):
            where = f"on link {sent.tx} → {sent.rx}, node {node}"
            if max(power_dbm, most_dbm) > legal_dbm + ROUNDING_DB:
                yield f"{where} may send at {max(power_dbm, most_dbm):g} dBm, above {network.radio.power_rule}."
            elif power_dbm not in network.rates.power_dbm[mcs, : top[mcs] + 1]:
                rate = network.radio.rate_name(mcs)
                yield f"{where} sends at {power_dbm:g} dBm, which the radio cannot do at {rate}."
            elif most_dbm < power_dbm:
                yield f"{where} sends at {power_dbm:g} dBm, above its own limit of {most_dbm:g} dBm."


def _flow(plan: RealPlan, network: Network, tx: Ints, rx: Ints) -> Iterator[str]:
    packets = _column(plan, "packets")
    sent_packets = np.bincount(tx, packets, network.count)
    net = sent_packets - np.bincount(rx, packets, network.count)
    due = network.readings_per_s * plan.frame_s
    for node in np.flatnonzero(network.sends & ~(np.abs(net - due) <= _TOLERANCE * np.maximum(due, sent_packets))):
        name = network.ids[node]
        yield f"node {name} sends {net[node]:.6g} readings more than it receives, but takes {due[node]:.6g}."
    for sent in plan.transmissions:
        if sent.standby and sent.packets:
            yield f"link {sent.tx} → {sent.rx} is a backup, so it cannot carry readings in the plan."


def _channels(plan: RealPlan, network: Network, tx: Ints, rx: Ints) -> Iterator[str]:
    routes, count = Routes(network, tx, rx, np.ones(len(tx))), len(network.channels.numbers)
    for link, sent in enumerate(plan.links):
        name, own = f"link {sent.tx} → {sent.rx}", network.channels.of(tx[link], rx[link])
        due = channel_keys(routes, link, min(sent.channel or 0, count - 1))
        if any(getattr(sent, key) != value for key, value in due.items()):
            if len(own) == 1:
                yield f"{name} must keep to channel {own[0]}."
            else:
                offsets = f"an offset below {count}" if len(own) == count else "offset 0"
                yield f"{name} must hop among channels {', '.join(map(str, own))}, with {offsets}."
        elif sent.standby and len(own) > 1 and not sent.standby % len(own):
            yield f"{name} has a standby of {sent.standby}, so its parent would always listen on the same channel."


def _sinr(plan: RealPlan, table: Timetable) -> Iterator[str]:
    routes, tuning = table.routes, table.tuning
    room = 1 + bearable_interference(routes, tuning)
    for slot in table.slots:
        if len(slot) > 1:
            room[:, slot] /= 1 + suffered_interference(routes, tuning, np.array(slot))
    if short := np.argwhere(room < 1 - 1e-12).tolist():
        for direction, weak in short:
            what, short_db = ("data", "ACKs")[direction], -10 * np.log10(max(room[direction, weak], 1e-30))
            yield f"the SINR of the {what} on {_name(table, weak)} is {short_db:.2g} dB short."
        return
    stated_dbm = np.array([_column(plan, "max_power_dbm"), _column(plan, "max_ack_power_dbm")])
    for link in np.flatnonzero((stated_dbm > power_limits_dbm(routes, tuning, table.slots) + ROUNDING_DB).any(axis=0)):
        yield f"at its power limit, {_name(table, link)} could drown another link of its slot, or exceed the radio."


def _window_sizes(plan: RealPlan, table: Timetable) -> Iterator[str]:
    routes, windows = table.routes, table.windows
    tightest = Packing(
        short_catch_up=True,
        few_retries=True,
        no_retries=table.slotframe_s <= longest_no_retry_slotframe_s(table.network),
    )
    packings = (tightest, Packing(short_catch_up=True, few_retries=True), Packing(short_catch_up=True))
    sized = routes, table.slotframe_s, table.traffic, table.tuning
    open_us = np.min([extra_slots.open_us(*sized, each) for each in packings], axis=0)
    guards_us, open_us = link_guards_us(routes, table.slotframe_s, open_us)[table.link], open_us[table.link]
    for packing in packings if len(table.extra_links) else ():
        extra_us = extra_slots.extra_open_us(routes, table.tuning, table.link, table.loads, packing)
        open_us[len(routes.tx) :] = np.minimum(open_us[len(routes.tx) :], extra_us)
    for link in np.flatnonzero(windows.guard_us < guards_us):
        yield f"{_name(table, link)} has a guard of {windows.guard_us[link]:.0f} µs, and needs {guards_us[link]:.0f}."
    has_us = windows.length_us - 2 * windows.guard_us
    for link in np.flatnonzero(has_us < open_us):
        yield f"{_name(table, link)} has {has_us[link]:.0f} µs between its guards, and needs {open_us[link]:.0f}."
    stated, most = np.array([sent.max_packets for sent in _by_window(plan)]), table.loads.most_readings
    for link in np.flatnonzero(stated != most):
        yield f"{_name(table, link)} states max_packets {stated[link]:.0f}, but may have to carry {most[link]:.0f}."


def _overlaps(plan: RealPlan, table: Timetable, edge_us: int) -> Iterator[str]:
    """Only the links of one slot may be on the air together, and beacons only with beacons."""
    spans: list[tuple[float, float, int]] = [
        (min(sent.start_us for sent in slot), max(sent.start_us + sent.length_us for sent in slot), number)
        for number, slot in enumerate(plan.slots, start=1)
    ]
    if spans != sorted(spans):
        yield "the slots are not listed in the order of time."
    spans += [
        (start, end, 0) for start, end in zip(table.beacon_windows.start_us, table.beacon_windows.end_us, strict=True)
    ]
    busy_until_us, holder = 0.0, 0
    for start_us, end_us, number in sorted(spans):
        if start_us < busy_until_us and (number or holder):
            yield f"slot {number or holder} overlaps " + (f"slot {holder}." if number and holder else "a join slot.")
        busy_until_us, holder = max((busy_until_us, holder), (end_us, number))
    if min(spans)[0] < edge_us or busy_until_us > 1e6 * table.slotframe_s - edge_us + 0.5:
        yield "a slot lies outside the slotframe" + (
            f", or within {edge_us // 1000} ms of its ends." if edge_us else "."
        )
    elif busy_until_us > 1e6 * ACTIVE_S - edge_us:
        yield f"a slot ends at {busy_until_us / 1e6:g} s, but all must lie in the slotframe's first {ACTIVE_S} s."


def _changeovers(table: Timetable) -> Iterator[str]:
    agenda, ids = table.agenda, table.network.ids
    for row in np.flatnonzero(agenda.free_before_us < 0):
        yield f"node {ids[agenda.node[row]]} cannot get ready in time for its slot at {agenda.start_us[row]:.0f} µs."


def _join_slots(table: Timetable) -> Iterator[str]:
    network, windows, nodes = table.network, table.beacon_windows, table.beacon_nodes
    wanted = costs.beacons_per_slotframe(network, table.slotframe_s)
    for node in np.flatnonzero(table.join_slots != wanted):
        yield (
            f"node {network.ids[node]} has {table.join_slots[node]} join slots, "
            f"and needs {wanted} to be heard every {network.beacon_gap_s(table.slotframe_s)} s."
        )
    too_short = (windows.guard_us < beacons.guards_us(table.routes, table.slotframe_s)[nodes]) | (
        windows.length_us - 2 * windows.guard_us < beacons.busy_us(network)
    )
    for node in np.unique(nodes[too_short]):
        yield f"the join slot of node {network.ids[node]} is too short, or its guard is."
    for child, parent in beacons.drowned(table.routes, nodes, windows.start_us, windows.end_us):
        yield f"node {network.ids[child]} cannot hear the beacon of node {network.ids[parent]} over the others."


def _shares(plan: RealPlan, table: Timetable) -> Iterator[str]:
    stated, due = np.array([sent.packets for sent in _by_window(plan)]), table.loads.readings
    is_off = np.abs(stated - due) > MOST_SHARE_ERROR * table.traffic.readings[table.link]
    for window in np.flatnonzero(is_off & np.isin(table.link, table.extra_links)):
        yield f"{_name(table, window)} states {stated[window]:.4g} readings, but would carry {due[window]:.4g}."
    planned, as_run = table.routes.share, shares_as_run(table)
    for link in np.flatnonzero(as_run > planned + MOST_SHARE_ERROR):
        yield (
            f"{_name(table, link)} is its sender's last in the slotframe, so it would get {as_run[link]:.0%} "
            f"of the sender's traffic instead of {planned[link]:.0%}."
        )


def _limits(table: Timetable) -> Iterator[str]:
    routes, slotframe_s = table.routes, table.slotframe_s
    violations = (
        constraints.packet_violation(table.network),
        constraints.slot_count_violation(routes, slotframe_s),
        constraints.memory_violation(routes, slotframe_s, table.traffic),
        constraints.backlog_violation(routes, slotframe_s, table.traffic, table.tuning),
        constraints.duty_cycle_violation(routes, slotframe_s, table.traffic, table.tuning),
        constraints.extra_slots_violation(table),
        constraints.guard_violation(table),
        constraints.delivery_violation(table),
        constraints.failover_violation(table, lossy_link_losses=True),
    )
    return (violation.cause for violation in violations if violation)


def _single_points(plan: RealPlan, table: Timetable) -> Iterator[str]:
    found = {table.network.ids[node] for node in table.routes.ways.single_points_of_failure()}
    for name in sorted(found ^ set(plan.single_points_of_failure or ())):
        if name in found:
            yield f"the death of node {name} would cut off others, but single_points_of_failure does not list it."
        else:
            yield f'single_points_of_failure lists "{name}", whose death would cut off no node.'


def _budgets(plan: RealPlan, table: Timetable) -> Iterator[str]:
    windows, (least_mcs, most_dbm) = _by_window(plan), boost_limits(table)
    stated_mcs = np.array([sent.slowest_mcs for sent in windows])
    stated_dbm = np.array([(sent.max_power_dbm, sent.max_ack_power_dbm) for sent in windows]).T
    for window in np.flatnonzero((stated_dbm > most_dbm + ROUNDING_DB).any(axis=0)):
        yield f"{_name(table, window)} may raise its power further than the stated drains allow for."
    for window in np.flatnonzero(stated_mcs < least_mcs):
        slowest, least = (table.network.radio.rate_name(int(each[window])) for each in (stated_mcs, least_mcs))
        yield f"{_name(table, window)} may fall back to {slowest}, but the stated drains hold only down to {least}."
    budgets = node_budgets(table)
    lifetime = min(budget.lifetime for budget in budgets.values() if budget.lifetime)
    if not isclose(lifetime, plan.lifetime, rel_tol=_TOLERANCE):
        yield f"the lifetime is {lifetime / 86_400:.6g} days, but the plan states {plan.lifetime / 86_400:.6g}."
    for name, budget in budgets.items():
        stated = plan.nodes[name]
        figures = [(budget.lifetime or 0, stated.lifetime or 0), (budget.depth, stated.depth)]
        figures += [(budget.duty_cycle or 0, stated.duty_cycle)] if stated.duty_cycle is not None else []
        figures += [
            (budget.drain_ma.get(cause, 0), stated.drain_ma.get(cause, 0))
            for cause in budget.drain_ma | stated.drain_ma
        ]
        if not all(isclose(*pair, rel_tol=_TOLERANCE) for pair in figures):
            yield f"the depth, drain, duty cycle or lifetime stated for node {name} does not follow from the slots."
