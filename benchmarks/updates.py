"""An update of 4 kB to 20 nodes over the air, against its forecast.

Usage: python benchmarks/updates.py DATA_FOLDER
"""

import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import sites
from verdicts import Result, conclude

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from motelife import synthetic
from motelife.files.stored.scenario import with_overrides
from motelife.model.scenario import Scenario
from motelife.planning.planner import make_plan
from tests.remote.drill import Found, update_many

_STRICT = ["radio.channel=0", "defaults.period_s=120", "defaults.payload_bytes=8"]


def _measure(scenario: Scenario, loss: float) -> Found:
    with tempfile.TemporaryDirectory() as folder:
        return update_many(make_plan(scenario), Path(folder), loss)


def results(data_folder: Path) -> Iterator[Result]:
    field = with_overrides(synthetic.field(21, 1, 60.0), ["radio.region=eu868"])
    cases = {
        "21 nodes in a field": (field, 0.0),
        "The same, 10% loss": (field, 0.1),
        "The same, 0.1% duty cycle": (with_overrides(field, _STRICT), 0.0),
        "intel": (sites.load("intel", data_folder, [sites.NUCLEO]), 0.0),
    }
    with ProcessPoolExecutor(2) as pool:
        for name, found in zip(cases, pool.map(_measure, *zip(*cases.values(), strict=True)), strict=True):
            measured = (
                f"{found.updated} updated in {found.took_s / 3600:.1f} h ({found.forecast.duration_s / 3600:.1f} "
                f"forecast), for up to {found.charge_mah:.3f} mAh ({found.forecast.charge_mah:.3f}); worst hour "
                f"{found.worst_hour_share:.3%}; {found.missing} readings missing, the oldest "
                f"{found.latest_slotframes:.1f} slotframes"
            )
            is_met = found.updated == 20 and not found.missing and found.worst_hour_share <= found.duty_limit
            yield name, measured, f"20; at most {100 * found.duty_limit:g}%; none missing", is_met


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    conclude(list(results(Path(sys.argv[1]))))
