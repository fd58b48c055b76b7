"""Kills a relay of an emulated site, and accounts for every reading. benchmarks/backups.py uses this too.

The readings that exist are those that the emulated sensors gave, and those that arrived came over the sink's serial
line. No counter of the firmware's and no figure of the planner's is believed.
"""

import struct
from dataclasses import dataclass

import numpy as np

from motelife.emulator.faults import Fault
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.reach import usable_pairs
from motelife_protocol.control.records import REPORT, address_of
from motelife_protocol.link import blocks
from motelife_protocol.timing import BACKUP_CALLS_SLOTFRAMES

MOMENTS = ("before it receives", "while it receives", "while it sends")
FIRST_SLOTFRAMES = 10  # after a kill, whose readings are counted


@dataclass(frozen=True)
class Outcome:
    taken: int  # readings, from the kill until the network had caught up
    lost_in_queue: int  # readings that the relay held when it died, and that never arrived
    lost_elsewhere: int  # any others, and those that were due but never taken
    duplicates: int
    caught_up_slotframes: int  # from the kill until every reading of the first slotframes had arrived, or was given up
    stray_packets: int  # outside their slots


def relays_of(plan):
    return sorted({sent.rx for sent in plan.regular_transmissions} - {plan.scenario.sink}, key=plan.scenario.ids.index)


def articulation_points(scenario):
    """The nodes without which some other has no path of usable links to the sink, by brute force."""
    network = network_of(scenario)
    tx, rx = usable_pairs(network)

    def cuts_off_others(dead):
        reached = {network.sink}
        while fresh := set(tx[np.isin(rx, list(reached))].tolist()) - reached - {dead}:
            reached |= fresh
        return len(reached) < network.count - 1

    return tuple(name for node, name in enumerate(network.ids) if node != network.sink and cuts_off_others(node))


def kill(trial, relay, moment, first_slotframes=FIRST_SLOTFRAMES, patience_slotframes=BACKUP_CALLS_SLOTFRAMES):
    """No host does anything but read. The run ends early only if nothing arrives for `patience_slotframes`."""
    site, plan = trial.site, trial.plan
    site.run_until(trial.judge.next_slotframe_start_s(site.now_s + plan.frame_s / 2) + _offset_s(plan, relay, moment))
    killed_s, queued = site.now_s, _queued(site, relay)
    site.inject(Fault("kill", (relay,), 0.0, killed_s))
    site.run_for(first_slotframes * plan.frame_s)
    # Queues are first in, first out. So the first wait ends with the backlog, and the second covers all that time.
    _await_readings_so_far(trial, queued, patience_slotframes)
    end_s = site.now_s
    missing = _await_readings_so_far(trial, queued, patience_slotframes)

    periods_s = dict(zip(plan.scenario.ids, plan.scenario.column("period_s").tolist(), strict=True))
    taken = never_taken = 0
    for name in periods_s.keys() - {relay, plan.scenario.sink}:
        count = sum(killed_s <= us / 1e6 < end_s for life in site.boards[name].sensor.lives for us in life.taken_us)
        taken += count
        never_taken += max(0, int((end_s - killed_s) / periods_s[name]) - 1 - count)  # a slot may delay the last
    return Outcome(
        taken,
        len(missing & queued),
        len(missing - queued) + never_taken,
        trial.readings.duplicates,
        round((end_s - killed_s) / plan.frame_s),
        trial.judge.outside_slots.total(),
    )


def _offset_s(plan, relay, moment):
    inbound = [sent for sent in plan.regular_transmissions if sent.rx == relay]
    outbound = [sent for sent in plan.regular_transmissions if sent.tx == relay]
    if moment == MOMENTS[0]:
        return (inbound[0].start_us - 1000) / 1e6
    window = inbound[-1] if moment == MOMENTS[1] else outbound[-1]
    return (window.start_us + window.guard_us + 10_000) / 1e6


def _queued(site, name):
    """The origin and number of each reading in the node's queue."""
    names, found, at = {address_of(each): each for each in site.boards}, set(), 0
    queue = bytes(site.runtime.nodes[name].parts.queue.blocks())
    while at < len(queue):
        size, count, _, seq, origin, _ = struct.unpack_from(blocks.HEADER, queue, at)
        if seq < REPORT:
            found |= {(names[origin], seq + number) for number in range(count)}
        at += blocks.HEADER_BYTES + count * (blocks.OFFSET_BYTES + size)
    return found


def _await_readings_so_far(trial, excused, patience_slotframes):
    """Returns those that did not arrive."""
    end_s, idle_slotframes = trial.site.now_s, 0
    missing = trial.readings.missing(end_s)
    while missing - excused and idle_slotframes < patience_slotframes:
        trial.site.run_for(trial.plan.frame_s)
        before, missing = missing, trial.readings.missing(end_s)
        idle_slotframes = idle_slotframes + 1 if missing == before else 0
    return missing
