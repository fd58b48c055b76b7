"""Commands and updates on the emulated processors, and an update of 4 kB on a busy relay's heap."""

import pytest

from arm_tests.heap_phases import roles_of
from arm_tests.test_memory import office_plan
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.fleet.flashing.code_image import image_of
from tests.emulator.trials import chain_plan
from tests.remote.bench import bench_of, returning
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

        bench.assert_runs(relay, sensor, b"c" * 64)
        assert len(bench.site.boards[relay].sensor.lives) == 1 and not runtime.usage[relay].collections_in_exchanges
        assert bench.status(relay).counters["lost_queue_full"] == 0
        bench.cut_power(relay)
        bench.assert_runs(relay, sensor, b"c" * 64)


def classes(count, mark):
    """About 190 bytes for each, with names that no other update has. MicroPython keeps those until it restarts."""
    methods = "".join(
        f"    def {mark}_{{0}}_{at}(self, x):\n        return x + self.{mark}_{{0}} * {at}\n" for at in range(4)
    )
    one = f"class {mark.upper()}{{0}}:\n    def __init__(self):\n        self.{mark}_{{0}} = 1\n{methods}"
    return "".join(one.format(number) for number in range(count)) + returning(mark.encode())


@pytest.fixture
def chain(tmp_path):
    plan = chain_plan(2, "defaults.period_s=20", "defaults.payload_bytes=8", "frame.length_s=20")
    with bench_of(plan, tmp_path, {"1": "cortex-m"}) as bench:
        yield bench


def test_a_relay_restarts_when_earlier_updates_have_cut_its_heap_up(chain):
    for mark in ("one", "two", "three", "four", "five", "six", "seven", "eight"):
        sensor = chain.compiled(classes(10, mark))
        assert chain.update(sensor, "1") == {"1": ("updated", None)}
    chain.log.watch(1800)

    chain.assert_runs("1", sensor, b"eight")
    assert len(chain.site.boards["1"].sensor.lives) > 1


@pytest.mark.parametrize("count", [26, 32, 40])
def test_code_that_is_too_large_for_a_relay_leaves_it_as_it_was(chain, count):
    chain.update(chain.compiled(classes(count, "large")), "1")
    chain.log.watch(3600)

    fault = chain.status("1").summary({})["code_fault"]
    assert fault in ("overloads", "restarts")  # the second if not even the code that judges it fits beside it
    chain.assert_runs("1", None, b"old", fault)
    assert not chain.status("1").counters["missed_slots"] and chain.next_payload("2") == b"old"
    assert chain.update(chain.compiled(returning(b"small")), "1") == {"1": ("updated", None)}
