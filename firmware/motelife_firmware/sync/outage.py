"""A synchronised node in trouble: which links it uses, how it shares its queue, and when it scans for the network.

Loaded when a slot has seen trouble, and unloaded after some calm slotframes. It decides at the end of each slotframe,
so the slots themselves only read flags.
"""

from motelife_firmware.mac.uplinks import CALLING, CARRYING, RESTING
from motelife_firmware.sync.state import TIME_LOST
from motelife_firmware.sync.trouble import NO_LIMIT_BYTES, NOBODY
from motelife_protocol.control import messages
from motelife_protocol.control.records import MASK
from motelife_protocol.link.packets import BEACON_BYTES
from motelife_protocol.timing import (
    BACKUP_CALLS_SLOTFRAMES,
    LEAF_BEACON_EVERY,
    SILENT_SLOTFRAMES,
    SPARE_SLOTFRAMES,
    join_slot_gap_ms,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Protocol

    from motelife_firmware.data.queue import Queue
    from motelife_firmware.mac.children import Children
    from motelife_firmware.mac.uplinks import Uplinks
    from motelife_firmware.parts import Parts
    from motelife_firmware.sync.network_time import NetworkTime
    from motelife_firmware.sync.trouble import Trouble
    from motelife_protocol.schedule import Schedule

    class Loader(Protocol):
        """See jobs.py."""

        def start_scan(self, target: int, offset_ms: int, duration_ms: int) -> None:
            """Listen for `target`, from this offset into the slotframe."""


# What a scan listens for.
PARENT = 0
NEIGHBOURS = 1
CHILDREN = 2

_CALM_SLOTFRAMES = 12  # loading costs about as much as a slot, so a lossy link should not cause it each time

# Without news of the sink, a backup link may lead round in a loop. It carries readings for this many
# slotframes, and is then only called.
_BACKUP_CARRIES_SLOTFRAMES = 8

_STUCK_SLOTFRAMES = 2
_REPORTS_BYTES = 256  # while a backlog drains, so that the host's replies get through

_MARGIN_MS = 30
# Two clocks part by 1 ms in this many. A scan for the parent allows for 15 ppm, which a change of 20 °C can cause. The
# rarer scan for any neighbour allows for two crystals at the ends of their tolerance.
_PARENT_DRIFT_SHIFT = 16
_NEIGHBOUR_DRIFT_SHIFT = 13
_PROMPT_SCANS = 4
_SCAN_EXTRA_MS = 40  # loading and unloading a scan's code, as the listening that would cost as much
_NEIGHBOURS_AFTER_MS = 240_000  # most outages of a link end sooner, and joining another way takes the host
_LONGEST_GAP_MS = 4 * 86_400_000


def outage_of(parts: "Parts", loader: "Loader") -> "Outage":
    assert parts.plans.schedule
    phy = parts.air.phy
    return Outage(
        parts.trouble, parts.time, parts.queue, parts.uplinks, parts.children,
        parts.plans.schedule, phy.airtime_us(phy.sturdiest_mcs, BEACON_BYTES) // 1000, loader, parts.counters,
    )  # fmt: skip


class Outage:
    def __init__(
        self,
        trouble: "Trouble",
        time: "NetworkTime",
        queue: "Queue",
        uplinks: "Uplinks",
        children: "Children",
        schedule: "Schedule",
        beacon_ms: int,
        loader: "Loader",
        counters: list[int],
    ) -> None:
        self._trouble, self._time, self._queue, self._uplinks, self._children = trouble, time, queue, uplinks, children
        self._schedule, self._loader, self._counters = schedule, loader, counters
        self._beacon_ms, self._gap_ms = max(_MARGIN_MS, beacon_ms), 1000 * schedule.beacon_gap_s + 1000
        self._calm_slotframes, self._stuck_slotframes = 0, min(1, uplinks.left_over)
        self._removed, self._used, self._awaits_news = queue.removed, queue.used(), False
        # The scans so far of each kind, and how long the node must have been cut off for the next.
        self._parent_scans = self._parent_due_ms = self._neighbour_scans = self._neighbour_due_ms = 0

    def end_slotframe(self, is_scanning: bool) -> bool:
        """Call it once the time has moved on to the next slotframe. False when the trouble is over."""
        trouble = self._trouble
        is_troubled = self._share_queue() | self._choose_links() | trouble.is_seen | is_scanning
        if not is_scanning:
            self._choose_scan()
        trouble.is_seen = False
        self._calm_slotframes = 0 if is_troubled or self._time.stale > SPARE_SLOTFRAMES else self._calm_slotframes + 1
        return self._calm_slotframes < _CALM_SLOTFRAMES

    def _choose_links(self) -> bool:
        """Readings go over the regular links that are up, or else over the backup. True if any regular one is down."""
        uplinks, stale, children = self._uplinks, self._time.stale, self._children
        is_any_up = is_any_down = False
        is_leader = bool(uplinks.links)
        for peer, link in uplinks.links.items():
            link.role = CARRYING
            is_leader &= link.misses >= SILENT_SLOTFRAMES
            if not link.slot.standby:
                # A parent that is sending to this node has lost its own way, and would only send the readings back.
                # A backup parent may be a child, which goes on sending until it is called.
                link.role = RESTING if children.is_heard(peer & MASK) else CARRYING
                is_up = link.role == CARRYING and link.misses < SILENT_SLOTFRAMES
                is_any_up, is_any_down = is_any_up or is_up, is_any_down or not is_up
        last = None
        for link in uplinks.links.values():
            standby = link.slot.standby
            if standby and (is_any_up or stale > BACKUP_CALLS_SLOTFRAMES):
                link.role = RESTING
            elif standby and link.role and stale > _BACKUP_CARRIES_SLOTFRAMES:
                link.role = CALLING
            if link.claim.size and not link.role and link.misses < SPARE_SLOTFRAMES:
                link.role = CALLING  # to learn whether the parent has those blocks
            elif standby and is_any_up:
                link.misses = SILENT_SLOTFRAMES  # so that it has its full number of calls when it is needed
            if stale > SPARE_SLOTFRAMES and link.misses >= SPARE_SLOTFRAMES + 2 * standby:
                link.role = RESTING  # the clocks may have parted by more than the guard
            is_usable = link.role == CARRYING and (standby or link.misses < SILENT_SLOTFRAMES)
            if is_usable and (not last or link.slot.start_us > last.slot.start_us):
                last = link
        if last and uplinks.last and last is not uplinks.last:
            # It has taken everything so far, and must not now claim its share of that too.
            uplinks.last.credit, uplinks.last.counted = 0, self._queue.removed_bytes
        uplinks.last = last or uplinks.last
        self._counters[messages.SYNC_LOSSES] += is_leader and stale == SPARE_SLOTFRAMES + 1
        self._trouble.is_leader = is_leader
        return is_any_down

    def _share_queue(self) -> bool:
        """True while the queue is backed up.

        Readings only move towards the sink. A relay that filled up with its children's would lose its own while they
        still had room. So once it is stuck, it takes only what keeps its queue as full as each child's.
        """
        queue, trouble, is_sink = self._queue, self._trouble, not self._schedule.depth
        self._stuck_slotframes = self._stuck_slotframes + 1 if queue.removed == self._removed else 0
        used = queue.used()
        is_draining = used < self._used
        self._removed, self._used = queue.removed, used
        is_backed_up = used > queue.capacity >> 4 and bool(self._stuck_slotframes or self._uplinks.left_over)
        if is_sink or not is_backed_up:
            trouble.allowance_bytes = NO_LIMIT_BYTES
        elif self._stuck_slotframes >= _STUCK_SLOTFRAMES:
            trouble.allowance_bytes = 0
        elif trouble.allowance_bytes < NO_LIMIT_BYTES:
            trouble.allowance_bytes = _REPORTS_BYTES if is_draining and self._time.stale <= SPARE_SLOTFRAMES else 0
        trouble.sheds_health = is_backed_up and used > queue.capacity >> 1
        if trouble.sheds_health:
            queue.shed_health()
        return is_backed_up

    def _choose_scan(self) -> None:
        trouble, time, schedule = self._trouble, self._time, self._schedule
        if not trouble.woken_by:  # the joiner takes it from here
            time.note(TIME_LOST)
            return
        is_woken, trouble.woken_by = trouble.woken_by != NOBODY, NOBODY
        if not trouble.is_leader:
            self._parent_scans = self._parent_due_ms = 0
        if time.stale <= SPARE_SLOTFRAMES:
            self._neighbour_scans = self._neighbour_due_ms = 0
            trouble.has_heard_news = self._awaits_news = False
            if trouble.seeks_children:
                trouble.seeks_children = False
                self._loader.start_scan(CHILDREN, 0, join_slot_gap_ms(schedule.beacon_gap_s, time.slotframe_ms))
            return
        alone_ms = time.stale * time.slotframe_ms
        drift_ms = self._drift_ms(alone_ms, _PARENT_DRIFT_SHIFT)
        parent_ms = schedule.parent_beacon_us // 1000 - drift_ms
        # A parent sends a beacon in every slotframe for a while after its child has fallen silent.
        is_regular = not time.slotframe % schedule.beacon_every
        if trouble.has_heard_news and not self._awaits_news:  # it comes down one hop in each slotframe
            self._awaits_news, self._neighbour_scans = True, 0
            self._neighbour_due_ms = alone_ms + (schedule.depth + SPARE_SLOTFRAMES) * time.slotframe_ms
        if is_woken:  # if the phase is still the same, this ends as soon as any other scan
            trouble.has_heard_news = self._awaits_news = True
            self._loader.start_scan(NEIGHBOURS, parent_ms, 2 * self._gap_ms)
        elif (
            is_regular
            and time.stale > 2 * SPARE_SLOTFRAMES
            and alone_ms >= max(_NEIGHBOURS_AFTER_MS, self._neighbour_due_ms)
        ):
            self._scan_neighbours(alone_ms)
        elif (
            trouble.is_leader and alone_ms >= self._parent_due_ms and (is_regular or self._parent_scans < _PROMPT_SCANS)
        ):
            self._parent_scans += 1
            if self._parent_scans >= _PROMPT_SCANS:  # from now on, for a third of the node's planned drain
                cost_ms, listening_ua = 2 * drift_ms + _SCAN_EXTRA_MS, 1000 * schedule.rx_ma + schedule.awake_ua
                self._parent_due_ms = alone_ms + cost_ms * (3 * listening_ua // (schedule.predicted_ua + 1))
            self._loader.start_scan(PARENT, parent_ms, 2 * drift_ms + self._beacon_ms)

    def _scan_neighbours(self, alone_ms: int) -> None:
        """One round of beacons. The first scans cover a leaf's whole cycle, and then the gaps double."""
        schedule, slotframe_ms = self._schedule, self._time.slotframe_ms
        self._neighbour_scans += 1
        if self._neighbour_scans >= LEAF_BEACON_EVERY:
            self._neighbour_due_ms = alone_ms + min(alone_ms, _LONGEST_GAP_MS)
        rounds = -(-slotframe_ms // (1000 * schedule.beacon_gap_s))
        drift_ms = self._drift_ms(alone_ms, _NEIGHBOUR_DRIFT_SHIFT)
        from_ms = self._neighbour_scans % rounds * (slotframe_ms // rounds) - drift_ms
        self._loader.start_scan(NEIGHBOURS, from_ms, min(self._gap_ms, schedule.round_end_us // 1000 + 2 * drift_ms))

    def _drift_ms(self, alone_ms: int, shift: int) -> int:
        """At most half the gap between beacons, since a scan then hears one wherever it lies."""
        return min(_MARGIN_MS + (alone_ms >> shift), self._gap_ms >> 1)
