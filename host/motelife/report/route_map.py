"""The map: nodes coloured by lifetime, and links as wide as their load."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from motelife.model.view import show_number
from motelife.report.places import Places, places_of
from motelife.report.style import BLUE, FAINT, GREEN, GRID, INK, RED, WIDTH_IN, Drawing, label, with_unit
from motelife.report.subject import Subject

Floats = NDArray[np.float64]

_LEFT_IN, _RIGHT_IN, _BELOW_IN, _ABOVE_IN = 0.85, 1.15, 1.0, 0.1
_PLOT_WIDTH_IN = WIDTH_IN - _LEFT_IN - _RIGHT_IN
_PLOT_HEIGHTS_IN = (2.2, 7.2)
_BORDER_IN = 0.45
_MOST_NAMED_NODES = _MOST_ARROWS = 130
_COLOUR_RANGE = 4  # a node that outlives the network this many times is as good as any
_LINK_COLOUR = "#7b8da3"
_NAME_PT = 8.5
_KEYS_IN_A_ROW = 6
_MOST_INK_PT2 = 34_000


@dataclass(frozen=True)
class _Sheet:
    figure: Figure
    axes: Axes
    places: Places
    index: dict[str, int]
    pt_per_unit: float
    node_pt: float  # a node's diameter

    def point(self, name: str) -> Floats:
        point: Floats = self.places.points[self.index[name]]
        return point


def route_map(subject: Subject) -> Figure:
    sheet = _blank_sheet(subject)
    keys = [*_draw_nodes(sheet, subject), *_draw_links(sheet, subject), *_draw_backups(sheet, subject)]
    _name_nodes(sheet, subject)
    sheet.figure.legend(
        handles=keys,
        loc="lower center",
        ncols=min(len(keys), _KEYS_IN_A_ROW),
        fontsize=9,
        columnspacing=1.4,
        labelspacing=1.0,
    )
    return sheet.figure


def _blank_sheet(subject: Subject) -> _Sheet:
    """The geometry is fixed here, not left to a layout engine, so that names can be placed before drawing."""
    places = places_of(subject)
    low, high = places.points.min(axis=0), places.points.max(axis=0)
    tallest_in = min(_PLOT_HEIGHTS_IN[1], 3 + 0.6 * np.sqrt(len(places.points)))
    room_in = np.array([_PLOT_WIDTH_IN, tallest_in]) - 2 * _BORDER_IN
    in_per_unit = 1 / (float(((high - low) / room_in).max()) or 1.0)
    plot_height_in = max(_PLOT_HEIGHTS_IN[0], (high - low)[1] * in_per_unit + 2 * _BORDER_IN)
    height_in = plot_height_in + _BELOW_IN + _ABOVE_IN
    figure = Drawing(figsize=(WIDTH_IN, height_in))
    axes = figure.add_axes(
        (_LEFT_IN / WIDTH_IN, _BELOW_IN / height_in, _PLOT_WIDTH_IN / WIDTH_IN, plot_height_in / height_in)
    )
    half = np.array([_PLOT_WIDTH_IN, plot_height_in]) / 2 / in_per_unit
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    axes.set(xlim=(left, right), ylim=(bottom, top))
    if places.axes:
        axes.set(xlabel=places.axes[0], ylabel=places.axes[1])
        axes.grid(linewidth=0.6)
    else:
        axes.set_axis_off()
        for ring in range(1, max(subject.hops.values()) + 1):
            axes.add_patch(Circle((0, 0), ring, fill=False, color=GRID, zorder=0))
        note = "The nodes' positions are not known. Each ring is one hop further from the sink."
        axes.text(0.5, -0.01, note, transform=axes.transAxes, ha="center", va="top")
    node_pt = float(np.clip(150 / np.sqrt(len(places.points)), 3, 11))
    return _Sheet(figure, axes, places, subject.plan.scenario.index(), 72 * in_per_unit, node_pt)


def _draw_nodes(sheet: _Sheet, subject: Subject) -> list[Artist]:
    axes, view, sink = sheet.axes, subject.view, subject.plan.scenario.sink
    nodes = subject.by_lifetime[::-1]  # the shortest-lived on top
    lifetimes = np.array([node.lifetime for node in nodes], dtype=float) * view.lifetime_scale
    shortest = lifetimes.min()
    longest = float(np.clip(lifetimes.max(), 1.05 * shortest, _COLOUR_RANGE * shortest))
    x, y = np.array([sheet.point(node.id) for node in nodes]).T
    dots = axes.scatter(
        x,
        y,
        s=sheet.node_pt**2,
        c=lifetimes,
        cmap=ListedColormap(colormaps["inferno"](np.linspace(0.3, 0.97, 48))),
        norm=Normalize(shortest, longest),
        edgecolors=INK,
        linewidths=0.4,
        zorder=3,
        gid="map-nodes",
    )
    height = min(1, 3.5 * 72 / sheet.pt_per_unit / np.ptp(axes.get_ylim()))
    bar_axes = axes.inset_axes((1.025, (1 - height) / 2, 0.02, height))
    bar = sheet.figure.colorbar(dots, bar_axes, extend="max" if lifetimes.max() > longest else "neither")
    bar.set_label(with_unit("Node's lifetime", view.lifetime_unit))
    bar.outline.set_visible(False)
    bar_axes.collections[-1].set_edgecolor("face")  # or browsers show seams between its steps

    def mark(names: list[str], text: str, marker: str, size_pt: float, face: str, edge: str) -> Artist:
        x, y = np.array([sheet.point(name) for name in names]).T
        return axes.scatter(
            x,
            y,
            s=size_pt**2,
            marker=marker,
            facecolors=face,
            edgecolors=edge,
            linewidths=1.4,
            zorder=4,
            label=text,
            gid=f"map-mark-{text.split()[0].lower()}",
        )

    keys = [
        mark([sink], "Sink", "s", 12, BLUE, "white"),
        mark([view.bottleneck.id], "First to run out", "o", sheet.node_pt + 8, "none", INK),
    ]
    if single_points := list(view.single_points_of_failure or ()):
        keys.append(mark(single_points, "Single point of failure", "D", 1.25 * sheet.node_pt, "none", RED))
    if mains := [node.id for node in view.nodes if node.is_mains]:
        face = (
            GREEN if len(mains) + len(nodes) < len(view.nodes) else "none"
        )  # if all are, each has a lifetime's colour
        keys.append(mark(mains, "Mains power", "s", sheet.node_pt, face, GREEN))
    if relays := [node.id for node in view.nodes if not node.senses]:
        keys.append(mark(relays, "Only relays", "^", max(4.0, 0.55 * sheet.node_pt), "white", BLUE))
    if idle := [node.id for node in view.nodes if node.lifetime is None and node.id != sink and not node.is_mains]:
        keys.append(mark(idle, "Unused", "o", sheet.node_pt, "white", FAINT))
    return keys


def _draw_links(sheet: _Sheet, subject: Subject) -> list[Artist]:
    links = subject.links
    unit, scale = subject.load_unit
    loads = scale * np.array([link.load for link in links])
    starts, ends = (np.array([sheet.point(getattr(link, end)) for link in links]) for end in ("tx", "rx"))
    steps = ends - starts
    # Along a line, straight links would hide one another.
    curves, middles = _curves(starts, ends, 0.16 if sheet.places.on_a_line else 0)

    # The usual link stays thin, and all of them together leave most of the sheet blank, so that they do not merge.
    widest_pt = min(5.0, np.sqrt(loads.max() / np.median(loads[loads > 0])) * (2.3 if len(links) <= 40 else 1.4))
    inked_pt2 = widest_pt * np.sqrt(loads / loads.max()) @ np.hypot(*steps.T) * sheet.pt_per_unit
    widest_pt *= min(1.0, _MOST_INK_PT2 / max(inked_pt2, 1.0))

    def width_pt(load: Floats | float) -> Floats:
        return np.where(load > 0, 0.15 + widest_pt * np.sqrt(load / loads.max()), min(0.8, widest_pt / 3))

    lines = LineCollection(curves, linewidths=width_pt(loads), colors=_LINK_COLOUR, zorder=2, gid="map-links")
    lines.set_linestyle(["solid" if load > 0 else "dashed" for load in loads])
    sheet.axes.add_collection(lines, autolim=False)
    if len(links) <= _MOST_ARROWS:
        _draw_arrowheads(sheet, middles, steps, width_pt(loads), _LINK_COLOUR)
    samples = {show_number(float(f"{load:.2g}")): load for load in (loads[loads > 0].min(), loads.max())}
    keys: list[Artist] = [
        Line2D([], [], color=_LINK_COLOUR, linewidth=float(width_pt(load)), label=f"{text} {unit}")
        for text, load in samples.items()
    ]
    if not loads.all():
        keys.append(Line2D([], [], color=_LINK_COLOUR, linewidth=0.8, linestyle="dashed", label="Spare"))
    return keys


def _draw_backups(sheet: _Sheet, subject: Subject) -> list[Artist]:
    """They bend to their left, since a backup may run against a regular link between the same two nodes."""
    if not subject.backups:
        return []
    starts, ends = (np.array(list(map(sheet.point, names))) for names in (subject.backups, subject.backups.values()))
    curves, middles = _curves(starts, ends, 0.1)
    width_pt = sheet.node_pt / 10
    style: dict[str, Any] = {"color": GREEN, "linewidth": width_pt, "linestyle": "dotted"}
    sheet.axes.add_collection(LineCollection(curves, zorder=1.5, gid="map-links-backup", **style), autolim=False)
    if len(subject.all_links) <= _MOST_ARROWS:
        _draw_arrowheads(sheet, middles, ends - starts, np.zeros(len(starts)), GREEN)
    return [Line2D([], [], label="Backup", **style)]


def _curves(starts: Floats, ends: Floats, bend: float) -> tuple[list[Floats], Floats]:
    """Each link's points, and its middle. `bend` is how far that lies to the left, as a share of the length."""
    steps = ends - starts
    bulges = steps[:, ::-1] * [-1, 1] * bend
    along = np.linspace(0, 1, 17 if bend else 2)[:, None, None]
    return list((starts + along * steps + 4 * along * (1 - along) * bulges).swapaxes(0, 1)), starts + steps / 2 + bulges


def _draw_arrowheads(sheet: _Sheet, middles: Floats, steps: Floats, widths_pt: Floats, colour: str) -> None:
    for middle, step, width_pt in zip(middles, steps, widths_pt, strict=True):
        if (length := np.hypot(*step)) * sheet.pt_per_unit > 2.5 * sheet.node_pt:
            ahead = step / length * (2.6 + 0.75 * width_pt) / sheet.pt_per_unit
            aside = 0.75 * ahead[::-1] * [-1, 1]
            corners = np.array([middle + ahead, middle - ahead + aside, middle - ahead - aside])
            sheet.axes.fill(*corners.T, color=colour, linewidth=0, zorder=2, gid="map-arrow")


def _name_nodes(sheet: _Sheet, subject: Subject) -> None:
    """Each name takes the best corner of its node that is free. The sink and the bottleneck are always named."""
    scenario = subject.plan.scenario
    always = [scenario.sink, subject.view.bottleneck.id]
    few = len(scenario.nodes) <= _MOST_NAMED_NODES
    names = dict.fromkeys([*always, *(node.id for node in subject.by_lifetime), *scenario.ids] if few else always)
    radius_pt = sheet.node_pt / 2
    plot = Bbox(sheet.axes.viewLim.get_points() * sheet.pt_per_unit)
    taken = [Bbox(sheet.point(name) * sheet.pt_per_unit + [[-radius_pt], [radius_pt]]) for name in names]
    for name in names:
        text, centre_pt = label(name), sheet.point(name) * sheet.pt_per_unit
        size_pt = np.array([0.66 * _NAME_PT * len(text), _NAME_PT])
        gap_pt = np.array([radius_pt + 1, 0.4 * radius_pt]) + (4 if name in always else 0)
        corners = _corners_by_room(sheet, subject, name)
        boxes = [
            Bbox.from_bounds(*(centre_pt + signs * (gap_pt + size_pt / 2) - size_pt / 2), *size_pt) for signs in corners
        ]
        clashes = [box.count_overlaps(taken) + (Bbox.union([box, plot]).bounds != plot.bounds) * 9 for box in boxes]
        best = int(np.argmin(clashes))
        if clashes[best] and name not in always:
            continue
        taken.append(boxes[best])
        sheet.axes.annotate(
            text,
            tuple(sheet.point(name)),
            tuple(corners[best] * gap_pt),
            textcoords="offset points",
            ha="left" if corners[best][0] > 0 else "right",
            va="bottom" if corners[best][1] > 0 else "top",
            fontsize=_NAME_PT,
            fontweight="bold" if name in always else "normal",
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6},
            zorder=5,
            gid="map-name",
        )


def _corners_by_room(sheet: _Sheet, subject: Subject, name: str) -> list[Floats]:
    """The corners that the node's own links come least near, first."""
    corners = np.array([(1.0, 1.0), (-1.0, 1.0), (1.0, -1.0), (-1.0, -1.0)])
    ends = [link.rx if link.tx == name else link.tx for link in subject.links if name in (link.tx, link.rx)]
    if not ends or sheet.places.on_a_line:
        return list(corners[[2, 3, 0, 1]])
    steps = np.array([sheet.point(end) for end in ends]) - sheet.point(name)
    nearness = (corners * [1, 0.6]) @ (steps / (np.hypot(*steps.T)[:, None] + 1e-12)).T
    return list(corners[nearness.max(axis=1).argsort(kind="stable")])
