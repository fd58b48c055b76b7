import ast
import json
import math

import pytest

from motelife.emulator.real.emulate import Trial
from motelife.emulator.real.site import Site
from motelife.emulator.runtimes.cpython.runtime import Runtime
from motelife.errors import MotelifeError
from motelife.files.stored.plan import save_plan
from motelife.files.stored.scenario import with_overrides
from motelife.fleet.flashing.selftest import selftest
from motelife.planning.planner import make_plan
from tests.flashing.bench import NODE, two_nodes

CHECKS = ("identity", "registers", "reset line", "interrupt line", "radio sleep", "memory")
CHECKS += ("slots", "slots, with the profile")
RELEASED_FIGURES = {
    *("spi_call_us", "spi_byte_us", "hash_byte_us", "reading_us", "collect_us"),
    *("clock_step_us", "awake_clock_ppm", "wake_us", "wake_jitter_us", "queue_bytes"),
}


def profiled(bench, model, folder):
    bench.motelife("selftest", NODE, "-o", folder / "board.toml")
    return with_overrides(two_nodes(model), [f"board.profile={folder / 'board.toml'}"])


def test_a_sound_board_passes_without_transmitting_and_runs_again(bench, capsys):
    sent = []
    bench.site.medium.send = sent.append

    bench.motelife("selftest", NODE, "--json")

    result = json.loads(capsys.readouterr().out)
    assert [(check["name"], check["passed"]) for check in result["checks"]] == [(name, True) for name in CHECKS]
    assert {figure["name"] for figure in result["figures"]} > RELEASED_FIGURES
    assert result["battery_v"] == pytest.approx(bench.board.battery_mv() / 1000, abs=0.06)
    assert not sent and not bench.board.chip.rejected
    assert bench.status().name == NODE


def test_a_slow_board_fails_until_the_plan_uses_its_profile(make_bench, tmp_path, capsys):
    truth = {"spi_call_us": 180, "spi_byte_us": 3, "hash_byte_us": 2, "collect_us": 20_000, "flash_page_us": 60_000}
    truth |= {"clock_step_us": 3906.25}
    bench = make_bench("nucleo-l476rg", board=truth | {"wake_us": 2500, "wake_jitter_us": 300})
    with pytest.raises(
        MotelifeError, match="spi_call_us, spi_byte_us, hash_byte_us, collect_us, flash_page_us, clock_step_us, wake_us"
    ):
        bench.motelife("selftest", NODE)
    assert "WORSE" in capsys.readouterr().out

    scenario = profiled(bench, "nucleo-l476rg", tmp_path)

    assert {name: getattr(scenario.board, name) for name in truth} == pytest.approx(truth, rel=0.03)
    assert scenario.board.wake_us + scenario.board.wake_jitter_us == pytest.approx(2800, rel=0.05)
    save_plan(make_plan(scenario), tmp_path / "plan.json")
    bench.motelife("selftest", NODE, "--site", tmp_path / "plan.json")


@pytest.mark.parametrize("cpu_speed", [0.5, 2])
def test_the_profile_has_the_boards_speed_and_the_other_figures_as_they_are_at_speed_1(
    make_bench, model, tmp_path, cpu_speed
):
    bench = make_bench(model, board={"cpu_speed": cpu_speed})

    found, truth = profiled(bench, model, tmp_path).board, bench.site.scenario.board

    for name in ("cpu_speed", "spi_call_us", "spi_byte_us", "hash_byte_us", "collect_us", "flash_page_us"):
        assert getattr(found, name) == pytest.approx(getattr(truth, name), rel=0.03), name


def test_a_board_too_slow_for_the_default_plan_delivers_with_its_profile(make_bench, model, tmp_path):
    bench = make_bench(model, board={"cpu_speed": 0.4})
    with pytest.raises(MotelifeError, match=r"(?s)cpu_speed.*miss the deadline for .*first packet ready by [\d,]+ µs"):
        bench.motelife("selftest", NODE)

    def run(scenario):
        with Site(bench.site.scenario, on_bench=True) as site:
            return Trial(site, make_plan(scenario)).finish(3600)

    default, fitted = run(two_nodes(model)), run(profiled(bench, model, tmp_path))

    assert any("too slow" in finding for finding in default.findings)
    assert fitted.delivered == fitted.generated > 0 and (fitted.missed_slots, fitted.findings) == (0, ())


def test_a_board_within_the_plans_margins_meets_every_deadline(make_bench, model):
    result = selftest(make_bench(model, board={"cpu_speed": 0.7}).host, NODE)

    assert [(check.name, check.passed) for check in result.checks] == [(name, True) for name in CHECKS]
    assert not next(figure for figure in result.figures if figure.name == "cpu_speed").holds


def test_a_delay_that_no_figure_shows_fails_the_slots_and_writes_no_profile(pico, tmp_path):
    def stall(command, data):
        if command == b"\x20\x00":  # the receive buffer
            pico.board.cpu.now_us += 10_000
        return data

    reading(stall)(pico.board)

    with pytest.raises(MotelifeError, match=r"with the profile.*for sending an ACK at its planned moment by.*below 1"):
        pico.motelife("selftest", NODE, "-o", tmp_path / "board.toml")
    assert not (tmp_path / "board.toml").exists()


def test_the_stated_opcodes_are_those_that_the_emulator_counts(model):
    program = """
from motelife_firmware.boards import selftest
board, reference = selftest.open_board(), selftest.Reference()
def opcodes_of(action):
    counts = []
    for each in (lambda: None, action):
        before = executed()
        each()
        counts.append(executed() - before)
    return counts[1] - counts[0]
found = {opcodes_of(reference.go_round) for _ in range(20)}, opcodes_of(lambda: board.spi_write(b"\\xa8\\x00", b"0"))
print([found, ({selftest.REFERENCE_OPCODES}, selftest.SPI_WRITE_OPCODES)])
"""
    program = "from reading import read as executed" + program
    with Site(two_nodes(model), runtime=Runtime(main=program), on_bench=True) as site:
        site.power_off("0")
        board = site.boards[NODE]
        board.read_sensor = lambda: board.cpu.executed + board.cpu.meter.count
        site.run_for(6)
        found, stated = ast.literal_eval(board.host_read().decode())

    assert found == stated


def test_it_leaves_the_nodes_files_plan_and_boot_count_as_they_were(bench, model):
    plan = make_plan(two_nodes(model))
    bench.site.install(plan)

    def state():
        with bench.repl() as repl:
            names = repl.value_of("sorted(os.listdir('motelife'))")
        status = bench.status()
        return names, status.plan, status.epoch, status.boots

    *before, boots = state()
    selftest(bench.host, NODE)
    bench.status()  # it has booted

    assert state() == (*before, boots + 2) and before[1] == plan.id


def reading(change):
    """A fault that changes what SPI reads."""

    def apply(board):
        read = board.chip.read
        board.chip.read = lambda address, *others: change(address.to_bytes(2), bytes(read(address, *others)))

    return apply


def stuck_irq(level):
    def apply(board):
        board.chip.irq_rises_us = lambda now_us: now_us if level else math.inf

    return apply


def identity(part_number):
    return reading(lambda command, data: part_number if command == b"\x00\x0d" else data)


@pytest.mark.parametrize(
    ("fault", "check", "advice"),
    [
        (reading(lambda _, data: bytes(len(data))), "identity", "MISO"),
        (identity(b"\x35\x03"), "identity", "no modem"),
        (identity(b"\x34\x01"), "identity", "errata"),
        (reading(lambda _, data: data.replace(b"\x55", b"\x54")), "registers", "1 of 256"),
        (stuck_irq(False), "interrupt line", "stays low"),
        (stuck_irq(True), "interrupt line", "stays high"),
        (lambda board: setattr(board.chip, "reset", lambda now_us: None), "reset line", "RSTN"),
    ],
)
def test_each_fault_of_the_wiring_is_named(pico, fault, check, advice):
    fault(pico.board)

    failed = [each for each in selftest(pico.host, NODE).checks if not each.passed]

    assert [each.name for each in failed] == [check] and advice in failed[0].detail


def test_a_board_with_little_memory_gets_a_smaller_queue_or_fails(nucleo):
    def with_free_bytes(free_bytes):
        buffers_bytes = 4096 + 2127 + 2047  # the rehearsal's queue and two packets, which count as free
        with nucleo.repl() as repl:
            repl.fs_writefile("boot.py", b"import gc\ngc.mem_free = lambda: %d" % (free_bytes - buffers_bytes))
        result = selftest(nucleo.host, NODE)
        return result.checks[CHECKS.index("memory")].passed, result.figures[-1].measured, result.figures[-1].holds

    assert with_free_bytes(22_000) == (True, 14_500, False)
    assert with_free_bytes(9_000) == (False, 2048, False)


def test_a_failed_board_writes_no_profile(pico, tmp_path):
    stuck_irq(False)(pico.board)

    with pytest.raises(MotelifeError, match="Check IRQ"):
        pico.motelife("selftest", NODE, "-o", tmp_path / "board.toml")

    assert not (tmp_path / "board.toml").exists()


def test_a_board_without_the_firmware_is_sent_to_flash(pico):
    with pico.repl() as repl:
        repl.fs_rmfile("main.py")

    with pytest.raises(MotelifeError, match="motelife flash"):
        pico.motelife("selftest", NODE)


def test_a_board_with_another_versions_firmware_is_sent_to_flash(pico):
    with pico.repl() as repl:
        repl.fs_rmfile("motelife/motelife_firmware/boards/rehearsal.mpy")

    with pytest.raises(MotelifeError, match=r"another version of motelife\. Run: motelife flash"):
        pico.motelife("selftest", NODE)


def test_a_crystal_that_does_not_start_is_named(nucleo):
    with nucleo.repl() as repl:
        repl.fs_writefile("boot.py", b"import stm\nstm.mem32[stm.RCC + stm.RCC_BDCR] = 0x8200")  # the RTC is on the LSI

    with pytest.raises(MotelifeError, match="crystal did not start"):
        nucleo.motelife("selftest", NODE)


def test_an_emulated_board_whose_code_is_not_timed_says_so(pico):
    pico.motelife("flash", NODE, "--id", NODE, "--line-numbers")
    with pytest.raises(MotelifeError, match=r"Failed: speed\. Its Python takes no time"):
        pico.motelife("selftest", NODE)
