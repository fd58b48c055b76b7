"""Half an emulated hour of each named site, on the Nucleo unless it says Pico: delivery, latency, lifetime and speed.

python benchmarks/emulator.py DATA_FOLDER
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import sites
from commands import Run, motelife

Check = Callable[[dict[str, Any], Run], bool]

DELIVERS: dict[str, Check] = {
    "99.9% delivered": lambda result, run: result["delivered"] >= 0.999 * result["generated"] > 0,
    "none twice": lambda result, run: result["duplicates"] == 0,
    "no deadline missed": lambda result, run: not any("too slow" in line for line in result["findings"]),
}
SOUND: dict[str, Check] = DELIVERS | {
    "99% in time": lambda result, run: result["delivered"] - result["late"] >= 0.99 * result["generated"],
    "as planned": lambda result, run: result["slot_violations"] == result["setting_violations"] == 0,
    "within 5%": lambda result, run: abs(result["lifetime_measured"] / result["lifetime_predicted"] - 1) <= 0.05,
}
SLOW_SENSOR = [sites.NUCLEO, "defaults.sample_ms=750"]

# A label, the site, overrides for the plan, more arguments for `emulate`, and what must hold.
CASES: list[tuple[str, str, list[str], list[str], dict[str, Check]]] = [
    ("intel, Pico", "intel", [], [], SOUND),
    ("grenoble, Pico", "grenoble", [], [], SOUND),
    ("intel, 750 ms sensor", "intel", SLOW_SENSOR, [], SOUND),
    ("intel, cpu_speed 0.67 in the world", "intel", [sites.NUCLEO], ["--set", "board.cpu_speed=0.67"], DELIVERS),
    ("intel, cpu_speed 1.5 in the world", "intel", [sites.NUCLEO], ["--set", "board.cpu_speed=1.5"], DELIVERS),
    ("intel, planned for cpu_speed 0.25", "intel", [sites.NUCLEO, "board.cpu_speed=0.25"], [], SOUND),
    (
        "intel, 1% duty cycle",
        "intel",
        [sites.NUCLEO, "radio.duty_cycle=0.01"],
        [],
        SOUND | {"duty cycle": lambda result, run: result["max_duty_cycle"] <= 0.01},
    ),
    (
        "intel, Pico, 30 dB more loss than planned",
        "intel",
        [],
        ["--set", "channel.loss_at_1m_db=85"],
        {
            "most lost": lambda result, run: result["delivered"] < result["generated"] / 2,
            "says why": lambda result, run: any("weaker than planned" in line for line in result["findings"]),
        },
    ),
    (
        "intel-quiet",
        "intel-quiet",
        [sites.NUCLEO],
        [],
        SOUND | {"430 times real time": lambda result, run: result["simulated_s"] / run.wall_s >= 430},
    ),
    (
        "field-1000",
        "field-1000",
        [sites.NUCLEO],
        [],
        SOUND
        | {
            "20 times real time": lambda result, run: result["simulated_s"] / run.wall_s >= 20,
            "1 GB": lambda result, run: run.peak_mb <= 1000,
        },
    ),
]


def main(data_folder: str) -> int:
    print(
        "| Site | Predicted days | Measured | Delivered | Late | Times real time | MB | Missed |\n" + "|---" * 8 + "|"
    )
    failed = False
    with tempfile.TemporaryDirectory() as folder:
        plan = Path(folder, "plan.json")
        for label, name, overrides, arguments, checks in CASES:
            scenario = sites.scenario_file(name, Path(data_folder), Path(folder))
            motelife("plan", scenario, "-o", plan, "--json", *(f"--set={each}" for each in overrides)).json()
            run = motelife("emulate", plan, "--duration", 1800, "--json", *arguments)
            result = run.json()
            missed = [what for what, holds in checks.items() if not holds(result, run)]
            failed |= bool(missed)
            print(
                f"| {label} | {result['lifetime_predicted'] / 86_400:,.0f} "
                f"| {result['lifetime_measured'] / result['lifetime_predicted'] - 1:+.1%} "
                f"| {result['delivered']:,} of {result['generated']:,} | {result['late']:,} "
                f"| {result['simulated_s'] / run.wall_s:,.0f} | {run.peak_mb:.0f} | {', '.join(missed) or 'nothing'} |",
                flush=True,
            )
    return failed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
