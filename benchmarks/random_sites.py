"""Seeded random sites at fade margins of 3 to 12 dB: each plan against the emulator.

python benchmarks/random_sites.py [FIRST_SEED [COUNT]]

A site that is refused is planned again with the refusal's first remedy. Each plan must deliver 99.9% of its readings
and measure within 5% of its predicted lifetime, and the median site within 1%. The default 200 take about 15 minutes.
"""

import sys
import time
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from motelife.errors import InfeasibleError
from tests.planning.real.random_sites import random_site, shape_of, trial

MOST_MEDIAN_ERROR = 0.01


def main(first_seed: int = 1000, count: int = 200) -> int:
    columns = "Seed", "Shape", "Nodes", "Margin", "Fading", "Days", "Slotframes", "Measured", "Delivered", "Missed"
    print("| " + " | ".join(columns) + " | Remedy |\n" + "|---" * (len(columns) + 1) + "|")
    errors, delivered, failed, remedied = [], [], [], 0
    for seed in range(first_seed, first_seed + count):
        site = random_site(seed)
        channel = site.channel
        row = f"| {seed} | {shape_of(seed)} | {len(site.nodes)} | {channel.fade_margin_db} | {channel.fading_db} "
        try:
            outcome = trial(seed)
        except InfeasibleError as refusal:
            failed.append(seed)
            print(f"{row}| | | | | a remedy that works | {str(refusal).splitlines()[0]} |", flush=True)
            continue
        plan, result = outcome.plan, outcome.result
        errors.append(outcome.error)
        delivered.append(result.delivered / result.generated)
        failed += [seed] * bool(outcome.missed)
        remedied += bool(outcome.remedy)
        print(
            f"{row}| {plan.lifetime / 86_400:,.0f} | {result.duration_s / plan.frame_s:,.0f} | {outcome.error:+.1%} "
            f"| {result.delivered:,} of {result.generated:,} | {', '.join(outcome.missed) or 'nothing'} "
            f"| {outcome.remedy} |",
            flush=True,
        )
    print(f"\n{count - len(failed)} of {count} sites hold, {remedied} after a remedy. Missed: {failed or 'none'}.")
    if not errors:
        return 1
    typical = median(map(abs, errors))
    print(
        f"Measured against predicted: {min(errors):+.1%} to {max(errors):+.1%}, with a median of {median(errors):+.2%} "
        f"and a median size of {typical:.2%}. The least delivered: {min(delivered):.3%}. "
        f"It took {time.process_time():,.0f} s of CPU."
    )
    return bool(failed) or typical > MOST_MEDIAN_ERROR


if __name__ == "__main__":
    numbers = sys.argv[1:]
    sys.exit(main(*map(int, numbers)) if len(numbers) <= 2 and all(map(str.isdecimal, numbers)) else __doc__)
