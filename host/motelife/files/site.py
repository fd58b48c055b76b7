"""What a user's file says about a site, whatever its format."""

from dataclasses import dataclass
from typing import Any

Level = tuple[str, str, float]  # source, destination, mean dBm


@dataclass(frozen=True)
class SiteNode:
    place: str  # such as "line 14"
    fields: dict[str, Any]  # id, position in metres, and any `[defaults]` keys


@dataclass(frozen=True)
class Site:
    nodes: tuple[SiteNode, ...]
    levels: tuple[Level, ...] = ()
    tx_dbm: float | None = None  # the power at which the levels were measured, if the file says
    notes: tuple[str, ...] = ()  # what the reader assumed or left aside, as sentences

    @property
    def ids(self) -> list[str]:
        return [node.fields["id"] for node in self.nodes]
