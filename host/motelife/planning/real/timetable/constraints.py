"""The limits that a plan must keep. Planning steers by them, and `check` applies the same ones."""

import numpy as np

from motelife.errors import InfeasibleError
from motelife.model.node_figures import airtime_limit_us
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.link_tuning import Tuning
from motelife.planning.real.network.arrays import Floats
from motelife.planning.real.network.guards import MAX_GUARD_US
from motelife.planning.real.network.routes import Routes
from motelife.planning.real.network.traffic import Traffic
from motelife.planning.real.timetable import slotframe
from motelife.planning.real.timetable.slotframe import FRAME_EDGE_US, QUEUE_FILL, SINK_FILL, Timetable
from motelife_protocol.schedule import MAX_SLOTS


class MisfitError(InfeasibleError):
    """These routes break a limit at this frame length. Others, or another length, may not."""

    def __init__(self, limit: str, cause: str, way_out: str, excess: float, shorter_s: float | None = None) -> None:
        super().__init__()
        self.limit, self.cause, self.way_out = limit, cause, way_out
        self.excess = excess  # what is needed over what is allowed
        self.shorter_s = shorter_s  # the frame to try next, if a shorter one would help

    def __str__(self) -> str:
        return f"No plan: {self.cause}\n{self.way_out}"

    def __reduce__(self) -> tuple[type[InfeasibleError], tuple[str]]:
        """Another process needs only the message."""
        return InfeasibleError, (str(self),)


class OverfillError(MisfitError):
    """A limit that each node has for itself, so that other routes can relieve it."""

    def __init__(
        self, limit: str, cause: str, way_out: str, fills: Floats, frame_s: float, shorter_s: float | None = None
    ) -> None:
        super().__init__(limit, cause, way_out, float(fills.max()), shorter_s)
        self.fills, self.frame_s = fills, frame_s


def slots_misfit(routes: Routes, frame_s: float) -> MisfitError | None:
    counts = slotframe.slot_counts(routes, costs.beacons_per_frame(frame_s))
    if counts.max() <= MAX_SLOTS:
        return None
    return OverfillError(
        "slots",
        f"node {routes.network.ids[counts.argmax()]} would need {counts.max()} slots, and a node holds {MAX_SLOTS}.",
        "Use --method best, which routes round this limit where it can, or divide the site between two sinks.",
        counts / MAX_SLOTS,
        frame_s,
    )


def memory_misfit(routes: Routes, frame_s: float, traffic: Traffic) -> MisfitError | None:
    network = routes.network
    allowed_bytes = slotframe.queue_room_bytes(routes, costs.beacons_per_frame(frame_s)).clip(0)
    allowed_bytes *= np.where(network.on_battery, QUEUE_FILL, SINK_FILL)
    needed_bytes = traffic.peak_bytes.copy()
    needed_bytes[network.sink] = traffic.fullest.record_bytes[routes.rx == network.sink].max()
    fills = needed_bytes / np.maximum(allowed_bytes, 1)
    node = int(fills.argmax())
    if fills[node] <= 1:
        return None
    return OverfillError(
        "memory",
        f"node {network.ids[node]} would hold {needed_bytes[node]:,.0f} bytes of readings in a frame of {frame_s:g} s, "
        f"and its memory allows {allowed_bytes[node]:,.0f}.",
        "Raise period_s, lower payload_bytes, add a relay beside it, or raise board.queue_bytes if the board has it.",
        fills,
        frame_s,
        frame_s / min(fills[node], 2.0) if fills[node] > 1.05 else 0.99 * frame_s,
    )


def duty_misfit(routes: Routes, frame_s: float, traffic: Traffic, tuning: Tuning) -> MisfitError | None:
    network, duty_cycle = routes.network, routes.network.radio.duty_cycle
    if duty_cycle >= 1:
        return None
    airtime_us = slotframe.airtime_us(routes, traffic, tuning, costs.beacons_per_frame(frame_s))
    fills = airtime_us / max(airtime_limit_us(duty_cycle, frame_s), 1)
    node = int(fills.argmax())
    if fills[node] <= 1:
        return None
    return OverfillError(
        "duty cycle",
        f"node {network.ids[node]} needs a duty cycle of {duty_cycle * fills[node]:.3%}, with room for retries, "
        f"and radio.duty_cycle allows {duty_cycle:.3%}.",
        "Raise period_s, lower payload_bytes, or add a relay that shares its load.",
        fills,
        frame_s,
        # Rounding readings up to whole ones weighs differently on each length.
        0.97 * frame_s if fills[node] < 1.15 else None,
    )


def guard_misfit(table: Timetable) -> MisfitError | None:
    widest_us = max(table.windows.guard_us.max(), table.beacon_windows.guard_us.max())
    if widest_us <= MAX_GUARD_US:
        return None
    depth = table.routes.depth
    return MisfitError(
        "depth",
        f"node {table.network.ids[depth.argmax()]} is {depth.max()} hops from the sink, too far to keep time within "
        f"a guard of {MAX_GUARD_US / 1000:.1f} ms on this board.",
        "Move the sink nearer to it, or divide the site.",
        widest_us / MAX_GUARD_US,
        0.8 * table.frame_s,
    )


def time_misfit(table: Timetable) -> MisfitError | None:
    needed_s = (max(table.windows.end_us.max(), table.beacon_windows.end_us.max()) + FRAME_EDGE_US) / 1e6
    if needed_s <= table.frame_s:
        return None
    return MisfitError(
        "time",
        f"there is more traffic than fits. The slots of {table.network.readings_per_s.sum():.4g} readings a second "
        f"need {np.ceil(100 * needed_s) / 100:g} s of a frame of {table.frame_s:g} s.",
        "Raise period_s, lower payload_bytes, allow longer frames (frame.max_latency_s), or divide the site.",
        float(needed_s / table.frame_s),
    )


def delivery_misfit(table: Timetable) -> MisfitError | None:
    network = table.network
    handover = slotframe.handover(table)
    if (
        not handover.keeps_up
        or handover.peak_bytes > slotframe.queue_room_bytes(table.routes, table.join_slots)[network.sink]
    ):
        return MisfitError(
            "serial",
            f"there is more traffic than fits the sink's serial line: it cannot pass "
            f"{network.readings_per_s.sum():.4g} readings a second to the host between its slots.",
            "Raise period_s, lower payload_bytes, or raise board.serial_bytes_per_s if the board's console is faster.",
            1.0,
        )
    spare = slotframe.sampling_room(table) - network.readings_per_s * table.frame_s
    if spare.min() < 0:
        node = int(spare.argmin())
        return MisfitError(
            "sampling",
            f"node {network.ids[node]} has no time for a reading of {network.sample_us[node] / 1000:g} ms every "
            f"{network.period_s[node]:g} s between its slots.",
            "Raise its period_s or lower its sample_ms.",
            1.0,
        )
    latencies_s = slotframe.latencies_s(table, handover.written_us)
    node = int(latencies_s.argmax())
    if latencies_s[node] <= network.max_latency_s:
        return None
    return MisfitError(
        "latency",
        f"a reading of node {network.ids[node]} would take up to {latencies_s[node]:.4g} s with a frame of "
        f"{table.frame_s:g} s, and the limit is {network.max_latency_s:g} s.",
        "Raise frame.max_latency_s.",
        latencies_s[node] / network.max_latency_s,
        0.999 * table.frame_s * network.max_latency_s / latencies_s[node],
    )
