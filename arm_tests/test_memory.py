"""A busy office on the Nucleo's 86,016 bytes, with 64 bytes every 2 s. benchmarks/cortex_m.py takes a larger one."""

import re

import pytest

from arm_tests.heap_phases import DRIVER_BYTES, measure_phases
from motelife import synthetic
from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.serial_host import read_counters
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cortex_m.runtime import Runtime
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.deploy.switch import deploy_by_ports
from motelife.fleet.flashing.image import READING, SENSOR_FOLDER, compile_module, firmware_files, program_for
from motelife.model.boards import BOARDS
from motelife.planning.planner import Options, make_plan
from motelife_protocol.control.survey import MAX_ROWS
from motelife_protocol.timing import STATUS_GARBAGE_BYTES
from tests.emulator.trials import chain_plan
from tests.flashing.bench import MODELS
from tests.fleet.virtual import host_of, ports_of

pytestmark = pytest.mark.timeout(900)

MAX_LINKS = int(BOARDS["nucleo-l476rg"].profile["max_links"])
L452 = "nucleo-l452re"
L452_MAX_LINKS = int(BOARDS[L452].profile["max_links"])


def office():
    channel, defaults = {"path_loss_exponent": 4.0, "loss_at_1m_db": 55.0}, {"period_s": 2, "payload_bytes": 64}
    return synthetic.field(9, spacing_m=11, channel=channel, defaults=defaults)


def office_plan():
    """With given routes, on which the relay has two parents."""
    links = "8>7 7>0 7>3 3>0 8>6 6>0 8>5 8>4 4>0 5>2 2>0 5>0 5>1 1>0"
    slots = tuple((tuple(link.split(">")),) for link in links.split())
    return make_plan(office(), Options(schedule=slots))


def output_of(main, model, files=()):
    runtime = Runtime(files={"main.py": main.encode(), **dict(files)})
    with Site(synthetic.chain(1, board={"model": model}), runtimes={"0": runtime}) as site:
        site.run_for(10)
        return site.boards["0"].host_read().decode()


def test_a_sink_and_a_relay_leave_room_for_a_driver_and_no_automatic_collection_falls_inside_an_exchange(tmp_path):
    phases = list(measure_phases(office_plan(), 0, tmp_path))
    assert len(phases) == 14 and [each for each in phases if each.least_free_bytes < DRIVER_BYTES] == []
    assert [each for each in phases if each.collections_in_exchanges] == []


@pytest.mark.parametrize(
    ("seed", "driver_bytes"),
    [(None, DRIVER_BYTES), (0, DRIVER_BYTES), (1, DRIVER_BYTES + 2000)],
    ids=["given routes", "the planner's routes", "other routes, and 2 kB to spare"],
)
def test_none_does_with_such_a_driver_and_the_default_queue(seed, driver_bytes, tmp_path):
    plan = office_plan() if seed is None else make_plan(office(), Options(seed=seed))
    phases = list(measure_phases(plan, driver_bytes, tmp_path))
    assert len(phases) == 14 and [each for each in phases if each.collections_in_exchanges] == []


def test_booting_leaves_the_free_heap_in_one_large_hole():
    """Lasting objects that lay scattered over it would leave no hole for a slot's largest function."""
    main = firmware_files("nucleo-l476rg")["main.py"].decode()
    main = main.replace("node.run()", "hole = bytearray(14_000); print('it fits')")

    assert "it fits" in output_of(main, "nucleo-l476rg")


LEAK = "import hoard\nfrom emulated_sensor import read\n"
HOARD = """
held = []
try:
    while True:
        held.append((0,) * 60)
except MemoryError:
    del held[-4:]
"""


def test_a_relay_goes_on_relaying_when_its_driver_takes_all_of_the_heap():
    files = {READING: compile_module(LEAK, "reading"), f"{SENSOR_FOLDER}/hoard.mpy": compile_module(HOARD, "hoard")}
    plan = chain_plan(2)
    with Site(plan.scenario, runtimes={"1": Runtime(files=files)}, on_bench=True) as site:
        result = Trial(site, plan).finish(900)

        assert len(site.boards["1"].sensor.lives) == 1
    assert result.nodes["1"].counters["node_errors"] and "missed_slots" not in result.nodes["1"].counters
    assert result.nodes["2"].delivered == result.nodes["2"].generated > 0


@pytest.mark.parametrize(
    ("model", "children"),
    [*(("nucleo-l476rg", count) for count in (30, 65, MAX_LINKS, MAX_LINKS + 10)), (L452, L452_MAX_LINKS)],
)
def test_a_sink_restarts_with_any_schedule_that_it_has_accepted_and_then_takes_another(model, children, tmp_path):
    """Booting leaves no hole for a long schedule."""
    board = {"model": model, "max_links": children}
    scenario = synthetic.field(children + 1, spacing_m=2, defaults={"period_s": 60}, board=board)
    plan, sink = make_plan(scenario, Options(method="min-energy")), scenario.sink
    assert sum(link.rx == sink for link in plan.transmissions) == children
    with Site(scenario, runtimes={sink: Runtime()}, on_bench=True) as site:
        site.install(plan)
        site.boards[sink].power_on()
        site.run_for(20)
        successor = make_plan(with_overrides(scenario, ["defaults.period_s=50"]), Options(method="min-energy"))

        assert deploy_by_ports(host_of(site, tmp_path), successor, ports_of(site)).switched
        assert not read_counters(site.timeline, {sink: site.boards[sink]})[sink]["node_errors"]


def test_a_restarted_relay_that_is_still_searching_takes_a_plan_beside_a_driver(tmp_path):
    scenario = synthetic.field(16, spacing_m=2, defaults={"period_s": 120})
    options = Options(schedule=(*(((name, "1"),) for name in scenario.ids[2:]), (("1", "0"),)))
    with Site(scenario, runtimes={"1": Runtime(DRIVER_BYTES)}, on_bench=True) as site:
        site.install(make_plan(scenario, options))
        site.power_off("0")
        site.boards["1"].power_on()
        site.run_for(20)
        site.power_on("0")
        successor = make_plan(with_overrides(scenario, ["defaults.period_s=110"]), options)

        assert deploy_by_ports(host_of(site, tmp_path), successor, ports_of(site)).switched
        assert len(site.boards["1"].sensor.lives) == 2


def test_a_relay_on_the_l452re_holds_all_of_its_links_beside_a_driver_and_takes_another_plan(tmp_path):
    board = {"model": L452, "queue_bytes": 40_000}
    scenario = synthetic.field(L452_MAX_LINKS + 1, spacing_m=2, defaults={"period_s": 120}, board=board)
    options = Options(schedule=(*(((name, "1"),) for name in scenario.ids[2:]), (("1", "0"),)))
    plan, runtime = make_plan(scenario, options), Runtime(DRIVER_BYTES)
    assert sum("1" in (link.tx, link.rx) for link in plan.transmissions) == L452_MAX_LINKS
    with Site(scenario, runtimes={"1": runtime}, on_bench=True) as site:
        site.install(plan)
        site.boards["1"].power_on()
        site.run_for(4 * plan.frame_s)
        successor = make_plan(with_overrides(scenario, ["defaults.period_s=110"]), options)

        assert deploy_by_ports(host_of(site, tmp_path), successor, ports_of(site)).switched
        assert not read_counters(site.timeline, {"1": site.boards["1"]})["1"]["node_errors"]
        assert site.boards["1"].sensor.lives[-1].taken_us, "the driver was never loaded"


@pytest.mark.parametrize("model", [*MODELS, L452])
def test_no_job_brings_a_new_name_after_boot(model):
    """A new name may need a new pool of them, for which a busy heap has no hole."""
    jobs = [
        found[1]
        for path in firmware_files(model)
        if (found := re.fullmatch(r"motelife/(ml_(?!node|names)\w+)\.mpy", path))
    ]
    main = f"""
import micropython, sys
sys.path[:0] = ["motelife"]
import motelife_firmware.boards.layout
micropython.qstr_info()
for job in {" ".join(jobs)!r}.split():
    moved = getattr(__import__(job), "MOVED_METHODS", ())
    for at in range(0, len(moved), 2):
        setattr(moved[at], moved[at + 1], None)
    del sys.modules[job]
micropython.qstr_info()
"""
    before, after = re.findall(r"n_qstr=(\d+)", output_of(main, model))

    assert len(jobs) > 15 and before == after


def test_booting_leaves_room_for_a_few_more_names():
    """MicroPython's pools hold 20, 40 and 80. The 141st name would cost every node, the sink too, a pool of 1.2 kB."""
    main = firmware_files("nucleo-l476rg")["main.py"].decode().replace("node.run()", "micropython.qstr_info()")

    assert int(re.findall(r"n_qstr=(\d+)", output_of(main, "nucleo-l476rg"))[0]) <= 136


def test_reading_a_full_survey_table_leaves_less_garbage_than_a_request_is_allowed():
    unlinked = {
        f"plain/{name.replace('.', '/')}.mpy": compile_module(source, name)
        for name, source in program_for("pico").sources.items()
        if source.count("\n") > 1  # a package's own file holds one line
    }
    main = f"""
import gc, sys
sys.path[:0] = ["plain"]
from motelife_firmware.control.survey import Levels
levels = Levels()
for number in range({MAX_ROWS}):
    levels.add_level(number * 8_000_009, -80)
gc.collect()
before = gc.mem_free()
rows = levels.as_rows(levels.senders(), 20)
print("garbage", before - gc.mem_free(), "rows", len(rows))
"""
    [(garbage_bytes, length)] = re.findall(r"garbage (\d+) rows (\d+)", output_of(main, "pico", unlinked))

    assert int(length) == 140 < int(garbage_bytes) < STATUS_GARBAGE_BYTES
