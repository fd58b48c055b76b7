"""A plan's nodes and links as plain records, from which the tables and maps are written."""

from collections import Counter
from typing import Any

import numpy as np

from motelife.files.sites.positions.geography import degrees_by_fit
from motelife.report.subject import Subject

Record = dict[str, str | float | None]

_DEGREES = {"lon", "lat"}


def node_records(subject: Subject) -> list[Record]:
    """Each node's own keys, so that `init` reads the same site back, and then what the plan makes of it."""
    scenario, view = subject.plan.scenario, subject.view
    views = {node.id: node for node in view.nodes}
    children = Counter(link.rx for link in subject.links if link.load > 0)
    own = [node.model_dump(exclude_none=True) for node in scenario.nodes]
    _add_degrees(own)
    keys = [key for key in type(scenario.nodes[0]).model_fields if any(key in values for values in own)]
    records: list[Record] = []
    for node, values in zip(scenario.nodes, own, strict=True):
        lifetime = views[node.id].lifetime if node.id in views else None
        is_relay = children[node.id] or (node.id in views and not views[node.id].senses)
        role = "sink" if node.id == scenario.sink else "relay" if is_relay else "leaf"
        drain = views[node.id].total_drain if lifetime or (node.id in views and views[node.id].is_mains) else None
        records.append(
            {"id": node.id, "role": role}
            | {key: values.get(key) for key in keys}
            | {
                "parent": subject.parents.get(node.id),
                "hops": subject.hops.get(node.id),
                _with_unit("lifetime", view.lifetime_unit): lifetime and _rounded(lifetime * view.lifetime_scale),
                _with_unit("drain", view.drain_unit): drain and _rounded(drain),
            }
        )
    return records


def _add_degrees(nodes: list[dict[str, Any]]) -> None:
    """A relay that was added to a site may have only x and y."""
    placed = [node for node in nodes if node.keys() >= {"x", "y"}]
    known = np.array([[node[key] for key in ("x", "y", "lon", "lat")] for node in placed if node.keys() >= _DEGREES])
    added = [node for node in placed if not node.keys() >= _DEGREES]
    if len(known) and added:
        degrees = degrees_by_fit(np.array([[node["x"], node["y"]] for node in added]), known[:, :2], known[:, 2:])
        for node, (lon, lat) in zip(added, [] if degrees is None else degrees.tolist(), strict=False):
            node |= {"lon": lon, "lat": lat}


def link_records(subject: Subject) -> list[Record]:
    """`load` is in the unit that `load_unit` names, and 0 for a link that is only held in reserve."""
    return [
        {
            "tx": link.tx,
            "rx": link.rx,
            "load": _rounded(link.load),
            "load_unit": subject.view.load_unit,
            "margin_db": round(link.margin_db, 2),
            "setting": link.setting,
        }
        for link in subject.links
    ]


def _with_unit(name: str, unit: str) -> str:
    return f"{name}_{unit.lower()}" if unit.isalpha() else name


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
