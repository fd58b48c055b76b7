"""The planner's table of phases against the firmware, slot by slot, and the firmware against its recorded opcodes."""

from collections import defaultdict
from functools import cache
from statistics import median

import numpy as np
import pytest

from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.model.options import Options
from motelife.model.radios.table import RADIOS
from motelife.planning.planner import make_plan
from motelife.planning.real import check
from motelife.planning.real.energy import costs
from motelife.planning.real.energy.phases import Work
from motelife.planning.real.network.arrays import network_of
from motelife.planning.real.network.traffic import Bursts
from motelife_protocol import timing
from motelife_protocol.control.messages import RETRIES
from motelife_protocol.link.blocks import HEADER_BYTES, OFFSET_BYTES
from tests.planning.real.slot_work import measured_work, replace_methods, reply_work, two_hops

on_each_board = pytest.mark.parametrize(
    ("model", "radio"),
    [
        ("nucleo-l476rg", "at86rf215"),
        ("pico", "at86rf215"),
        ("nucleo-l452re", "sx1262"),
        pytest.param("pico", "sx1262", marks=pytest.mark.long),
    ],
)
unchanged_work = cache(measured_work)

# The Nucleo's opcodes. Lower them when the firmware gets shorter, and think twice before raising one.
WHOLE_WAKES = {
    "at86rf215": {"sending slot": 4785, "receiving slot": 3519, "join slot": 2844, "reading": 350},
    "sx1262": {"sending slot": 6159, "receiving slot": 4144, "join slot": 3596, "reading": 350},
}
READINGS = {"at86rf215": {"one": 1, "some": 20, "many": 50}, "sx1262": {"one": 1, "some": 8, "many": 20}}
SLOTFRAME_S = 40


def grown_by_a_fifth(work, radio):
    return [name for name, opcodes in WHOLE_WAKES[radio].items() if work[name] >= 1.2 * opcodes]


@on_each_board
def test_the_planner_knows_the_code_between_the_radios_commands_and_no_wake_has_grown(model, radio):
    scenario = two_hops(model, radio, 60, {})
    measured, stated = unchanged_work(model, radio), Work.of(scenario.board, scenario.radio)._asdict()

    assert grown_by_a_fifth(measured, radio) == []
    shared = measured.keys() & stated.keys()
    assert len(shared) >= 19
    assert {name: measured[name] for name in shared} == pytest.approx({name: stated[name] for name in shared}, rel=0.1)


@on_each_board
def test_each_margin_allows_for_the_code_that_runs_before_its_moment(model, radio, tmp_path):
    """A board at two thirds of the planned speed is on time only while the code is within 8% of its margin's."""
    work, driver_work = unchanged_work(model, radio), RADIOS[radio].DRIVER_WORK
    measured = {
        "TX_LEAD_WORK": work["first_packet"],
        "RX_LEAD_WORK": work["before_data"],
        "BEACON_LEAD_WORK": work["beacon"],
        "ACK_WORK": work["stopping_receiver"] + work["acknowledging"],
        "REPLY_WORK": max(reply_work(model, radio, tmp_path)),
    }
    measured = {name: opcodes - driver_work for name, opcodes in measured.items()} | {"KEY_WORK": work["keying"]}
    assert {name: opcodes for name, opcodes in measured.items() if opcodes > 1.03 * getattr(timing, name)} == {}


def test_a_fifth_more_code_in_a_wake_is_noticed():
    def pad(site):
        clock, meter = site.runtime.module("motelife_firmware.sync.clock").Clock, site.boards["1"].cpu.meter
        sleep, align = clock.sleep, clock.align

        def longer(method, opcodes):
            def run(*arguments):
                meter.count += opcodes
                return method(*arguments)

            return run

        clock.sleep, clock.align = longer(sleep, 75), longer(align, 950)

    assert grown_by_a_fifth(measured_work("nucleo-l476rg", "at86rf215", pad), "at86rf215") == list(
        WHOLE_WAKES["at86rf215"]
    )


def charges_of_wakes(site, plan, names):
    """By node and cause, the median charge of a wake, in nC above the sleep current. Rare costs then drop out."""
    found, phases = defaultdict(list), costs.phases_of(network_of(plan.scenario))
    around_collection_nc = phases.code_us(phases.work.around_collection) * phases.awake_ma  # the planner's collecting

    def watch(name):
        board, sleep, before = site.boards[name], site.boards[name].cpu.sleep, {}

        def noting_sleep(duration_us):
            sleep(duration_us)  # this adds the wake that has just ended to `drawn_nc`
            drawn = {cause: nc - before.get(cause, 0.0) for cause, nc in board.battery.drawn_nc.items()}
            before.update(board.battery.drawn_nc)
            deciding_nc = around_collection_nc if drawn.pop("collecting", 0) > 1 else 0
            if len(causes := [cause for cause, nc in drawn.items() if abs(nc) > 1]) == 1:
                found[name, causes[0]].append(drawn[causes[0]] - deciding_nc)

        replace_methods(board.cpu, sleep=noting_sleep)

    for name in names:
        watch(name)
    site.run_for(90 * plan.frame_s)
    return {key: median(charges_nc) for key, charges_nc in found.items() if len(charges_nc) >= 5}


@on_each_board
@pytest.mark.parametrize("load", ["one", "some", "many"])
def test_each_cause_costs_in_one_lossless_slot_what_the_planner_says(model, radio, load):
    """The middle node of three only relays, so that both of its slots carry the same one block."""
    readings = READINGS[radio][load]
    frame = {"length_s": SLOTFRAME_S, "max_latency_s": 120}
    period_s = 1.001 * SLOTFRAME_S / readings  # so that readings drift away from the slot that started them
    scenario = two_hops(model, radio, period_s, frame, {"wake_jitter_us": 0}, channel={"fading_db": 0.0})
    quiet = scenario.nodes[1].model_copy(update={"period_s": 80_000.0})
    plan = make_plan(
        scenario.model_copy(update={"nodes": (scenario.nodes[0], quiet, scenario.nodes[2])}), Options(advises=False)
    )
    with Site(plan.scenario, on_bench=True) as site:
        Trial(site, plan)
        site.run_for(2 * plan.frame_s)
        measured = charges_of_wakes(site, plan, "12")
        assert all(node.parts.counters[RETRIES] == 0 for node in site.runtime.nodes.values()), "a packet was repeated"

    table = check.timetable_of(plan)
    network, link = table.network, table.routes.tx.tolist().index(2)
    size = OFFSET_BYTES + scenario.defaults.payload_bytes
    exchanges = float(np.ceil(readings / ((network.record_room_bytes - HEADER_BYTES) // size)))
    record_bytes = readings * size + exchanges * HEADER_BYTES
    burst = Bursts(
        *(np.full(2, float(each)) for each in (readings, exchanges, record_bytes, exchanges)), network.record_room_bytes
    )
    data, ack = table.tuning.data, table.tuning.ack
    sending_nc, receiving_nc = costs.slot_charges_nc(network, burst, data, ack, table.windows.guard_us)
    predicted = {
        ("2", "sending"): sending_nc[link] + 1e6 * plan.frame_s * costs.upkeep_ma(network, plan.frame_s, 1),
        ("1", "receiving"): receiving_nc[link],
        ("1", "beacons"): costs.beacon_nc(network),
    }
    if readings > 1:  # a single reading is always the first after a slot, which costs more
        predicted["2", "sampling"] = 1e6 * costs.sampling_ma(network)[2] / network.readings_per_s[2]
    assert {key: measured[key] for key in predicted} == pytest.approx(predicted, rel=0.02)


def test_each_link_of_a_split_carries_a_whole_blocks_header(relayed):
    table = check.timetable_of(relayed)
    is_split = (table.routes.share < 1) & (table.traffic.mean.records >= 1)

    assert is_split.any() and (table.traffic.mean.blocks[is_split] >= 1).all()
