"""The charts of drain, link margins, baselines, and measured against predicted lifetime."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from motelife.errors import InputError
from motelife.model.view import NodeView
from motelife.report.style import BLUE, FAINT, INK, PALETTE, RED, label, new_figure, plain_log_ticks, with_unit
from motelife.report.subject import Subject

_MOST_NAMED = 60  # bars that fit side by side with their names
_FIRST_NAMED = 30  # with more bars than that, only these first ones are named


def drain_chart(subject: Subject) -> Figure:
    nodes = subject.by_lifetime
    # A cause keeps its colour from one report to the next, whichever others are absent.
    colours = zip(dict.fromkeys(cause for node in nodes for cause in node.drain), cycle(PALETTE))
    causes = {cause: colour for cause, colour in colours if any(node.drain.get(cause) for node in nodes)}
    many = len(nodes) > _MOST_NAMED
    named = nodes[:_FIRST_NAMED] if many else nodes
    figure = new_figure((5.6 if many else 3.4) + _room_for_names_in([node.id for node in named]))
    panels = figure.subplots(1 + many, squeeze=False, sharey=True)[:, 0]
    for axes, shown in zip(panels, (named, nodes), strict=False):
        _stack(axes, shown, causes)
        axes.set_ylabel(with_unit("Mean drain", subject.view.drain_unit))
        axes.grid(axis="y")
    _name_ranks(panels[0], [node.id for node in named])
    panels[0].set_xlabel(f"The {len(named)} nodes that run out first" if many else "Node, first to run out on the left")
    if many:
        panels[1].set(xlim=(0, len(nodes)), xlabel=f"All {len(nodes):,} nodes, first to run out on the left")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(causes), 6))
    return figure


def margin_chart(subject: Subject) -> Figure:
    links = sorted(subject.all_links, key=lambda link: round(link.margin_db, 2))
    margins_db = np.array([link.margin_db for link in links])
    required_db = subject.view.required_margin_db
    names = [f"{link.tx} → {link.rx}" for link in links] if len(links) <= _MOST_NAMED else []
    figure = new_figure(3.0 + _room_for_names_in(names))
    axes = figure.subplots()
    ranks = np.arange(len(links))
    if names:
        axes.vlines(ranks, required_db, margins_db, color=BLUE, linewidth=1)
        axes.plot(ranks, margins_db, "o", color=BLUE, markersize=5)
        _name_ranks(axes, names)
        axes.set_xlabel("Link, weakest on the left")
    else:
        axes.fill_between(ranks + 1, required_db, margins_db, color=BLUE, alpha=0.2, linewidth=0)
        axes.plot(ranks + 1, margins_db, color=BLUE)
        axes.set(xlim=(0, len(links)), xlabel=f"All {len(links):,} links, weakest on the left")
    axes.axhline(required_db, color=RED, linestyle="dashed", linewidth=1.2, label=f"Required: {required_db:g} dB")
    top_db = max(margins_db.max(), required_db + 3)
    axes.set(ylabel="Margin (dB)", ylim=(min(0, margins_db.min()) - 0.04 * top_db, 1.08 * top_db))
    axes.grid(axis="y")
    axes.legend(loc="upper left")
    return figure


def baseline_chart(subject: Subject) -> Figure:
    plan, view = subject.plan, subject.view
    bars = [(f"This plan ({plan.method})", plan.lifetime, BLUE)]
    bars += [(baseline.method, baseline.lifetime, FAINT) for baseline in subject.baselines if baseline.lifetime]
    if plan.upper_bound:
        bars.append(("Proven upper bound", plan.upper_bound, "white"))
    names, lifetimes, colours = zip(*sorted(bars, key=lambda bar: bar[1]), strict=True)
    figure = new_figure(0.7 + 0.42 * len(bars))
    axes = figure.subplots()
    widths = [lifetime * view.lifetime_scale for lifetime in lifetimes]
    edges = [INK if colour == "white" else colour for colour in colours]
    drawn = axes.barh(range(len(bars)), widths, 0.66, color=colours, edgecolor=edges, linewidth=0.8)
    axes.bar_label(drawn, [view.show_lifetime(lifetime) for lifetime in lifetimes], padding=5)
    axes.set_yticks(range(len(bars)), [name.replace("$", r"\$") for name in names])
    axes.set(xlim=(0, 1.13 * max(widths)), xlabel=with_unit("Network lifetime", view.lifetime_unit))
    axes.tick_params(axis="y", length=0)
    return figure


def measured_chart(subject: Subject) -> Figure:
    emulation, view = subject.emulation, subject.view
    if emulation is None:
        raise InputError("The figure of measured lifetimes needs an emulation's results. Add --emulation FILE.")
    measured = {name: node.lifetime for name, node in emulation.nodes.items() if node.lifetime}
    pairs = np.array([(node.lifetime, measured[node.id]) for node in subject.by_lifetime if node.id in measured])
    predicted, found = pairs.reshape(-1, 2).T.astype(float) * view.lifetime_scale
    figure = new_figure(3.2)
    axes = figure.subplots()
    axes.axhspan(-5, 5, color=BLUE, alpha=0.1, linewidth=0, label="Within 5% of the prediction")
    axes.axhline(0, color=BLUE, linewidth=0.8)
    errors_percent = 100 * (found / predicted - 1)
    size_pt = 5 if len(pairs) <= 200 else 2.5
    axes.plot(predicted, errors_percent, "o", color=INK, markersize=size_pt, alpha=0.75, label="A node")
    if len(pairs) and predicted.max() > 10 * predicted.min():
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis, predicted.min(), predicted.max())
    axes.set_ylim(min(-8, 1.15 * errors_percent.min(initial=0)), max(8, 1.15 * errors_percent.max(initial=0)))
    axes.set(xlabel=with_unit("Predicted lifetime", view.lifetime_unit), ylabel="Measured less predicted (%)")
    axes.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    axes.grid(axis="y")
    if emulation.too_short:
        axes.set_title(f"Too short a run to trust: it needs {emulation.duration_needed_s or 0:,.0f} s")
    figure.legend(loc="outside upper center", ncols=2)
    return figure


def _stack(axes: Axes, nodes: Sequence[NodeView], causes: dict[str, str]) -> None:
    below = np.zeros(len(nodes))
    for cause, colour in causes.items():
        drains = np.array([node.drain.get(cause, 0.0) for node in nodes])
        if len(nodes) <= _MOST_NAMED:
            axes.bar(range(len(nodes)), drains, 0.8, bottom=below, color=colour, label=label(cause))
        else:
            axes.stairs(below + drains, baseline=below, fill=True, color=colour, linewidth=0)
        below = below + drains
    axes.set_ylim(0, 1.05 * below.max())


def _stand_upright(names: Sequence[str]) -> bool:
    return len(names) * (max((len(label(name)) for name in names), default=0) + 1) > (
        115 if len(names) <= _FIRST_NAMED else 165
    )


def _room_for_names_in(names: Sequence[str]) -> float:
    return 0.07 * max(len(label(name)) for name in names) if _stand_upright(names) else 0.0


def _name_ranks(axes: Axes, names: Sequence[str]) -> None:
    size_pt = 9 if len(names) <= _FIRST_NAMED else 7.5
    axes.set_xticks(range(len(names)), map(label, names), rotation=90 * _stand_upright(names), fontsize=size_pt)
    axes.set_xlim(-0.7, len(names) - 0.3)
    axes.tick_params(axis="x", length=0)
