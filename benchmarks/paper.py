"""Regenerates the paper's Tables I to IV beside its values, and draws its Figures 4, 5, 7 and 9.

    python benchmarks/paper.py [--figures FOLDER]

Exits 1 if a lifetime in Table I or IV is not reproduced.
"""

import argparse
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import accumulate
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from motelife.errors import InfeasibleError
from motelife.files.stored.scenario import load_scenario
from motelife.model.ideal_plan import IdealPlan
from motelife.model.options import Options
from motelife.planning.planner import make_plan

ROOT = Path(__file__).parents[1]
SOURCE_RATES = [tenths / 10 for tenths in range(1, 11)]
PERIODS = range(2, 10)
ON, OFF = "rhombus", "rhombus-source-2-off"

# As printed, so that the last digit is known.
TABLE_I = {"uniform-tdma": "0.14", "optimal-tdma": "1.35", "periodic": "9.6", "adaptive": "10.9"}
TABLE_IV = {
    ON: {"uniform-tdma": "2.22", "optimal-tdma": "11.23", "adaptive": "10.10", "min-energy": "0.33"},
    OFF: {"uniform-tdma": "6.22", "optimal-tdma": "16.96", "adaptive": "16.00", "min-energy": "4.1"},
}
# The adaptive algorithm's result depends on how ties are broken, which the paper does not say.
ADAPTIVE_AT_LEAST = {"line": 10.9, ON: 10.09, OFF: 15.95}
# Each link's slots, average rate and average power.
TABLE_II = {"1→3": (2, 0.4, 3.06), "3→5": (5, 0.8, 4.81), "2→5": (4, 0.4, 4.95), "4→5": (4, 0.4, 4.95)}
TABLE_III = {
    "1→2": (2, 0.2, 2.52),
    "1→3": (2, 0.2, 0.61),
    "2→5": (2, 0.2, 2.94),
    "3→5": (7, 0.8, 3.13),
    "4→3": (2, 0.2, 0.61),
    "4→5": (2, 0.2, 2.52),
}


@cache
def plan(name: str, method: str, period: int | None = None, source_rate: float | None = None) -> IdealPlan:
    scenario = load_scenario(ROOT / "examples" / "paper" / f"{name}.toml")
    if source_rate is not None:
        source, *others = scenario.nodes
        scenario = scenario.model_copy(update={"nodes": (source.model_copy(update={"rate": source_rate}), *others)})
    made = make_plan(scenario, Options(method=method, period=period))
    assert isinstance(made, IdealPlan)
    return made


def string_lifetime(method: str, source_rate: float, period: int | None = None) -> float:
    try:
        return plan("string", method, period, source_rate).lifetime
    except InfeasibleError:  # interference keeps a short period from carrying a high rate
        return math.nan


def link_totals(made: IdealPlan) -> dict[str, list[float]]:
    """Each link's slots, average rate and average power."""
    totals: dict[str, list[float]] = defaultdict(lambda: [0, 0.0, 0.0])
    for slot in made.slots:
        for sent in slot:
            for column, value in enumerate((1, sent.rate / len(made.slots), sent.power / len(made.slots))):
                totals[f"{sent.tx}→{sent.rx}"][column] += value
    return dict(sorted(totals.items()))


def reproduces(name: str, method: str, printed: str) -> bool:
    lifetime = plan(name, method).lifetime
    if method == "adaptive":
        return lifetime >= ADAPTIVE_AT_LEAST[name]
    return abs(lifetime - float(printed)) <= 10 ** -len(printed.partition(".")[2])


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"### {title}\n")
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def print_links(title: str, name: str, printed: dict[str, tuple[int, float, float]]) -> None:
    totals = link_totals(plan(name, "adaptive"))
    rows = []
    for link in sorted({*printed, *totals}):
        pairs = zip(printed.get(link, (0, 0, 0)), totals.get(link, (0, 0, 0)), (".0f", ".2f", ".2f"), strict=True)
        rows.append([link, *(format(value, form) for *values, form in pairs for value in values)])
    print_table(title, ["Link", "Slots: paper", "here", "Mean rate: paper", "here", "Mean power: paper", "here"], rows)


def print_tables() -> None:
    def cells(name: str, method: str, printed: dict[str, str]) -> list[str]:
        return [printed[method], f"{plan(name, method).lifetime:.3f}"]

    rows = [[f"`{method}`", *cells("line", method, TABLE_I)] for method in TABLE_I]
    print_table("Table I: lifetimes on the line", ["Method", "Paper", "Here"], rows)
    print_links("Table II: the algorithm's links on the rhombus, all sources on", ON, TABLE_II)
    print_links("Table III: the same with source 2 off", OFF, TABLE_III)
    rows = [[f"`{m}`", *cells(ON, m, TABLE_IV[ON]), *cells(OFF, m, TABLE_IV[OFF])] for m in TABLE_IV[ON]]
    headings = ["Method", "All on: paper", "here", "Source 2 off: paper", "here"]
    print_table("Table IV: lifetimes on the rhombus", headings, rows)


def figure_4(axes: Axes) -> None:
    curves = {"algorithm": ("adaptive", None), "TDMA": ("uniform-tdma", None)}
    curves |= {f"T = {period}": ("periodic", period) for period in (3, 4, 5)}
    for label, (method, period) in curves.items():
        lifetimes = [string_lifetime(method, rate, period) for rate in SOURCE_RATES]
        axes.semilogy(SOURCE_RATES, lifetimes, "o-" if method == "adaptive" else ".--", label=label)
    axes.set(title="Fig. 4: the string, by source rate", xlabel="source rate (nats/Hz/s)", ylabel="lifetime")
    axes.legend()


def figure_5(axes: Axes) -> None:
    for rate in SOURCE_RATES:
        lifetimes = [string_lifetime("periodic", rate, period) for period in PERIODS]
        axes.semilogy(PERIODS, lifetimes, ".-", label=f"{rate:.1f}")
    axes.set(title="Fig. 5: the string's periodic schedules", xlabel="period T", ylabel="lifetime")
    axes.legend(title="source rate", loc="center left", bbox_to_anchor=(1, 0.5))


def figure_7(progress: Axes, rates: Axes, slots: Axes, powers: Axes) -> None:
    made = plan("line", "adaptive")
    iterations = range(1, len(made.history) + 1)
    progress.plot(iterations, made.history, ".", label="each iteration")
    progress.step(iterations, list(accumulate(made.history, max)), where="post", label="best so far")
    progress.set(title="Fig. 7(a): the algorithm on the line", xlabel="iteration", ylabel="lifetime")
    progress.legend()
    totals = link_totals(made)
    panels = (("(c) slots in a frame", slots), ("(b) mean rate", rates), ("(d) mean power", powers))
    for column, (title, axes) in enumerate(panels):
        axes.bar([f"L{number}" for number in range(1, len(totals) + 1)], [row[column] for row in totals.values()])
        axes.set(title=title, xlabel="link")


def figure_9(axes: Axes) -> None:
    for name, label in ((ON, "all sources on"), (OFF, "source 2 off")):
        history = plan(name, "adaptive").history
        axes.plot(range(1, len(history) + 1), history, ".-", label=label)
    axes.set(title="Fig. 9: the algorithm on the rhombus", xlabel="iteration", ylabel="lifetime")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def draw_figures(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for number, draw, side in ((4, figure_4, 1), (5, figure_5, 1), (7, figure_7, 2), (9, figure_9, 1)):
        figure = Figure(figsize=(3 + 3 * side, 2 + 2 * side), layout="constrained")
        draw(*figure.subplots(side, side, squeeze=False).flat)
        path = folder / f"paper-figure-{number}.png"
        figure.savefig(path, dpi=72, metadata={"Software": None})
        print(f"Wrote {path}", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--figures", type=Path, default=ROOT / "docs" / "figures", help="default: docs/figures")
    folder = parser.parse_args().figures
    print_tables()
    draw_figures(folder)
    tables = {"line": TABLE_I} | TABLE_IV
    if missed := [f"{m} on {n}" for n in tables for m, printed in tables[n].items() if not reproduces(n, m, printed)]:
        sys.exit(f"Not reproduced: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
