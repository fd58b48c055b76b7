"""Plans intel on the Nucleo in each MR-OFDM option and with "best", and emulates an hour of each plan.

python benchmarks/options.py DATA_FOLDER [TABLE.KEY=VALUE]...
"""

import sys
from pathlib import Path

import sites
from verdicts import Result, conclude

from motelife.emulator.run import emulate
from motelife.planning.planner import make_plan

DURATION_S = 3600
LEAST_GAIN = 1.15


def main(data: Path, overrides: list[str]) -> None:
    results: list[Result] = []
    lives = {}
    for option in (1, 2, 3, 4, "best"):
        plan = make_plan(sites.load("intel", data, [sites.NUCLEO, *overrides, f"radio.option={option}"]))
        result = emulate(plan, DURATION_S)
        lives[option] = plan.lifetime, result.lifetime_measured or 0
        error, delivered = lives[option][1] / plan.lifetime - 1, result.delivered / result.generated
        is_orderly = result.slot_violations == result.setting_violations == result.duplicates == 0
        case = f"option {option}" if option != "best" else f"best, which is option {plan.ofdm_option}"
        figures = f"{plan.lifetime / 86_400:,.0f} days, {error:+.1%}; {delivered:.3%}"
        results.append((case, figures, "within 3%; 99.9%", is_orderly and abs(error) <= 0.03 and delivered >= 0.999))
    for what, best, usual in zip(("predicted", "emulated"), lives["best"], lives[3], strict=True):
        results.append(
            (f"best over option 3, {what}", f"{best / usual:.3f}", f"{LEAST_GAIN}", best >= LEAST_GAIN * usual)
        )
    conclude(results)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:]) if len(sys.argv) > 1 else sys.exit(__doc__)
