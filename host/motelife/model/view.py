"""A plan as tables and figures show it, whatever its radio."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NodeView:
    id: str
    lifetime: float | None  # None for the sink, and for a node that draws nothing
    drain: dict[str, float]  # by cause, in `PlanView.drain_unit`


@dataclass(frozen=True)
class LinkView:
    tx: str
    rx: str
    load: float  # in `PlanView.load_unit`
    margin_db: float  # the least SINR in its slots, less what its rate needs
    setting: str  # such as "MCS 5, 6 dBm"


@dataclass(frozen=True)
class BurstView:
    """One transmission in the frame; `start` and `length` are in `PlanView.time_unit`."""

    tx: str
    rx: str
    start: float
    length: float


@dataclass(frozen=True)
class PlanView:
    nodes: tuple[NodeView, ...]
    links: tuple[LinkView, ...]
    bursts: tuple[BurstView, ...]
    frame_length: float
    time_unit: str
    drain_unit: str
    load_unit: str
    lifetime_unit: str  # what a lifetime is shown in: "days", or "" for the ideal radio
    lifetime_scale: float  # shown = stored × scale

    @property
    def bottleneck(self) -> NodeView:
        """The node that dies first."""
        return min(self.nodes, key=lambda node: node.lifetime or float("inf"))

    def show_lifetime(self, lifetime: float) -> str:
        shown = lifetime * self.lifetime_scale
        return (
            f"{shown:,.0f} {self.lifetime_unit}".strip()
            if shown >= 1000
            else f"{shown:.4g} {self.lifetime_unit}".strip()
        )
