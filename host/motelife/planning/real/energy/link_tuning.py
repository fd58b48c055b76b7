"""Choosing each link's MCS and power, for its data and for its ACKs."""

from dataclasses import dataclass

import numpy as np

from motelife.model.plan import Objective
from motelife.planning.real.energy import costs
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.guards import guard_us
from motelife.planning.real.network.radio_settings import Settings, alternatives
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import traffic_of

# These are choices.
_SWEEPS = 2  # passes that shift cost between the ends of each link; more take longer, and may balance a little better
_WEAR_EXPONENT = 60  # in the norm that stands in for the larger wear of two ends; a lower one weighs both more evenly
_BALANCED_WEAR = 0.8  # of the worst; a link whose ends wear less keeps the setting that is cheapest for both together

_MAINS_WEAR = 1e-4  # of the largest battery's: next to nothing, but enough that mains nodes take no needless detours


@dataclass(frozen=True)
class Tuning:
    data: Settings
    ack: Settings
    offset: Ints  # in the hopping sequence. It is zero unless the link shares its slot.


@dataclass(frozen=True)
class Style:
    """What limits a link's choice of settings, beyond costing the least charge."""

    fastest: bool = False  # only the fastest MCS that holds, for when time or the duty cycle is short
    headroom_db: float = 0.0  # kept above the fade margin for interference in shared slots, even at a slower MCS
    # The alternatives, as power steps above the least that suffices. More power costs charge, but saves retries.
    extra_steps: tuple[int, ...] = (0, 1, 2, 3, 5, 8, 12)


def steady_ma(network: Network, slotframe_s: float, is_relay: Flags | bool) -> Floats:
    """What each node draws whatever its links, if its slots lie close together."""
    nodes = np.arange(network.count)
    watchdog_ma = costs.watchdog_ma(network, slotframe_s, nodes, np.full(network.count, slotframe_s))
    watchdog_ma += costs.strides_ma(network, slotframe_s)
    join_slots = costs.beacons_per_slotframe(network, slotframe_s)
    beacons_per_s = costs.beacons_per_s(network, slotframe_s, join_slots, is_relay)
    beacons_ma = costs.beacons_ma(network, beacons_per_s)
    garbage_per_s = sum(per_s * size for per_s, size in costs.own_garbage(network, slotframe_s, beacons_per_s))
    collecting_ma = garbage_per_s * costs.garbage_byte_nc(network) / 1e6
    return costs.own_ma(network) + watchdog_ma + beacons_ma + collecting_ma + costs.upkeep_ma(network, slotframe_s, 1)


def wear_per_ma(network: Network, objective: Objective) -> Floats:
    """By node: the wear that 1 mA causes.

    For the lifetime objective, wear is drain over usable charge. For energy, it is the drain itself. The sink has none.
    """
    wear = network.on_battery / (network.usable_mas if objective == "lifetime" else 1.0)
    return np.where(network.on_battery, wear, network.sends * _MAINS_WEAR * wear[network.on_battery].min())


def tune(routes: Routes, slotframe_s: float, objective: Objective, style: Style) -> Tuning:
    """Each link's settings for data and ACKs.

    Where a setting saves one end's charge at the other's cost, it favours the end that would die first.
    """
    network, tx, rx = routes.network, routes.tx, routes.rx
    bursts = traffic_of(routes, slotframe_s).in_use(routes.is_backup).as_column()
    guards_us = guard_us(network, routes.depth[tx], slotframe_s, 0.0)[:, None]
    options = [
        _shortlist(alternatives(network, network.gains_db[ends], style.headroom_db, style.extra_steps), style)
        for ends in ((tx, rx), (rx, tx))
    ]
    per_ma = wear_per_ma(network, objective)
    per_nc = per_ma / (1e6 * slotframe_s)
    steady = steady_ma(network, slotframe_s, routes.is_relay) * per_ma
    choices = [option.mcs.argmax(axis=1) for option in options]
    charges_nc = costs.link_charges_by_setting(network, bursts, guards_us)
    for sweep in range(_SWEEPS + 1 if objective == "lifetime" else 1):
        for direction in (0, 1):
            data, ack = (
                option if side == direction else option.chosen(choices[side]).as_column()
                for side, option in enumerate(options)
            )
            sender_nc, receiver_nc = charges_nc(data, ack)
            sender, receiver = sender_nc * per_nc[tx, None], receiver_nc * per_nc[rx, None]
            if sweep == 0:
                choices[direction] = (sender + receiver).argmin(axis=1)
            else:
                # A backup link wears nobody until it is taken, so it keeps the settings of the first pass.
                is_used = ~routes.is_backup[:, None]
                balanced = _balanced(routes, steady, sender * is_used, receiver * is_used, choices[direction])
                choices[direction] = np.where(routes.is_backup, choices[direction], balanced)
    return Tuning(options[0].chosen(choices[0]), options[1].chosen(choices[1]), np.zeros_like(tx))


def _shortlist(options: Settings, style: Style) -> Settings:
    """The alternatives that the style allows: with `fastest`, only those at each link's fastest MCS."""
    columns = np.broadcast_to(np.arange(options.mcs.shape[1]), options.mcs.shape)
    if style.fastest:
        count = len(options.rates.all_mcs)
        columns = columns // count * count + options.mcs[:, :count].argmax(axis=1, keepdims=True)
    mcs, step = (np.take_along_axis(values, columns, axis=1) for values in (options.mcs, options.step))
    return Settings(mcs, step, options.gain_db, options.rates)


def _balanced(routes: Routes, steady: Floats, sender: Floats, receiver: Floats, start: Ints) -> Ints:
    """One pass of coordinate descent. `sender` and `receiver` hold the wear that each alternative causes."""
    links = np.arange(len(start))
    wear = steady + routes.by_sender(sender[links, start]) + routes.by_receiver(receiver[links, start])
    choices = start.copy()
    pressed = np.flatnonzero(np.maximum(wear[routes.tx], wear[routes.rx]) >= _BALANCED_WEAR * wear.max())
    for link, tx, rx, now in np.column_stack((links, routes.tx, routes.rx, start))[pressed].tolist():
        at_tx, at_rx = wear[tx] + sender[link] - sender[link, now], wear[rx] + receiver[link] - receiver[link, now]
        worst = max(at_tx.max(), at_rx.max())
        best = choices[link] = ((at_tx / worst) ** _WEAR_EXPONENT + (at_rx / worst) ** _WEAR_EXPONENT).argmin()
        wear[tx], wear[rx] = at_tx[best], at_rx[best]
    return choices
