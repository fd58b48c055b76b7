"""Commands and updates on the emulated processors, and an update of 4 kB on a busy relay's heap."""

import pytest

from arm_tests.heap_phases import roles_of
from arm_tests.test_memory import office_plan
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.fleet.flashing.code_image import image_of
from tests.remote.bench import bench_of
from tests.remote.cases import *  # noqa: F403

pytestmark = pytest.mark.timeout(900)


@pytest.fixture
def runtime():
    return "cortex-m"


def driver(mark):
    """Many small functions with names of their own, which take more heap than a table of their size would."""
    functions = "".join(
        f"def {mark}_{number}(x):\n    return {' + '.join(f'x * {factor}' for factor in range(100, 116))}\n"
        for number in range(39)
    )
    return f"{functions}\ndef read():\n    return b'{mark}' * 64\n\ndef command(data):\n    return read()\n"


def test_a_busy_l476rg_takes_one_update_of_4_kb_after_another_beside_the_default_queue(tmp_path):
    plan, runtime = office_plan(), Runtime()
    _, relay = roles_of(plan)
    with bench_of(plan, tmp_path, {relay: runtime}, flashed=driver("a")) as bench:
        assert plan.scenario.board.model == "nucleo-l476rg"
        for mark in "bc":
            sensor = bench.compiled(driver(mark))
            assert len(image_of(sensor)) >= 4096
            assert bench.update(sensor, relay) == {relay: ("updated", None)}
            assert bench.send(relay, b"") == mark.encode() * 64
        print(f"At least {runtime.usage[relay].end_phase():,} bytes were always free.")
        too_large = bench.compiled("table = bytearray(20_000)\n" + driver("d"))
        assert "MemoryError" in bench.update(too_large, relay)[relay].error

        bench.assert_runs(relay, sensor, b"c" * 64, "import")
        assert len(bench.site.boards[relay].sensor.lives) == 1 and not runtime.usage[relay].collections_in_exchanges
        assert bench.status(relay).counters["lost_queue_full"] == 0
        bench.cut_power(relay)
        bench.assert_runs(relay, sensor, b"c" * 64, "import")
