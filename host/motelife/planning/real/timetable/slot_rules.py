"""The firmware's rules for any set of slots. Each fault is a sentence that starts in lower case."""

from collections import Counter

import numpy as np

from motelife.model.options import FixedSchedule
from motelife.model.reach.connection import weakest_gain_db
from motelife.planning.real.network.arrays import ROUNDING_DB, Flags, Ints, Network
from motelife.planning.real.network.reach import are_allowed
from motelife.planning.real.network.routes import MAX_PARENTS, nodes_on_cycles
from motelife.planning.real.timetable.slot_sharing import Slots


def slot_faults(network: Network, schedule: FixedSchedule) -> list[str]:
    known, faults = set(network.ids), []
    for number, slot in enumerate(schedule, start=1):
        for name, jobs in Counter(end for link in slot for end in link).items():
            if name not in known:
                faults.append(f'slot {number} names "{name}", which is not among the nodes.')
            elif jobs > 1:
                faults.append(f"node {name} has two jobs in slot {number}.")
    for (tx, rx), count in Counter(link for slot in schedule for link in slot).items():
        if count > 1:
            faults.append(
                f"link {tx} → {rx} has {count} slots. On this radio a link has one, as long as it needs, "
                "and only urgent paths get extra ones."
            )
        if tx == network.scenario.sink:
            faults.append(f"the sink sends to node {rx}, but it only receives.")
    return faults


def indexed(network: Network, schedule: FixedSchedule) -> tuple[Ints, Ints, Slots]:
    """Senders, receivers, and the links of each slot that is not empty."""
    index = network.scenario.index()
    ends = np.array([(index[tx], index[rx]) for slot in schedule for tx, rx in slot], dtype=np.intp).reshape(-1, 2)
    numbers = iter(range(len(ends)))
    return ends[:, 0], ends[:, 1], [[next(numbers) for _ in slot] for slot in schedule if slot]


def link_faults(network: Network, tx: Ints, rx: Ints, is_backup: Flags) -> list[str]:
    ids, faults = network.ids, []
    allowed = are_allowed(network, tx, rx)
    short_db = weakest_gain_db(network.scenario) - np.minimum(network.gains_db[tx, rx], network.gains_db[rx, tx])
    for link in np.flatnonzero(~allowed | (short_db > ROUNDING_DB)):
        name = f"link {ids[tx[link]]} → {ids[rx[link]]}"
        if allowed[link]:
            by_db, rate = np.ceil(10 * short_db[link]) / 10, network.radio.rate_name(network.rates.sturdiest_mcs)
            faults.append(f"{name} is {by_db:.1f} dB short at {rate} and the highest power.")
        else:
            faults.append(f"{name} is not in the scenario's links, or was not heard in both directions.")
    backups, allowed_backups = (
        np.bincount(tx[is_backup], minlength=network.count),
        network.scenario.frame.backup_parents,
    )
    faults += [
        f"node {ids[node]} has more backup parents than frame.backup_parents, which is {allowed_backups}."
        for node in np.flatnonzero(backups > allowed_backups)
    ]
    tx, rx = tx[~is_backup], rx[~is_backup]
    parents = np.bincount(tx, minlength=network.count)
    faults += [f"node {ids[node]} has no slot to send in." for node in np.flatnonzero(network.sends & (parents == 0))]
    faults += [
        f"node {ids[node]} has {parents[node]} parents, and a node holds {MAX_PARENTS}."
        for node in np.flatnonzero(parents > MAX_PARENTS)
    ]
    if len(cycle := nodes_on_cycles(network.count, tx, rx)):
        faults.append(f"the links form a loop through nodes {ids[cycle[0]]} and {ids[cycle[1]]}.")
    return faults
