"""Plans and emulates valley on the SX1262, beside a LoRaWAN star on the same nodes.

python benchmarks/valley.py [DATA_FOLDER]

The site is examples/valley.toml. If the folder holds a referee.py, that judges the plan with none of motelife's code.
"""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

from verdicts import Result, conclude

from motelife.emulator.run import emulate
from motelife.files.stored.plan import save_plan
from motelife.files.stored.scenario import load_scenario
from motelife.model.gains import real_gains_db
from motelife.model.node_figures import sleep_ma
from motelife.model.plan import Plan
from motelife.model.reach.connection import loudest_dbm
from motelife.model.scenario import RealScenario
from motelife.planning.planner import make_plan
from motelife_protocol.phy import lora

SITE = Path(__file__).resolve().parents[1] / "examples/valley.toml"
DURATION_S = 2 * 86_400
LEAST_DAYS = 1800

STAR_PHY = lora.Lora(lora.mode_number(125, 12))
STAR_OVERHEAD_BYTES = 13
STAR_FASTEST_SF = 7
WINDOW_SYMBOLS = 5  # assumed: the least in which a receiver finds that no preamble has come


def star_days(scenario: RealScenario, adapts_power: bool) -> float:
    """Class A: each reading is one uplink to the sink, at the cheapest setting that keeps the fade margin.

    Two empty receive windows follow, at the uplink's rate and at SF12. All else favours the star: its board sleeps
    throughout, and it has no ACKs, retries, collisions or joining.
    """
    radio, gains_db, sink = scenario.radio, real_gains_db(scenario), scenario.index()[scenario.sink]
    top_step = round(loudest_dbm(radio)) - lora.LEAST_DBM
    lives_s = []
    for index, node in enumerate(scenario.nodes):
        if index == sink:
            continue
        own, charges_nc = scenario.figures_of(node), []
        for mcs in range(STAR_PHY.sturdiest_mcs, STAR_PHY.fastest_mcs + 1):
            sf, khz = lora.setting(STAR_PHY.mode, mcs)
            needed_dbm = lora.sensitivity_tenth_dbm(sf, khz) / 10 + scenario.channel.fade_margin_db
            step = max(0, math.ceil(needed_dbm - gains_db[index, sink]) - lora.LEAST_DBM)
            if sf >= STAR_FASTEST_SF and step <= top_step:
                airtime_us = STAR_PHY.airtime_us(mcs, own.payload_bytes + STAR_OVERHEAD_BYTES)
                windows_us = WINDOW_SYMBOLS * (lora.symbol_us(sf, khz) + lora.symbol_us(12, khz))
                sending_ma = radio.sending_ma(mcs, step if adapts_power else top_step)
                charges_nc.append(airtime_us * sending_ma + windows_us * radio.rx_ma)
        lives_s.append(3600 * own.battery_mah / (sleep_ma(scenario) + min(charges_nc) / 1e6 / own.period_s))
    return min(lives_s) / 86_400


def refereed(referee: Path, site: Path, plan: Plan) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        save_plan(plan, path := Path(folder) / "plan.json")
        run = subprocess.run([sys.executable, referee, site, path], capture_output=True, text=True, timeout=120)
    return "referee", (run.stdout + run.stderr).strip(), "valid", run.returncode == 0


def results(data: Path | None) -> list[Result]:
    if not (referee := data and next(data.rglob("referee.py"), None)):
        print("With no referee.py, only motelife's own check judges the plan.")
    scenario = load_scenario(SITE)
    assert isinstance(scenario, RealScenario)
    plan = make_plan(scenario)
    result, days, bound_days = emulate(plan, DURATION_S), plan.lifetime / 86_400, plan.upper_bound / 86_400
    delivered, error = result.delivered / result.generated, result.lifetime_measured / plan.lifetime - 1
    by_rate, by_power = (star_days(scenario, adapts_power) for adapts_power in (False, True))
    planned = f"{days:,.0f} days, of at most {bound_days:,.0f}; {scenario.radio.mode.name}; {plan.frame_s:,.0f} s"
    counts = f"{result.delivered:,} of {result.generated:,}, {result.late} late"
    return [
        ("plan", planned, f"{LEAST_DAYS:,} days", days >= LEAST_DAYS),
        *([refereed(referee, SITE, plan)] if referee else []),
        ("delivered", f"{delivered:.3%}: {counts}", "99.9%", delivered >= 0.999),
        ("measured life", f"{result.lifetime_measured / 86_400:,.0f} days, {error:+.1%}", "3%", abs(error) <= 0.03),
        ("worst hour of any node", f"{result.max_duty_cycle:.3%}", "1%", result.max_duty_cycle < 0.01),
        ("LoRaWAN star, ideal rates", f"{by_rate:,.0f} days", "below the plan", by_rate < days),
        ("LoRaWAN star, ideal rates and powers", f"{by_power:,.0f} days", "below the plan", by_power < days),
    ]


if __name__ == "__main__":
    conclude(results(Path(sys.argv[1]) if sys.argv[1:] else None)) if len(sys.argv) <= 2 else sys.exit(__doc__)
