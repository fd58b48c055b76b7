"""The figures by name."""

from collections.abc import Callable

from matplotlib.figure import Figure

from motelife.errors import InputError
from motelife.report.charts import baseline_chart, drain_chart, margin_chart, measured_chart
from motelife.report.route_map import route_map
from motelife.report.slotframe_chart import timeline
from motelife.report.style import house_style
from motelife.report.subject import Subject

FIGURES: dict[str, Callable[[Subject], Figure]] = {
    "map": route_map,
    "drain": drain_chart,
    "timeline": timeline,
    "margins": margin_chart,
    "baselines": baseline_chart,
    "measured": measured_chart,
}


def draw_figure(subject: Subject, name: str) -> Figure:
    if name not in FIGURES:
        raise InputError(f'There is no figure "{name}". Choose from {", ".join(FIGURES)}.')
    with house_style():
        return FIGURES[name](subject)
