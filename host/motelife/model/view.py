"""A plan as tables and figures show it, whatever its radio."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class NodeView:
    id: str
    lifetime: float | None  # None on mains power, and for a node that draws nothing
    drain: dict[str, float]  # by cause, in `PlanView.drain_unit`
    is_mains: bool = False  # the sink aside
    senses: bool = True  # False if it only relays
    urgent_limit_s: float | None = None  # its latency limit, if that is tighter than the site's loosest

    @property
    def total_drain(self) -> float:
        return sum(self.drain.values())


@dataclass(frozen=True)
class LinkView:
    tx: str
    rx: str
    load: float  # in `PlanView.load_unit`
    margin_db: float  # the least SINR in its slots, less what its rate needs
    setting: str  # such as "MCS 5, 6 dBm"
    is_backup: bool = False  # it carries nothing until the sender's other links fail


@dataclass(frozen=True)
class BurstView:
    """One transmission in the slotframe; `start` and `length` are in `PlanView.time_unit`."""

    tx: str
    rx: str
    start: float
    length: float
    is_backup: bool = False


@dataclass(frozen=True)
class SpectrumView:
    """What a real radio puts on the air, against what it may."""

    region: str
    signal: str  # such as "option 3 on 868.425 MHz, at up to 11.5 dBm"
    busiest: str  # the node that sends most, be it the sink
    duty_cycle: float | None  # that node's mean; None if the plan does not state it
    duty_limit: float  # for each node in any hour

    def show(self) -> str:
        text = f"Region {self.region}: {self.signal}." if self.region != "none" else f"No region: {self.signal}."
        limit = (
            f"Each node keeps within {100 * self.duty_limit:g}% of any hour."
            if self.duty_limit < 1
            else "There is no limit."
        )
        if self.duty_cycle is None:
            return f"{text} Duty cycle: not stated in this plan. {limit}"
        return f"{text} Duty cycle: node {self.busiest} sends most, {100 * self.duty_cycle:.2g}% of the time. {limit}"


@dataclass(frozen=True)
class PlanView:
    nodes: tuple[NodeView, ...]
    links: tuple[LinkView, ...]
    bursts: tuple[BurstView, ...]
    slotframe_length: float
    time_unit: str
    drain_unit: str
    load_unit: str
    lifetime_unit: str  # what a lifetime is shown in: "days", or "" for the ideal radio
    lifetime_scale: float  # shown = stored × scale
    required_margin_db: float = 0.0  # what the scenario asks of every link
    beacons: tuple[BurstView, ...] = ()  # the nodes' join slots, which have no `rx`
    single_points_of_failure: tuple[str, ...] | None = None  # None on a radio whose nodes never change their routes
    spectrum: SpectrumView | None = None  # None on the ideal radio

    @property
    def bottleneck(self) -> NodeView:
        """The node that dies first."""
        return min(self.nodes, key=lambda node: node.lifetime or float("inf"))

    def show_lifetime(self, lifetime: float) -> str:
        return f"{show_number(lifetime * self.lifetime_scale)} {self.lifetime_unit}".strip()

    def show_drain(self, drain: dict[str, float]) -> str:
        """Such as "0.16 mA (transmit 45%, receive 40%, sleep 15%)"."""
        total = sum(drain.values())
        causes = sorted((cause for cause in drain if drain[cause] > 0), key=lambda cause: -drain[cause])
        shares = ", ".join(f"{cause} {show_share(drain[cause] / total)}" for cause in causes)
        amount = f"{show_number(total)} {self.drain_unit}".strip()
        return f"{amount} ({shares})" if shares else amount

    def show_single_points(self, most_named: int | None = None) -> str:
        """A sentence or two on the relays whose death would cut off other nodes."""
        names = list(self.single_points_of_failure or ())
        if not names:
            return "Single points of failure: none. Whichever node dies, the others still reach the sink."
        if len(names) == 1:
            return f"Single point of failure: node {names[0]}. If it dies, other nodes are cut off from the sink."
        if most_named and len(names) > most_named:
            names[most_named - 1 :] = [f"{len(names) - most_named + 1:,} more"]
        listed = f"{', '.join(names[:-1])} and {names[-1]}"
        return f"Single points of failure: nodes {listed}. If one dies, other nodes are cut off from the sink."


def show_number(value: float) -> str:
    """Four significant digits, or the whole number where that is no longer to read."""
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e9 else f"{value:.4g}"


def show_share(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def show_gap(lifetime: float, upper_bound: float) -> str:
    """How far a lifetime may fall short of the best possible, rounded up so that "within" stays true."""
    return f"{max(1, math.ceil(1000 * (1 - lifetime / upper_bound))) / 10:.1f}%"


def show_duration(duration_s: float) -> str:
    """Roughly, in the unit that reads best."""
    for unit, unit_s, least in ("days", 86_400, 2), ("hours", 3600, 2), ("minutes", 60, 1.5):
        if duration_s >= least * unit_s:
            count = duration_s / unit_s
            return f"{round(count, 1 if count < 10 and unit_s > 60 else 0):,g} {unit}"
    return f"{duration_s:.0f} s"
