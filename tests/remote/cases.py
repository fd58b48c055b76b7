"""What must hold on every runtime. The importing module has a `runtime` fixture."""

import pytest

from motelife.model.boards import BOARDS
from tests.emulator.trials import chain_plan
from tests.remote.bench import QUICK, bench_of, returning

__all__ = [
    "own_cache",
    "test_a_node_goes_back_to_the_update_before_a_bad_one",
    "test_a_node_runs_each_update_with_its_modules_and_keeps_it_through_a_loss_of_power",
]

WITH_MODULES = """
import scale

def read():
    import late
    return bytes((scale.FACTOR * late.VALUE,))

def command(data):
    return data + b"!"
"""
BAD = {
    "import": ("import driver_left_out\ndef read(): return b'bad'", "failed to import: ImportError("),
    "raises": ("def read(): raise ValueError('no sensor')", "failed in read(): ValueError('no sensor'"),
    "hangs": ("def read():\n    while True: pass", "hung."),
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("motelife.fleet.flashing.sent_sources._folder", lambda: tmp_path / "sent")


@pytest.mark.parametrize("model", BOARDS)
def test_a_node_runs_each_update_with_its_modules_and_keeps_it_through_a_loss_of_power(runtime, model, tmp_path):
    with bench_of(chain_plan(1, *QUICK, f"board.model={model}"), tmp_path, {"1": runtime}) as bench:
        assert bench.send("1", b"open") == b"did open"
        first = bench.compiled(WITH_MODULES, scale="FACTOR = 6", late="VALUE = 7")
        assert bench.update(first) == {"1": ("updated", None)}
        assert bench.send("1", b"open") == b"open!"
        second = bench.compiled(WITH_MODULES, scale="FACTOR = 2", late="VALUE = 7")
        assert bench.update(second) == {"1": ("updated", None)}
        assert bench.next_payload("1") == bytes([14])
        [numbers] = bench.log.numbers().values()
        assert numbers == list(range(len(numbers))), "it has restarted, or lost readings"

        bench.cut_power("1")

        bench.assert_runs("1", second, bytes([14]))
        assert not bench.status("1").counters["lost_sensor_error"]
        assert bytes([42]).hex() in {each["payload"] for each in bench.log.readings}


@pytest.mark.parametrize("fault", BAD)
def test_a_node_goes_back_to_the_update_before_a_bad_one(runtime, fault, tmp_path):
    with bench_of(chain_plan(1, *QUICK), tmp_path, {"1": runtime}) as bench:
        good = bench.compiled(returning(b"good"))
        assert bench.update(good)["1"].outcome == "updated"

        outcome, error = bench.update(bench.compiled(BAD[fault][0]))["1"]

        assert outcome == "went back" and BAD[fault][1] in error
        bench.assert_runs("1", good, b"good", fault)
        assert bench.site.boards["1"].watchdog_resets == (fault == "hangs")
