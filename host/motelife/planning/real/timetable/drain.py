"""Each node's drain by cause under a timetable, and the plan that records it all."""

from typing import Any

import numpy as np

from motelife.model.plan import Objective
from motelife.model.real_plan import Beacon, NodeBudget, RealPlan, RealTransmission
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.adaptation import reaches_of
from motelife.planning.real.energy.split_traffic import after_losses
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.radio_settings import beacon_mcs
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts
from motelife.planning.real.timetable import beacons
from motelife.planning.real.timetable.slot_sharing import power_limits_dbm
from motelife.planning.real.timetable.slotframe import Timetable, Windows, idle_before_us

_ONLY_IF_ANY = ("backups", "self-discharge")  # causes that a budget leaves out where they are zero


def drains_ma(table: Timetable) -> dict[str, Floats]:
    network, routes = table.network, table.routes
    beacons_per_s = costs.beacons_per_s(network, table.slotframe_s, table.join_slots, routes.is_relay)
    (ends, tuning), is_used = table.by_window, ~routes.is_backup[table.link]
    carried = _mean_bursts(table), tuning.data, tuning.ack
    open_us = table.windows.length_us - 2 * table.windows.guard_us
    sender_nc, receiver_nc = costs.mean_slot_charges_nc(ends, *carried, table.windows.guard_us, open_us)
    if (carried[0].record_bytes < table.loads.mean.record_bytes).any():
        # A link may lose bytes to another, but the bound on the lifetime counts on no saving.
        least_nc = costs.lossless_slot_charges_nc(network, table.loads.mean, *carried[1:], table.windows.guard_us)
        sender_nc, receiver_nc = np.maximum((sender_nc, receiver_nc), least_nc)
    parents = np.bincount(routes.tx[~routes.is_backup], minlength=network.count)
    upkeep_ma = costs.upkeep_ma(network, table.slotframe_s, parents)
    # An unused backup link's slot mostly does not end a sleep.
    is_data = (table.agenda.window >= 0) & is_used[table.agenda.window]
    data_gaps = _gaps_s(table, is_data)
    return {
        "sleep": network.sleep_ma
        + _watchdog_ma(table, is_data, data_gaps)
        + costs.strides_ma(network, table.slotframe_s),
        "sampling": costs.sampling_ma(network) + costs.lone_readings_ma(network, table.slotframe_s, *data_gaps),
        "sending": ends.by_sender(sender_nc * is_used) / (1e6 * table.slotframe_s) + upkeep_ma,
        "receiving": ends.by_receiver(receiver_nc * is_used) / (1e6 * table.slotframe_s),
        "beacons": costs.beacons_ma(network, beacons_per_s),
        "collecting": _collecting_ma(table, beacons_per_s),
        "backups": _standby_ma(table),
        "self-discharge": network.self_discharge_ma,
    }


def _mean_bursts(table: Timetable) -> Bursts:
    return after_losses(table.routes, table.tuning, table.windows.start_us, table.link, table.loads.mean)


def _standby_ma(table: Timetable) -> Floats:
    routes = table.routes
    if not routes.is_backup.any():
        return np.zeros(table.network.count)
    guard_us, window_us = table.windows.guard_us[: len(routes.tx)], table.windows.length_us[: len(routes.tx)]
    standby = np.maximum(routes.standby, 1)
    child_nc, parent_nc = costs.standby_charges_nc(table.network, standby, table.tuning.data.mcs, guard_us, window_us)
    charge_nc = child_nc * (routes.backup_link >= 0) + routes.by_receiver(parent_nc * routes.is_backup)
    return charge_nc / (1e6 * table.slotframe_s)


def _gaps_s(table: Timetable, rows: Flags) -> tuple[Ints, Floats]:
    """For these rows of the agenda: the node, and the time since its last one."""
    agenda = table.agenda
    gaps_us = idle_before_us(agenda.node[rows], agenda.start_us[rows], agenda.end_us[rows], table.slotframe_s)
    return agenda.node[rows], gaps_us / 1e6


def _watchdog_ma(table: Timetable, is_data: Flags, data_gaps: tuple[Ints, Floats]) -> Floats:
    """By node: the drain of wakes that only feed the watchdog. A join slot with no beacon does not end a sleep."""
    network, slotframe_s = table.network, table.slotframe_s
    silent_ma = costs.watchdog_ma(network, slotframe_s, *data_gaps)
    announcing_ma = costs.watchdog_ma(network, slotframe_s, *_gaps_s(table, is_data | (table.agenda.window < 0)))
    share = costs.announcing_share(network, slotframe_s, table.routes.is_relay)
    return silent_ma + share * (announcing_ma - silent_ma)


def _collecting_ma(table: Timetable, beacons_per_s: Floats) -> Floats:
    network, ends, is_used = table.network, table.by_window[0], ~table.routes.is_backup[table.link]
    sent, received = np.array(costs.slot_garbage_bytes(network, table.loads.mean)) * is_used
    own = costs.own_garbage(network, table.slotframe_s, beacons_per_s)
    bytes_per_s, squares_per_s = (
        (ends.by_sender(sent**power) + ends.by_receiver(received**power)) / table.slotframe_s
        + sum(per_s * size**power for per_s, size in own)
        for power in (1, 2)
    )
    return costs.collecting_ma(network, bytes_per_s, squares_per_s)


def total_drain_ma(table: Timetable) -> Floats:
    """By node: the drain from all causes. It is zero on mains power."""
    total_ma: Floats = np.sum(list(drains_ma(table).values()), axis=0) * table.network.on_battery
    return total_ma


def score(table: Timetable, objective: Objective) -> float:
    """What the searches minimise: the inverse of the lifetime, or the sum of all batteries' drain."""
    return score_of_drains(table.network, total_drain_ma(table), objective)


def score_of_drains(network: Network, total_ma: Floats, objective: Objective) -> float:
    drawn_ma = total_ma * network.on_battery
    return float((drawn_ma / network.usable_mas).max() if objective == "lifetime" else drawn_ma.sum())


def duty_cycles(table: Timetable) -> Floats:
    """By node: the mean share of time for which it sends data, ACKs and beacons, with retries at the planned MCS."""
    network, (ends, tuning), bursts = table.network, table.by_window, _mean_bursts(table)
    packets = (
        ~table.routes.is_backup[table.link]
        * bursts.exchanges
        * costs.attempts(network, bursts, tuning.data, tuning.ack)
    )
    data_us = ends.by_sender(packets * costs.airtime_us(network, tuning.data.mcs, bursts.packet_bytes))
    acks_us = ends.by_receiver(packets * costs.ack_airtime_us(network, tuning.ack.mcs))
    beacons_per_s = costs.beacons_per_s(network, table.slotframe_s, table.join_slots, table.routes.is_relay)
    return ((data_us + acks_us) / table.slotframe_s + beacons_per_s * beacons.airtime_of_one_us(network)) / 1e6


def node_budgets(table: Timetable) -> dict[str, NodeBudget]:
    network, drains, shares = table.network, drains_ma(table), duty_cycles(table).tolist()
    budgets = {}
    for node, name in enumerate(network.ids):
        drain_ma = {cause: float(ma[node]) for cause, ma in drains.items() if cause not in _ONLY_IF_ANY or ma[node]}
        lifetime = float(network.usable_mas[node]) / sum(drain_ma.values()) if network.on_battery[node] else None
        if node == network.sink:
            budgets[name] = NodeBudget(depth=0, drain_ma={}, lifetime=None, duty_cycle=shares[node])
        else:
            depth = int(table.routes.depth[node])
            budgets[name] = NodeBudget(depth=depth, drain_ma=drain_ma, lifetime=lifetime, duty_cycle=shares[node])
    return budgets


def boost_limits(table: Timetable) -> costs.BoostLimits:
    """By window: how far its link may be boosted if the predicted drain is to hold. A backup link has no such limit."""
    (_, tuning), is_backup = table.by_window, table.routes.is_backup[table.link]
    limits = costs.boost_limits(table.network, _mean_bursts(table), tuning.data, tuning.ack, table.windows.guard_us)
    slowest_mcs = np.where(
        is_backup, reaches_of(table.network.radio).slowest_mcs[tuning.data.mcs, 0], limits.slowest_mcs
    )
    return costs.BoostLimits(slowest_mcs, np.where(is_backup, np.inf, limits.power_dbm))


def plan_of(table: Timetable, method: str, objective: Objective) -> RealPlan:
    network, routes, data, ack = table.network, table.routes, table.tuning.data, table.tuning.ack
    data_dbm, ack_dbm = data.power_dbm, ack.power_dbm
    limits_dbm = power_limits_dbm(routes, table.tuning, table.slots)
    standby = np.broadcast_to(routes.standby, routes.tx.shape)
    slowest, affordable_dbm = boost_limits(table)
    np.minimum.at(limits_dbm.T, table.link, affordable_dbm.T)

    def transmission(window: int) -> RealTransmission:
        link = int(table.link[window])
        return RealTransmission(
            **_window(table.windows, window),
            extra=window != link,
            tx=network.ids[routes.tx[link]],
            rx=network.ids[routes.rx[link]],
            mcs=int(data.mcs[link]),
            power_dbm=float(data_dbm[link]),
            packets=float(table.loads.readings[window]),
            max_packets=int(table.loads.most_readings[window]),
            ack_mcs=int(ack.mcs[link]),
            ack_power_dbm=float(ack_dbm[link]),
            max_power_dbm=float(limits_dbm[0, link]),
            max_ack_power_dbm=float(limits_dbm[1, link]),
            slowest_mcs=int(slowest[window]),
            standby=int(standby[link]),
            **channel_keys(routes, link, int(table.tuning.offset[link])),
        )

    budgets = node_budgets(table)
    return RealPlan(
        method=method,
        objective=objective,
        lifetime=min(budget.lifetime for budget in budgets.values() if budget.lifetime is not None),
        scenario=network.scenario,
        frame_s=table.slotframe_s,
        slots=tuple(tuple(transmission(window) for window in slot) for slot in table.all_slots),
        beacons=tuple(
            Beacon(**_window(table.beacon_windows, row), node=network.ids[table.beacon_nodes[row]])
            for row in np.argsort(table.beacon_windows.start_us, kind="stable").tolist()
        ),
        beacon_mcs=beacon_mcs(network),
        nodes=budgets,
        single_points_of_failure=tuple(network.ids[node] for node in routes.ways.single_points_of_failure()),
    )


def channel_keys(routes: Routes, link: int, offset: int) -> dict[str, Any]:
    """What a plan says of a link's channels."""
    channels = routes.network.channels
    own = channels.of(routes.tx[link], routes.rx[link])
    if len(own) == len(channels.numbers):
        return {"channel": offset if len(own) > 1 else None, "hops": True, "channels": None}
    if len(own) == 1:
        return {"channel": own[0], "hops": False, "channels": None}
    return {"channel": 0, "hops": True, "channels": own}


def _window(windows: Windows, row: int) -> dict[str, int]:
    return {name: int(getattr(windows, name)[row]) for name in ("start_us", "length_us", "guard_us")}
