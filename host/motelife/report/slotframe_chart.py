"""The slotframe: when each node sends and receives."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from motelife.model.view import BurstView, PlanView
from motelife.report.style import BLUE, FAINT, ORANGE, label, new_figure, with_unit
from motelife.report.subject import Subject

_MOST_NAMED_ROWS = 64
_MOST_VECTOR_BARS = 6000
_MOST_BAND_NAMES = 24
_BACKUP_COLOUR = "#a6dcc9"
_SPELL_SHARE = 0.25  # where all slots and beacons lie within this share of it, none is left out
_BUSY_SHARE = 0.7  # where the slots take less of the slotframe than this, they are shown enlarged


def timeline(subject: Subject) -> Figure:
    view = subject.view
    rows = _rows(subject)
    first, last = _span(view.bursts)
    near = [beacon for beacon in view.beacons if 2 * first - last <= beacon.start <= 2 * last - first]
    earliest, latest = _span([*view.bursts, *view.beacons])
    is_one_spell = latest - earliest < _SPELL_SHARE * view.slotframe_length
    first, last = (earliest, latest) if is_one_spell else _span([*view.bursts, *near])
    enlarged = last - first < _BUSY_SHARE * view.slotframe_length
    many = len(rows) > _MOST_NAMED_ROWS
    rows_in = 6.0 if many else max(1.0, len(rows) * (0.24 if len(rows) <= 20 else 0.125))
    figure = new_figure(rows_in + (2.1 if enlarged or many else 1.0))
    if enlarged or many:
        whole, axes = figure.subplots(2, height_ratios=(0.55, rows_in))
        _draw_whole_slotframe(whole, view, (first, last) if enlarged else None)
    else:
        axes = figure.subplots()
    border = 0.005 * (last - first)
    axes.set_xlim((first - border, last + border) if enlarged else (0, view.slotframe_length))
    regular = _regular(view)
    receiving = _draw_bars(axes, [(rows[burst.rx], burst) for burst in regular], ORANGE, "Receives")
    keys = [_draw_bars(axes, [(rows[burst.tx], burst) for burst in regular], BLUE, "Sends"), receiving]
    if backups := [(rows[end], burst) for burst in view.bursts if burst.is_backup for end in (burst.tx, burst.rx)]:
        keys.append(_draw_bars(axes, backups, _BACKUP_COLOUR, "Kept for a backup link"))
    if view.beacons:
        keys.append(_draw_bars(axes, [(rows[beacon.tx], beacon) for beacon in view.beacons], FAINT, "Beacon"))
    for bars in keys:  # the edge keeps a bar visible however small it is
        bars.set_linewidth(1.5 if many else 0.7)
    axes.set(ylim=(-0.5 - len(rows) / 200, len(rows) - 0.5), xlabel=with_unit("Time in the slotframe", view.time_unit))
    if view.time_unit == "slots":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _name_rows(axes, subject, list(rows))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys))
    return figure


def _regular(view: PlanView) -> list[BurstView]:
    return [burst for burst in view.bursts if not burst.is_backup]


def _span(windows: Sequence[BurstView]) -> tuple[float, float]:
    return min(window.start for window in windows), max(window.start + window.length for window in windows)


def _rows(subject: Subject) -> dict[str, int]:
    """The sink at the bottom and the farthest nodes at the top, so that readings flow down and to the right."""
    first_sends = {burst.tx: burst.start for burst in sorted(_regular(subject.view), key=lambda burst: -burst.start)}
    names = subject.plan.scenario.ids
    order = sorted(names, key=lambda name: (subject.hops.get(name, len(names)), -first_sends.get(name, 0)))
    return {name: row for row, name in enumerate(order)}


def _draw_whole_slotframe(axes: Axes, view: PlanView, enlarged: tuple[float, float] | None) -> None:
    """How many links are on the air, sampled finely enough for the eye."""
    times = np.linspace(0, view.slotframe_length, 1500)
    starts, ends = np.sort([(burst.start, burst.start + burst.length) for burst in _regular(view)], axis=0).T
    active = starts.searchsorted(times, "right") - ends.searchsorted(times, "right")
    axes.fill_between(times, active, step="post", color=BLUE, linewidth=0)
    axes.vlines(np.unique(times.searchsorted([b.start for b in view.beacons])) * times[1], 0, 1, FAINT, linewidth=0.7)
    most = max(1, active.max())
    axes.set(xlim=(0, view.slotframe_length), ylim=(0, 1.3 * most), yticks=[0, most])
    title = "The whole slotframe, with the number of links that are active at once."
    if enlarged:
        axes.axvspan(*enlarged, color="#c4e5f7", linewidth=4, zorder=0)
        title += " The shaded part is enlarged below."
    axes.set_title(title, size=9, loc="left")


def _draw_bars(axes: Axes, bars: Sequence[tuple[int, BurstView]], colour: str, text: str) -> PolyCollection:
    corners = ((0, -0.38), (1, -0.38), (1, 0.38), (0, 0.38))
    shapes = [[(burst.start + along * burst.length, row + up) for along, up in corners] for row, burst in bars]
    drawn = PolyCollection(shapes, color=colour, label=text, snap=False, rasterized=len(bars) > _MOST_VECTOR_BARS)
    axes.add_collection(drawn, autolim=False)
    return drawn


def _name_rows(axes: Axes, subject: Subject, names: list[str]) -> None:
    bands: dict[int | None, list[int]] = {}
    for row, name in enumerate(names):
        bands.setdefault(subject.hops.get(name), []).append(row)
    for rows in list(bands.values())[1::2]:
        axes.axhspan(rows[0] - 0.5, rows[-1] + 0.5, color="#f2f4f6", linewidth=0, zorder=0)
    marks: dict[float, str] = {}
    for hops, rows in bands.items():
        middle = (rows[0] + rows[-1]) / 2
        if not marks or middle - max(marks) >= len(names) / _MOST_BAND_NAMES / 2:
            marks[middle] = {None: "unused", 0: "sink", 1: "1 hop"}.get(hops, f"{hops} hops")
    if len(names) <= _MOST_NAMED_ROWS:
        axes.set_yticks(range(len(names)), map(label, names), fontsize=9 if len(names) <= 20 else 7.5)
        axes.set_ylabel("Node")
        side = axes.secondary_yaxis("right")
        side.set_ticks(list(marks), list(marks.values()), fontsize=8.5)
        side.tick_params(length=0)
    else:
        axes.set_yticks(list(marks), list(marks.values()), fontsize=8.5)
        axes.set_ylabel(f"All {len(names):,} nodes, by distance from the sink")
    axes.tick_params(axis="y", length=0)
