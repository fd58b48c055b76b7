"""`plan` on a large made-up site, and how soon it obeys --time-limit and Ctrl-C there.

The nodes are scattered as densely as field-1000's, round a sink in the middle, and together take as many readings.

python benchmarks/large_site.py [--nodes N] [--set KEY=VALUE]... [--referee PATH] [--stop-at SECONDS]... [--only-stops]
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sites import NUCLEO

DAY_S = 86_400
AREA_PER_NODE_M2 = 360
READINGS_PER_S = 1000 / 30
MOST_S, MOST_MB, MOST_SILENT_S, MOST_LATE_S = 300, 4000, 5, 10

SCENARIO = """sink = "0"
nodes = "nodes.csv"
channel = {path_loss_exponent = 3.5, loss_at_1m_db = 40, fade_margin_db = 6}
radio.model = "at86rf215"
board.model = "pico"
defaults = {payload_bytes = 64, battery_mah = 2500, period_s = PERIOD}
"""


@dataclass(frozen=True)
class Watched:
    """A command's outcome, with each line of its standard error and the moment at which that came."""

    status: int
    output: str
    lines: list[tuple[float, str]]
    wall_s: float
    cpu_s: float
    peak_mb: float

    @property
    def outcome(self) -> str:
        if self.status:
            return " ".join(line for _, line in self.lines if not line.startswith(("[", "Stopping"))).strip()
        result = json.loads(self.output)
        days, share = result["lifetime"] / DAY_S, result["lifetime"] / result["upper_bound"]
        return f"a verified plan of {days:,.0f} days, {share:.0%} of its bound"


def write_site(folder: Path, nodes: int, seed: int) -> Path:
    side_m = (AREA_PER_NODE_M2 * nodes) ** 0.5
    points_m = np.random.default_rng(seed).uniform(0, side_m, (nodes, 2))
    points_m[0] = side_m / 2
    (folder / "nodes.csv").write_text(
        "id,x,y\n" + "".join(f"{i},{x:.1f},{y:.1f}\n" for i, (x, y) in enumerate(points_m))
    )
    path = folder / "site.toml"
    path.write_text(SCENARIO.replace("PERIOD", f"{nodes / READINGS_PER_S:g}"))
    return path


def watched(*arguments: object, interrupt_s: float | None = None) -> Watched:
    command = [sys.executable, "-m", "motelife", *map(str, arguments), "--json"]
    with tempfile.TemporaryFile("w+") as output:
        started_s = time.perf_counter()
        child = subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True)
        assert child.stderr
        timer = threading.Timer(interrupt_s or 0, os.kill, [child.pid, signal.SIGINT])
        if interrupt_s is not None:
            timer.start()
        lines = [(time.perf_counter() - started_s, line.strip()) for line in child.stderr]
        timer.cancel()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode, wall_s = os.waitstatus_to_exitcode(status), time.perf_counter() - started_s
        output.seek(0)
        peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Watched(child.returncode, output.read(), lines, wall_s, usage.ru_utime + usage.ru_stime, peak_mb)


def planned(scenario: Path, settings: list[str], referee: Path | None) -> list[str]:
    """Prints the figures of one whole run, and returns the targets that it missed."""
    plan = scenario.with_name("plan.json")
    run = watched("plan", scenario, "-o", plan, "--time-limit", MOST_S, *settings)
    print(*(line for _, line in run.lines if line.startswith("[")), sep="\n", file=sys.stderr)
    first_s = run.lines[0][0]
    print(f"{run.wall_s:.1f} s ({run.cpu_s:.1f} s of CPU), {run.peak_mb:,.0f} MB, first progress after {first_s:.1f} s")
    print(f"Result: {run.outcome}", flush=True)
    targets = {
        "a plan": not run.status,
        f"{MOST_S} s": run.wall_s <= MOST_S,
        f"{MOST_MB} MB": run.peak_mb <= MOST_MB,
        f"progress within {MOST_SILENT_S} s": first_s <= MOST_SILENT_S,
    }
    if run.status:
        targets["a remedy"] = "gives a plan:" in run.outcome
    if referee and not run.status:
        verdict = subprocess.run([sys.executable, referee, scenario, plan, *settings], capture_output=True, text=True)
        print(f"The referee {'refuses' if verdict.returncode else 'accepts'} it.", flush=True)
        targets[f"the referee ({verdict.stderr.strip()})"] = verdict.returncode == 0
    return [target for target, met in targets.items() if not met]


def stopped(scenario: Path, settings: list[str], moments_s: list[float]) -> list[str]:
    """Prints how late each kind of stop is obeyed at each moment, and returns those that were too late."""
    command, missed = ("plan", scenario, "-o", scenario.with_name("stopped.json"), *settings), []
    print("| Stop | At, s | Ended after, s | Result |\n|---|---|---|---|")
    for at_s in moments_s:
        for name in ("--time-limit", "Ctrl-C"):
            run = watched(*command, interrupt_s=at_s) if name == "Ctrl-C" else watched(*command, name, at_s)
            print(f"| {name} | {at_s:g} | {run.wall_s - at_s:.1f} | {run.outcome} |", flush=True)
            missed += [f"{name} at {at_s:g} s within {MOST_LATE_S} s"] * (run.wall_s - at_s > MOST_LATE_S)
    return missed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nodes", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1, help="of the positions")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for `motelife plan`")
    parser.add_argument("--referee", type=Path, help="a script that judges SCENARIO PLAN [--set KEY=VALUE]...")
    parser.add_argument("--stop-at", action="append", default=[], type=float, metavar="SECONDS")
    parser.add_argument("--only-stops", action="store_true", help="leave out the run that is not stopped")
    arguments = parser.parse_args()

    settings = [word for override in (NUCLEO, *arguments.set) for word in ("--set", override)]
    with tempfile.TemporaryDirectory() as name:
        scenario = write_site(Path(name), arguments.nodes, arguments.seed)
        missed = [] if arguments.only_stops else planned(scenario, settings, arguments.referee)
        if arguments.stop_at:
            missed += stopped(scenario, settings, arguments.stop_at)
    print(*(f"Missed: {target}" for target in missed), sep="\n", file=sys.stderr)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
