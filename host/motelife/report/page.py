"""The offline page: one file, with its figures, style and script inside."""

import base64
import hashlib
import re
from importlib.metadata import version
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from motelife.model.scenario import Scenario
from motelife.model.view import LinkView, show_duration, show_gap, show_number, show_share
from motelife.report.figures import draw_figure
from motelife.report.places import places_of
from motelife.report.style import picture_bytes
from motelife.report.subject import Subject

_SAME_LIFETIME = 1.01  # nodes this close to the first are bottlenecks too


def page_html(subject: Subject) -> str:
    plan, view = subject.plan, subject.view
    environment = Environment(
        loader=PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": show_number,
        "share": show_share,
        "duration": show_duration,
        "lifetime": view.show_lifetime,
    }
    style, script = ((files(__package__) / "assets" / name).read_text("utf-8") for name in ("page.css", "page.js"))
    route_map = draw_figure(subject, "map")
    outgoing: dict[str, list[LinkView]] = {name: [] for name in plan.scenario.ids}
    for link in subject.links:
        outgoing[link.tx].append(link)
    return environment.get_template("page.html").render(
        subject=subject,
        plan=plan,
        view=view,
        emulation=subject.emulation,
        has_one_offs=subject.emulation and any(n.one_off_mah is not None for n in subject.emulation.nodes.values()),
        gap=plan.upper_bound and show_gap(plan.lifetime, plan.upper_bound),
        close_behind=[n.id for n in subject.by_lifetime[1:] if (n.lifetime or 0) <= _SAME_LIFETIME * plan.lifetime],
        outgoing=outgoing,
        settings=_settings(plan.scenario),
        map_svg=_inline(route_map, "map"),
        map_data=_map_data(subject, route_map, outgoing),
        figure=lambda name: _inline(draw_figure(subject, name), name),
        style=Markup(style),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        version=version("motelife"),
    )


def _inline(figure: Figure, name: str) -> Markup:
    """Matplotlib escapes text, so every "<" here opens a tag. Ids must be unique across the page's figures."""
    svg = picture_bytes(figure, ".svg").decode()

    def within_tag(tag: re.Match[str]) -> str:
        text = re.sub(r'^<g id="(map-[a-z]+)[a-z-]*"', r'<g class="\1"', tag[0])
        text = re.sub(r'^<g id="[^"]*"', "<g", text)
        text = re.sub(r'( id="|href="#|url\(#)', rf"\1{name}-", text)
        return re.sub(r"\s+", " ", re.sub(r"(\d\.\d{3})\d+", r"\1", text) if text.startswith("<path") else text)

    return Markup(re.sub(r">\s+<", "><", re.sub(r"<[^>]*>", within_tag, svg[svg.index("<svg") :])))


def _map_data(subject: Subject, route_map: Figure, outgoing: dict[str, list[LinkView]]) -> list[dict[str, Any]]:
    """For the script: where each node is in the drawing's own units, and where its readings go."""
    view, scenario = subject.view, subject.plan.scenario
    to_shares = route_map.axes[0].transData - route_map.transFigure
    points_pt = (to_shares.transform(places_of(subject).points) * [1, -1] + [0, 1]) * route_map.get_size_inches() * 72
    index, nodes = scenario.index(), {node.id: node for node in view.nodes}
    unit, scale = subject.load_unit
    single_points = set(view.single_points_of_failure or ())

    def facts(name: str) -> list[str]:
        node = nodes[name]
        if not (node.lifetime or node.is_mains):
            return ["The sink" if name == scenario.sink else "Unused"]
        return [
            *(["On mains power"] if node.is_mains else []),
            *([f"Lasts {view.show_lifetime(node.lifetime)}"] if node.lifetime else []),
            *(["Only relays"] if not node.senses else []),
            *([f"Latency limit: {node.urgent_limit_s:g} s"] if node.urgent_limit_s else []),
            *(["A single point of failure"] if name in single_points else []),
            f"Draws {view.show_drain(node.drain)}",
            *(f"To {link.rx}: {show_number(scale * link.load)} {unit}; {link.setting}" for link in outgoing[name]),
            *([f"Backup parent: {subject.backups[name]}"] if name in subject.backups else []),
        ]

    return [
        {
            "id": name,
            "x": x,
            "y": y,
            "to": [index[link.rx] for link in outgoing[name] if link.load],
            "facts": facts(name),
        }
        for name, (x, y) in zip(scenario.ids, points_pt.round(3).tolist(), strict=True)
    ]


def _settings(scenario: Scenario) -> dict[str, dict[str, str]]:
    """The scenario's tables, as text."""

    def shown(key: str, value: Any) -> str:
        if key in ("measured", "gains"):
            return f"{len(value):,} pairs"
        if key == "sensor":
            return str(value)
        if isinstance(value, tuple):
            return ", ".join(shown(key, entry) for entry in value)
        return f"{value:g}" if isinstance(value, float) else str(value).lower()

    tables = scenario.model_dump(exclude={"format", "sink", "nodes", "links", "sensors"}, exclude_none=True)
    return {name: {key: shown(key, value) for key, value in table.items()} for name, table in tables.items() if table}
