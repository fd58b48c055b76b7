"""A scenario with relays added, with nodes left out, or with a remedy applied."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count
from typing import Any

from motelife.errors import Remedy
from motelife.model.scenario import RealNode, RealScenario
from motelife_protocol.control.records import address_of


@dataclass(frozen=True)
class Placement:
    """A site with the relays that `place` added."""

    scenario: RealScenario
    added: tuple[RealNode, ...]  # the scenario's last nodes
    connecting: int  # how many relays it took merely to connect the site
    lifetime: float | None  # of its plan, in seconds; None if the search was stopped before there was one
    reached: bool | None  # whether that is the life that was asked for; None if none was
    shortfall: str  # why it falls short, if it does
    single_points_of_failure: tuple[str, ...] | None  # of that plan


def point_of(node: RealNode) -> tuple[float, float, float]:
    assert node.x is not None and node.y is not None
    return node.x, node.y, node.z or 0.0


def with_relays(
    scenario: RealScenario, points_m: Iterable[Sequence[float]], posts: Sequence[RealNode] = ()
) -> RealScenario:
    """With a node that only relays at each point, after the others. One on a post has that post's id and values."""
    post_at = {point_of(post): post for post in posts}
    has_heights = any(node.z is not None for node in scenario.nodes)
    addresses = set(map(address_of, scenario.ids))
    numbered: Iterator[str] = (f"relay-{number}" for number in count(1))
    relays = []
    for x, y, z in points_m:
        post = post_at.get((x, y, z))
        own = post.model_dump() if post else {"x": x, "y": y, "z": z if has_heights else None}
        names = [post.id, f"relay-{post.id}"[:64]] if post else []
        name = next(name for name in chain(names, numbered) if address_of(name) not in addresses)
        addresses.add(address_of(name))
        relays.append(RealNode.model_validate(own | {"id": name, "senses": False}))
    return scenario.model_copy(update={"nodes": (*scenario.nodes, *relays)})


def show_relays(count: int) -> str:
    return "1 relay" if count == 1 else f"{count:,} relays"


def where(scenario: RealScenario, node: RealNode) -> str:
    """A new node's place in words. Metres on a map that was made from degrees would tell the user nothing."""
    others = sorted((math.dist(point_of(node), point_of(each)), each.id) for each in scenario.nodes if each != node)
    beside = " and ".join(f"{distance_m:,.0f} m from node {name}" for distance_m, name in others[:2])
    if any(each.lat is not None for each in scenario.nodes):
        return beside
    return f"at x = {node.x:.1f} m, y = {node.y:.1f} m, {beside}"


def remedied(scenario: RealScenario, remedy: Remedy) -> RealScenario:
    """With all of the remedy but its method. Raises pydantic's ValidationError if that is no valid scenario."""
    contents = with_relays(scenario, remedy.relays).model_dump(exclude_none=True)
    settings = dict(remedy.settings)
    if "radio.model" in settings:
        contents["radio"] = scenario.radio.keys_before({"model": settings["radio.model"]})
    if "board.model" in settings:
        inherited = scenario.board.spec.profile
        contents["board"] = {key: value for key, value in contents["board"].items() if inherited.get(key) != value}
    for key, value in settings.items():
        table, _, name = key.rpartition(".")
        (contents[table] if table else contents)[name] = value
    nodes = {node["id"]: node for node in contents["nodes"]}
    for name, key, value in remedy.node_values:
        nodes[name][key] = value
    return _without(contents, set(remedy.without))


def with_only(scenario: RealScenario, kept: set[str]) -> RealScenario:
    return _without(scenario.model_dump(exclude_none=True, warnings=False), set(scenario.ids) - kept)


def _without(contents: dict[str, Any], names: set[str]) -> RealScenario:
    contents["nodes"] = [node for node in contents["nodes"] if node["id"] not in names]
    for table, key in (
        (contents, "links"),
        *((contents["channel"], key) for key in ("measured", "lossy", "by_channel")),
    ):
        if key in table:
            table[key] = [row for row in table[key] if names.isdisjoint(row[:2])]
    return RealScenario.model_validate(contents)
