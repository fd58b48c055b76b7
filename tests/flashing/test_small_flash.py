"""The NUCLEO-L452RE, whose 128 kB must hold the firmware, the node's store and the user's code."""

import random

import pytest

from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cpython.runtime import Runtime
from motelife.errors import InputError, MotelifeError
from motelife.fleet.deploy.switch import deploy_by_air, deploy_by_ports
from motelife.fleet.flashing import image
from motelife.fleet.flashing.selftest import selftest
from motelife.fleet.flashing.volume import SECTOR_BYTES, taken_bytes
from motelife.model.boards import BOARDS
from motelife.model.radios.table import RADIOS
from motelife.planning.planner import Options, make_plan
from motelife.synthetic import field
from motelife_firmware.control import store
from motelife_firmware.control.plans import EPOCH_BYTES
from tests.flashing.bench import ERASE_L452, NODE, two_nodes
from tests.flashing.test_flash import source
from tests.flashing.test_power_cuts import schedule_of
from tests.fleet.virtual import host_of, ports_of

L452 = "nucleo-l452re"
SPEC = BOARDS[L452]
DRIVER_BYTES = 8192
LARGEST_RADIO = {"model": "sx1262"}
FRESH_FILES = {"boot.py": b"# boot.py\r\n\r\nimport machine\r\nimport pyb\r\n", "main.py": b"# main.py\r\n"}


@pytest.fixture
def new_board(make_bench):
    bench = make_bench(L452, radio=LARGEST_RADIO)
    with bench.repl() as repl:
        repl.exec(ERASE_L452)
        repl.start_afresh()
        assert repl.value_of("os.statvfs(os.getcwd())[3]") == 222
        for path, data in FRESH_FILES.items():
            repl.fs_writefile(path, data)
    return bench


def flash_with_driver(bench, folder, size_bytes, name=NODE):
    table = random.Random(size_bytes).randbytes(size_bytes)
    reading = source(folder, "mine.py", f"TABLE = {table}\ndef read(): return TABLE[-4:]")
    bench.motelife("flash", NODE, "--id", name, "--set", "radio.model=sx1262", "--reading", reading)
    return table[-4:].hex()


def test_a_new_board_takes_the_firmware_and_as_large_a_driver_as_flash_says_and_then_another(
    new_board, tmp_path, capsys
):
    with pytest.raises(MotelifeError, match=r"lacks ([\d,]+) bytes.*compile to 40,0") as refusal:
        flash_with_driver(new_board, tmp_path, 40_000)
    with new_board.repl() as repl:
        assert repl.value_of("sorted(os.listdir())") == sorted(FRESH_FILES)
    largest_bytes = 40_000 - int(str(refusal.value).split("lacks ")[1].split()[0].replace(",", ""))

    assert flash_with_driver(new_board, tmp_path, largest_bytes) in capsys.readouterr().out
    plan = make_plan(two_nodes(L452, radio=LARGEST_RADIO))
    new_board.site.install(plan)
    boots = new_board.status().boots
    assert flash_with_driver(new_board, tmp_path, largest_bytes - 1) in capsys.readouterr().out
    with pytest.raises(MotelifeError, match="lacks 512 bytes"):
        flash_with_driver(new_board, tmp_path, largest_bytes + 512, name="other")

    status = new_board.status()
    assert (status.name, status.plan, status.boots) == (NODE, plan.id, boots + 2)
    with new_board.repl() as repl:
        assert repl.value_of("os.statvfs(os.getcwd())[3]") <= 2


@pytest.mark.parametrize("files", [{"log.csv": b"1,2\n"}, {"boot.py": FRESH_FILES["boot.py"] + b"mine = 1"}])
def test_a_new_board_with_files_of_its_owner_is_left_as_it_is(new_board, files):
    [(path, data)] = files.items()
    with new_board.repl() as repl:
        repl.fs_writefile(path, data)

    with pytest.raises(MotelifeError, match=f"erases every file.*holds {path}\\. Save"):
        new_board.motelife("flash", NODE, "--id", NODE)

    with new_board.repl() as repl:
        assert path in repl.value_of("os.listdir()")


@pytest.mark.parametrize("radio", RADIOS)
def test_the_firmware_leaves_room_for_a_driver(radio):
    sizes = {path: len(data) for path, data in image.firmware_files(L452, radio=radio).items()}
    sizes |= {"motelife/settings.json": SECTOR_BYTES, image.READING: DRIVER_BYTES}

    assert taken_bytes(sizes, SECTOR_BYTES) <= SPEC.volume_bytes - 2048 - 2 * SECTOR_BYTES


def printed_by(program, spoil=lambda board: None):
    main = f"from motelife_firmware.boards.start import open_board\n{program}"
    with Site(two_nodes(L452), runtime=Runtime(main=main), on_bench=True) as site:
        spoil(site.boards[NODE])
        site.run_for(6)
        return site.boards[NODE].host_read().decode().split()


def test_the_store_holds_what_the_specification_says_and_each_file_has_pages_of_its_own():
    around_bytes = store.HEADER_BYTES + EPOCH_BYTES + store.CRC_BYTES + 160  # with the longest options
    sizes = dict.fromkeys(("running.0", "running.1", "staged.0"), len(schedule_of(SPEC.most_slots)) + around_bytes)
    sizes |= dict.fromkeys(("boots.0", "boots.1", "b2", "b3", "note.0", "note.1", "note.2"), SPEC.note_bytes)
    sizes["code.2"] = 4094
    program = f"""
from motelife_firmware.boards.page_store import _region
board, sizes = open_board(), {sizes}
for mark, name in enumerate(sizes):
    board.write_file(name, bytes([mark]) * sizes[name])
print(all(board.read_file(name) == bytes([mark]) * sizes[name] for mark, name in enumerate(sizes)))
print(all(_region(name)[0] % 2048 == 0 for name in sizes), min(_region(name)[0] for name in sizes), _region("")[0])
for name in ("staged.1", "note.2", "b4"):
    try:
        board.write_file(name, bytes(sizes.get(name[:-1] + "0", 0) + 30))
    except OSError:
        print("refused")
"""
    assert printed_by(program) == ["True", "True", str(SPEC.volume_bytes), str(128 * 1024), *["refused"] * 3]


def test_the_firmware_does_not_write_into_a_file_system_that_covers_its_store():
    with pytest.raises(MotelifeError, match="no room for the node's store: flash again"):
        printed_by("open_board()", lambda board: board.files.flash.write(19, (256).to_bytes(2, "little")))


def test_a_micropython_whose_records_differ_is_refused_and_its_flash_left_alone(make_bench, monkeypatch):
    bench, source_of = make_bench(L452, radio=LARGEST_RADIO), image.source_of
    monkeypatch.setattr(image, "source_of", lambda name: source_of(name).replace("_READER = 4", "_READER = 5"))

    with pytest.raises(MotelifeError, match="hides its flash"):
        bench.motelife("flash", NODE, "--id", "new")

    assert bench.status().name == NODE


def test_no_plan_gives_a_node_more_slots_than_its_store_holds():
    def star(children):
        board = {"model": L452, "max_links": 400, "queue_bytes": 60_000}
        scenario = field(children + 1, spacing_m=2, defaults={"period_s": 240, "payload_bytes": 8}, board=board)
        return make_plan(scenario, Options(schedule=tuple(((name, "0"),) for name in scenario.ids[1:])))

    with pytest.raises(MotelifeError, match=r"would need 127 data slots, and a node holds 12[3-6]"):
        star(SPEC.most_slots)


def test_a_list_of_nodes_that_is_too_long_for_the_sink_is_refused_before_any_node_is_asked(tmp_path):
    scenario = field(60, spacing_m=2, defaults={"period_s": 60}, board={"model": L452})
    long_ids = {name: random.Random(name).randbytes(32).hex() for name in scenario.ids}
    table = scenario.model_dump(exclude_unset=True)
    table |= {"sink": long_ids["0"], "nodes": [node | {"id": long_ids[node["id"]]} for node in table["nodes"]]}
    plan = make_plan(scenario.model_validate(table), Options(method="min-energy"))

    with Site(plan.scenario, on_bench=True) as site:
        host = host_of(site, tmp_path)
        for deploy, ports in ((deploy_by_ports, ports_of(site)), (deploy_by_air, long_ids["0"])):
            with pytest.raises(InputError, match=r"takes 2,\d+ bytes, and a NUCLEO-L452RE .* stores 2,046"):
                deploy(host, plan, ports)


def test_selftest_brings_its_own_modules_but_only_to_the_firmware_that_they_fit(make_bench):
    bench = make_bench(L452, radio=LARGEST_RADIO)
    assert not any("selftest" in path for path in image.firmware_files(L452))
    assert not selftest(bench.host, NODE).faults()
    with bench.repl() as repl:
        repl.exec(f"with open({image.path_of(image.MAIN_BUNDLE)!r}, 'ab') as file: file.write(b'?')")

    with pytest.raises(MotelifeError, match="another version's firmware"):
        selftest(bench.host, NODE)
