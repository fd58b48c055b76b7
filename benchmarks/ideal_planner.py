"""Times whole commands for the ideal radio: `best` beside the paper's algorithm, `compare`, and larger networks.

    python benchmarks/ideal_planner.py DATA_FOLDER [--referee PATH]

A referee is a script that takes SCENARIO PLAN [--set KEY=VALUE]... and exits 0 if it accepts the plan. It then judges
every plan above, and every method's plan with the model's other options set. Exits 1 on a missed target.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from commands import Run, motelife
from sites import scenario_file

from motelife.errors import InfeasibleError, NotApplicableError
from motelife.files.stored.plan import save_plan
from motelife.files.stored.scenario import load_scenario
from motelife.model.options import METHODS, Options
from motelife.planning.planner import make_plan

PAPER = Path(__file__).parents[1] / "examples" / "paper"
# The least lifetime, the largest bound and the most seconds.
TARGETS = {
    "line": (12.3, 13.1, 10),
    "string": (25.4, 26.2, 10),
    "rhombus": (11.23, math.inf, 10),
    "rhombus-source-2-off": (16.96, math.inf, 10),
    "line-shannon": (14.4, math.inf, 15),
    "intel-ideal": (215, math.inf, 20),
}
OPTIONS = (
    "radio.tx_circuit_power=0.3",
    "radio.rx_circuit_power=0.2",
    "radio.amplifier_overhead=0.5",
    "radio.ber=0.01",
    "radio.max_power=20000",
)
GRID_NODES = (100, 300, 1000)
_REFEREED_LIMIT_S = 3


@dataclass
class Bench:
    folder: Path
    referee: Path | None
    missed: list[str] = field(default_factory=list)

    def require(self, holds: bool, what: str) -> None:
        if not holds:
            self.missed.append(what)

    def plan(self, scenario: Path, *arguments: object) -> Run:
        run = motelife("plan", scenario, "-o", self.folder / "plan.json", "--json", *arguments)
        run.json()
        self.judge(scenario, ())
        return run

    def judge(self, scenario: Path, overrides: Sequence[str]) -> None:
        if self.referee:
            settings = [word for override in overrides for word in ("--set", override)]
            command = [sys.executable, self.referee, scenario, self.folder / "plan.json", *settings]
            verdict = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
            self.require(verdict.returncode == 0, f"the referee on {scenario.stem}: {verdict.stderr.strip()}")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def seconds(run: Run) -> str:
    return f"{run.wall_s:.1f} ({run.cpu_s:.1f})"


def named_scenarios(bench: Bench, scenarios: dict[str, Path]) -> None:
    heading("Scenario", "`adaptive`", "Seconds (CPU)", "`best`", "Seconds (CPU)", "Bound", "Gap")
    for name, (least_lifetime, most_bound, most_s) in TARGETS.items():
        baseline, run = bench.plan(scenarios[name], "--method", "adaptive"), bench.plan(scenarios[name])
        adapted, (lifetime, bound, gap) = (
            baseline.json()["lifetime"],
            map(run.json().get, ("lifetime", "upper_bound", "gap")),
        )
        row(name, f"{adapted:.2f}", seconds(baseline), f"{lifetime:.2f}", seconds(run), f"{bound:.2f}", f"{gap:.1%}")
        bench.require(lifetime >= least_lifetime and bound <= most_bound, f"{name}'s lifetime or bound")
        bench.require(run.wall_s <= most_s, f"{name}'s time")
        if name == "intel-ideal":
            bench.require(gap <= 0.06, "intel-ideal's gap")
            bench.require(adapted >= 75 and baseline.wall_s < 15, "the adaptive algorithm on intel-ideal")
            hurried = bench.plan(scenarios[name], "--time-limit", baseline.wall_s / 2)
            row("the same, stopped early", "", "", f"{hurried.json()['lifetime']:.2f}", seconds(hurried), "", "")
    run = motelife("compare", scenarios["line"], "--json")
    print(f"\n`compare` on line, {len(run.json())} methods: {seconds(run)} s.")
    bench.require(run.wall_s < 10, "compare's time")


def grid_file(nodes: int, folder: Path) -> Path:
    """A jittered grid round a central sink, with the same density and total traffic at every size."""
    side = math.ceil(math.sqrt(nodes))
    places = np.column_stack(np.divmod(np.arange(nodes), side)) + np.random.default_rng(0).uniform(
        -0.3, 0.3, (nodes, 2)
    )
    sink = np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()
    (folder / "grid.csv").write_text("id,x,y\n" + "".join(f"{i},{x},{y}\n" for i, (x, y) in enumerate(places)))
    path = folder / "grid.toml"
    path.write_text(
        f'sink = {json.dumps(str(sink))}\nnodes = "grid.csv"\nframe.slots = {max(200, nodes // 2)}\n'
        "channel = {path_loss_exponent = 4, gain_at_1m = 1, link_range_m = 1.8}\n"
        'radio = {model = "ideal", rate_law = "high-sinr", noise = 1}\n'
        f"defaults = {{rate = {0.5 / nodes}, energy = 50}}\n"
    )
    return path


def larger_networks(bench: Bench) -> None:
    heading("Nodes", "`best`", "Gap", "Seconds (CPU)", "Peak MB")
    for nodes in GRID_NODES:
        run = bench.plan(grid_file(nodes, bench.folder))
        row(nodes, f"{run.json()['lifetime']:.1f}", f"{run.json()['gap']:.1%}", seconds(run), f"{run.peak_mb:.0f}")


def every_method(bench: Bench, scenarios: dict[str, Path]) -> None:
    judged = 0
    for path in scenarios.values():
        for overrides in ((), OPTIONS):
            for method in sorted(set(METHODS) - {"variable-tdma"}):
                deadline = time.monotonic() + _REFEREED_LIMIT_S
                options = Options(method=method, should_stop=lambda deadline=deadline: time.monotonic() > deadline)
                try:
                    save_plan(make_plan(load_scenario(path, overrides), options), bench.folder / "plan.json")
                except (InfeasibleError, NotApplicableError):
                    continue
                bench.judge(path, overrides)
                judged += 1
    print(f"\nThe referee also judged {judged} plans of every method, with and without {', '.join(OPTIONS)}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_folder", type=Path)
    parser.add_argument("--referee", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), arguments.referee)
        scenarios = {name: PAPER / f"{name}.toml" for name in TARGETS}
        scenarios["intel-ideal"] = scenario_file("intel-ideal", arguments.data_folder, bench.folder)
        named_scenarios(bench, scenarios)
        larger_networks(bench)
        if bench.referee:
            every_method(bench, scenarios)
    if bench.missed:
        sys.exit(f"Missed: {'; '.join(bench.missed)}.")


if __name__ == "__main__":
    main()
