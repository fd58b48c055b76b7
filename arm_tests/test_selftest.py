"""`flash` and `selftest` at a board's speed, in a board's heap."""

from dataclasses import replace
from functools import partial

import pytest

from arm_tests.heap_phases import DRIVER_BYTES
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.serial_host import read_counters
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.flashing.flash import Order, compile_sensor, flash
from motelife.fleet.flashing.region import radio_from
from motelife.fleet.flashing.selftest import selftest
from motelife.model.boards import BOARDS
from motelife.model.radios.table import RADIOS
from motelife.planning.planner import make_plan
from tests.flashing.bench import ERASE_L452, NODE, Bench, two_nodes


@pytest.mark.parametrize(("model", "radio"), [(model, radio) for radio in RADIOS for model in RADIOS[radio].WAKE_US])
def test_a_board_passes_at_about_the_default_speed_and_its_profile_gives_a_plan_that_delivers(
    model, radio, monkeypatch, tmp_path
):
    site_of = partial(two_nodes, radio={"model": radio})
    # Debian's MicroPython will do for a Pico that has no USB.
    monkeypatch.setitem(BOARDS, "pico", replace(BOARDS["pico"], oldest_micropython=(1, 25)))
    wish = site_of(model, board={"queue_bytes": min(150_000, BOARDS[model].heap_bytes - 1)})
    with Site(site_of(model), runtime="cortex-m", on_bench=True) as site:
        site.run_for(6)
        sent = []
        site.medium.send = sent.append
        result = selftest(Bench(site, monkeypatch, tmp_path).host, NODE, wish.board)

    assert [check for check in result.checks if not check.passed] == [] and result.checks[-2].name == "slots"
    assert not sent and not site.boards[NODE].chip.rejected
    (tmp_path / "board.toml").write_text(result.profile())
    scenario = with_overrides(site_of(model), [f"board.profile={tmp_path / 'board.toml'}"])
    assert 0.85 < scenario.board.cpu_speed < 1.2
    assert scenario.board.queue_bytes >= 18_000

    # With the largest queue that it offers, and a driver beside that.
    world = site_of(model, board={"queue_bytes": scenario.board.queue_bytes})
    with Site(world, runtime=Runtime(DRIVER_BYTES), on_bench=True) as site:
        run = Trial(site, make_plan(scenario)).finish(600)
        counters = read_counters(site.timeline, site.boards)

    assert run.delivered == run.generated > 0
    assert [own["node_errors"] for own in counters.values()] == [0, 0]


def test_flash_makes_a_node_of_a_new_l452re_and_a_driver_of_8_kb(monkeypatch, tmp_path):
    model, radio = "nucleo-l452re", radio_from({"model": "sx1262"}, "test")
    (tmp_path / "mine.py").write_text(f"TABLE = {bytes(range(256)) * 32}\ndef read(): return TABLE[-1:]")
    with Site(two_nodes(model, radio={"model": radio.model}), runtime="cortex-m", on_bench=True) as site:
        site.run_for(3)
        bench = Bench(site, monkeypatch, tmp_path)
        with bench.repl() as repl:
            repl.exec(ERASE_L452)
        order = Order("new", bytes(32), radio=radio, sensor=compile_sensor(tmp_path / "mine.py", []))

        flashed = flash(bench.host, NODE, order)

        assert (flashed.model, flashed.reading, bench.status().name) == (model, "ff", "new")
