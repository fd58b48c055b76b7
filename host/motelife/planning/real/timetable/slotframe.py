"""A slotframe with every window placed, and what follows from the windows: waits, backlogs and latency."""

from bisect import bisect
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from motelife.model.node_figures import queue_bytes
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Flags, Floats, Ints, Network
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Bursts, Traffic, with_fewer_reports
from motelife.planning.real.timetable import beacons, extra_slots, sink_line
from motelife.planning.real.timetable.slot_sharing import Slots
from motelife_protocol.link.blocks import HEADER_BYTES
from motelife_protocol.link.packets import DATA_BYTES, MAX_FIELDS_BYTES
from motelife_protocol.timing import ACTIVE_S, QUEUE_RESERVE_BYTES

SLOTFRAME_EDGE_US = 20_000  # free at both ends of the slotframe
MOST_SHARE_ERROR = 0.05  # of a sender's traffic: how far `shares_as_run` may be from a valid plan's shares

# Reserves. These are choices: a larger reserve survives more losses, but admits less traffic.
QUEUE_FILL = 0.7  # share of a node's queue that a plan may use; the rest is for the backlog after a lost slot
SINK_FILL = 0.9  # the same at the sink, which can use more since it drains between slots
AIRTIME_SPARE = 0.2  # share of a node's usual airtime that its duty cycle must allow on top, for catching up


@dataclass(frozen=True)
class Windows:
    """The times of some windows, in whole microseconds. A window is a link's or a beacon's part of a slot."""

    start_us: Floats
    length_us: Floats
    guard_us: Floats

    @property
    def end_us(self) -> Floats:
        return self.start_us + self.length_us


@dataclass(frozen=True)
class Agenda:
    """Every node's windows, sorted by node and then by time."""

    node: Ints
    window: Ints  # -1 for a join slot
    start_us: Floats
    end_us: Floats
    idle_before_us: Floats  # since the node's previous window, which may be in the previous slotframe
    free_before_us: Floats  # the part of that in which the node has nothing to do for either window


@dataclass(frozen=True)
class Timetable:
    """Routes with their traffic, their radio settings and the time of every window.

    Each link has a window of its own, whose row is the link's. The extra windows of urgent paths follow those.
    """

    routes: Routes
    slotframe_s: float
    traffic: Traffic  # by link
    tuning: Tuning
    slots: Slots  # of the links' own windows. An extra window has a slot to itself.
    windows: Windows
    beacon_nodes: Ints
    beacon_windows: Windows
    link: Ints  # by window
    loads: Traffic  # by window

    @property
    def network(self) -> Network:
        return self.routes.network

    @property
    def extra_links(self) -> Ints:
        """By extra window."""
        return self.link[len(self.routes.tx) :]

    @cached_property
    def all_slots(self) -> Slots:
        """The windows of every slot, in the order of time."""
        extra = [[window] for window in range(len(self.routes.tx), len(self.link))]
        return sorted(self.slots + extra, key=lambda slot: self.windows.start_us[slot[0]]) if extra else self.slots

    @cached_property
    def by_window(self) -> tuple[Routes, Tuning]:
        if not len(self.extra_links):
            return self.routes, self.tuning
        return extra_slots.by_window(self.routes, self.tuning, self.link)

    @cached_property
    def join_slots(self) -> Ints:
        return np.bincount(self.beacon_nodes, minlength=self.network.count)

    @cached_property
    def extra_slots(self) -> Ints:
        """By node."""
        ends = np.concatenate([self.routes.tx[self.extra_links], self.routes.rx[self.extra_links]])
        return np.bincount(ends, minlength=self.network.count)

    @cached_property
    def room_bytes(self) -> Floats:
        return queue_room_bytes(self.routes, self.join_slots + self.extra_slots)

    @cached_property
    def delivery(self) -> "SerialDelivery":
        return _serial_delivery(self)

    @cached_property
    def latencies_s(self) -> Floats:
        """By node: the worst latency, from a reading that is due just too late for a slot until the host has it."""
        return _latencies_s(self)

    @cached_property
    def agenda(self) -> Agenda:
        network, windows = self.network, np.arange(len(self.link))
        node = np.concatenate([self.routes.tx[self.link], self.routes.rx[self.link], self.beacon_nodes])
        window = np.concatenate([windows, windows, np.full(len(self.beacon_nodes), -1)])
        start_us = np.concatenate([self.windows.start_us, self.windows.start_us, self.beacon_windows.start_us])
        end_us = np.concatenate([self.windows.end_us, self.windows.end_us, self.beacon_windows.end_us])
        sending_us, receiving_us, announcing_us = changeovers_us(network, self.traffic)
        changeover_us = np.concatenate(
            [sending_us[self.link], np.full(len(windows), receiving_us), np.full(len(self.beacon_nodes), announcing_us)]
        )
        order = np.lexsort((start_us, node))
        node, window, start_us, end_us = node[order], window[order], start_us[order], end_us[order]
        idle_us = idle_before_us(node, start_us, end_us, self.slotframe_s)
        return Agenda(node, window, start_us, end_us, idle_us, idle_us - changeover_us[order])


def active_us(slotframe_s: float) -> float:
    """The length of the slotframe's first part, in which all its slots lie."""
    return 1e6 * min(slotframe_s, ACTIVE_S)


def idle_before_us(node: Ints, start_us: Floats, end_us: Floats, slotframe_s: float) -> Floats:
    """By window: the time since its node's previous one. Windows must be sorted by node and then by time."""
    idle_us = start_us - np.roll(end_us, 1)
    first = np.flatnonzero(np.diff(node, prepend=-1))
    idle_us[first] = start_us[first] + round(1e6 * slotframe_s) - end_us[np.roll(first, -1) - 1]
    return idle_us


def changeovers_us(network: Network, traffic: Traffic) -> tuple[Floats, float, float]:
    """The time that a node needs between windows, before one in which it sends (by link), receives or beacons."""
    base_us = costs.tail_us(network, traffic.after_failure.blocks.max()) + costs.lead_us(network)
    return (
        np.ceil(base_us + costs.first_load_us(network, traffic.after_failure)),
        float(np.ceil(base_us + network.timing.rx_lead_us)),
        float(np.ceil(base_us + beacons.preparation_us(network))),
    )


def slot_counts(routes: Routes, other_slots: Ints | int) -> Ints:
    """By node: a slot for each of its links, and the others."""
    return np.bincount(np.concatenate([routes.tx, routes.rx]), minlength=routes.network.count) + other_slots


def queue_room_bytes(routes: Routes, other_slots: Ints | int) -> Floats:
    """The part of each node's queue that is open to its children."""
    return np.asarray(queue_bytes(routes.network.board, slot_counts(routes, other_slots)) - QUEUE_RESERVE_BYTES, float)


def airtime_us(routes: Routes, traffic: Traffic, tuning: Tuning, join_slots: Ints | int) -> Floats:
    """By node: the airtime that its duty cycle must allow in one slotframe.

    Unused airtime does not carry over. So beyond its peak load and its usual retries, a node needs room to repeat its
    longest packet or to catch up after a loss, whichever takes more. The peaks are those after a failure.
    """
    network, peak = routes.network, traffic.after_failure
    beacons_us = join_slots * beacons.airtime_of_one_us(network)
    if not network.has_dear_airtime:
        return _with_spare_us(routes, peak, tuning) + beacons_us
    # Where one packet may take seconds, the rarer needs have room one at a time. If two meet, some readings wait.
    reports = np.maximum(1, np.ceil(traffic.mean.records - traffic.readings))
    bare, reporting = (with_fewer_reports(network, traffic, count) for count in (np.zeros(len(reports)), reports))
    empty = replace(bare, record_bytes=np.zeros(len(reports)), exchanges=np.ones(len(reports)))
    message_us = np.zeros(network.count)
    np.maximum.at(message_us, routes.rx, MAX_FIELDS_BYTES * network.rates.byte_us[tuning.ack.mcs])
    needs_us = (
        _with_spare_us(routes, bare, tuning),
        _usual_us(routes, reporting, tuning),
        (1 + AIRTIME_SPARE) * _usual_us(routes, traffic.mean, tuning),
        _usual_us(routes, empty, tuning) + message_us,
    )
    most_us: Floats = np.max(needs_us, axis=0)
    return np.maximum(most_us + beacons_us, beacons.airtime_of_one_us(network, MAX_FIELDS_BYTES))


def _usual_us(routes: Routes, bursts: Bursts, tuning: Tuning) -> Floats:
    """By node: the airtime of these bursts and their ACKs, with the usual retries."""
    network = routes.network
    packets = bursts.exchanges * costs.attempts(network, bursts, tuning.data, tuning.ack)
    data_us = costs.airtime_us(network, tuning.data.mcs, bursts.packet_bytes, 1)
    # A node sends over its regular links or over its backup, never both.
    sending_us: Floats = np.maximum(
        *(routes.by_sender(packets * data_us * kind) for kind in (routes.is_backup, ~routes.is_backup))
    )
    return sending_us + routes.by_receiver(packets * costs.ack_airtime_us(network, tuning.ack.mcs))


def _with_spare_us(routes: Routes, bursts: Bursts, tuning: Tuning) -> Floats:
    network, usual_us, longest_us = routes.network, _usual_us(routes, bursts, tuning), np.zeros(routes.network.count)
    np.maximum.at(longest_us, routes.tx, costs.airtime_us(network, tuning.data.mcs, bursts.first_packet_bytes, 1))
    np.maximum.at(longest_us, routes.rx, costs.ack_airtime_us(network, tuning.ack.mcs))
    return usual_us + np.maximum(longest_us, AIRTIME_SPARE * usual_us)


def extra_airtime_us(table: Timetable) -> Floats:
    """By node: what extra windows add to `airtime_us`. Their readings are counted there, but not their headers."""
    ends, tuning = table.by_window
    network, peak = table.network, table.loads.fullest
    headers = replace(peak, record_bytes=peak.blocks * HEADER_BYTES, exchanges=np.ones(len(table.link)))
    packets = (1 + AIRTIME_SPARE) * costs.attempts(network, headers, tuning.data, tuning.ack)
    packets[: len(table.routes.tx)] = 0
    data_us = costs.airtime_us(network, tuning.data.mcs, DATA_BYTES + headers.record_bytes, 1)
    return ends.by_sender(packets * data_us) + ends.by_receiver(packets * costs.ack_airtime_us(network, tuning.ack.mcs))


@dataclass(frozen=True)
class SerialDelivery:
    """How the sink passes one slotframe's peak load to the host."""

    written_us: Floats  # by window: when the host has all of it; zero for links that end elsewhere
    peak_bytes: float
    keeps_up: bool


def _serial_delivery(table: Timetable) -> SerialDelivery:
    network, agenda, bursts = table.network, table.agenda, table.loads.together
    line, slotframe_us = sink_line.line_of(network), 1e6 * table.slotframe_s
    writing_us, record_bytes = sink_line.writing_us(network, bursts).tolist(), bursts.record_bytes.tolist()
    after_guard_us = table.windows.length_us - table.windows.guard_us
    unused_us = sink_line.unused_us(network, bursts, table.by_window[1], after_guard_us).tolist()
    is_own = agenda.node == network.sink
    own = list(
        zip(*(each[is_own].tolist() for each in (agenda.window, agenda.start_us, agenda.idle_before_us)), strict=True)
    )
    written_us = np.zeros(len(writing_us))
    queue: list[tuple[int, int, float]] = []  # the lap, the window, and `passed_us` once its burst is written
    taken_us = passed_us = peak_bytes = early_us = 0.0
    backlogs_us = []
    for lap in range(3):  # slotframes: the first leaves a backlog, the second is measured, the third finishes it
        for window, start_us, idle_us in own:
            gap_us, early_us = early_us + idle_us, unused_us[window] if window >= 0 else 0.0
            opens_us = (lap - 1) * slotframe_us + start_us - max(gap_us - line.changeover_us, 0)
            drained_us = line.drained_us(taken_us - passed_us, gap_us)
            while queue and queue[0][2] <= passed_us + drained_us + 1e-3:
                its_lap, its_window, through_us = queue.pop(0)
                if its_lap == 1:
                    written_us[its_window] = opens_us + through_us - passed_us
            passed_us += drained_us
            if window >= 0:
                taken_us += writing_us[window]
                queue.append((lap, window, taken_us))
                waiting_bytes = sum(
                    record_bytes[each] * min(1, (through_us - passed_us) / max(writing_us[each], 1))
                    for _, each, through_us in queue
                )
                peak_bytes = max(peak_bytes, waiting_bytes)
        backlogs_us.append(taken_us - passed_us)
    keeps_up = backlogs_us[2] <= backlogs_us[1] + 1 and all(lap == 2 for lap, _, _ in queue)
    return SerialDelivery(written_us, peak_bytes, keeps_up)


def _latencies_s(table: Timetable) -> Floats:
    network, routes, slotframe_us = table.network, table.routes, 1e6 * table.slotframe_s
    start_us, rx, outbound = table.windows.start_us.tolist(), routes.rx.tolist(), routes.outbound
    through_us, cutoff_us = table.delivery.written_us.tolist(), _cutoffs_us(table)
    windows = [[link] for link in range(len(rx))]  # by link, in the order of time
    for link in set(table.extra_links.tolist()):
        windows[link] = sorted(np.flatnonzero(table.link == link).tolist(), key=start_us.__getitem__)

    def arrival_us(node: int, after_us: float) -> float:
        """When the host has all that the node holds at that moment."""
        latest_us = 0.0
        for link in outbound[node]:
            own = windows[link]
            turn = bisect(own, after_us, key=start_us.__getitem__)
            latest_us = max(latest_us, through_us[own[turn]] if turn < len(own) else through_us[own[0]] + slotframe_us)
        return latest_us

    worst_us = [0.0] * network.count
    for node in routes.upstream_first[::-1]:
        last = -1
        for link in outbound[node]:
            last = link if last < 0 or start_us[link] > start_us[last] else last
            for window in windows[link] if outbound[rx[link]] else ():
                through_us[window] = arrival_us(rx[link], start_us[window])
        for window in windows[last] if last >= 0 else ():  # these empty the node's queue
            worst_us[node] = max(worst_us[node], arrival_us(node, start_us[window]) - cutoff_us[window])
    return np.where(network.readings_per_s > 0, worst_us, 0.0) / 1e6


def _cutoffs_us(table: Timetable) -> list[float]:
    """By window: the latest that a reading of its sender can fall due, and still go in it."""
    agenda, cutoff_us = table.agenda, np.zeros(len(table.link))
    sampling_us = costs.sampling_us(table.network)[agenda.node]
    # The last chance is in the last gap before the window that is long enough for a reading.
    is_chance = (np.diff(agenda.node, prepend=-1) != 0) | (agenda.free_before_us >= sampling_us)
    chance = np.maximum.accumulate(np.arange(len(is_chance)) * is_chance)
    due_us = agenda.start_us - (agenda.idle_before_us - agenda.free_before_us) - sampling_us
    sends = (agenda.window >= 0) & (table.routes.tx[table.link[agenda.window]] == agenda.node)
    cutoff_us[agenda.window[sends]] = due_us[chance[sends]]
    return list(cutoff_us.tolist())


def is_last_link(table: Timetable) -> Flags:
    """By link: whether it is its sender's last regular one in the slotframe."""
    routes = table.routes
    start_us, last_us = (
        np.where(routes.is_backup, -1, table.windows.start_us[: len(routes.tx)]),
        np.zeros(table.network.count),
    )
    np.maximum.at(last_us, routes.tx, start_us)
    is_last: Flags = start_us == last_us[routes.tx]
    return is_last


def shares_as_run(table: Timetable) -> Floats:
    """By link: the share of its sender's traffic that the firmware would give it at these slot times.

    A node's last link empties its queue. So an earlier link can take no more than has come in since then.
    """
    network, routes, start_us = table.network, table.routes, table.windows.start_us
    slotframe_us, readings, shares = 1e6 * table.slotframe_s, table.traffic.readings, routes.share.copy()
    for node, outbound in enumerate(routes.outbound):
        if len(outbound) < 2:
            continue
        *earlier, last = sorted(outbound, key=lambda link: start_us[link])
        if not readings[outbound].any():
            shares[earlier], shares[last] = 0, 1
            continue
        inbound, total = routes.inbound[node], readings[outbound].sum()
        arrives_us, sent = (start_us[inbound] - start_us[last]) % slotframe_us, 0.0
        for link in earlier:
            since_us = (start_us[link] - start_us[last]) % slotframe_us
            come_in = network.readings_per_s[node] * since_us / 1e6 + readings[inbound] @ (arrives_us < since_us)
            shares[link] = min(shares[link], come_in / total - sent)
            sent += shares[link]
        shares[last] = 1 - sent
    return shares


def sampling_room(table: Timetable) -> Floats:
    """How many readings each node can take in the gaps of one slotframe."""
    network, agenda = table.network, table.agenda
    each_us = np.maximum(costs.sampling_us(network), 1)[agenda.node]
    return np.bincount(agenda.node, np.maximum(agenda.free_before_us, 0) // each_us, network.count).astype(float)
