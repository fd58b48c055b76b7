"""Emulates two hours of intel in each region, on the Nucleo, and gives every transmitter's worst hour.

python benchmarks/regions.py DATA_FOLDER
"""

import sys
from pathlib import Path

import sites
from verdicts import Result, conclude

from motelife.emulator.run import emulate
from motelife.planning.planner import make_plan

DURATION_S = 7200
STRICTEST = ["radio.region=eu868", "radio.channel=0"]
# The site, its keys, the faults, and the law's duty cycle.
CASES: list[tuple[str, list[str], list[str], float]] = [
    ("intel", ["radio.region=eu868", "radio.option=best"], [], 0.01),
    ("intel", ["radio.region=eu869"], [], 0.1),
    ("intel", ["radio.region=us915"], [], 1),
    ("intel", ["radio.region=us915-low"], [], 1),
    ("intel-quiet", STRICTEST, [], 0.001),
    ("intel-quiet", STRICTEST, ["loss:0.3@0"], 0.001),
]


def result_of(data: Path, site: str, keys: list[str], faults: list[str], limit: float) -> Result:
    plan = make_plan(sites.load(site, data, [sites.NUCLEO, *keys]))
    result = emulate(plan, DURATION_S, faults=faults)
    delivered, error = result.delivered / result.generated, (result.lifetime_measured or 0) / plan.lifetime - 1
    figures = (
        f"option {plan.ofdm_option}; {plan.lifetime / 86_400:,.0f} days, {error:+.1%}; {delivered:.3%} delivered; "
        f"{result.max_duty_cycle:.4%} of the worst hour"
    )
    is_lawful = result.max_duty_cycle <= limit and not result.setting_violations
    is_as_planned = bool(faults) or (delivered >= 0.999 and abs(error) <= 0.03)
    target = f"{100 * limit:g}% of an hour" + "; 99.9%; within 3%" * (not faults)
    return ", ".join([site, *keys, *faults]), figures, target, is_lawful and is_as_planned


if __name__ == "__main__":
    conclude([result_of(Path(sys.argv[1]), *case) for case in CASES]) if len(sys.argv) == 2 else sys.exit(__doc__)
