"""What a user's file says about a site, whatever its format."""

from dataclasses import dataclass, field
from typing import Any

from motelife.files.sites.by_channel import Series
from motelife.files.sites.positions.own import OwnCoordinates

Level = tuple[str, str, float]  # source, destination, mean dBm


@dataclass(frozen=True)
class Wanted:
    """What the scenario takes from a table of nodes."""

    keys: tuple[str, ...] = ()  # the `[defaults]` keys of its radio, which may be columns
    positions: bool = True  # false where the gains are measured
    channels: tuple[int, ...] = ()  # those of a trace whose rows are kept apart
    columns: tuple[tuple[str, str], ...] = ()  # a role, and the heading or the number that the user gives for it
    crs: str | None = None  # the coordinate system, if the user names one
    least_nodes: int = 2  # a list of candidate posts may have one


@dataclass(frozen=True)
class SiteNode:
    place: str  # such as "site.csv, line 14"
    fields: dict[str, Any]  # id, position in metres and perhaps in degrees, and any `[defaults]` keys


@dataclass(frozen=True)
class Site:
    nodes: tuple[SiteNode, ...]
    levels: tuple[Level, ...] = ()
    lossy: tuple[tuple[str, str], ...] = ()  # pairs among those that lost most of their packets
    channels: tuple[int, ...] = ()  # all that the rows name
    series: dict[tuple[str, str, int | None], Series] = field(default_factory=dict)  # by source, destination, channel
    radio: dict[str, Any] = field(default_factory=dict)  # the `[radio]` keys that a survey was made with
    history_gap: str = ""  # which rows the series' samples lack, if any
    tx_dbm: float | None = None  # the power at which the levels were measured, if the file says
    coordinates: OwnCoordinates = field(default_factory=OwnCoordinates)
    notes: tuple[str, ...] = ()  # how the file was understood, which `init` tells
    warnings: tuple[str, ...] = ()  # data that was left aside, which every command tells

    @property
    def ids(self) -> list[str]:
        return [node.fields["id"] for node in self.nodes]
