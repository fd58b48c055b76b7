"""Time and memory of `plan` on the real radio as a site grows, at equal density and equal total traffic.

python benchmarks/scaling.py [NODES]...
"""

import argparse
import math
import random
import sys
import tempfile
from pathlib import Path

from commands import motelife

AREA_PER_NODE_M2 = 360
READINGS_PER_S = 100 / 3
MOST_MB = 2000

SCENARIO = """
sink = "0"
nodes = "nodes.csv"
radio.model = "at86rf215"
board = {{model = "nucleo-l476rg"}}
channel = {{path_loss_exponent = 3.5, loss_at_1m_db = 40, fade_margin_db = 6}}
defaults = {{payload_bytes = 64, period_s = {period_s}, battery_mah = 2500}}
"""


def write_site(count: int, folder: Path) -> Path:
    """Uniformly scattered over a square, with the sink in the middle."""
    chance, half_m = random.Random(count), math.sqrt(count * AREA_PER_NODE_M2) / 2
    rows = [f"{i},{chance.uniform(-half_m, half_m):.2f},{chance.uniform(-half_m, half_m):.2f}" for i in range(1, count)]
    (folder / "nodes.csv").write_text("\n".join(["id,x,y", "0,0,0", *rows]))
    path = folder / "site.toml"
    path.write_text(SCENARIO.format(period_s=round(count / READINGS_PER_S, 3)))
    return path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nodes", type=int, nargs="*", default=[100, 300, 1000, 3000])
    print("| Nodes | best, days | Of bound | Seconds (CPU) | MB | min-energy, days | Seconds | MB |")
    print("|---" * 8 + "|")
    failed = False
    for count in parser.parse_args().nodes:
        with tempfile.TemporaryDirectory() as folder:
            scenario = write_site(count, Path(folder))
            best = motelife("plan", scenario, "--json")
            baseline = motelife("plan", scenario, "--method", "min-energy", "--json")
        if best.status:
            print(f"| {count:,} | no plan | | {best.wall_s:.1f} ({best.cpu_s:.1f}) | {best.peak_mb:.0f} | | | |")
            failed = True
            continue
        lifetime, bound = best.json()["lifetime"], best.json()["upper_bound"]
        baseline_days = "no plan" if baseline.status else f"{baseline.json()['lifetime'] / 86_400:,.0f}"
        print(
            f"| {count:,} | {lifetime / 86_400:,.0f} | {lifetime / bound:.0%} | {best.wall_s:.1f} ({best.cpu_s:.1f}) "
            f"| {best.peak_mb:.0f} | {baseline_days} | {baseline.wall_s:.1f} | {baseline.peak_mb:.0f} |",
            flush=True,
        )
        failed |= best.peak_mb > MOST_MB
    return failed


if __name__ == "__main__":
    sys.exit(main())
