"""Plans and emulates made-up sites for the SX1262, and compares each prediction with the measurement.

python benchmarks/slow_sites.py
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from verdicts import Result, conclude

from motelife.emulator.run import emulate
from motelife.model.options import Options
from motelife.planning.planner import make_plan
from tests.planning.real.slow_sites import SITES

SLOTFRAMES = 200


def result_of(name: str) -> Result:
    plan = make_plan(SITES[name](), Options(advises=False))
    result = emulate(plan, SLOTFRAMES * plan.frame_s)
    delivered, error = result.delivered / result.generated, result.lifetime_measured / plan.lifetime - 1
    figures = (
        f"{plan.lifetime / 86_400:,.0f} days, {plan.lifetime / plan.upper_bound:.0%} of the bound, {error:+.1%}; "
        f"{delivered:.3%} delivered, {result.late} late; {result.max_duty_cycle:.3%} of the worst hour"
    )
    is_lawful = result.max_duty_cycle <= plan.scenario.radio.duty_limit and not result.setting_violations
    return name, figures, "within 3%; 99.9%; lawful", abs(error) <= 0.03 and delivered >= 0.999 and is_lawful


if __name__ == "__main__":
    conclude([result_of(name) for name in SITES])
