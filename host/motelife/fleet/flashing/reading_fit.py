"""Compares what a reading function really does with what its scenario says, and names the keys to change."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from motelife.model.node_figures import largest_reading_bytes
from motelife.model.radios.radio import RealRadio
from motelife.model.scenario import MAX_SAMPLE_MS, RealScenario

# The time of a few lines of Python is in every plan, and a sensor's own varies a little from call to call.
_SAME_MS = 2.0
_LONGER_SHARE = 0.02  # what the firmware allows beyond sample_ms, when it keeps a reading clear of a slot
_SHORTER_SHARE = 0.1
_MOST_NAMES = 5


@dataclass(frozen=True)
class Observed:
    """What `read()` did on one node."""

    size_bytes: int | None  # the largest reading; None if it returned none
    duration_ms: float


def too_long_for(radio: RealRadio, size_bytes: int) -> str | None:
    """A phrase that reads well after "returned"."""
    if size_bytes <= (most_bytes := largest_reading_bytes(radio.phy)):
        return None
    return f"{size_bytes:,} bytes, but a reading holds at most {most_bytes} on the {radio.TITLE}, so each is lost"


def takes_as_planned(duration_ms: float, sample_ms: float) -> bool:
    return sample_ms * (1 - _SHORTER_SHARE) - _SAME_MS <= duration_ms <= sample_ms * (1 + _LONGER_SHARE) + _SAME_MS


def disagreements(scenario: RealScenario, observed: Mapping[str, Observed]) -> Iterator[str]:
    """Sentences, and none if the figures agree. `observed` is by id. Nodes that need the same change share one."""
    nodes = [node for node, senses in zip(scenario.nodes, scenario.sensing(), strict=True) if senses]
    for key in ("payload_bytes", "sample_ms"):
        groups: dict[tuple[float, bool, bool], dict[str, int]] = defaultdict(dict)
        for node in (node for node in nodes if node.id in observed):
            planned = getattr(scenario.figures_of(node), key)
            if (found := _differing(key, observed[node.id], planned, scenario.radio)) is not None:
                groups[planned, getattr(node, key) is not None, found > planned][node.id] = found
        for (planned, is_own, _), found_by_node in groups.items():
            takers = sum(getattr(node, key) is None for node in nodes)
            yield _sentence(key, planned, found_by_node, scenario.radio, is_own, takers > len(found_by_node))


def _differing(key: str, seen: Observed, planned: float, radio: RealRadio) -> int | None:
    """The value that the key should have, unless it has that."""
    if key == "sample_ms":
        return None if takes_as_planned(seen.duration_ms, planned) else math.ceil(seen.duration_ms - _SAME_MS / 2)
    if seen.size_bytes is None or (seen.size_bytes == planned and not too_long_for(radio, seen.size_bytes)):
        return None
    return seen.size_bytes


def _sentence(
    key: str, planned: float, found_by_node: dict[str, int], radio: RealRadio, is_own: bool, is_shared: bool
) -> str:
    found, names = max(0, *found_by_node.values()), list(found_by_node)
    more = f" and {len(names) - _MOST_NAMES:,} more" * (len(names) > _MOST_NAMES)
    opening = f"On node{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMES])}{more}, read()"
    if key == "payload_bytes" and (too_long := too_long_for(radio, found)):
        return f"{opening} returned {too_long}. Make it return less."
    if key == "sample_ms" and found > MAX_SAMPLE_MS:
        return f"{opening} took {found:,} ms, and no plan allows more than {MAX_SAMPLE_MS:,}. Make it quicker."
    did = f"returned {found} byte{'s' * (found != 1)}" if key == "payload_bytes" else f"took {found:,} ms"
    value = max(1, found) if key == "payload_bytes" else found
    if is_own:
        change = f"Set {'their' if len(names) > 1 else 'its'} {key} to {value} in the table of nodes"
    else:
        change = f"Set defaults.{key} = {value}" + f" (or, if other nodes differ, a {key} column)" * is_shared
    harm = "the prediction does not hold" if found > planned else "the plan allows for more than it needs"
    return f"{opening} {did}, where the scenario has {key} = {planned:g}, so {harm}. {change}, and plan again."
