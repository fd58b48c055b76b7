"""The heap under the 64-bit Unix port, where nothing is smaller than on a board."""

import json
import sys

import pytest

from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.micropython.runtime import Runtime
from motelife.fleet.deploy.schedules import node_schedules
from motelife.fleet.flashing import image
from motelife.fleet.flashing.node_settings import SETTINGS
from motelife.planning.planner import make_plan
from motelife.synthetic import chain, field
from motelife_protocol import schedule
from motelife_protocol.phy.ofdm import MrOfdm

BUDGET_BYTES = 32_000  # for data
LOADED_AFTER_BOOT = ("ml_deployment", "ml_store", "ml_rx_slot")


def parsed(data):
    given = schedule.Schedule()
    given.parse(data, MrOfdm())
    return given


@pytest.mark.long
def test_a_sink_with_many_children_stays_within_the_budget():
    plan = make_plan(field(80, spacing_m=10, defaults={"period_s": 60}))
    watch = Runtime(["0"])

    with Site(plan.scenario, on_bench=True, runtimes=dict.fromkeys(watch.heaps, watch)) as site:
        result = Trial(site, plan).finish(plan.frame_s)

    heap, sink = watch.heaps["0"], parsed(node_schedules(plan)["0"])
    assert sink.slot_count > 60 and result.delivered == result.generated
    files = image.firmware_files(plan.scenario.board.model)
    code_bytes = sum(len(files[image.path_of(job)]) for job in LOADED_AFTER_BOOT)
    assert sink.queue_bytes < heap.peak - heap.imported <= BUDGET_BYTES + code_bytes


@pytest.mark.long
def test_the_heap_of_a_sink_and_a_relay_does_not_grow():
    """By its floor. Its peak depends on whether a report and a reading happen to meet in a slot."""
    plan = make_plan(chain(2, defaults={"period_s": 60}))
    watch, floors = Runtime(["0", "1"]), []

    with Site(plan.scenario, on_bench=True, runtimes=dict.fromkeys(watch.heaps, watch)) as site:
        Trial(site, plan)
        for _ in range(2):
            for is_watched, duration_s in ((False, 3 * 3600), (True, 1800)):
                for heap in watch.heaps.values():
                    heap.least, heap.is_watched = sys.maxsize, is_watched
                site.run_for(duration_s)
            floors.append([heap.least - heap.imported for heap in watch.heaps.values()])

    assert 0 < min(floors[0]) <= max(floors[0]) < BUDGET_BYTES and floors[1] == pytest.approx(floors[0], abs=32)


@pytest.mark.parametrize("model", ["pico", "nucleo-l476rg"])
def test_a_node_gets_the_whole_queue_that_its_plan_counts_on(model):
    plan = make_plan(chain(1, board={"model": model}, defaults={"period_s": 5, "payload_bytes": 240}))
    held = []

    for runtime in ("cpython", "micropython"):
        with Site(plan.scenario, runtime=runtime, on_bench=True) as site:
            trial = Trial(site, plan)
            trial.readings.reading = False
            site.run_for(1000)
            trial.readings.reading = True
            held.append(trial.finish(1000).delivered)

    assert 115 < held[0] == held[1] < 200


@pytest.mark.parametrize("queue_bytes", [4000, 20_000])
def test_no_schedule_asks_for_more_than_its_board_holds(queue_bytes):
    plan = make_plan(field(25, board={"queue_bytes": queue_bytes}, defaults={"period_s": 3}))

    for data in node_schedules(plan).values():
        given = parsed(data)
        assert 0 < given.queue_bytes <= queue_bytes - schedule.SLOT_RAM_BYTES * given.slot_count


@pytest.mark.parametrize(("model", "queue_bytes"), [("nucleo-l476rg", 6000), ("pico", 100_000)])
def test_an_emulated_node_reserves_its_scenarios_queue_before_it_has_a_plan(model, queue_bytes):
    with Site(chain(1, board={"model": model, "queue_bytes": queue_bytes}), on_bench=True) as site:
        site.run_for(10)  # a Nucleo's first boot writes its whole store

        assert queue_bytes - 100 < site.runtime.nodes["1"].parts.queue.capacity <= queue_bytes


def test_settings_without_a_queue_size_still_give_a_node_the_queue_of_its_plan():
    plan = make_plan(chain(1))
    with Site(plan.scenario, on_bench=True) as site:
        board = site.boards["1"]
        settings = json.loads(board.settings)
        del settings["queue_bytes"]
        board.files[SETTINGS] = json.dumps(settings).encode()
        site.power_on("1")
        site.install(plan)

        assert site.runtime.nodes["1"].parts.queue.capacity == parsed(node_schedules(plan)["1"]).queue_bytes
