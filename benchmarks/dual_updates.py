"""The nodes' dual updates against CVXPY: rounds and bytes from a cold start, and the figure in the docs.

python benchmarks/dual_updates.py FOLDER    (FOLDER holds intel-lab-positions.txt, at any depth)
"""

import argparse
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sites
from matplotlib.figure import Figure

from motelife.cli.terminal import say, say_table, warn
from motelife.emulator.dual_updates.distribute import TOLERANCE, distribute
from motelife.emulator.dual_updates.results import Distribution
from motelife.emulator.faults import parse_fault
from motelife.emulator.run import emulate
from motelife.errors import NotApplicableError
from motelife.files.stored.scenario import load_scenario
from motelife.model.ideal_plan import IdealPlan
from motelife.model.options import Options
from motelife.planning.ideal.model.network import build_network
from motelife.planning.ideal.p2.convex import solve_p2
from motelife.planning.ideal.p2.solve import users_schedule
from motelife.planning.planner import check_plan, make_plan

ROOT = Path(__file__).parents[1]
NETWORKS = ("line", "string", "rhombus")
METHODS = ("uniform-tdma", "periodic", "optimal-tdma", "best")
TARGET_ROUNDS = 1000
MAX_ROUNDS = 5000  # which is also the target for intel-ideal
SUBGRADIENT_ROUNDS = 25_000


@dataclass(frozen=True)
class Run:
    name: str
    central_lifetime: float
    result: Distribution
    target_rounds: int | None
    sound: bool  # whether the planner's own check accepts the nodes' rates, powers and lifetime

    @property
    def met(self) -> bool:
        rounds = self.result.rounds
        return self.sound and self.result.converged and rounds <= (self.target_rounds or rounds)

    def row(self) -> list[str]:
        result = self.result
        return [
            self.name,
            f"{result.rounds:,}" if result.converged else "never",
            f"{self.target_rounds:,}" if self.target_rounds else "",
            f"{len(result.history):,}",
            f"{result.control_bytes / 1000:,.0f}",
            f"{(result.lifetime or 0) / self.central_lifetime:.2%}",
            f"{self.central_lifetime:.5g}",
            "ok" if self.met else "MISSED",
        ]


def cvxpy_lifetime(plan: IdealPlan) -> float | None:
    """None where Clarabel stops short of its tolerances, as it can on hundreds of links."""
    network = build_network(plan.scenario)
    schedule = users_schedule(network, tuple(tuple((sent.tx, sent.rx) for sent in slot) for slot in plan.slots))
    allocation = solve_p2(network, schedule)
    return None if allocation is None else network.lifetime_unit / allocation.load


def measure(name: str, plan: IdealPlan, target_rounds: int | None = TARGET_ROUNDS, **options: Any) -> Run:
    warn(name)
    central = cvxpy_lifetime(plan)
    if central is None:
        name, central = f"{name} (against the planner's own solver)", plan.lifetime
    result = distribute(plan, central, **{"max_rounds": MAX_ROUNDS} | options)
    found = plan.model_copy(update={"slots": result.slots, "lifetime": result.lifetime, "upper_bound": None})
    return Run(name, central, result, target_rounds, result.slots is not None and not check_plan(found.sealed()))


def paper_plans() -> Iterator[tuple[tuple[str, str], IdealPlan]]:
    for network in NETWORKS:
        scenario = load_scenario(ROOT / "examples" / "paper" / f"{network}.toml")
        for method in METHODS:
            try:
                yield (network, method), make_plan(scenario, Options(method=method))
            except NotApplicableError:
                warn(f"{network} has no {method} plan")


def disturbed_runs(network: str, plan: IdealPlan) -> Iterator[Run]:
    relay = next(sent.tx for slot in plan.slots for sent in slot if sent.rx == plan.scenario.sink)
    yield measure(f"{network}, best, 10% lost", plan, faults=[parse_fault("loss:0.1@0")])
    yield measure(f"{network}, best, reboot in round 300", plan, faults=[parse_fault(f"reboot:{relay}@300")])
    yield measure(f"{network}, best, MicroPython", plan, runtime="micropython")


def draw(panels: dict[str, dict[str, Run]], path: Path) -> None:
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, runs) in zip(all_axes, panels.items(), strict=True):
        for (update, run), colour in zip(runs.items(), ("#0072b2", "#d55e00"), strict=True):
            gaps = np.clip([np.inf if each.gap is None else each.gap for each in run.result.history], 1e-5, 10)
            rounds = np.arange(1, len(gaps) + 1)
            effort = f"{run.result.rounds:,} rounds, {run.result.control_bytes / 1000:,.0f} kB"
            label = f"{update}: {effort}" if run.result.converged else f"{update}: more than {effort}"
            axes.loglog(rounds, gaps, color=colour, linewidth=0.5, alpha=0.25)
            axes.loglog(rounds, np.maximum.accumulate(gaps[::-1])[::-1], color=colour, linewidth=1.8, label=label)
        axes.axhline(TOLERANCE, color="0.3", linestyle="--", linewidth=0.8)
        axes.set(title=title, xlabel="Round", xlim=(1, SUBGRADIENT_ROUNDS), ylim=(1e-4, 20))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), frameon=False)
    all_axes[0].set_ylabel("Gap to CVXPY's answer")
    all_axes[0].yaxis.set_major_formatter(lambda gap, _: f"{100 * gap:g}%")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--figure", type=Path, default=ROOT / "docs" / "figures" / "dual-updates.png")
    arguments = parser.parse_args()
    intel = make_plan(sites.load("intel-ideal", arguments.folder))

    plans = dict(paper_plans())
    cold = {key: measure(", ".join(key), plan) for key, plan in plans.items()}
    runs = [*cold.values(), measure("intel-ideal, best", intel, MAX_ROUNDS)]
    panels = {}
    for network in NETWORKS:
        plan, name = plans[network, "best"], f"{network}, best"
        slow = measure(f"{name}, subgradient", plan, None, update="subgradient", max_rounds=SUBGRADIENT_ROUNDS)
        panels[name] = {"fast": cold[network, "best"], "subgradient": slow}
        runs += [*disturbed_runs(network, plan), slow]
    draw(panels, arguments.figure)

    headings = ["plan", "rounds to 1%", "target", "rounds run", "kB to 1%", "of CVXPY's", "CVXPY's lifetime", ""]
    say_table(headings, [run.row() for run in runs])
    emulation = emulate(plans["line", "best"], 1800)
    error = (emulation.lifetime_measured or 0) / emulation.lifetime_predicted - 1
    say(f"emulate on line, best: {emulation.delivered:,} of {emulation.generated:,} readings, lifetime {error:+.4%}")
    say(f"Drew {arguments.figure}. CPU time: {time.process_time():.0f} s.")
    sys.exit(0 if all(run.met for run in runs) and abs(error) <= TOLERANCE else 1)


if __name__ == "__main__":
    main()
