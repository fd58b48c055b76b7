"""A sweep's lifetimes against its first key, with a line for each combination of the others."""

import math
from itertools import product

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from motelife.errors import InputError
from motelife.report.style import INK, PALETTE, house_style, label, new_figure, plain_log_ticks, with_unit
from motelife.sweeps.grid import Grid, Values
from motelife.sweeps.point import Result

_MARKERS = "os^"
_MOST_LINES = len(PALETTE) * len(_MARKERS)
_LOG_RANGE = 30  # values that span more than this are spread out by their logarithm


def require_plottable(grid: Grid) -> None:
    if (count := len(grid) // len(next(iter(grid.axes.values())))) > _MOST_LINES:
        raise InputError(
            f"--plot would draw {count:,} lines, and {_MOST_LINES} is the most that can be told apart. "
            "Put the key with the most values first, as that one runs along the axis."
        )


def sweep_figure(grid: Grid, results: dict[Values, Result]) -> Figure:
    (key, along), *others = grid.axes.items()
    numbers = None if key == "sink" else _numbers(along)  # ids are names, even those of digits
    places = dict(sorted(zip(along, numbers or range(len(along)), strict=True), key=lambda entry: entry[1]))
    in_days = any(result.get("lifetime_days") for result in results.values())
    column = "lifetime_days" if in_days else "lifetime"
    with house_style():
        figure = new_figure(5.0)
        axes = figure.subplots()
        keys = []
        for i, rest in enumerate(product(*(values for _, values in others))):
            lifetimes = [float(results[value, *rest].get(column) or "nan") for value in places]
            colour, marker = PALETTE[i % len(PALETTE)], _MARKERS[i // len(PALETTE)]
            look = marker + ("-" if numbers else "")
            keys += axes.plot(list(places.values()), lifetimes, look, color=colour, label=", ".join(map(label, rest)))
            missing = [place for place, life in zip(places.values(), lifetimes, strict=True) if math.isnan(life)]
            axes.plot(missing, [0.02 * (1 + i)] * len(missing), "x", color=colour, transform=axes.get_xaxis_transform())
        keys = keys if others else []
        if any(result["status"] != "ok" for result in results.values()):
            keys.append(Line2D([], [], marker="x", linestyle="", color=INK, label="No plan"))
        if keys:
            names = [str(line.get_label()) for line in keys]
            figure.legend(keys, names, title="\n".join(name for name, _ in others), loc="outside right upper")
        if not numbers:
            axes.set_xticks(range(len(along)), map(label, along), rotation=90 * (len(along) > 6))
        elif 0 < _LOG_RANGE * min(numbers) < max(numbers):
            axes.set_xscale("log")
            plain_log_ticks(axes.xaxis, min(numbers), max(numbers))
        axes.set(
            xlabel=key, ylabel=with_unit("Network lifetime", "days" * in_days), ylim=(0, 1.03 * axes.get_ylim()[1])
        )
        axes.grid()
    return figure


def _numbers(values: Values) -> list[float] | None:
    try:
        numbers = [float(value) for value in values]
    except ValueError:
        return None
    return numbers if all(map(math.isfinite, numbers)) else None
