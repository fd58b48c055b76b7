"""The constraints that a plan must meet. The searches steer by their violations, and `check` applies the same ones.

Each `*_violation` function returns the violation at the worst node, or None if its constraint holds.
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from motelife.errors import InfeasibleError
from motelife.model.node_figures import airtime_limit_us, most_payload_bytes, queue_bytes
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.backlog import queue_needed_bytes
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats, Ints, Network
from motelife.planning.real.network.guards import most_guard_us
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic, most_reading_bytes
from motelife.planning.real.timetable import failover, slotframe
from motelife.planning.real.timetable.slotframe import (
    QUEUE_FILL,
    SINK_FILL,
    SLOTFRAME_EDGE_US,
    Timetable,
)
from motelife_protocol.timing import ACTIVE_S, QUEUE_RESERVE_BYTES

# Which shorter slotframe to try after a violation. The figures were chosen by trial: a larger step takes fewer tries,
# but may end at a shorter slotframe than was needed.
_MOST_MEMORY_DIVISOR = 2.0  # a queue's load is about proportional to the length, but one step at most halves it
_SLIGHT_MEMORY_EXCESS = 1.05  # up to this, the excess may come from rounding up to whole readings
_SLIGHT_MEMORY_FACTOR = 0.99  # so the slotframe shrinks in small steps
_BACKLOG_EXPONENT = 0.8  # a shorter burst is also given up less often, so the need falls faster than the length
_SLIGHT_DUTY_EXCESS = 1.15  # the length changes the duty cycle mostly by that rounding, so above this none is tried
_DUTY_FACTOR = 0.97  # a small step, after which the readings round differently
_LONG_DUTY_FACTORS = (0.7, 0.95)  # the range of a step where it is the slotframe's length that wastes the duty cycle
_GUARD_FACTOR = 0.8  # clocks drift less in a shorter slotframe
_FAILOVER_FACTOR = 0.88  # a backlog is so many slotframes' readings, and shrinks with them
_LEAST_SLOTS_FACTOR = 0.1  # extra slots are about proportional to the length
_WAVE_FACTORS = (0.7, 0.9)  # the range of a step for an urgent node, whose waves shrink far less than the slotframe
_LATENCY_FACTOR = 0.999  # aims just under the limit, as latency is not quite proportional to the length


class Constraint(Enum):
    """The ways in which routes can fail to fit a slotframe."""

    PACKET = auto()  # a packet holds the longest reading
    SLOT_COUNT = auto()  # a node's schedule holds its slots
    MEMORY = auto()  # a node's queue holds its peak load
    DUTY_CYCLE = auto()  # a node's airtime is within the duty cycle
    GUARD = auto()  # every guard fits its field in the schedule
    CAPACITY = auto()  # all slots end within the slotframe
    SERIAL_LINE = auto()  # the sink passes every reading to the host
    SAMPLING = auto()  # a node has time for its readings between its slots
    LATENCY = auto()  # every reading reaches the host within its node's max_latency_s
    FAILOVER = auto()  # with backups, the queues hold every reading after any one failure
    INTERFERENCE = auto()  # links that share a slot keep their SINR; see power_control.py


class ConstraintViolationError(InfeasibleError):
    """These routes violate a constraint at this slotframe length. Other routes, or another length, may not."""

    def __init__(self, constraint: Constraint, cause: str, excess: float, shorter_s: float | None = None) -> None:
        super().__init__()
        self.constraint = constraint
        self.cause = cause  # for the user only; no search reads it
        self.excess = excess  # needed / allowed, or 1 where there is no such measure
        self.shorter_s = shorter_s  # the slotframe length to try next, if a shorter one would help

    def __str__(self) -> str:
        return f"No plan: {self.cause}"

    def __reduce__(self) -> tuple[type[InfeasibleError], tuple[str]]:
        """Pickles as a plain InfeasibleError, since another process needs only the message."""
        return InfeasibleError, (str(self),)


class NodeOverloadError(ConstraintViolationError):
    """A violation of a constraint that each node has for itself, so that other routes can relieve it.

    `fills` is needed / allowed for each node.
    """

    def __init__(
        self, constraint: Constraint, cause: str, fills: Floats, slotframe_s: float, shorter_s: float | None = None
    ) -> None:
        super().__init__(constraint, cause, float(fills.max()), shorter_s)
        self.fills, self.slotframe_s = fills, slotframe_s


def most_data_slots(network: Network, slotframe_s: float) -> int:
    return min(
        network.board.max_links, network.board.spec.most_slots - costs.beacons_per_slotframe(network, slotframe_s)
    )


def free_data_slots(routes: Routes, slotframe_s: float, extra_slots: Ints | int) -> Ints:
    """By node: how many more links it can hold."""
    return most_data_slots(routes.network, slotframe_s) - slotframe.slot_counts(routes, extra_slots)


def packet_violation(network: Network) -> ConstraintViolationError | None:
    """At each node that takes readings: payload_bytes ≤ what a packet holds beside its headers and fields."""
    payload_bytes = network.payload_bytes * (network.readings_per_s > 0)
    node, most_bytes = int(payload_bytes.argmax()), most_payload_bytes(network.phy)
    if payload_bytes[node] <= most_bytes:
        return None
    return ConstraintViolationError(
        Constraint.PACKET,
        f"a reading of node {network.ids[node]} has {payload_bytes[node]:g} bytes, and a packet of the "
        f"{network.radio.TITLE} holds one of at most {most_bytes}. Send it in parts, as more readings of fewer bytes.",
        float(payload_bytes[node] / most_bytes),
    )


def slot_count_violation(routes: Routes, slotframe_s: float) -> ConstraintViolationError | None:
    """At each node: data slots ≤ board.max_links, and data slots + join slots ≤ those that its store holds."""
    counts, most = slotframe.slot_counts(routes, 0), most_data_slots(routes.network, slotframe_s)
    if counts.max() <= most:
        return None
    return NodeOverloadError(
        Constraint.SLOT_COUNT,
        f"node {routes.network.ids[counts.argmax()]} would need {counts.max()} data slots, and a node holds {most}.",
        counts / most,
        slotframe_s,
    )


def memory_violation(
    routes: Routes, slotframe_s: float, traffic: Traffic, extra_slots: Ints | int = 0
) -> ConstraintViolationError | None:
    """At each node: peak bytes queued ≤ QUEUE_FILL × queue room. At the sink: largest burst ≤ SINK_FILL × room."""
    network = routes.network
    other_slots = costs.beacons_per_slotframe(network, slotframe_s) + extra_slots
    allowed_bytes = slotframe.queue_room_bytes(routes, other_slots).clip(0)
    allowed_bytes *= np.where(network.sends, QUEUE_FILL, SINK_FILL)
    needed_bytes = traffic.peak_bytes.copy()
    needed_bytes[network.sink] = traffic.fullest.record_bytes[routes.rx == network.sink].max()
    fills = needed_bytes / np.maximum(allowed_bytes, 1)
    node = int(fills.argmax())
    if fills[node] <= 1:
        return None
    return NodeOverloadError(
        Constraint.MEMORY,
        f"node {network.ids[node]} would hold {needed_bytes[node]:,.0f} bytes of readings in a slotframe of "
        f"{slotframe_s:g} s, and its memory allows {allowed_bytes[node]:,.0f}.",
        fills,
        slotframe_s,
        slotframe_s / min(fills[node], _MOST_MEMORY_DIVISOR)
        if fills[node] > _SLIGHT_MEMORY_EXCESS
        else _SLIGHT_MEMORY_FACTOR * slotframe_s,
    )


def backlog_violation(
    routes: Routes, slotframe_s: float, traffic: Traffic, tuning: Tuning
) -> ConstraintViolationError | None:
    """At each node: the queue that its link's losses call for ≤ queue room."""
    room_bytes = slotframe.queue_room_bytes(routes, costs.beacons_per_slotframe(routes.network, slotframe_s)).clip(1)
    needed_bytes = queue_needed_bytes(routes, slotframe_s, traffic, tuning)
    fills = needed_bytes / room_bytes
    node = int(fills.argmax())
    if fills[node] <= 1:
        return None
    return NodeOverloadError(
        Constraint.MEMORY,
        f"fading would make node {routes.network.ids[node]} give up so many slots that it needs "
        f"{needed_bytes[node]:,.0f} bytes for its readings in slotframes of {slotframe_s:g} s, and its memory allows "
        f"{room_bytes[node]:,.0f}.",
        fills,
        slotframe_s,
        slotframe_s * min(_SLIGHT_MEMORY_FACTOR, fills[node] ** -_BACKLOG_EXPONENT),
    )


def sink_memory_violation(network: Network) -> ConstraintViolationError | None:
    """For any routes and slotframe: one reading of every node ≤ what all the children that the sink can have hold."""
    needed_bytes = most_reading_bytes(network, (network.readings_per_s > 0).astype(float)).sum()
    children = most_data_slots(network, 1.0)
    each_bytes = QUEUE_FILL * (queue_bytes(network.board, 2) - QUEUE_RESERVE_BYTES)  # with one link and one join slot
    if needed_bytes <= children * each_bytes:
        return None
    return ConstraintViolationError(
        Constraint.MEMORY,
        f"one reading of every node makes {needed_bytes:,.0f} bytes, which may all fall into one slotframe. The sink "
        f"holds {children} links, and the nodes on them can queue {children * each_bytes:,.0f} bytes in all.",
        float(needed_bytes / (children * each_bytes)),
    )


def duty_cycle_violation(
    routes: Routes, slotframe_s: float, traffic: Traffic, tuning: Tuning, extra_us: Floats | float = 0.0
) -> ConstraintViolationError | None:
    """At each node: airtime at peak load, with room for retries ≤ what the duty cycle allows in one slotframe."""
    network, duty_cycle = routes.network, routes.network.radio.duty_limit
    if duty_cycle >= 1:
        return None
    airtime_us = slotframe.airtime_us(routes, traffic, tuning, costs.beacons_per_slotframe(network, slotframe_s))
    fills = (airtime_us + extra_us) / max(airtime_limit_us(duty_cycle, slotframe_s), 1)
    node = int(fills.argmax())
    if fills[node] <= 1:
        return None
    shorter_s = _DUTY_FACTOR * slotframe_s if fills[node] < _SLIGHT_DUTY_EXCESS else None
    if network.has_dear_airtime and (airtime_us + extra_us)[node] < duty_cycle * 1e6 * slotframe_s:
        # An hour reaches into two more slotframes than it holds, which leaves long ones only part of the duty cycle.
        shorter_s = slotframe_s * float(np.clip(1 / fills[node], *_LONG_DUTY_FACTORS))
    return NodeOverloadError(
        Constraint.DUTY_CYCLE,
        f"node {network.ids[node]} needs a duty cycle of {duty_cycle * fills[node]:.3%}, with room for retries, "
        f"and {network.radio.duty_rule} allows {duty_cycle:.3%}.",
        fills,
        slotframe_s,
        shorter_s,
    )


def extra_slots_violation(table: Timetable) -> ConstraintViolationError | None:
    """The constraints on slot count, memory and duty cycle again, with the extra slots of urgent paths."""
    routes, slotframe_s = table.routes, table.slotframe_s
    if not len(table.extra_links):
        return None
    counts, most = slotframe.slot_counts(routes, table.extra_slots), most_data_slots(table.network, slotframe_s)
    if counts.max() > most:
        node = int(counts.argmax())
        spare_share = 1 - (counts[node] - most) / max(1, table.extra_slots[node])
        return NodeOverloadError(
            Constraint.SLOT_COUNT,
            f"node {table.network.ids[node]} would need {counts[node]} data slots, of which {table.extra_slots[node]} "
            f"are extra ones for urgent nodes, and a node holds {most}.",
            counts / most,
            slotframe_s,
            slotframe_s * float(np.clip(spare_share, _LEAST_SLOTS_FACTOR, _WAVE_FACTORS[1])),
        )
    return memory_violation(routes, slotframe_s, table.traffic, table.extra_slots) or duty_cycle_violation(
        routes, slotframe_s, table.traffic, table.tuning, slotframe.extra_airtime_us(table)
    )


def guard_violation(table: Timetable) -> ConstraintViolationError | None:
    """For each window: guard ≤ what a schedule holds. Guards grow with a node's depth and the slotframe's length."""
    widest_us = max(table.windows.guard_us.max(), table.beacon_windows.guard_us.max())
    if widest_us <= (most_us := most_guard_us(table.network)):
        return None
    depth = table.routes.deepest
    return ConstraintViolationError(
        Constraint.GUARD,
        f"node {table.network.ids[depth.argmax()]} is {depth.max()} hops from the sink, too far to keep time within "
        f"a guard of {most_us / 1000:.1f} ms on this board.",
        widest_us / most_us,
        _GUARD_FACTOR * table.slotframe_s,
    )


def capacity_violation(table: Timetable) -> ConstraintViolationError | None:
    """End of the last window + SLOTFRAME_EDGE_US ≤ min(slotframe, ACTIVE_S), and each node is ready for the next."""
    needed_s = (max(table.windows.end_us.max(), table.beacon_windows.end_us.max()) + SLOTFRAME_EDGE_US) / 1e6
    if table.slotframe_s > ACTIVE_S < needed_s:
        return ConstraintViolationError(
            Constraint.CAPACITY,
            f"there is more traffic than fits. The slots of {table.network.readings_per_s.sum():.4g} readings a second "
            f"need {np.ceil(needed_s):g} s of a slotframe of {table.slotframe_s:g} s, and must lie in its first "
            f"{ACTIVE_S} s.",
            float(needed_s / ACTIVE_S),
        )
    if needed_s <= table.slotframe_s:
        is_first = np.diff(table.agenda.node, prepend=-1) != 0
        needed_s = table.slotframe_s - table.agenda.free_before_us[is_first].min() / 1e6
    if needed_s <= table.slotframe_s:
        return None
    return ConstraintViolationError(
        Constraint.CAPACITY,
        f"there is more traffic than fits. The slots of {table.network.readings_per_s.sum():.4g} readings a second "
        f"need {np.ceil(100 * needed_s) / 100:g} s of a slotframe of {table.slotframe_s:g} s.",
        float(needed_s / table.slotframe_s),
    )


def delivery_violation(table: Timetable) -> ConstraintViolationError | None:
    """The first violation among the serial line, sampling and latency. Latency is defined only if both others hold."""
    return _serial_line_violation(table) or _sampling_violation(table) or _latency_violation(table)


def failover_violation(
    table: Timetable, lossy_link_losses: bool, poll: Callable[[], None] = lambda: None
) -> ConstraintViolationError | None:
    """After each failure that a plan with backups is sized for: every backlog drains, and no queue overflows.

    With `lossy_link_losses`, a queue may overflow for a while after the loss of a link, but never after a death.
    """
    if not table.routes.detours or not (detours := failover.overflowing(table, lossy_link_losses, poll)):
        return None
    failure = detours[0].failure
    event = "dies" if failure.is_death else "loses the link to its parent"
    return ConstraintViolationError(
        Constraint.FAILOVER,
        f"if node {table.network.ids[failure.node]} {event}, the other ways cannot take all the readings, "
        "and some would be lost.",
        1.0,
        _FAILOVER_FACTOR * table.slotframe_s,
    )


def _serial_line_violation(table: Timetable) -> ConstraintViolationError | None:
    """At the sink: backlog after a slotframe ≤ backlog before it, and peak backlog ≤ room in the queue."""
    network, delivery = table.network, table.delivery
    if delivery.keeps_up and delivery.peak_bytes <= table.room_bytes[network.sink]:
        return None
    return ConstraintViolationError(
        Constraint.SERIAL_LINE,
        f"there is more traffic than fits the sink's serial line: it cannot pass "
        f"{network.readings_per_s.sum():.4g} readings a second to the host between its slots.",
        1.0,
    )


def _sampling_violation(table: Timetable) -> ConstraintViolationError | None:
    """At each node: slotframe / period_s ≤ Σ ⌊gap / time for one reading⌋, over the gaps between its slots."""
    network = table.network
    spare_readings = slotframe.sampling_room(table) - network.readings_per_s * table.slotframe_s
    node = int(spare_readings.argmin())
    if spare_readings[node] >= 0:
        return None
    return ConstraintViolationError(
        Constraint.SAMPLING,
        f"node {network.ids[node]} has no time for a reading of {network.sample_us[node] / 1000:g} ms every "
        f"{network.period_s[node]:g} s between its slots.",
        1.0,
    )


def _latency_violation(table: Timetable) -> ConstraintViolationError | None:
    """At each node: time from its last chance to sample before a slot until the host has the next's ≤ max_latency_s."""
    network, latencies_s = table.network, table.latencies_s
    node = int((latencies_s / network.latency_limit_s).argmax())
    limit_s = network.latency_limit_s[node]
    if latencies_s[node] <= limit_s:
        return None
    factor = _LATENCY_FACTOR * limit_s / latencies_s[node]
    if limit_s < min(network.max_latency_s, _WAVE_FACTORS[0] * table.slotframe_s):
        factor = np.clip(factor, *_WAVE_FACTORS)
    return ConstraintViolationError(
        Constraint.LATENCY,
        f"a reading of node {network.ids[node]} would take up to {latencies_s[node]:.4g} s with a slotframe of "
        f"{table.slotframe_s:g} s, and the limit is {limit_s:g} s.",
        latencies_s[node] / limit_s,
        factor * table.slotframe_s,
    )
