"""From routes to a timetable: the frame's length, and the loosest packing that fits in it.

Fixed costs favour a long frame; latency and memory limit it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor

import numpy as np

from motelife.errors import InfeasibleError
from motelife.model.node_figures import airtime_limit_us
from motelife.model.plan import Objective
from motelife.real import beacons, costs, timetable
from motelife.real.budget import score
from motelife.real.guards import MAX_GUARD_US
from motelife.real.layout import SINK_FILL, Packing, lay_out
from motelife.real.network import Network
from motelife.real.routes import Routes
from motelife.real.timetable import FRAME_EDGE_US, Timetable
from motelife.real.traffic import Traffic, traffic_of
from motelife.real.tuning import Style, Tuning, tune
from motelife_protocol.schedule import MAX_SLOTS
from motelife_protocol.timing import MAX_BEACON_GAP_S, MAX_FRAME_S

MIN_FRAME_S = 0.5
QUEUE_FILL = 0.7  # the rest of a queue is for the backlog after a lost slot

UNSHARED = (Packing(), Packing(overlap_beacons=True), Packing(overlap_beacons=True, lean=True))
PACKINGS = UNSHARED + tuple(
    Packing(overlap_beacons=True, lean=True, share=True, style=style)
    for style in (Style(), Style(True, 1.0, 0.0), Style(True, 2.0, 1.0), Style(True, 3.0, 3.0), Style(True, 6.0, 6.0))
)


class MisfitError(InfeasibleError):
    """These routes break a limit at this frame length. Others, or another length, may not."""

    def __init__(self, limit: str, message: str, shorter_s: float | None = None) -> None:
        super().__init__(f"No plan: {message}")
        self.limit = limit
        self.shorter_s = shorter_s  # the frame to try next, if a shorter one would help


@dataclass(frozen=True)
class Fit:
    table: Timetable
    packing: Packing
    score: float
    limit: str  # what keeps the frame from being longer


def longest_frame_s(network: Network) -> float:
    return network.scenario.frame.length_s or min(float(MAX_FRAME_S), network.max_latency_s)


def fit(routes: Routes, objective: Objective, packings: Sequence[Packing] = PACKINGS) -> Fit:
    """Raises MisfitError with what the tightest packing ran into."""
    network = routes.network
    _require_slot_counts(routes)
    frame_s, limit = _whole_ms(longest_frame_s(network)), "length"
    while misfit := _memory_misfit(routes, frame_s, traffic_of(routes, frame_s)):
        frame_s, limit = _next_frame_s(network, frame_s, misfit), misfit.limit
    fitter = _Fitter(routes, objective, frame_s)
    misfits = []
    for packing in packings:
        try:
            return fitter.best_frame(packing, limit)
        except MisfitError as misfit:
            if misfit.limit in ("duty cycle", "depth"):
                raise
            misfits.append(misfit)
    raise misfits[-1]


class _Fitter:
    """Keeps what does not change from one try to the next."""

    def __init__(self, routes: Routes, objective: Objective, longest_s: float) -> None:
        self.routes, self.objective, self.longest_s = routes, objective, longest_s
        self.tunings: dict[Style, Tuning] = {}
        self.rounds: dict[bool, list[list[int]]] = {}

    def best_frame(self, packing: Packing, limit: str) -> Fit:
        network, frame_s = self.routes.network, self.longest_s
        while True:
            try:
                table = self.timetable(frame_s, packing)
                break
            except MisfitError as misfit:
                if misfit.limit == "duty cycle" and not packing.style.fastest:
                    packing = replace(packing, style=replace(packing.style, fastest=True))
                else:
                    frame_s, limit = _next_frame_s(network, frame_s, misfit), misfit.limit
        fits = [Fit(table, packing, score(table, self.objective), limit)]
        for shorter_s in () if network.scenario.frame.length_s else _rival_frames_s(network, frame_s):
            try:
                table = self.timetable(shorter_s, packing)
            except MisfitError:
                continue
            fits.append(Fit(table, packing, score(table, self.objective), limit))
        return min(fits, key=lambda each: each.score)

    def timetable(self, frame_s: float, packing: Packing) -> Timetable:
        routes = self.routes
        if packing.style not in self.tunings:
            self.tunings[packing.style] = tune(routes, self.longest_s, self.objective, packing.style)
        if packing.overlap_beacons not in self.rounds:
            self.rounds[packing.overlap_beacons] = beacons.rounds(routes, packing.overlap_beacons)
        traffic, tuning = traffic_of(routes, frame_s), self.tunings[packing.style]
        if misfit := _memory_misfit(routes, frame_s, traffic) or _duty_misfit(routes, frame_s, traffic, tuning):
            raise misfit
        table = lay_out(routes, frame_s, traffic, tuning, packing, self.rounds[packing.overlap_beacons])
        if misfit := _guard_misfit(table) or _time_misfit(table) or _delivery_misfit(table):
            raise misfit
        return table


def _whole_ms(frame_s: float) -> float:
    return floor(1000 * frame_s + 1e-6) / 1000


def _next_frame_s(network: Network, frame_s: float, misfit: MisfitError) -> float:
    if misfit.shorter_s is None or frame_s <= MIN_FRAME_S:
        raise misfit
    if network.scenario.frame.length_s:
        raise MisfitError(misfit.limit, f"{str(misfit).removeprefix('No plan: ')} A shorter frame.length_s may do too.")
    return max(MIN_FRAME_S, _whole_ms(min(misfit.shorter_s, 0.998 * frame_s)))


def _rival_frames_s(network: Network, frame_s: float) -> list[float]:
    """Shorter frames that may cost less: beacons come rarest at parts and multiples of their longest gap, and a
    burst that just overflows a radio frame pays for another exchange."""
    gap_s = MAX_BEACON_GAP_S
    rivals = [gap_s * floor(frame_s / gap_s) if frame_s > gap_s else gap_s / np.ceil(gap_s / frame_s)]
    if network.count <= 300:
        rivals += [frame_s * share for share in (0.98, 0.96, 0.93, 0.9, 0.85)]
    return sorted({_whole_ms(rival) for rival in rivals if MIN_FRAME_S <= rival < frame_s})


def _require_slot_counts(routes: Routes) -> None:
    network = routes.network
    counts = timetable.slot_counts(routes, costs.beacons_per_frame(longest_frame_s(network)))
    if counts.max() > MAX_SLOTS:
        raise MisfitError(
            "slots",
            f"node {network.ids[counts.argmax()]} would need {counts.max()} slots, and a node holds {MAX_SLOTS}.\n"
            "Use --method best, which routes round this limit where it can, or divide the site between two sinks.",
        )


def _memory_misfit(routes: Routes, frame_s: float, traffic: Traffic) -> MisfitError | None:
    network = routes.network
    allowed_bytes = timetable.queue_room_bytes(routes, costs.beacons_per_frame(frame_s)).clip(0)
    allowed_bytes *= np.where(network.on_battery, QUEUE_FILL, SINK_FILL)
    needed_bytes = traffic.peak_bytes.copy()
    needed_bytes[network.sink] = traffic.queued_bytes[routes.rx == network.sink].max()
    fill = needed_bytes / np.maximum(allowed_bytes, 1)
    node = int(fill.argmax())
    if fill[node] <= 1:
        return None
    return MisfitError(
        "memory",
        f"node {network.ids[node]} would hold {needed_bytes[node]:,.0f} bytes of readings in a frame of {frame_s:g} s, "
        f"and its memory allows {allowed_bytes[node]:,.0f}.\n"
        "Raise period_s, lower payload_bytes, add a relay beside it, or raise board.queue_bytes if the board has it.",
        frame_s / min(fill[node], 2.0) if fill[node] > 1.05 else 0.99 * frame_s,
    )


def _duty_misfit(routes: Routes, frame_s: float, traffic: Traffic, tuning: Tuning) -> MisfitError | None:
    network = routes.network
    if network.radio.duty_cycle >= 1:
        return None
    airtime_us = timetable.airtime_us(routes, traffic, tuning, costs.beacons_per_frame(frame_s))
    limit_us, node = airtime_limit_us(network.radio.duty_cycle, frame_s), int(airtime_us.argmax())
    if airtime_us[node] <= limit_us:
        return None
    needed = network.radio.duty_cycle * airtime_us[node] / max(limit_us, 1)
    return MisfitError(
        "duty cycle",
        f"node {network.ids[node]} needs a duty cycle of {needed:.3%}, retries included, "
        f"and radio.duty_cycle allows {network.radio.duty_cycle:.3%}.\n"
        "Raise period_s, lower payload_bytes, or add a relay that shares its load.",
        # Rounding readings up to whole ones weighs differently on each length.
        0.97 * frame_s if needed < 1.15 * network.radio.duty_cycle else None,
    )


def _guard_misfit(table: Timetable) -> MisfitError | None:
    if max(table.windows.guard_us.max(), table.beacon_windows.guard_us.max()) <= MAX_GUARD_US:
        return None
    depth = table.routes.depth
    return MisfitError(
        "depth",
        f"node {table.network.ids[depth.argmax()]} is {depth.max()} hops from the sink, too far to keep time within "
        f"a guard of {MAX_GUARD_US / 1000:.1f} ms on this board.\nMove the sink nearer to it, or divide the site.",
        0.8 * table.frame_s,
    )


def _time_misfit(table: Timetable) -> MisfitError | None:
    needed_s = (max(table.windows.end_us.max(), table.beacon_windows.end_us.max()) + FRAME_EDGE_US) / 1e6
    if needed_s <= table.frame_s:
        return None
    return MisfitError(
        "time",
        f"there is more traffic than fits. The slots of {table.network.readings_per_s.sum():.4g} readings a second "
        f"need {needed_s:.3g} s of a frame of {table.frame_s:.3g} s.\n"
        "Raise period_s, lower payload_bytes, allow longer frames (frame.max_latency_s), or divide the site.",
    )


def _delivery_misfit(table: Timetable) -> MisfitError | None:
    network = table.network
    handover = timetable.handover(table)
    if (
        not handover.keeps_up
        or handover.peak_bytes > timetable.queue_room_bytes(table.routes, table.join_slots)[network.sink]
    ):
        return MisfitError(
            "serial",
            f"there is more traffic than fits the sink's serial line: it cannot pass "
            f"{network.readings_per_s.sum():.4g} readings a second to the host between its slots.\n"
            "Raise period_s, lower payload_bytes, or raise board.serial_bytes_per_s if the board's console is faster.",
        )
    spare = timetable.sampling_room(table) - network.readings_per_s * table.frame_s
    if spare.min() < 0:
        node = int(spare.argmin())
        return MisfitError(
            "sampling",
            f"node {network.ids[node]} has no time for a reading of {network.sample_us[node] / 1000:g} ms every "
            f"{network.period_s[node]:g} s between its slots.\nRaise its period_s or lower its sample_ms.",
        )
    latencies_s = timetable.latencies_s(table, handover.written_us)
    node = int(latencies_s.argmax())
    if latencies_s[node] <= network.max_latency_s:
        return None
    return MisfitError(
        "latency",
        f"a reading of node {network.ids[node]} would take up to {latencies_s[node]:.4g} s with a frame of "
        f"{table.frame_s:g} s, and the limit is {network.max_latency_s:g} s.\nRaise frame.max_latency_s.",
        0.999 * table.frame_s * network.max_latency_s / latencies_s[node],
    )
