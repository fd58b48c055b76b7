"""`selftest` at a board's speed, in a board's heap."""

from dataclasses import replace

import pytest

from arm_tests.heap_phases import DRIVER_BYTES
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.serial_host import read_counters
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.flashing.selftest import selftest
from motelife.model.boards import BOARDS
from motelife.planning.planner import make_plan
from tests.flashing.bench import MODELS, NODE, Bench, two_nodes


@pytest.mark.parametrize("model", MODELS)
def test_a_board_passes_at_about_the_default_speed_and_its_profile_gives_a_plan_that_delivers(
    model, monkeypatch, tmp_path
):
    # Debian's MicroPython will do for a Pico that has no USB.
    monkeypatch.setitem(BOARDS, "pico", replace(BOARDS["pico"], oldest_micropython=(1, 25)))
    wish = two_nodes(model, board={"queue_bytes": min(150_000, BOARDS[model].heap_bytes - 1)})
    with Site(two_nodes(model), runtime="cortex-m", on_bench=True) as site:
        site.run_for(6)
        sent = []
        site.medium.send = sent.append
        result = selftest(Bench(site, monkeypatch, tmp_path).host, NODE, wish.board)

    assert [check for check in result.checks if not check.passed] == [] and result.checks[-2].name == "slots"
    assert not sent and not site.boards[NODE].chip.rejected
    (tmp_path / "board.toml").write_text(result.profile())
    scenario = with_overrides(two_nodes(model), [f"board.profile={tmp_path / 'board.toml'}"])
    assert scenario.board.cpu_speed == pytest.approx(1, abs=0.2)
    assert scenario.board.queue_bytes >= 18_000

    # With the largest queue that it offers, and a driver beside that.
    world = two_nodes(model, board={"queue_bytes": scenario.board.queue_bytes})
    with Site(world, runtime=Runtime(DRIVER_BYTES), on_bench=True) as site:
        run = Trial(site, make_plan(scenario)).finish(600)
        counters = read_counters(site.timeline, site.boards)

    assert run.delivered == run.generated > 0
    assert [own["node_errors"] for own in counters.values()] == [0, 0]
